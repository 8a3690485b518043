"""6P's faults from the field, between whole nodes under the schedulers that negotiate."""

import itertools

import pytest

from node_agent.sixtop import commands
from node_agent.wire import Command, ReturnCode, SixpRequest, SixpResponse, parse_cells
from tests.conformance.bench import add, link_cells, places, start
from tests.conformance.passive import TIMEOUT_S
from tests.invariants import NEGOTIATING
from tests.support import placed

BUSY = {"warmup_s": 0, "duration_s": 3600, "traffic.rate_ppm": 12}
STAR = {"topology": placed((0, 0), (20, 0), (0, 20))}
A, B, C = (3, 1), (5, 2), (7, 3)


def is_add(frame):
    return isinstance(frame.sixp, SixpRequest) and frame.sixp.command == Command.ADD


def answered(code):
    return lambda frame: isinstance(frame.sixp, SixpResponse) and frame.sixp.code == code


def assert_settles(net, *children):
    net.run(200)
    net.run_until(lambda: not any(net.act(n, lambda h: h.sixtop.pending()) for n in (1, *children)))
    for child in children:
        assert link_cells(net, child, 1) == link_cells(net, 1, child, mirrored=True) != []


def passive(tsch_network, scenario):
    net = start(tsch_network, scenario, (), tsch__hopping=[15], tsch__eb_period_s=20)
    net.run(120)
    return net


def begin(net, node, peer, *cells):
    assert net.act(node, lambda host: host.sixtop.request(peer, add(0, *cells, count=1)))


def test_a_late_response_is_not_the_answer_to_the_next_request(tsch_network):
    net = passive(tsch_network, 2)
    net.delay(kind="sixp", sender=1, by_s=TIMEOUT_S + 5, times=1)
    begin(net, 2, 1, A)
    net.run_until(lambda: net.events("sixp_timeout", node=2))
    assert (places(net, 1, 2), places(net, 2, 1)) == ([A], [])
    net.delay(kind="sixp", sender=1, by_s=15, times=1)  # so that the old response comes first
    begin(net, 2, 1, B)
    net.run(3 * TIMEOUT_S)
    assert [frame.sixp.seqnum for frame in net.frames(is_add, acked=True)] == [0, 1]
    assert net.events("sixp_transaction", command=Command.ADD) == []
    assert net.events("sixp_cleared", node=2, cause="late_response")
    assert places(net, 1, 2) == places(net, 2, 1) == []
    begin(net, 2, 1, C)
    net.run(TIMEOUT_S)
    assert places(net, 1, 2) == places(net, 2, 1) == [C]


@pytest.mark.parametrize("name", NEGOTIATING)
def test_each_scheduler_recovers_from_a_late_response(tsch_network, name):
    net = tsch_network(2, BUSY | {"scheduler.name": name})
    net.expect(is_add, acked=True)
    timeout_s = net.act(2, lambda node: node._layers.scheduler.sixp_timeout_s(1))
    late = net.delay(answered(ReturnCode.SUCCESS), sender=1, by_s=timeout_s + 10)
    held = net.expect(fault="delay", acked=True)
    late.stop()
    net.expect(kind="sixp", sender=1, data=held.data)
    assert parse_cells(held.sixp.body) and net.events("sixp_timeout", node=2)
    assert_settles(net, 2)
    assert net.events("sixp_cleared", node=2)


@pytest.mark.parametrize("midway", [False, True])
def test_a_rebooted_child_gets_rc_err_seqnum(tsch_network, midway):
    net = passive(tsch_network, 2)
    begin(net, 2, 1, A)
    net.run(TIMEOUT_S)
    if midway:  # three steps, so that the parent waits for a confirmation
        begin(net, 2, 1)
        net.expect(kind="sixp", sender=1, acked=True)
    net.reboot(2)
    net.act(1, lambda node: node.send_beacon())
    net.expect(kind="eb", sender=1)
    assert places(net, 1, 2) == [A]
    assert bool(net.act(1, lambda node: node.sixtop.pending())) == midway
    begin(net, 2, 1, B)
    answer = net.expect(kind="sixp", sender=1, acked=True).sixp
    assert (answer.code, answer.seqnum) == (ReturnCode.ERR_SEQNUM, 0)
    net.run(TIMEOUT_S)
    assert places(net, 1, 2) == places(net, 2, 1) == []
    begin(net, 2, 1, C)
    net.run(TIMEOUT_S)
    assert places(net, 1, 2) == places(net, 2, 1) == [C]


@pytest.mark.parametrize("name", NEGOTIATING)
def test_each_scheduler_negotiates_afresh(tsch_network, name):
    # With beacons this frequent, the child is back before its parent has given it up.
    net = tsch_network(2, BUSY | {"scheduler.name": name, "tsch.eb_period_s": 0.5})
    assert_settles(net, 2)
    net.reboot(2)
    first = net.expect(lambda frame: isinstance(frame.sixp, SixpResponse), sender=1).sixp
    assert (first.code, first.seqnum) == (ReturnCode.ERR_SEQNUM, 0)
    assert link_cells(net, 1, 2) == link_cells(net, 2, 1) == []
    assert_settles(net, 2)


def test_two_neighbours_ask_each_other_at_once(tsch_network):
    net = passive(tsch_network, 2)
    begin(net, 1, 2, A)
    begin(net, 2, 1, B)
    net.run(3 * TIMEOUT_S)
    assert sorted(event["node"] for event in net.events("answered")) == [1, 2]
    assert link_cells(net, 1, 2) == link_cells(net, 2, 1, mirrored=True)
    assert places(net, 1, 2) == [A, B]


def test_two_children_ask_for_one_cell_at_once(tsch_network):
    net = passive(tsch_network, STAR)
    for child in (2, 3):
        begin(net, child, 1, A)
    net.run(3 * TIMEOUT_S)
    assert sorted(event["node"] for event in net.events("answered")) == [2, 3]
    assert sorted(places(net, child, 1) for child in (2, 3)) == [[], [A]]
    assert all(places(net, 1, child) == places(net, child, 1) for child in (2, 3))


@pytest.mark.parametrize("name", NEGOTIATING)
def test_refused_children_retry_after_random_waits(tsch_network, name, monkeypatch):
    def times(child):
        return [event["t"] for event in net.events("sixp_transaction", node=child)]

    net = tsch_network(STAR, BUSY | {"scheduler.name": name})
    with monkeypatch.context() as patch:
        patch.setattr(commands, "answer", lambda *_: (ReturnCode.ERR_BUSY, b""))
        net.run(600)
    for child in (2, 3):
        gaps = [later - earlier for earlier, later in itertools.pairwise(times(child)[5:])]
        assert min(gaps) > 1 and max(gaps) > 1.25 * min(gaps)
    assert_settles(net, 2, 3)
    slots = [cell.slot for cell in net.cells(1, kind="data")]
    assert len(slots) == len(set(slots)) >= 2
