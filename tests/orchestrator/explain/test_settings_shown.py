"""What the log, `explain` and the report say about slotframes and queues is what the nodes had."""

import json
import re

import pytest

from orchestrator import load_scenario
from tests.orchestrator.explain.commands import call, flat
from tests.orchestrator.explain.planted import orchestra
from tests.support import emulate, events

SHRINKING = """
from node_agent.schedulers import Cell, Scheduler


class Shrinking(Scheduler):
    name = "shrinking"

    def start(self):
        self.lay_out(23 if self.node.now < 200e6 else 5)
        self.timer = self.node.timer(lambda: self.lay_out(5))
        self.timer.start(max(0, 200 - self.node.now / 1e6))

    def lay_out(self, length):
        self.node.schedule.add_slotframe(0, length)
        self.node.schedule.add(Cell(0, 0, 0, "broadcast", tx=True, rx=True, shared=True))
"""


def test_a_slotframe_that_shrinks_and_keeps_its_cells(tmp_path):
    (plugin := tmp_path / "shrinking.py").write_text(SHRINKING)
    scenario = orchestra(2, scheduler={"name": "shrinking"}, traffic={"rate_ppm": 1200})
    emulate(scenario, {"duration_s": 10}, out := tmp_path / "run", plugins=[plugin])
    assert [e["length"] for e in events(out, "schedule") if e["node"] == 2] == [23, 5]
    assert "slotframe 0 (5 slots)" in call("explain", out, "--node", 2)
    assert "in a slotframe of 5, which carries 13.3" in flat(call("explain", out))  # 1 / 0.075
    data = re.search(r'id="data">(.*?)</script>', (out / "report.html").read_text())[1]
    assert [packed[0] for _, packed in json.loads(data)["tracks"]["2"]["cells0"]] == [23, 5]


@pytest.mark.parametrize(("queue", "places"), [(1, 1), (2, 2), (4, 3), (8, 7), (9, 9)])
def test_the_stories_say_how_many_frames_a_queue_holds(queue, places, tmp_path):
    """A ring of the next power of two, with one place unusable. Each burst finds it empty."""
    traffic = {"pattern": "burst", "burst_size": 12, "rate_ppm": 24}
    emulate(orchestra(2, tsch={"queue": queue, "eb_period_s": 60}, traffic=traffic), None, tmp_path)
    drop = events(tmp_path, "packet_dropped")[0]
    assert (drop["packet"], drop["reason"]) == (f"2:{places}", "queue_full")
    for arguments in ([], ["--node", 2], ["--packet", drop["packet"]]):
        text = flat(call("explain", tmp_path, *arguments))
        assert f"With tsch.queue = {queue}, a node holds {places} frame" in text


def test_our_own_slotframe_is_in_the_report_and_no_warning(tmp_path):
    scenario = {"topology": {"kind": "line", "count": 2}, "warmup_s": 0, "duration_s": 1}
    emulate(scenario, None, tmp_path)
    for source in scenario, "paper", tmp_path / "scenario.toml":
        assert load_scenario(source).warnings == ()
    assert "32 slots visits only 1 of the 8 channels" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    "chosen",
    [
        {"scheduler.gt-tsch.slotframe": 32},
        {"scheduler.gt-tsch": {"slotframe": 40}},
        {"tsch.hopping": [15, 20, 25, 26]},
    ],
)
def test_values_that_the_user_chose_are_warned_of(chosen):
    (warning,) = load_scenario("paper", chosen).warnings
    assert "shares a factor" in warning
