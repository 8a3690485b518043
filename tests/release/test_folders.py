"""The folders that each release wrote open whole. Expected values come from their own files."""

import base64
import csv
import json
import re
import tomllib

import pytest

import orchestrator
from tests.release.kept import EVERY_RELEASE, contents, differences, paths
from tests.support import events, gt_tsch

pytestmark = [pytest.mark.system, EVERY_RELEASE]
RUNS = pytest.mark.parametrize("name", ["run", "interrupted"])


@pytest.fixture
def home(release, tmp_path):
    return release.unpack(tmp_path)


def output(home, *words):
    done = gt_tsch(*words, cwd=home)
    assert done.returncode == 0, done.stderr
    return done.stdout


@RUNS
def test_explain_counts_the_packets_of_the_node_that_is_out_of_range(home, name):
    made = [event for event in events(home / name, "packet_generated") if event["node"] == 4]
    text = output(home, "explain", name)
    assert re.search(rf"(?i)out of range.*\b{len(made)} packets", text)
    assert ("partial" in text) == (name == "interrupted")


@RUNS
def test_explain_follows_a_node_and_a_packet(home, name):
    text = output(home, "explain", name, "--node", 3, "--packet", "2:1")
    for event in events(home / name, "synchronised"):
        assert event["node"] != 3 or f"{event['t']:.1f} s" in text
    frames = [event["frame"] for event in events(home / name, "tx") if event.get("packet") == "2:1"]
    assert frames and all(f"frame {number}" in text for number in frames)


@RUNS
def test_report_writes_the_page_and_changes_no_other_file(home, name):
    page = home / name / "report.html"
    page.unlink(missing_ok=True)
    before = contents(home / name)
    output(home, "report", name)
    assert "small" in page.read_text()
    assert ("This run is partial" in page.read_text()) == (name == "interrupted")
    page.unlink()
    assert contents(home / name) == before


@RUNS
def test_decode_reads_every_frame_as_the_log_has_it(home, name):
    security = tomllib.loads((home / "small.toml").read_text()).get("security", {})
    options = [f"--key={key}" for key in security.values()]
    lines = output(home, "decode", f"{name}/capture.pcap", "--json", *options).splitlines()
    frames = {frame["number"]: frame for frame in map(json.loads, lines)}
    assert [frame for frame in frames.values() if frame["error"]] == []
    sent = events(home / name, "tx")
    assert sent
    for event in sent:
        keys = ("kind", "asn", "channel")
        assert [frames[event["frame"]][key] for key in keys] == [event[key] for key in keys]


def test_the_tables_hold_the_packets_that_the_summary_counted(home):
    summary = json.loads((home / "run" / "summary.json").read_text())
    results = orchestrator.load_results(home / "run")
    assert differences([summary], results.summaries) == []
    for flow, counts in {"traffic": summary, **summary.get("flows", {})}.items():
        fates = list(results.packets[results.packets.flow == flow].fate)
        assert (len(fates), fates.count("delivered")) == (counts["generated"], counts["delivered"])


def test_the_saved_scenario_runs_and_writes_every_file_and_key(release, home):
    output(home, "run", "run/scenario.toml", "--out", "again", *release.plugins)
    old, new = home / "run", home / "again"
    assert contents(old).keys() <= contents(new).keys()
    saved = (tomllib.loads((folder / "scenario.toml").read_text()) for folder in (old, new))
    assert differences(*saved) == []
    summary = json.loads((new / "summary.json").read_text())
    assert release.listed("summary") - paths(summary) == set()
    assert summary["generated"] == 3 * 30 * 20 // 60
    timings = [paths(json.loads((folder / "timing.json").read_text())) for folder in (old, new)]
    assert timings[0] <= timings[1]


def test_the_report_of_the_sweep_has_its_plots_and_rows(home):
    page = home / "sweep" / "report.html"
    page.unlink()
    output(home, "report", "sweep")
    plots = [base64.b64encode(path.read_bytes()).decode() for path in page.parent.glob("*.svg")]
    assert len(plots) >= 9 and all(plot in page.read_text() for plot in plots)
    first = next(csv.DictReader((home / "sweep" / "results.csv").read_text().splitlines()))
    assert f"{float(first['delay_ms']):.1f}" in page.read_text()


def test_the_command_of_the_sweep_runs_again_and_writes_every_column_and_key(release, home):
    old = contents(home / "sweep")
    output(home, *release.sweep)
    new = contents(home / "sweep")
    for name in (name for name in old if len(name.parts) == 1):
        assert name in new
        if name.suffix == ".csv":
            was, now = (files[name].splitlines() for files in (old, new))
            assert len(was) == len(now) and set(was[0].split(b",")) <= set(now[0].split(b","))
    public = {"format": 1, "name": "small", "varied": ["traffic.rate_ppm"], "seeds": 2}
    manifest = json.loads((home / "sweep" / "sweep.json").read_text())
    assert differences({**public, "first_seed": 1, "failed": []}, manifest) == []
