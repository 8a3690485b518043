"""A run says when its tree never settles, and only then."""

import pytest

from orchestrator import load_scenario, terminal
from orchestrator.results import Results
from tests.orchestrator.explain.measure import diagnosed
from tests.support import line

FLAPS = range(1000, 1100, 10)  # ten, in the last 300 s of traffic


def unsettled(times, fault=(), **keys):
    results = Results(load_scenario({"topology": line(3), **keys}))
    change = {"node": 3, "event": "parent_changed", "rank": 256, "root": 1}
    events = [{**change, "t": t, "parent": 1 + n % 2} for n, t in enumerate([5, *times])]
    events += [{"node": 2, "event": "scenario_event", **fault}] if fault else []
    results.add(sorted(events, key=lambda event: event["t"]))
    return results.summary()["unsettled"]


def test_ten_late_changes_are_an_unsettled_tree():
    assert unsettled(FLAPS) == {"parent_changes": 10, "from_s": 900, "to_s": 1200, "nodes": [3]}


@pytest.mark.parametrize(
    ("times", "keys"),
    [
        (FLAPS[1:], {}),
        (range(10, 890, 10), {}),
        (FLAPS, {"topology": line(12)}),
        (FLAPS, {"fault": {"t": 950, "action": "reboot"}}),
        (FLAPS, {"mobility": {"model": "waypoint"}}),
    ],
)
def test_changes_that_are_few_or_early_or_have_a_reason_are_not(times, keys):
    assert unsettled(times, **keys) is None


@pytest.mark.parametrize(("at_s", "t"), [(800, 800.01), (800.497, 800.505), (810, 810)])
def test_the_watch_begins_three_minutes_after_the_time_that_a_fault_was_set_for(at_s, t):
    """With slots of 15 ms it is logged at `t`. A steered one is set for that very time."""
    logged, planned = {"t": t, "action": "reboot"}, [{"at_s": at_s, "action": "reboot", "node": 2}]
    assert unsettled(FLAPS, logged, event=planned)["from_s"] == at_s + 180
    assert unsettled(FLAPS, logged)["from_s"] == t + 180


@pytest.mark.parametrize("action", ["rate", "command"])
def test_an_action_that_is_no_fault_is_no_reason_to_move(action):
    assert unsettled(FLAPS, {"t": 950, "action": action})["from_s"] == 900


@pytest.mark.system
def test_a_baseline_that_collapses_is_said_to(tmp_path, capsys):
    """Fifteen nodes in one room offer 5 packets a second to a cell that comes 2.9 times."""
    scenario = {
        "warmup_s": 400,
        "duration_s": 300,
        "topology": {"kind": "grid", "rows": 4, "columns": 4, "spacing_m": 5},
        "scheduler": {"name": "minimal", "minimal": {"slotframe": 23}},
        "traffic": {"rate_ppm": 20},
    }
    summary, found = diagnosed(scenario, tmp_path)
    assert ("unsettled", "problem") in [(each.kind, each.level) for each in found]
    terminal.show_run(load_scenario(scenario), summary, tmp_path)
    assert "The tree never settled. From 400 s to 700 s" in capsys.readouterr().out
