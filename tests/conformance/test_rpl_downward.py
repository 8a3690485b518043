"""RFC 6550's DAOs and its checks on the data path. Router 2 has parent 9 and child 8."""

import pytest

from node_agent.rpl import lollipop
from node_agent.wire import Dao, RplOption, Target, Transit
from tests.conformance.bench import dao, global_address, udp
from tests.conformance.rpl_bench import (
    CELL_S,
    HOP,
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


def test_rfc6550_9_4_a_transit_option_covers_the_targets_before_it(net):
    tell(net, 8, dao(22))
    a, b, c = (Target(global_address(node)) for node in (20, 21, 22))
    tell(net, 8, Dao(0, 2, options=(a, b, Transit(30), c, Transit(0))))
    assert [next_hop(net, node) for node in (20, 21, 22)] == [8, 8, None]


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


def test_rfc6550_9_6_another_neighbours_dtsn_triggers_none(net):
    for dtsn in (240, 241):
        advertise(net, 7, 512, dtsn=dtsn)
    assert provoked(net, 10, kind="dao") == []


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


@pytest.mark.parametrize(("rank", "error"), [(0, False), (4, False), (2, True)])
def test_rfc6550_11_2_a_sender_rank_may_be_0_or_a_dag_rank(net, rank, error):
    tell(net, 8, udp(8, 1, option={"rank": rank}))
    assert rpl_option(net.expect(kind="data", sender=2)).rank_error == error


def test_rfc6550_11_2_2_3_a_packet_with_no_way_down_goes_back_with_the_flag(net):
    tell(net, 9, udp(1, 20, option=DOWN))
    frame = net.expect(kind="data", sender=2)
    assert frame.to == 9 and rpl_option(frame) == RplOption(RANK, down=True, forwarding_error=True)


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
