"""The headline, causes, advice, trials and tables cover every flow and its replies."""

import json
import re

import pytest

from orchestrator import load_scenario, terminal
from orchestrator.export import read_table
from orchestrator.sweep.measures import featured, measure
from tests.orchestrator.explain.commands import call
from tests.orchestrator.explain.measure import applied, diagnosed
from tests.orchestrator.explain.planted import orchestra
from tests.support import case, emulate

SILENT = {"rate_ppm": 0}
BRIEF = {"duration_s": 30}  # a flow of 600 packets a minute then makes 300


@pytest.mark.parametrize(
    ("keys", "radio"),
    [
        ({"rate_ppm": 600}, {}),
        ({"rate_ppm": 30, "pattern": "burst", "burst_size": 15}, {}),
        ({"rate_ppm": 60, "payload_bytes": 600}, {}),
        ({"rate_ppm": 300, "reply": True}, {"prr": 0.95}),
    ],
)
def test_an_overload_gets_the_same_causes_and_remedies_as_traffic_and_as_a_flow(
    keys, radio, tmp_path
):
    def explained(name, **tables):
        scenario = orchestra(2, warmup_s=150, radio=radio, **tables)
        _, found = diagnosed(scenario, tmp_path / name)
        return [
            (each.kind, [c.flags.replace("flow.0.", "traffic.") for c in each.changes])
            for each in found
            if each.level == "problem"
        ]

    as_traffic = explained("traffic", traffic=keys)
    assert as_traffic[0][0] == "queue" and len(as_traffic[0][1]) > 1
    assert explained("flow", traffic=SILENT, flow=[{"name": "load", **keys}]) == as_traffic


@pytest.fixture(scope="module")
def flow_only(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flow-only")
    return folder, *diagnosed(case("flow-only.toml"), folder, BRIEF)


def test_the_headline_of_a_run_with_only_a_flow_counts_its_losses(flow_only, capsys):
    folder, summary, found = flow_only
    lost = summary["flows"]["video"]["dropped"]["queue_full"]
    assert lost == pytest.approx(300 - 30 / (17 * 0.015), abs=10)
    assert (summary["generated"], summary["lost_per_min"]) == (0, 0)
    assert summary["all"] == {key: summary["flows"]["video"][key] for key in summary["all"]}
    assert set(summary["all"]) == {"generated", "delivered", "dropped", "pdr", "delay_ms"}
    terminal.show_run(load_scenario(case("flow-only.toml"), BRIEF), summary, folder)
    assert re.search(rf"Lost packets +{2 * lost}\.0 a minute", capsys.readouterr().out)
    page = (folder / "report.html").read_text()
    assert f"<span>Lost packets</span><b>{2 * lost}.0</b>" in page
    data = json.loads(page.partition('id="data">')[2].partition("</script>")[0])
    assert sum(data["series"]["nodes"]["3"]["generated"]) == 300
    assert sum(data["delay"]["counts"]) == 300 - lost
    assert [(each.kind, each.lost) for each in found] == [("queue", lost)]


@pytest.mark.parametrize("name", ["nodes", "series"])
def test_tables_add_columns_for_all_flows(flow_only, name):
    folder, summary, _ = flow_only
    columns, rows = read_table(folder, name)
    table = dict(zip(columns, zip(*rows, strict=True), strict=True))
    assert (sum(table["generated"]), sum(table["all_generated"])) == (0, 300)
    assert sum(table["all_dropped"]) == 300 - summary["flows"]["video"]["delivered"]


def test_a_sweep_with_flows_shows_all_of_them_beside_the_traffic(flow_only):
    row = measure(flow_only[1])
    assert (row["pdr"], row["all.pdr"]) == (None, row["flows.video.pdr"])
    assert featured(row, ()) == ["all.pdr", "all.delay_ms.mean"]


def test_advice_lowers_the_flow_that_makes_the_load_and_trials_show_what_they_rank_by(tmp_path):
    _, (first, *_) = diagnosed(case("heavy-flow.toml"), tmp_path, BRIEF)
    rates = [c.settings for c in first.changes if "rate_ppm" in c.flags]
    # The cell comes 235 times a minute, and 70% of that is about 160.
    assert rates == [{"flow.0.rate_ppm": 160}]
    text = call("explain", tmp_path, "--try")
    shown = re.findall(r"^ +([\d.]+) .*   (--set .*)$", text, re.MULTILINE)
    assert [float(pdr) for pdr, _ in shown] == sorted((float(p) for p, _ in shown), reverse=True)
    lower = emulate(case("heavy-flow.toml"), BRIEF | rates[0])
    video = lower["flows"]["video"]
    share = (lower["delivered"] + video["delivered"]) / (lower["generated"] + video["generated"])
    assert (f"{100 * share:.2f}", "--set flow.0.rate_ppm=160") in shown


def test_an_overload_on_the_way_down_is_sized_and_mended(tmp_path):
    flow = {"name": "down", "from": "root", "to": 2, "rate_ppm": 600}
    _, (first, *_) = diagnosed(orchestra(2, warmup_s=150, traffic=SILENT, flow=[flow]), tmp_path)
    assert (first.kind, first.nodes) == ("queue", (1,))
    assert "10.0 packets a second" in first.text
    assert applied(first.changes[0], tmp_path)["all"]["pdr"] > 0.95


def test_recovery_from_a_fault_is_timed_by_a_flows_packets(tmp_path):
    flow, reboot = {"name": "slow", "rate_ppm": 2}, {"at_s": 160, "action": "reboot", "node": 2}
    scenario = orchestra(2, warmup_s=150, duration_s=300, traffic=SILENT, flow=[flow])
    summary, found = diagnosed(scenario | {"event": [reboot]}, tmp_path)
    columns, rows = read_table(tmp_path, "packets")
    packets = [dict(zip(columns, row, strict=True)) for row in rows]
    first = next(p for p in packets if p["born_s"] > 160 and p["fate"] == "delivered")
    took_s = first["born_s"] + first["delay_ms"] / 1000 - summary["faults"][0]["at_s"]
    assert took_s == pytest.approx(summary["faults"][0]["recovery_s"], abs=0.002)
    assert any(f"Recovery took {took_s:.1f} s" in each.text for each in found)


@pytest.mark.parametrize(
    ("broken", "kept"),
    [
        ("orchestrator.explain.remedies.Adviser._more_cells", "Overloaded queue"),
        ("orchestrator.explain.findings.impacts", "No findings"),
    ],
)
def test_a_fault_in_the_advice_gives_a_warning_and_a_report_without_it(
    broken, kept, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(broken, lambda *_: {}["oops"])
    summary = emulate(orchestra(2, warmup_s=150, traffic={"rate_ppm": 600}), None, tmp_path)
    assert summary["generated"] == 600
    assert re.fullmatch(r"warning: .*internal error: KeyError\('oops'\)\n", capsys.readouterr().err)
    page = (tmp_path / "report.html").read_text()
    assert kept in page and "--set" not in page
