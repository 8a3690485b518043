"""MSF against RFC 9033."""

import itertools
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from channel_broker.protocol import eui64
from node_agent.base.clock import Clock
from node_agent.schedulers.msf import Delivery, Usage, autonomous_place
from node_agent.wire import CELL_TX, Command, ReturnCode
from tests.invariants import unmatched_cells
from tests.support import emulate, events, line

LENGTH = 21
SLOTFRAME_S = LENGTH * 0.015
MSF = {"name": "msf", "msf": {"slotframe": LENGTH}}
DIAMOND = [(1, 0, 0), (2, 35, 20), (3, 35, -20), (4, 70, 0)]


def ppm(frames_per_slotframe):
    return frames_per_slotframe * 60 / SLOTFRAME_S


def topology(places, roots=(1,)):
    return {"nodes": [{"id": n, "x": x, "y": y, "root": n in roots} for n, x, y in places]}


def history(folder, node, way="tx"):
    """The time of each change to a node's negotiated cells, and those that it then has."""
    changes = (e for e in events(folder, "schedule") if (e["node"], e["slotframe"]) == (node, 2))
    return [(e["t"], [cell for cell in e["cells"] if cell[way]]) for e in changes]


def counts(changes):
    return [count for count, _ in itertools.groupby(len(cells) for _, cells in changes)]


def variant(folder, body):
    """A plug-in, `variant`, that is MSF with some methods replaced."""
    path = folder / "variant.py"
    path.write_text(
        "from dataclasses import replace\nfrom node_agent.schedulers.msf import Msf\n"
        f"class Variant(Msf):\n    name = 'variant'\n{body}"
    )
    return [path]


def test_autonomous_cells_by_hand():
    # h = ((h + h // 2 + byte) ^ h) mod T, over 02 00 00 00 00 00 HH LL.
    # With T = 100 or 16, h goes 2, 3 ^ 2 = 1, 1 ^ 1 = 0, and stays 0 until HH.
    assert autonomous_place(eui64(7), 101) == (1 + 7, 7)
    assert autonomous_place(eui64(250), 101) == (1 + 50, 10)
    # 0x0C22: h = 12, and then (12 + 6 + 34) ^ 12 = 56.
    assert autonomous_place(eui64(0x0C22), 101) == (1 + 56, 56 % 16)


def test_counters_halve_as_in_the_rfcs_example():
    cell = Delivery(sent=255, acked=127)
    cell.count(acked=True)
    assert cell == Delivery(sent=128, acked=64, significant=True)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.tuples(st.sets(st.integers(0, 6)), st.integers(1, 400)), max_size=5))
def test_elapsed_cells_equal_a_count_slot_by_slot(phases):
    clock, ends, expected, elapsed = Clock(15_000), [], [], 0
    node = SimpleNamespace(asn=0, timer=clock.timer, tsch=SimpleNamespace(slot_us=15_000))
    usage = Usage(node, 7, lambda used: ends.append(node.asn))
    for slots, duration in phases:
        usage.follow(list(slots))
        for _ in range(duration):
            counted = node.asn % 7 in slots
            elapsed += counted
            node.asn += 1
            if counted and elapsed % 100 == 0:
                expected.append(node.asn)
            clock.move_to(node.asn)
            clock.run_timers()
    assert ends == expected


def test_cells_follow_a_step_in_load_up_and_down(tmp_path):
    # 1.8 frames a slotframe use 90% of two cells and 60% of three; 0.6 use 20% and then 30% of two.
    steps = [(300, ppm(0.6)), (450, 0)]
    scenario = {
        "warmup_s": 150,
        "duration_s": 450,
        "topology": line(2),
        "scheduler": MSF,
        "traffic": {"rate_ppm": ppm(1.8)},
        "event": [{"at_s": at, "action": "rate", "rate_ppm": rate} for at, rate in steps],
    }
    emulate(scenario, out=tmp_path)
    changes = history(tmp_path, 2)
    assert counts(changes) == counts(history(tmp_path, 1, "rx")) == [1, 2, 3, 2, 1]
    _, second, third, fewer, last = (t for t, _ in changes)
    # A count takes 100 / cells slotframes, and the step spoils at most one. 6P takes up to 3 more.
    assert 150 + 75 * SLOTFRAME_S < second < 150 + 203 * SLOTFRAME_S
    assert third - second == pytest.approx(50 * SLOTFRAME_S, abs=3 * SLOTFRAME_S)
    assert 300 < fewer < 300 + (200 / 3 + 3) * SLOTFRAME_S
    assert 450 < last < 450 + (200 / 2 + 3) * SLOTFRAME_S


def test_replies_bring_rx_cells_and_all_go_with_the_load(tmp_path):
    scenario = {
        "warmup_s": 150,
        "duration_s": 200,
        "drain_s": 150,
        "topology": line(2),
        "scheduler": MSF,
        "traffic": {"rate_ppm": ppm(1.1), "reply": True},
    }
    emulate(scenario, out=tmp_path)
    assert counts(history(tmp_path, 2, "rx")) == [0, 1, 2, 1, 0]


@pytest.mark.system
@pytest.mark.parametrize("rival_ppm", [ppm(3), 0])
def test_only_a_cell_that_collides_is_relocated(tmp_path, rival_ppm):
    """On one channel, 2 -> 1 and 4 -> 3 both begin in slot 10, and node 4 gets no other cell."""
    plugins = variant(
        tmp_path,
        """
    def free_slots(self):
        if not self.node.sixtop.neighbors():
            return [10]
        return [] if self.node.id == 4 else super().free_slots()
""",
    )
    network = topology([(1, 0, 0), (2, 30, 0), (3, 0, 70), (4, 30, 70)], roots=(1, 3))
    network["nodes"][3]["rate_ppm"] = 0
    scenario = {
        "warmup_s": 50,
        "duration_s": 450,
        "drain_s": 0,
        "topology": network,
        # MSF compares a link's cells, so node 2 must have several by then.
        "event": [{"at_s": 150, "action": "rate", "node": 4, "rate_ppm": rival_ppm}],
        "tsch": {"hopping": [15]},
        "scheduler": {"name": "variant", "variant": {"slotframe": LENGTH}},
        "traffic": {"rate_ppm": ppm(1.8)},
    }
    summary = emulate(scenario, out=tmp_path / "run", plugins=plugins)
    log = [e for e in events(tmp_path / "run", "tx", "sixp_transaction") if e["node"] == 2]
    moves = [e["t"] for e in log if e.get("command") == Command.RELOCATE]
    slots = [cell["slot"] for cell in history(tmp_path / "run", 2)[-1][1]]
    assert not unmatched_cells(summary)
    if not rival_ppm:
        assert not moves and 10 in slots
        return
    in_slot = [e for e in log if e.get("cell") == "data" and e["asn"] % LENGTH == 10]
    assert len(moves) == 1 and 10 not in slots
    sent = acked = 0
    for number, event in enumerate(in_slot, 1):  # RFC 9033, 5.3; the other cells lose nothing
        sent, acked = sent + 1, acked + (event["outcome"] == "acked")
        if sent == 256:
            sent, acked = sent // 2, acked // 2
        if number >= 256 and acked / sent < 0.5:
            break
    assert event["t"] < moves[0] < event["t"] + 60 + 5  # the next housekeeping
    later = [e["outcome"] for e in log if e.get("kind") == "data" and e["t"] > moves[0]]
    assert set(later) == {"acked"}


def run_with_first_answer(folder, code):
    """The root grants nothing at first, and its child reads that answer as `code`."""
    plugins = variant(
        folder,
        f"""
    first = True
    def choose_cells(self, *arguments):
        first, self.first = self.first, False
        return [] if first else super().choose_cells(*arguments)
    def on_response(self, neighbor, request, response):
        first, self.first = self.first, False
        response = replace(response, code={int(code)}) if first else response
        super().on_response(neighbor, request, response)
""",
    )
    scenario = {
        "warmup_s": 100,
        "duration_s": 400,
        "topology": line(2),
        "scheduler": {"name": "variant", "variant": {"slotframe": LENGTH}},
        "traffic": {"rate_ppm": 0},
    }
    emulate(scenario, out=folder / "run", plugins=plugins)
    log = [e for e in events(folder / "run") if e["node"] == 2]
    asked = next(e["t"] for e in log if e["event"] == "sixp_transaction")
    return [{**e, "t": e["t"] - asked} for e in log if e["t"] >= asked]


@pytest.mark.parametrize(
    ("code", "earliest", "latest", "cleared"),
    [
        (ReturnCode.SUCCESS, 0, 2, False),
        (ReturnCode.ERR_BUSY, 30, 62, False),
        (ReturnCode.ERR_LOCKED, 30, 62, False),
        (ReturnCode.RESET, 30, 62, False),
        (ReturnCode.ERR_CELLLIST, 0, 4, True),
    ],
)
def test_a_refused_request_is_repeated(tmp_path, code, earliest, latest, cleared):
    log = run_with_first_answer(tmp_path, code)
    granted = next(e["t"] for e in log if e["event"] == "sixp_transaction" and e["cells"])
    assert earliest < granted < latest
    assert any(e["event"] == "sixp_cleared" for e in log) == cleared


@pytest.mark.parametrize("code", [ReturnCode.ERR, ReturnCode.ERR_VERSION, ReturnCode.ERR_SFID])
def test_a_parent_that_errs_is_in_quarantine_for_five_minutes(tmp_path, code):
    log = run_with_first_answer(tmp_path, code)
    left, back = [e for e in log if e["event"] == "parent_changed"][:2]
    assert (left["t"], left["parent"], back["parent"]) == (0, None, 1)
    assert back["t"] >= 300


def test_a_new_parent_gives_as_many_cells_before_the_old_one_is_cleared(tmp_path):
    network = topology([(1, 0, 0), (2, 40, 0), (3, 500, 0)], roots=(1, 3))
    scenario = {
        "warmup_s": 100,
        "duration_s": 260,
        "drain_s": 0,
        "topology": network,
        "scheduler": MSF,
        "traffic": {"rate_ppm": ppm(1.8)},
        "event": [
            {"at_s": 100, "action": "move", "node": 3, "x": 80, "y": 0},
            {"at_s": 300, "action": "link", "from": 1, "to": 2, "prr": 0},
        ],
    }
    assert emulate(scenario, out=tmp_path)["per_node"][1]["parent"] == 3
    peers = [sorted(cell["neighbor"] for cell in cells) for _, cells in history(tmp_path, 2)]
    before = max(n for n, each in enumerate(peers) if 1 in each)
    old = peers[before].count(1)
    assert old >= 3 and peers[before] == [1] * old + [3] * old and peers[before + 1] == [3] * old


@pytest.mark.parametrize("rate_ppm", [0, 6])
@pytest.mark.parametrize(
    "fault",
    [
        {"action": "kill", "node": 4},
        {"action": "kill", "node": 2},
        {"action": "reboot", "node": 4},
        {"action": "reboot", "node": 1},
        {"action": "move", "node": 4, "x": -40, "y": 0},
    ],
    ids=lambda fault: f"{fault['action']}-{fault['node']}",
)
def test_no_cell_lacks_its_match_five_minutes_after_a_fault(fault, rate_ppm):
    scenario = {
        "warmup_s": 500,
        "duration_s": 300,
        "drain_s": 0,
        "topology": topology(DIAMOND),
        "scheduler": {"name": "msf"},
        "traffic": {"rate_ppm": rate_ppm},
        "event": [{"at_s": 500, **fault}],
    }
    summary = emulate(scenario)
    assert all(node["joined_s"] < 450 for node in summary["per_node"])
    assert not unmatched_cells(summary)


def test_an_idle_child_keeps_its_cell_and_beacons_keep_to_a_third(tmp_path):
    places = [(n, 5 * n, 0) for n in range(1, 6)]
    scenario = {"topology": topology(places), "scheduler": MSF, "traffic": {"rate_ppm": 0}}
    emulate(scenario, {"duration_s": 300, "drain_s": 0}, tmp_path)
    late = [e for e in events(tmp_path) if e["t"] > 600]
    assert not [e for e in late if e["event"] in ("schedule", "sixp_cleared")]
    broadcasts = sum(e.get("cell") == "broadcast" for e in late)
    assert 1 / 4 < broadcasts / (300 / SLOTFRAME_S) <= 1 / 3


def test_a_child_whose_frames_fail_counts_its_tx_cells_and_keeps_them(tsch_network):
    """OpenWSN counts only the cells that have the request's CellOptions."""
    net = tsch_network({"topology": line(2), "scheduler": MSF, "warmup_s": 0})
    net.run_until(lambda: net.cells(2, neighbor=1, tx=True), within_s=200)
    net.drop(kind="data", times=10)
    count = net.expect(lambda f: getattr(f.sixp, "command", 0) == Command.COUNT, within_s=200)
    assert count.sixp.options == CELL_TX
    net.run(10)
    assert not net.events("sixp_cleared")
