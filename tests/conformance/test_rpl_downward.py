"""RFC 6550's DAOs and its checks on the data path. Router 2 has parent 9 and child 8."""

import pytest

from node_agent.rpl import lollipop
from node_agent.wire import Dao, DaoAck, RplOption, Target, Transit, find
from tests.conformance.bench import config, dao, global_address, udp
from tests.conformance.rpl_bench import (
    CELL_S,
    HOP,
    IMIN_S,
    advertise,
    announced,
    measure,
    orphan,
    provoked,
    router,
    rpl_option,
    tell,
)
from tests.support import line

RANK = 256 + HOP
UP, DOWN = {"rank": RANK + HOP}, {"rank": 256, "down": True}


@pytest.fixture
def net(tsch_network):
    return router(tsch_network)


def next_hop(net, target):
    """Where a packet from the root goes."""
    tell(net, 9, udp(1, target, option=DOWN))
    (frame,) = provoked(net, 3, kind="data", sender=2)
    return None if rpl_option(frame).forwarding_error else frame.to


def transits(frames):
    return [find(frame.icmp.options, Transit) for frame in frames]


def test_rfc6550_9_4_a_transit_option_covers_the_targets_before_it(net):
    tell(net, 8, dao(22))
    a, b, c = (Target(global_address(node)) for node in (20, 21, 22))
    tell(net, 8, Dao(0, 2, options=(a, b, Transit(30), c, Transit(0))))
    assert [next_hop(net, node) for node in (20, 21, 22)] == [8, 8, None]


@pytest.mark.parametrize("layout", ["target transit target", "transit target transit", "target"])
def test_rfc6550_9_4_a_dao_with_an_option_out_of_place_is_discarded(net, layout):
    parts = {"target": Target(global_address(20)), "transit": Transit(30)}
    tell(net, 8, Dao(0, 2, options=tuple(parts[name] for name in layout.split())))
    assert net.events("route_added") == []


@pytest.mark.parametrize("fields", [{"instance": 30}, {"dodag_id": global_address(77)}])
def test_rfc6550_9_3_a_dao_of_another_instance_or_dodag_is_not_obeyed(net, fields):
    tell(net, 8, dao(8, **fields))
    assert net.events("route_added") == []


def test_rfc6550_9_3_a_dao_with_an_older_sequence_number_is_ignored(net):
    tell(net, 8, dao(20, sequence=5))
    tell(net, 8, dao(20, sequence=4, lifetime=0))
    assert next_hop(net, 20) == 8


@pytest.mark.parametrize(("path", "via"), [(9, 8), (10, 7), (11, 7)])
def test_rfc6550_9_4_an_older_path_sequence_does_not_move_a_route(net, path, via):
    tell(net, 8, dao(20, path=10))
    net.run(120)
    tell(net, 7, dao(20, path=path))
    assert next_hop(net, 20) == via


def test_rfc6550_9_4_an_older_no_path_does_not_remove_a_route(net):
    tell(net, 8, dao(20, path=10))
    tell(net, 8, dao(20, path=9, lifetime=0, sequence=2))
    assert next_hop(net, 20) == 8


def test_rfc6550_9_6_traffic_that_contradicts_a_route_brings_a_dao_that_replaces_it(net):
    """Node 20 has rebooted, counts from 240 again, and now sends through node 7."""
    tell(net, 8, dao(20, path=245))
    dtsn = net.expect(kind="dio", sender=2).icmp.dtsn
    for _ in range(3):
        tell(net, 7, udp(20, 1, option=UP))
        net.run(10)
    (asked,) = net.frames(kind="dio", sender=2, to=7)
    assert asked.icmp.dtsn == (dtsn + 1) % 256
    tell(net, 7, dao(20, path=240))
    assert next_hop(net, 20) == 7


def test_rfc6550_7_1_the_path_sequence_is_passed_up_unchanged(net):
    tell(net, 8, dao(20, path=17))
    assert [each.path_sequence for each in transits(provoked(net, 10, kind="dao"))] == [17]


def test_rfc6550_9_9_a_dao_has_an_active_path_control_bit(net):
    assert [each.path_control for each in transits(net.frames(kind="dao"))] == [0b1000_0000]


def test_rfc6550_6_7_8_a_lifetime_of_0xff_is_infinite(tsch_network):
    net = router(tsch_network, announcing={"options": (config(lifetime_unit=1),)})
    tell(net, 8, dao(8, lifetime=0xFF))
    net.run(600)
    assert next_hop(net, 8) == 8


def test_rfc6550_6_7_8_a_route_lasts_for_its_path_lifetime(net):
    tell(net, 8, dao(8, lifetime=3))  # in units of 60 s
    net.run(170)
    assert next_hop(net, 8) == 8
    net.run(70)
    assert next_hop(net, 8) is None


def test_rfc6550_9_2_2_an_expired_route_is_withdrawn_from_the_parent(net):
    tell(net, 8, dao(8, lifetime=3))
    net.run(175)
    (withdrawal,) = provoked(net, 10, kind="dao", to=9)
    (removed,) = net.events("route_removed")
    assert announced([withdrawal]) == {8: 0} and withdrawal.t - removed["t"] <= CELL_S


def test_rfc6550_7_2_sequence_counters():
    assert [lollipop.increment(value) for value in (240, 255, 126, 127)] == [241, 0, 127, 0]
    assert lollipop.follows(5, 250) and not lollipop.follows(5, 240)  # the section's examples
    assert not lollipop.follows(7, 7) and not lollipop.follows(6, 7)
    assert lollipop.greater(240, 5) and lollipop.greater(5, 250) and lollipop.greater(2, 126)
    assert not any(lollipop.greater(a, b) for a, b in [(5, 240), (250, 5), (40, 7), (7, 40)])


def test_rfc6550_9_1_a_dao_goes_between_link_local_addresses(net):
    (frame,) = net.frames(kind="dao")
    link_local = bytes.fromhex("fe80") + bytes(13)
    assert (frame.ip.src, frame.ip.dst) == (link_local + b"\2", link_local + b"\x09")
    assert list(announced([frame])) == [2]
    assert find(frame.icmp.options, Transit).parent is None  # 9.8


def test_rfc6550_9_2_1_a_node_renews_its_route_in_time_with_the_next_path_sequence(net):
    (first,) = net.frames(kind="dao")
    (second,) = provoked(net, 60 * announced([first])[2] - 1, kind="dao")[:1]
    assert second.icmp.sequence == first.icmp.sequence + 1  # 9.3
    assert [each.path_sequence for each in transits([first, second])] == [240, 241]


@pytest.mark.parametrize("asks", [True, False])
def test_rfc6550_9_3_the_k_flag_gets_a_dao_ack(net, asks):
    tell(net, 8, dao(8, sequence=77, ack_request=asks))
    answers = [frame.icmp for frame in provoked(net, 10, kind="dao_ack", to=8)]
    assert answers == [DaoAck(0, 77, status=0)] * asks


@pytest.mark.parametrize(("dtsn", "targets"), [(240, []), (241, [2])])
def test_rfc6550_9_6_a_new_dtsn_from_the_parent_triggers_a_dao(net, dtsn, targets):
    advertise(net, 9, 256, dtsn=dtsn)
    assert list(announced(provoked(net, 10, kind="dao", to=9))) == targets


def test_rfc6550_9_6_another_neighbours_dtsn_triggers_none(net):
    for dtsn in (240, 241):
        advertise(net, 7, 512, dtsn=dtsn)
    assert provoked(net, 10, kind="dao") == []


def test_rfc6550_9_8_targets_are_stored_and_passed_up(net):
    tell(net, 8, dao(8, 20, lifetime=10))
    assert announced(provoked(net, 10, kind="dao", to=9)) == {8: 10, 20: 10}
    assert next_hop(net, 20) == 8


def test_rfc6550_9_8_a_no_path_removes_the_route_and_is_passed_up(net):
    tell(net, 8, dao(8, 20))
    net.run(10)
    tell(net, 8, dao(20, lifetime=0, sequence=2))
    assert announced(provoked(net, 10, kind="dao", to=9)) == {20: 0}
    assert (next_hop(net, 20), next_hop(net, 8)) == (None, 8)


def test_rfc6550_9_2_2_a_no_path_from_a_former_next_hop_leaves_the_new_route(net):
    tell(net, 8, dao(8, 20))
    tell(net, 7, dao(7, 20))
    tell(net, 8, dao(20, lifetime=0, sequence=2))
    assert next_hop(net, 20) == 7


def test_rfc6550_9_8_a_former_parent_gets_a_no_path_and_the_new_one_the_subtree(net):
    tell(net, 8, dao(8))
    measure(net, 7)
    since = advertise(net, 7, HOP).t
    net.run(15)
    assert announced(net.frames(kind="dao", to=9, since=since)) == {2: 0, 8: 0}
    assert announced(net.frames(kind="dao", to=7)) == {2: 30, 8: 30}


def test_rfc6550_9_8_a_childs_no_path_for_itself_leaves_its_other_targets(net):
    tell(net, 8, dao(8, 20))
    tell(net, 8, dao(8, lifetime=0, sequence=2))
    assert (next_hop(net, 8), next_hop(net, 20)) == (None, 8)


def test_rfc6550_9_8_each_target_goes_up_in_a_dao_of_its_own(net):
    """The RFC allows several in one, but Contiki-NG would keep only the last."""
    tell(net, 8, dao(8, 20, 21, 22))
    sent = provoked(net, 10, kind="dao", to=9)
    assert [list(announced([frame])) for frame in sent] == [[8], [20], [21], [22]]


def test_rfc6550_9_2_with_mode_of_operation_0_no_dao_is_sent(tsch_network):
    net = orphan(tsch_network)
    advertise(net, 9, 256, mop=0)
    assert provoked(net, 60, kind="dao") == [] and net.parent(2) == 9


def test_rfc6550_9_10_a_multicast_dao_is_not_passed_on(net):
    net.scripted[8].send(dao(8), to=2, broadcast=True)
    assert provoked(net, 10, kind="dao", sender=2) == []


@pytest.mark.parametrize(("sender", "target", "option", "to"), [(8, 1, UP, 9), (9, 8, DOWN, 8)])
def test_rfc6550_11_2_departure_a_router_puts_its_whole_rank_in_the_option(
    net, sender, target, option, to
):
    tell(net, 8, dao(8))
    tell(net, sender, udp(sender, target, option=option, hop_limit=9))
    frame = net.expect(kind="data", sender=2)
    assert (frame.to, frame.ip.hop_limit, frame.udp.payload) == (to, 8, b"ping")
    assert rpl_option(frame) == RplOption(rank=RANK, down=option is DOWN)


def test_rfc6550_11_1_a_packet_out_of_hops_is_dropped(net):
    tell(net, 8, udp(8, 1, option=UP, hop_limit=1))
    assert provoked(net, 10, kind="data", sender=2) == []


WRONG_WAYS = [(1, {"rank": RANK - HOP}), (8, {"rank": RANK + HOP, "down": True})]


@pytest.mark.parametrize(("target", "option"), WRONG_WAYS)
def test_rfc6550_11_2_2_2_the_first_inconsistency_sets_the_flag(net, target, option):
    tell(net, 8, dao(8))
    tell(net, 7, udp(7, target, option=option))
    assert rpl_option(net.expect(kind="data", sender=2)).rank_error


@pytest.mark.parametrize(("target", "option"), WRONG_WAYS)
def test_rfc6550_11_2_2_2_the_second_drops_the_packet_and_resets_trickle(net, target, option):
    tell(net, 8, dao(8))
    net.run(63 * IMIN_S)  # the next DIO is two minutes away
    tell(net, 7, udp(7, target, option={**option, "rank_error": True}))
    kinds = [(frame.kind, frame.to) for frame in provoked(net, IMIN_S + 2, sender=2)]
    assert ("dio", None) in kinds and "data" not in dict(kinds)


@pytest.mark.parametrize(("rank", "error"), [(0, False), (4, False), (2, True)])
def test_rfc6550_11_2_a_sender_rank_may_be_0_or_a_dag_rank(net, rank, error):
    tell(net, 8, udp(8, 1, option={"rank": rank}))
    assert rpl_option(net.expect(kind="data", sender=2)).rank_error == error


def test_rfc6550_11_2_2_1_a_forwarder_keeps_the_instance(tsch_network):
    net = router(tsch_network, announcing={"instance": 30})
    tell(net, 8, udp(8, 1, option={**UP, "instance": 30}))
    assert rpl_option(net.expect(kind="data", sender=2)).instance == 30


def test_rfc6550_11_2_2_1_a_packet_of_another_instance_is_discarded_with_an_error(net):
    tell(net, 8, dao(8))
    tell(net, 8, udp(8, 1, option={**UP, "instance": 30}))
    (error,) = provoked(net, 10, lambda frame: frame.ip and frame.kind != "dio", sender=2, to=8)
    assert error.icmp.type == 1 and net.frames(kind="data", sender=2) == []


def test_rfc6550_11_2_2_3_a_packet_with_no_way_down_goes_back_with_the_flag(net):
    tell(net, 9, udp(1, 20, option=DOWN))
    frame = net.expect(kind="data", sender=2)
    assert frame.to == 9 and rpl_option(frame) == RplOption(RANK, down=True, forwarding_error=True)


def test_rfc6550_11_2_2_3_a_packet_that_comes_back_removes_the_route(net):
    tell(net, 8, dao(8, 20))
    net.run(10)
    tell(net, 8, udp(1, 20, option={"rank": RANK + HOP, "down": True, "forwarding_error": True}))
    (frame,) = provoked(net, 10, kind="data", sender=2)
    assert frame.to == 9 and rpl_option(frame).forwarding_error
    assert [(e["target"], e["via"]) for e in net.events("route_removed")] == [(20, 8)]


def test_rfc6550_11_2_2_3_a_packet_that_comes_back_takes_a_newer_route(net):
    tell(net, 7, dao(7, 20))
    tell(net, 8, udp(1, 20, option={"rank": RANK + HOP, "down": True, "forwarding_error": True}))
    frame = net.expect(kind="data", sender=2)
    assert (frame.to, rpl_option(frame)) == (7, RplOption(RANK, down=True))


@pytest.mark.system
def test_rfc6550_9_4_among_our_own_nodes_one_frame_holds_a_dao_with_three_targets(tsch_network):
    """A root that has rebooted asks for the routes of a whole line."""
    reboot = {"event": [{"at_s": 300, "action": "reboot", "node": 1}]}
    net = tsch_network({"topology": line(5), "scheduler": {"name": "minimal"}} | reboot)
    net.run(900)
    daos = net.frames(kind="dao", sender=2)
    assert max(len(announced([frame])) for frame in daos) == 3
    assert not net.frames(kind="fragment")


def test_a_lost_dao_is_repeated_ever_more_rarely_until_one_arrives(net):
    """The waits are 2 to 6 s, times 4, 16, 32 and 32."""
    net.run(10)
    lost = net.drop(kind="dao", sender=2)
    tell(net, 8, dao(20))
    attempts = net.act(2, lambda node: node.tsch.max_retries) + 1
    for factor in (4, 16, 32, 32):
        sent = len(lost.frames) // attempts * attempts + attempts
        net.run_until(lambda sent=sent: len(lost.frames) == sent)
        gave_up = net.now
        again = net.run_until(lambda sent=sent: lost.frames[sent:], within_s=200)[0]
        assert 2 * factor <= again.t - gave_up <= 6 * factor + CELL_S
    lost.stop()
    assert 20 in announced([net.expect(kind="dao", to=9, acked=True)])


def test_no_probe_goes_before_the_first_dao(tsch_network):
    net = orphan(tsch_network)
    advertise(net, 9, 256)
    assert [frame.kind for frame in provoked(net, 10, sender=2, to=9)][:1] == ["dao"]
