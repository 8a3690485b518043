"""RFC 6550's DIOs, DISs, ranks and versions."""

from dataclasses import replace
from ipaddress import IPv6Address

import pytest

from node_agent.wire import (
    Dao,
    Dis,
    DodagConfig,
    Metric,
    MetricContainer,
    PrefixInfo,
    Target,
    Transit,
    UnknownOption,
    find,
)
from tests.conformance.bench import config, dao, dio, global_address
from tests.conformance.rpl_bench import (
    HOP,
    IMIN_S,
    INFINITE,
    advertise,
    announced,
    measure,
    orphan,
    provoked,
    root,
    router,
    tell,
)

DOCUMENTATION = IPv6Address("2001:db8::").packed
SENDING = {"warmup_s": 0, "traffic__rate_ppm": 2}


def advertising_router(tsch_network, **options):
    """As `router`, once it has sent a DIO."""
    net = router(tsch_network, **options)
    net.expect(kind="dio", sender=2, to=None)
    return net


def test_rfc6550_6_7_6_the_configuration_option_gives_the_settings(tsch_network):
    net = root(tsch_network, rpl__dio_min_s=1.024, rpl__dio_doublings=3, rpl__dio_redundancy=5)
    config = find(net.expect(kind="dio").icmp.options, DodagConfig)
    assert (config.interval_min, config.interval_doublings, config.redundancy) == (10, 3, 5)
    assert config.ocp == 1  # MRHOF


def test_rfc6550_6_7_6_a_router_obeys_the_configuration_and_passes_it_on_unchanged(tsch_network):
    given = config(ocp=0, min_hop_rank_increase=256, interval_min=11, interval_doublings=1)
    given = replace(given, default_lifetime=4, lifetime_unit=10, flags=1)
    net = router(tsch_network, announcing={"options": (given,)})
    dios = provoked(net, 41, kind="dio", sender=2, to=None)
    assert len(dios) in range(9, 12)  # Imax is 4.096 s
    assert {(f.icmp.rank, find(f.icmp.options, DodagConfig)) for f in dios} == {(512, given)}
    first, second = net.frames(kind="dao")[:2]
    assert announced([first]) == {2: 4} and second.t - first.t < 40


def test_rfc6550_6_7_6_a_dio_without_the_option_leaves_the_configuration(tsch_network):
    given = config(min_hop_rank_increase=256)
    net = router(tsch_network, announcing={"options": (given,)})
    advertise(net, 9, 256)
    assert find(net.expect(kind="dio", sender=2).icmp.options, DodagConfig) == given


def test_rfc6550_6_7_10_a_root_announces_its_prefix(tsch_network):
    sent = root(tsch_network, network__prefix="2001:db8::/64").expect(kind="dio").icmp
    option = find(sent.options, PrefixInfo)
    assert (option.prefix, option.length, option.autonomous) == (DOCUMENTATION, 64, True)
    assert not option.on_link and sent.dodag_id == DOCUMENTATION[:15] + b"\1"


def test_rfc6550_6_7_10_a_router_forms_its_address_and_passes_the_prefix_on(tsch_network):
    option = PrefixInfo(DOCUMENTATION, 64, 7200, 3600)
    net = router(tsch_network, announcing={"options": (option,)}, **SENDING)
    assert find(net.expect(kind="dio", sender=2).icmp.options, PrefixInfo) == option
    assert net.expect(kind="data", sender=2).ip.src == DOCUMENTATION[:15] + b"\2"


def test_rfc6550_6_7_10_no_address_comes_from_a_prefix_without_the_a_flag(tsch_network):
    option = PrefixInfo(DOCUMENTATION, autonomous=False)
    net = router(tsch_network, announcing={"options": (option,)}, **SENDING)
    assert net.expect(kind="data", sender=2).ip.src == global_address(2)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"mop": 3}, "mode"),
        ({"options": (config(ocp=7),)}, "objective"),
        ({"options": (MetricContainer((Metric(3, b"\0\1"),)),)}, "objective"),
        ({"instance": 128}, "instance"),
        ({"options": (config(min_hop_rank_increase=0),)}, "configuration"),
    ],
)
def test_rfc6550_8_5_a_node_stays_out_of_what_it_does_not_support_and_logs_it(
    tsch_network, fields, cause
):
    net = orphan(tsch_network)
    for _ in range(3):
        advertise(net, 9, 256, **fields)
    assert provoked(net, 60, kind="dio", sender=2) == [] and net.parent(2) is None
    assert [(e["sender"], e["cause"]) for e in net.events("join_refused")] == [(9, cause)]


def test_rfc6550_17_a_rank_below_root_rank_is_no_parents(tsch_network):
    net = orphan(tsch_network)
    advertise(net, 9, HOP - 1)
    assert net.parent(2) is None


@pytest.mark.parametrize(("excess", "advertised"), [(0, 384 + 896), (1, INFINITE)])
def test_rfc6550_8_2_2_4_a_rank_grows_by_max_rank_increase_at_most(
    tsch_network, excess, advertised
):
    net = advertising_router(tsch_network)
    advertise(net, 9, 256 + 896 + excess)
    tell(net, 8, Dis())
    assert net.expect(kind="dio", sender=2, to=8).icmp.rank == advertised


def test_rfc6550_8_2_2_4_the_limit_outlasts_a_repair_but_not_the_version(tsch_network):
    net = advertising_router(tsch_network)
    measure(net, 8)
    advertise(net, 9, INFINITE)
    for _ in range(20):
        net.run(10)
        advertise(net, 8, 256 + 896 + 1)
    assert [event["parent"] for event in net.events("parent_changed", node=2)] == [9, None]
    advertise(net, 8, 256 + 896 + 1, version=241)
    assert net.parent(2) == 8


def test_rfc6550_6_7_6_a_max_rank_increase_of_0_sets_no_limit(tsch_network):
    net = advertising_router(tsch_network, announcing={"options": (config(max_rank_increase=0),)})
    advertise(net, 9, 20_000)
    assert net.rank(2) == 20_000 + HOP


@pytest.mark.parametrize("rank", [384, 1024])
def test_rfc6550_8_2_2_4_a_poisoned_node_waits_20_s_before_it_moves_down(tsch_network, rank):
    net = advertising_router(tsch_network)
    measure(net, 8)
    advertise(net, 8, rank)
    poisoned = advertise(net, 9, INFINITE).t
    while net.parent(2) is None and net.now < poisoned + 60:
        advertise(net, 8, rank)
    assert net.parent(2) == 8 and 20 <= net.now - poisoned < 23


def test_rfc6550_8_2_2_1_a_global_repair_takes_every_node_to_the_next_version(tsch_network):
    repair = {"at_s": 200, "action": "global_repair", "node": 1}
    net = tsch_network(3, {"scheduler.name": "minimal", "event": [repair]})
    net.run(260)

    def versions(frames):
        return {(frame.sender, frame.icmp.version) for frame in frames}

    assert versions(net.frames(lambda f: f.t < 200, kind="dio")) == {(1, 240), (2, 240), (3, 240)}
    assert {(1, 241), (2, 241), (3, 241)} <= versions(net.frames(kind="dio", since=200))
    assert [event["node"] for event in net.events("version_changed", version=241)] == [1, 2, 3]
    assert (net.parent(2), net.parent(3)) == (1, 2)


def test_rfc6550_8_2_2_1_a_rebooted_root_goes_on_from_the_version_that_it_hears(tsch_network):
    net = tsch_network(3, {"scheduler.name": "minimal"})
    net.run(200)
    net.global_repair(1)
    net.run(60)
    net.reboot(1)
    net.run(90)
    assert [event["node"] for event in net.events("version_changed", version=242)] == [1, 2, 3]
    assert (net.parent(2), net.parent(3)) == (1, 2)


def test_rfc6550_8_2_2_5_a_poisoned_node_passes_the_poison_on(tsch_network):
    net = router(tsch_network)
    advertise(net, 9, INFINITE)
    assert net.parent(2) is None
    assert net.expect(kind="dio", sender=2, to=None, within_s=IMIN_S).icmp.rank == INFINITE


@pytest.mark.parametrize("target", [global_address(8), DOCUMENTATION[:15] + b"\x08"])
def test_rfc6550_3_7_1_a_child_that_has_missed_the_poison_is_no_parent(tsch_network, target):
    net = advertising_router(tsch_network)
    tell(net, 8, Dao(0, 1, options=(Target(target), Transit(30))))
    net.scripted[8].acks = False
    advertise(net, 9, INFINITE)
    for _ in range(10):
        advertise(net, 8, 256 + 2 * HOP)
        net.run(8)
    assert [event["parent"] for event in net.events("parent_changed", node=2)] == [9, None]


def test_rfc6550_3_7_1_a_grandchild_is_no_parent(tsch_network):
    net = advertising_router(tsch_network)
    tell(net, 8, dao(8, 7))
    measure(net, 7)
    advertise(net, 7, 256 + 3 * HOP)
    advertise(net, 9, 256 + 6 * HOP)
    assert net.parent(2) == 9


def test_rfc6550_8_2_2_5_a_child_that_has_acknowledged_the_poison_is_a_child_no_more(tsch_network):
    net = advertising_router(tsch_network)
    tell(net, 8, dao(8))
    advertise(net, 9, INFINITE)
    net.expect(lambda frame: frame.icmp.rank == INFINITE, kind="dio", to=8, acked=True, within_s=30)
    advertise(net, 8, 512)
    assert net.parent(2) == 8


def test_rfc6550_8_2_3_a_malformed_dio_is_discarded(tsch_network):
    net = orphan(tsch_network)
    advertise(net, 9, 256, options=(UnknownOption(4, b"cut"),))  # a DODAG Configuration has 14
    assert net.parent(2) is None
    assert [event["layer"] for event in net.events("frame_rejected")] == ["rpl"]


def test_rfc6550_18_2_1_1_a_node_with_no_dodag_solicits_until_it_has_one(tsch_network):
    net = orphan(tsch_network)
    assert len(provoked(net, 120, kind="dis", to=None)) >= 2
    tell(net, 9, dio(256))
    assert provoked(net, 120, kind="dis") == []
