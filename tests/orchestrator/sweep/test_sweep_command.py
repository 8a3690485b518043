"""What a sweep refuses, reuses and keeps. It runs in this process, and draws no plots."""

import json
import shutil
import subprocess
import sys

import pytest

from orchestrator import cli
from orchestrator.errors import InputError, RunError
from orchestrator.sweep import plots, version
from orchestrator.sweep.job import Job, execute
from orchestrator.sweep.plan import plan
from orchestrator.sweep.vary import Point
from tests.orchestrator.sweep.bench import Bench
from tests.support import line


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.setattr(plots, "write_plots", lambda *arguments: None)
    return Bench(tmp_path)


def sweep(bench, *more, seeds=1):
    """How many runs it started."""
    before = len(bench.pids())
    words = bench.arguments("--seeds", seeds, *more)
    cli.build()(list(map(str, words)), standalone_mode=False)
    return len(bench.pids()) - before


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--vary traffic.rate=1,2", "traffic.rate_ppm"),
        ("--vary traffic.rate_ppm=30,fast", "traffic.rate_ppm=fast"),
        ("--vary traffic.rate_ppm=30,-1", "traffic.rate_ppm=-1"),
        ("--vary traffic.rate_ppm=30,nan", "finite"),
        ("--vary scheduler.name=probe,orkestra", "the nearest is orchestra"),
        ("--vary tsch.keepalive_s=12,100 --vary tsch.desync_s=120,50", "100, tsch.desync_s=50"),
        ("--vary traffic.rate_ppm", "KEY=A,B,C"),
        ("--vary traffic.rate_ppm=", "empty"),
        ("--vary traffic.rate_ppm=30,,75", "empty"),
        ("--vary traffic.rate_ppm=30,30.0", "twice"),
        ("--vary tsch.queue=4 --vary tsch.queue=8", "twice"),
        ("--vary tsch.queue=4,8 --set tsch.queue=8", "both"),
        ("--vary tsch.hopping=[11,12],[13", "not closed"),
        ("--vary seed=1,2", "--seeds"),
        ("--baseline scheduler.name=msf", "not one that the sweep varies"),
        ("--vary tsch.queue=4,8 --baseline tsch.queue=5", "not among its values: 4, 8"),
        ("--vary tsch.queue=4,8 --baseline 4", "KEY=VALUE"),
        ("--seeds 100001", "limit"),
        (f"--set seed={2**63 - 1} --seeds 2", "64 bits"),
        ("--transport udp", "zmq or inline"),
        ("--cluster=", "--cluster is empty"),
    ],
)
def test_bad_input_is_refused_before_any_run(bench, options, cause):
    with pytest.raises(InputError) as refusal:
        sweep(bench, *options.split())
    assert cause in str(refusal.value)
    assert not bench.pids() and not bench.out.exists()


def test_an_external_node_cannot_be_swept():
    with pytest.raises(InputError, match="node 3 is external"):
        plan("chains", [], [Point((), {"node": [{"id": 3, "external": True}]})], 1)


def test_a_scenario_alone_loads_no_code(bench):
    with pytest.raises(InputError, match="--plugin"):
        plan(str(bench.scenario), [], [Point((), {})], 1)


@pytest.mark.system
def test_a_sweep_grows_but_another_needs_force(bench):
    assert sweep(bench) == 1
    assert sweep(bench, "--vary", "traffic.rate_ppm=300,60") == 1
    table = bench.table()
    with pytest.raises(InputError, match="a different sweep"):
        sweep(bench, "--set", "traffic.rate_ppm=120")
    assert bench.table() == table
    assert sweep(bench, "--set", "traffic.rate_ppm=120", "--force") == 1
    assert float(bench.table()[0]["throughput_ppm"]) <= 2 * 120
    assert sweep(bench, "--vary", "traffic.rate_ppm=300,60", "--force") == 0
    assert bench.table() == table


@pytest.mark.system
def test_only_the_runs_that_use_a_plugin_are_repeated_when_it_is_edited(bench):
    lines = ("--vary", "scheduler.name=minimal,probe")
    assert sweep(bench, *lines) == 1
    table, first = bench.table(), set(bench.out.glob("stored/*"))

    def new_results():
        return len(set(bench.out.glob("stored/*")) - first)

    other = bench.home / "other.py"
    other.write_text(bench.plugin.read_text().replace('"probe"', '"other"'))
    sweep(bench, *lines, "--plugin", other, "--set", "scheduler.other.eb=9")
    assert new_results() == 0
    bench.plugin.write_text(bench.plugin.read_text() + "# a comment\n")
    assert (sweep(bench, *lines), new_results()) == (1, 1)
    bench.plugin.write_text(bench.plugin.read_text().replace('= "plain"', '= "another default"'))
    assert (sweep(bench, *lines), new_results()) == (1, 2)
    assert bench.table() == table
    with pytest.raises(InputError, match="a different sweep"):
        sweep(bench, *lines, "--set", "scheduler.probe.eb=9")


def test_a_run_keeps_its_key_when_a_plugin_and_its_table_are_added(bench):
    alone = plan("chains", [], [Point((), {})], 1)
    beside = plan("chains", [], [Point((), {"scheduler.probe.eb": 9})], 1, [bench.plugin])
    assert alone.runs == beside.runs


@pytest.mark.system
def test_a_damaged_result_is_made_again(bench):
    sweep(bench)
    table = bench.table()
    (stored,) = bench.out.glob("stored/*")
    stored.write_text('{"pdr": 0.5')
    assert sweep(bench) == 1 and bench.table() == table


def test_the_key_follows_all_that_decides_a_result(bench, monkeypatch):
    copy = bench.home / "installation"
    shutil.copytree(version.INSTALLATION / "channel_broker", copy / "channel_broker")
    monkeypatch.setattr(version, "INSTALLATION", copy)

    def key(**overrides):
        return plan(str(bench.scenario), [], [Point((), overrides)], 1, [bench.plugin]).runs[0].key

    keys = [key(), key(seed=8), key(drain_s=3)]
    assert key() == keys[0]
    for path in (bench.plugin, bench.nodes, copy / "channel_broker" / "radio" / "disk.py"):
        path.write_text(path.read_text() + "\n")
        keys.append(key())
    assert len(set(keys)) == 6


def test_only_the_key_of_a_run_that_uses_it_follows_an_installed_plugin(tmp_path, monkeypatch):
    (tmp_path / "mine-1.dist-info").mkdir()
    (tmp_path / "mine-1.dist-info" / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (tmp_path / "mine-1.dist-info" / "entry_points.txt").write_text(
        "[gt_tsch.schedulers]\nmine = my_swept:Mine\n[gt_tsch.objectives]\nmine = my_swept:Of\n"
    )
    source = (
        "from node_agent.rpl.objectives import Mrhof\n"
        "from node_agent.schedulers.minimal import Minimal\n"
        "class Mine(Minimal): name = 'mine'\n"
        "class Of(Mrhof): name = 'mine'\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    choices = [{}, {"scheduler.name": "mine"}, {"rpl.objective": "mine"}]
    one_node = line(2)
    one_node["nodes"][1]["scheduler"] = {"name": "mine"}
    choices.append({"topology": one_node})

    def planned(text):
        (tmp_path / "my_swept.py").write_text(text)
        return plan("chains", [], [Point((), choice) for choice in choices], 1)

    before, after = planned(source), planned(source + "LENGTH = 7")
    same = [old.key == new.key for old, new in zip(before.runs, after.runs, strict=True)]
    assert same == [True, False, False, False] and before.code == after.code


def test_a_worker_with_other_code_makes_no_result():
    run = plan("chains", [], [Point((), {})], 1).runs[0]
    outcome = execute(Job(run.files, "another", "inline", keep=False), lambda: True)
    assert outcome.summary is None and "not the code that began the sweep" in outcome.error


@pytest.mark.parametrize("name", ["results.csv", "sweep.json", "pdr.png", "report.html"])
def test_a_file_of_the_user_is_never_replaced(bench, name):
    bench.out.mkdir()
    (bench.out / name).write_text("mine")
    with pytest.raises(InputError, match=f"already holds {name}"):
        sweep(bench)
    assert [path.read_text() for path in bench.out.iterdir()] == ["mine"]


def test_a_newer_format_is_refused_even_by_force(bench):
    bench.out.mkdir()
    (bench.out / "sweep.json").write_text('{"format": 2, "varied": []}')
    with pytest.raises(InputError, match="format 2"):
        sweep(bench, "--force")


@pytest.mark.system
def test_failed_runs_are_reported_and_the_others_go_on(bench, capsys):
    with pytest.raises(RunError, match="2 of 3 runs failed"):
        sweep(bench, "--vary", "scheduler.probe.role=raises,dies,plain", "--jobs", 1)
    errors = capsys.readouterr().err
    assert "role=raises, seed=7 failed" in errors and "planted fault" in errors
    assert "role=dies, seed=7 failed: its process was killed" in errors
    assert [row["scheduler.probe.role"] for row in bench.table()] == ["plain"]
    means = [(row["runs"], bool(row["pdr"])) for row in bench.table("means.csv")]
    assert means == [("0", False), ("0", False), ("1", True)]
    assert len(json.loads((bench.out / "sweep.json").read_text())["failed"]) == 2


@pytest.mark.system
def test_keep_makes_the_folders_and_a_formula_stays_text(bench):
    options = ("--vary", 'name="=SUM(1,2)/../x"')
    assert sweep(bench, *options) == 1
    (bench.out / "notes.txt").write_text("mine")
    assert sweep(bench, *options, "--keep") == 1
    assert sweep(bench, *options, "--keep") == 0
    (kept,) = (bench.out / "runs").iterdir()
    assert (kept / "capture.pcap").stat().st_size and (kept / "events.jsonl").stat().st_size
    (row,) = bench.table()
    assert float(row["pdr"]) == json.loads((kept / "summary.json").read_text())["pdr"]
    assert row["name"] == bench.table("means.csv")[0]["name"] == "'=SUM(1,2)/../x"
    assert (bench.out / "notes.txt").read_text() == "mine"


def test_the_process_of_a_run_imports_nothing_heavy():
    code = "import sys, orchestrator.sweep.worker; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "orchestrator.simulation" in modules
    assert not {"matplotlib", "numpy", "distributed", "typer"}.intersection(modules)
