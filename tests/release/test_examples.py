"""The examples of each release's manual run unchanged."""

import doctest
import subprocess
import sys
import tomllib

import pytest

import orchestrator
from node_agent.schedulers.built_in import Minimal
from tests.release.kept import EVERY_RELEASE, PATIENCE_S, SECOND, for_each, listening
from tests.support import emulate, events, line

LINE = {"topology": line(3), "warmup_s": 300, "duration_s": 30}


def defined(release, name):
    """Run an example, and return the names that it has defined."""
    exec(release.example(name), names := {})
    return names


def fixture_tests(release):
    return [name for name in defined(release, "fixture.py.txt") if name.startswith("test_")]


@for_each("name", fixture_tests)
def test_a_fixture_example_passes(release, name, tsch_network):
    defined(release, "fixture.py.txt")[name](tsch_network)


@EVERY_RELEASE
def test_the_python_example_runs(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    defined(release, "python.py.txt")
    assert (tmp_path / "my-run" / "report.html").exists()


@EVERY_RELEASE
def test_the_codec_examples_print_what_they_did(release):
    text = release.example("codec.pycon")
    session = doctest.DocTestParser().get_doctest(text, {}, "codec", None, 0)
    failed, attempted = doctest.DocTestRunner().run(session)
    assert attempted and not failed


@EVERY_RELEASE
def test_the_plugin_carries_traffic_in_its_own_cells(release, tmp_path):
    scenario = orchestrator.load_scenario(
        {"topology": {"kind": "line", "count": 3}, "warmup_s": 300, "duration_s": 30},
        {"scheduler.name": "inbox", "scheduler.inbox.slotframe": 13},
        plugins=[release.plugin("inbox", tmp_path)],
    )
    summary = orchestrator.run(scenario)
    assert summary["joined"] == 3 and summary["pdr"] > 0.9
    for node in summary["per_node"]:
        assert {cell["slot"] for cell in node["cells"] if cell["rx"]} == {0, 1 + node["id"] % 12}


@pytest.mark.parametrize(
    ("example", "chosen"),
    [
        ("ost", {"scheduler.name": "ost"}),
        ("central", {"scheduler.name": "central"}),
        ("queue_aware", {"rpl.objective": "queue-aware", "objective.queue-aware.weight": 4}),
    ],
)
def test_an_example_plugin_carries_traffic(example, chosen, tmp_path):
    summary = emulate(LINE, chosen, plugins=[SECOND.plugin(example, tmp_path)])
    assert summary["joined"] == 3 and summary["pdr"] > 0.9


def test_the_measuring_example_samples_every_unicast(tmp_path):
    plugin = SECOND.plugin("watched", tmp_path)
    summary = emulate(LINE, {"scheduler.name": "watched"}, tmp_path / "run", plugins=[plugin])
    unicasts = [event for event in events(tmp_path / "run", "tx") if "to" in event]
    assert summary["metrics"]["queue"]["count"] == len(unicasts) > 0


def test_the_examples_of_flows_deliver(tmp_path):
    flows, poll = (tomllib.loads(SECOND.example(name)) for name in ("flows.toml", "poll.toml"))
    scenario = {**flows, **poll, "flow": flows["flow"] + poll["flow"], "traffic": {"rate_ppm": 0}}
    found = emulate(scenario, plugins=[SECOND.plugin("poll", tmp_path)])["flows"]
    assert found["alarm"]["generated"] == 2 * 6 * 2  # sources, packets a minute, minutes
    assert [found[name]["pdr"] > 0.9 for name in ("alarm", "command", "readings")] == [True] * 3


def test_the_priority_example_is_asked_and_saves_its_flow_from_a_full_queue():
    members = {"name": "urgent", **defined(SECOND, "priority.py.txt")}
    del members["__builtins__"]
    chosen = {"scheduler.name": "urgent", "traffic.rate_ppm": 1200}
    scenario = {**LINE, "topology": line(2), "flow": [{"name": "alarm"}]}
    summary = emulate(scenario, chosen, plugins=[type("Urgent", (Minimal,), members)])
    assert summary["dropped"]["queue_full"] and summary["flows"]["alarm"]["pdr"] == 1


@pytest.mark.system
def test_the_examples_of_sweeps_run(tmp_path, monkeypatch):
    """They run as they are, but for the length of each run."""

    def shortened(*arguments, overrides=(), **keywords):
        overrides = {**dict(overrides), "warmup_s": 60, "duration_s": 5, "drain_s": 5}
        return run_sweep(*arguments, overrides=overrides, **keywords)

    run_sweep = orchestrator.run_sweep
    monkeypatch.setattr(orchestrator, "run_sweep", shortened)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    assert list(defined(SECOND, "sweep.py.txt")["results"].differences["tsch.queue"]) == [4]
    assert len(defined(SECOND, "tables.py.txt")["results"].runs) == 3 * 5
    assert (tmp_path / "delay.pdf").exists()


@pytest.mark.system
@EVERY_RELEASE
@pytest.mark.parametrize("options", [(), ("--keys", "keys")], ids=["plain", "curve"])
def test_the_external_client_is_acknowledged(release, tmp_path, options):
    example = release.example
    source = example("client.py.txt")
    if options:
        source = source.replace("socket.connect", example("client-keys.py.txt") + "socket.connect")
    assert source.count("tcp://127.0.0.1:5555") == 1
    with listening(tmp_path, example("mine.toml"), *options) as (run, endpoint):
        command = [sys.executable, "-c", source.replace("tcp://127.0.0.1:5555", endpoint)]
        said = subprocess.check_output(command, cwd=tmp_path, text=True, timeout=PATIENCE_S)
        assert (said, run.wait(PATIENCE_S)) == ("heard an EB from node 1\nacknowledged\n", 0)
