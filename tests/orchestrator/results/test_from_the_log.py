"""Results come from the log alone, however it is cut into batches, and at any time."""

import json
import shutil

import pytest

from orchestrator import load_scenario
from orchestrator.report import RunReport
from orchestrator.results import Results
from tests.orchestrator.explain.planted import link, orchestra
from tests.support import emulate, events

QUIET = orchestra(
    4,
    warmup_s=200,
    duration_s=120,
    tsch={"hopping": [15, 20]},
    traffic={"rate_ppm": 30, "reply": True},
    flow=[{"name": "down", "from": "root", "to": 4, "rate_ppm": 20}],
)
STEERING = [
    {"at_s": 210, "action": "rate", "rate_ppm": 400},
    link(230, 0),
    link(240, 1),
    {"at_s": 260, "action": "reboot", "node": 3},
    {"at_s": 300, "action": "move", "node": 4, "x": 500, "y": 0},
]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return folder, emulate(QUIET | {"event": STEERING}, None, folder), events(folder)


def test_a_scenario_that_lists_no_events_gives_the_same_summary_and_page(run, tmp_path):
    folder, summary, log = run
    report = RunReport(results := Results(load_scenario(QUIET)))
    for event in log:
        results.add([event])
    assert results.summary() == summary
    assert [fault["action"] for fault in summary["faults"]] == ["link", "link", "reboot", "move"]
    shutil.copy(folder / "scenario.toml", tmp_path)
    assert report.write(tmp_path, summary).read_text() == (folder / "report.html").read_text()


def test_a_summary_so_far_has_rates_over_the_part_that_has_run_and_changes_nothing(run):
    _, summary, log = run
    results, before = Results(load_scenario(QUIET)), [e for e in log if e["t"] <= 230 - 1]
    results.add(before)
    closing = [
        {"t": 230, "node": 2, "event": "radio_time", "tx_us": 10**6, "rx_us": 2 * 10**6},
        {"t": 230, "node": 2, "event": "final_links", "hears": [(1, 1.0)]},
    ]
    so_far = results.summary_so_far(230, closing)
    arrived = {e["packet"] for e in before if e["event"] == "packet_delivered" and e["node"] == 1}
    assert so_far["throughput_ppm"] == 2 * len(arrived) > 0
    assert [row["duty_cycle_pct"] for row in so_far["per_node"]] == [None, 100 * 3 / 30, None, None]
    assert [row["rank"] for row in so_far["per_node"][1:]] == [None] * 3
    assert results.summary_so_far(230, [])["duty_cycle_pct"] is None
    results.add(log[len(before) :])
    assert results.summary() == summary


def test_a_summary_so_far_claims_nothing_that_only_the_end_shows():
    results = Results(load_scenario(orchestra(3)))
    joins = {"t": 2, "node": 2, "event": "parent_changed", "parent": 1, "rank": 512, "root": 1}
    cut = {"t": 9, "node": 2, "event": "scenario_event", "action": "link", "to": 1, "prr": 0}
    results.add([joins, {"t": 3, "node": 3, "event": "synchronised", "time_source": 2}, cut])
    links = [{"t": 10, "node": n, "event": "final_links", "hears": [(5 - n, 1)]} for n in (2, 3)]
    so_far = results.summary_so_far(10, links)
    assert so_far["per_node"][2]["stuck"]["why"].endswith("has no parent yet")
    assert (so_far["faults"][0]["recovery_s"], so_far["faults"][0]["unrecovered"]) == (None, [2])
    assert so_far["throughput_ppm"] is so_far["pdr"] is None


def test_a_command_is_no_fault(tmp_path):
    report = RunReport(results := Results(load_scenario(QUIET)))
    results.add([{"t": 1, "node": 2, "event": "scenario_event", "action": "command", "value": 7}])
    summary = results.summary()
    assert summary["faults"] == results.network.faults == []
    page = report.write(tmp_path, summary).read_text()
    data = json.loads(page.partition('id="data">')[2].partition("</script>")[0])
    assert data["faults"] == []
