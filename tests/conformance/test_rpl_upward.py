"""RFC 6550's DIOs and DISs, and RFC 6719's choice of parent."""

from ipaddress import IPv6Address

import pytest

from node_agent.wire import Dis, DodagConfig, Padding, SolicitedInfo, UnknownOption, find
from tests.conformance.bench import dao, dio
from tests.conformance.rpl_bench import (
    HOP,
    IMIN_S,
    INFINITE,
    advertise,
    measure,
    orphan,
    provoked,
    root,
    router,
    tell,
)

ROOT_ID, OTHER_ID = IPv6Address("fd00::1").packed, IPv6Address("fd00::77").packed


def test_rfc6550_6_dios_go_from_a_link_local_address_to_all_rpl_nodes(tsch_network):
    ip = root(tsch_network).expect(kind="dio").ip
    assert (IPv6Address(ip.src), IPv6Address(ip.dst)) == (
        IPv6Address("fe80::1"),
        IPv6Address("ff02::1a"),
    )


def test_rfc6550_6_3_1_the_roots_dio(tsch_network):
    sent = root(tsch_network).expect(kind="dio").icmp
    assert (sent.instance, sent.mop, sent.dodag_id, sent.grounded) == (0, 2, ROOT_ID, True)
    assert sent.version == 256 - 16  # 7.2
    assert sent.rank == find(sent.options, DodagConfig).min_hop_rank_increase  # 17: ROOT_RANK


def test_rfc6550_6_7_1_unknown_options_are_ignored(tsch_network):
    net = orphan(tsch_network)
    advertise(net, 9, 256, options=(UnknownOption(0x77, b"abc"), Padding(1), Padding(4)))
    assert net.parent(2) == 9


def test_rfc6550_6_7_6_the_configuration_option_gives_the_settings(tsch_network):
    net = root(tsch_network, rpl__dio_min_s=1.024, rpl__dio_doublings=3, rpl__dio_redundancy=5)
    config = find(net.expect(kind="dio").icmp.options, DodagConfig)
    assert (config.interval_min, config.interval_doublings, config.redundancy) == (10, 3, 5)
    assert config.ocp == 1  # MRHOF


def test_rfc6550_8_1_a_router_repeats_the_dodags_fields(tsch_network):
    fields = {"version": 5, "grounded": False, "preference": 3, "dodag_id": OTHER_ID}
    net = orphan(tsch_network)
    advertise(net, 9, 256, **fields)
    sent = net.expect(kind="dio", sender=2, to=None).icmp
    assert {name: getattr(sent, name) for name in fields} == fields


@pytest.mark.parametrize("fields", [{"mop": 1}, {"instance": 30}, {"rank": INFINITE}, {"rank": 0}])
def test_rfc6550_8_2_a_node_does_not_route_for_a_dodag_that_it_cannot_use(tsch_network, fields):
    net = orphan(tsch_network)
    advertise(net, 9, **{"rank": 256, **fields})
    assert provoked(net, 60, kind="dio", sender=2) == [] and net.parent(2) is None


def test_rfc6550_8_2_2_2_a_root_takes_no_parent(tsch_network):
    net = root(tsch_network)
    advertise(net, 9, HOP, to=1, dodag_id=OTHER_ID)
    sent = net.expect(kind="dio", sender=1).icmp
    assert (net.parent(1), sent.rank, sent.dodag_id) == (None, HOP, ROOT_ID)


def test_rfc6550_8_2_2_4_a_rank_grows_by_max_rank_increase_at_most(tsch_network):
    net = router(tsch_network)
    limit = find(net.expect(kind="dio", sender=2).icmp.options, DodagConfig).max_rank_increase
    advertise(net, 9, 256 + limit)
    assert net.rank(2) == 256 + limit + HOP
    advertise(net, 9, 256 + limit + HOP)
    assert net.expect(kind="dio", sender=2).icmp.rank == INFINITE


def test_rfc6550_8_2_2_5_a_poisoned_node_passes_the_poison_on(tsch_network):
    net = router(tsch_network)
    advertise(net, 9, INFINITE)
    assert net.parent(2) is None
    assert net.expect(kind="dio", sender=2, to=None, within_s=IMIN_S).icmp.rank == INFINITE


def test_rfc6550_8_2_2_5_a_node_leaves_a_poisoned_parent_for_another(tsch_network):
    net = router(tsch_network)
    advertise(net, 8, 256)
    advertise(net, 9, INFINITE)
    assert net.parent(2) == 8


def test_rfc6550_3_7_2_a_node_does_not_take_its_child_as_parent(tsch_network):
    net = router(tsch_network)
    advertise(net, 8, 256 + 2 * HOP)
    tell(net, 8, dao(8))
    advertise(net, 9, INFINITE)
    net.run(120)
    assert [event["parent"] for event in net.events("parent_changed", node=2)] == [9, None]


def test_rfc6550_8_2_3_a_malformed_dio_is_discarded(tsch_network):
    net = orphan(tsch_network)
    advertise(net, 9, 256, options=(UnknownOption(4, b"cut"),))  # a DODAG Configuration has 14
    assert net.parent(2) is None
    assert [event["layer"] for event in net.events("frame_rejected")] == ["rpl"]


def test_rfc6550_8_3_a_unicast_dis_gets_a_unicast_dio_and_resets_nothing(tsch_network):
    net = root(tsch_network)
    net.run(63 * IMIN_S + 1)  # an interval of 262 s has just begun
    tell(net, 9, Dis(), to=1)
    (answer,) = provoked(net, 60, kind="dio")
    assert answer.to == 9 and find(answer.icmp.options, DodagConfig)


@pytest.mark.parametrize("broadcast", [False, True])
@pytest.mark.parametrize(
    ("asked", "matches"),
    [
        (SolicitedInfo(30, OTHER_ID, 5), True),
        (SolicitedInfo(0, ROOT_ID, 240, True, True, True), True),
        (SolicitedInfo(30, ROOT_ID, 240, match_instance=True), False),
        (SolicitedInfo(0, OTHER_ID, 240, match_dodag_id=True), False),
        (SolicitedInfo(0, ROOT_ID, 5, match_version=True), False),
    ],
)
def test_rfc6550_8_3_a_dis_is_for_those_that_match_its_predicates(
    tsch_network, asked, matches, broadcast
):
    net = root(tsch_network)
    net.run(63 * IMIN_S + 1)
    net.scripted[9].send(Dis((asked,)), to=1, broadcast=broadcast)
    assert bool(provoked(net, 60, kind="dio")) == matches


def test_rfc6550_8_3_a_new_version_resets_trickle(tsch_network):
    net = router(tsch_network)
    net.run(63 * IMIN_S)
    advertise(net, 9, 256, version=241)
    assert net.expect(kind="dio", sender=2, to=None, within_s=IMIN_S + 1).icmp.version == 241


def test_rfc6550_18_2_1_1_a_node_with_no_dodag_solicits_until_it_has_one(tsch_network):
    net = orphan(tsch_network)
    assert len(provoked(net, 120, kind="dis", to=None)) >= 2
    tell(net, 9, dio(256))
    assert provoked(net, 120, kind="dis") == []


def test_rfc6719_3_1_the_path_cost_adds_the_links_etx(tsch_network):
    net = router(tsch_network, rank=1000)
    assert net.expect(kind="dio", sender=2).icmp.rank == 1000 + HOP
    net.drop(lambda _: len(net.frames(kind="keepalive")) % 3 != 2, kind="keepalive")
    for _ in range(40):
        net.act(2, lambda node: node.send_keepalive(9))
        net.run(8)
    assert net.rank(2) == pytest.approx(1000 + 3 * HOP, abs=HOP / 2)  # probes still take one try


@pytest.mark.parametrize(("gain", "parent"), [(-1, 9), (0, 9), (95, 9), (96, 8)])
def test_rfc6719_3_2_2_the_parent_changes_for_a_gain_of_the_threshold(tsch_network, gain, parent):
    net = router(tsch_network, rank=512)
    measure(net, 8)
    advertise(net, 8, 512 - gain)
    assert net.parent(2) == parent


def test_rfc6719_3_2_2_a_link_above_max_link_metric_is_given_up(tsch_network):
    net = router(tsch_network)
    advertise(net, 8, 256 + 6 * HOP)
    net.scripted[9].acks = False
    while net.act(2, lambda node: node.etx(9)) <= 8 and net.now < 600:
        net.act(2, lambda node: node.send_keepalive(9))
        net.run(5)
    assert net.parent(2) == 8


@pytest.mark.parametrize(("cost", "parent"), [(32768, 9), (32768 + HOP, None)])
def test_rfc6719_5_no_path_above_max_path_cost_is_used(tsch_network, cost, parent):
    net = orphan(tsch_network)
    measure(net, 9)
    advertise(net, 9, cost - HOP)
    assert net.parent(2) == parent
