import itertools
from collections import Counter

import pytest

from node_agent.base.clock import SECOND
from node_agent.mac.cell import Cell
from node_agent.mac.duplicates import DuplicateFilter
from node_agent.mac.queues import Outgoing, Queues
from node_agent.mac.schedule import Schedule
from tests.support import emulate, events, line

HOPPING = [17, 23, 15, 25, 19, 11, 13, 21]


def test_the_lower_handle_listens_where_cells_overlap():
    schedule = Schedule()
    for handle, length in ((1, 3), (0, 5)):
        schedule.add_slotframe(handle, length)
        schedule.add(Cell(handle, 0, handle, rx=True))
    cells = [schedule.rx_cell(asn) for asn in (0, 3, 5, 1)]
    assert [cell and cell.slotframe for cell in cells] == [0, 1, 0, None]


def test_one_neighbour_holds_7_of_8_buffers_and_6p_needs_none():
    queues = Queues(8, lambda: 0)
    assert [queues.push(Outgoing("data", 1), 0) for _ in range(8)] == [True] * 7 + [False]
    assert [queues.push(Outgoing("data", 2), 0) for _ in range(2)] == [True, False]
    assert queues.push(Outgoing("sixp", 1), 0)


def test_a_repeat_is_known_for_20_seconds():
    seen = DuplicateFilter(1)
    arrivals = [(1, 7, 0), (2, 7, 1), (1, 7, 2), (1, 8, 3), (1, 7, 4), (1, 7, 25)]
    repeats = [seen.is_repeat(sender, seq, at * SECOND) for sender, seq, at in arrivals]
    assert repeats == [False, False, True, False, True, False]


@pytest.fixture(scope="module")
def lossy(tmp_path_factory):
    """A pair with one shared cell every 7 slots."""
    folder = tmp_path_factory.mktemp("lossy")
    scenario = {"warmup_s": 200, "duration_s": 1500, "topology": line(2), "radio": {"prr": 0.75}}
    emulate(scenario, {"scheduler.name": "minimal", "scheduler.minimal.slotframe": 7}, folder)
    return events(folder)


def attempts(log):
    by_packet = {}
    for event in log:
        if event["event"] == "tx" and "packet" in event:
            by_packet.setdefault(event["packet"], []).append(event)
    return by_packet.values()


def test_a_frame_is_tried_five_times_at_most_and_hops(lossy):
    for tries in attempts(lossy):
        assert tries[-1]["outcome"] == "acked" or len(tries) == 5
        assert [each["channel"] for each in tries] == [HOPPING[e["asn"] % 8] for e in tries]
    assert max(map(len, attempts(lossy))) == 5


def test_the_first_backoff_skips_0_to_3_shared_cells(lossy):
    skipped = Counter(
        (tries[1]["asn"] - tries[0]["asn"]) // 7 - 1 for tries in attempts(lossy) if len(tries) > 1
    )
    assert {count for count, _ in skipped.most_common(4)} == {0, 1, 2, 3}


def test_a_lost_ack_does_not_deliver_twice(lossy):
    assert any(each["outcome"] == "ack_lost" for tries in attempts(lossy) for each in tries[:-1])
    delivered = [event["packet"] for event in lossy if event["event"] == "packet_delivered"]
    assert len(delivered) == len(set(delivered))


def test_a_burst_stays_on_one_channel_up_to_its_limit(tmp_path):
    scenario = {"warmup_s": 300, "duration_s": 100, "topology": line(2), "tsch": {"burst": 3}}
    scenario |= {"traffic": {"pattern": "burst", "burst_size": 5}}
    assert emulate(scenario, {"scheduler.name": "orchestra"}, tmp_path)["pdr"] == 1
    sent = [event for event in events(tmp_path, "tx") if event["kind"] == "data"]
    runs = [
        [event for _, event in run]
        for _, run in itertools.groupby(enumerate(sent), lambda each: each[1]["asn"] - each[0])
    ]
    assert max(map(len, runs)) == 3
    assert all(len({event["channel"] for event in run}) == 1 for run in runs)


def test_an_ack_names_its_sender_if_the_settings_say_so(tsch_network):
    for named, size in (False, 19), (True, 27):
        net = tsch_network(2, {"tsch.ack_source": named, "scheduler.name": "minimal"})
        ack = net.expect(kind="ack", sender=1, within_s=120)
        assert (ack.mac.src, len(ack.data)) == (
            bytes.fromhex("0200000000000001") if named else None,
            size,
        )
        assert ack.answers.acked
