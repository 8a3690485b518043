"""Each release's own code works with today's: its node, and its built-in classes as plug-ins."""

import json
import re
import subprocess
import sys

import pytest

from tests.release.kept import EVERY_RELEASE, FIRST, PATIENCE_S, SECOND, for_each, listening
from tests.support import emulate, line

# Where each release defined them, below `node_agent.schedulers`.
SCHEDULERS = {
    "Minimal": "minimal",
    "Static": "static",
    "Orchestra": "orchestra",
    "Alice": "alice",
    "Msf": "msf",
    "GtTsch": "gt_tsch_scheduler",
    "GtTschPlus": "gt_tsch_plus_scheduler",
}
NAMES = "minimal", "static", "orchestra", "alice", "msf", "gt-tsch", "gt-tsch-plus"
LINE = {"topology": line(3), "warmup_s": 400, "duration_s": 60, "traffic": {"rate_ppm": 10}}
RELAYED = """
warmup_s = 400
duration_s = 60
traffic = { rate_ppm = 10, reply = true }
topology = { kind = "line", count = 3, spacing_m = 40 }
node = [{ id = 2, external = true }]
"""
KEYS = f"security.k1 = '{'1' * 32}'\nsecurity.k2 = '{'2' * 32}'"


def attach(release, home, scenario, *options, node=2):
    """Have the release's own node play in a run. Returns the run's status and its errors."""
    source = release.unpack_node(home / "source")
    with listening(home, scenario, *options) as (run, endpoint):
        keys = ["--keys", home / "keys"] if "--keys" in options else []
        # `-m` looks in the working folder first, so this is not today's package.
        command = [sys.executable, "-m", "node_agent", endpoint, str(node), *keys]
        subprocess.run(command, cwd=source, capture_output=True, timeout=PATIENCE_S)
        return run.wait(PATIENCE_S), run.stderr.read()


def assert_all_deliver(home):
    summary = json.loads((home / "mine" / "summary.json").read_text())
    assert [node["parent"] for node in summary["per_node"]] == [None, 1, 2]
    assert summary["generated"] == 2 * 10 and summary["pdr"] > 0.9
    assert summary["downward"]["pdr"] > 0.9
    return summary


@pytest.mark.system
@for_each("name", lambda _: NAMES)
def test_the_node_of_the_release_sends_and_forwards(release, name, tmp_path):
    status, errors = attach(release, tmp_path, RELAYED, "--set", f"scheduler.name={name}")
    assert status == 0, errors
    assert_all_deliver(tmp_path)


@pytest.mark.system
@EVERY_RELEASE
def test_the_node_of_the_release_is_a_root_over_curve(release, tmp_path):
    scenario = RELAYED.replace("id = 2", "id = 1")
    status, errors = attach(release, tmp_path, scenario, "--keys", "keys", node=1)
    assert status == 0, errors
    assert_all_deliver(tmp_path)


@pytest.mark.system
def test_the_first_node_is_said_to_know_nothing_of_keys(tmp_path):
    status, errors = attach(FIRST, tmp_path, RELAYED + KEYS)
    assert status == 1 and "A node of release 0.1.0 cannot be told security." in errors


@pytest.mark.system
def test_the_second_node_is_told_keys_and_flows(tmp_path):
    flow = '\nflow = [{ name = "up", from = 3, rate_ppm = 5 }]'
    status, errors = attach(SECOND, tmp_path, RELAYED + KEYS + flow)
    assert status == 0, errors
    assert assert_all_deliver(tmp_path)["flows"]["up"]["delivered"] == 5


def as_plugin(release, home, package, module, name):
    """A plug-in with a built-in class of the release, named `copy`.

    A plug-in's files lie side by side, so only their imports of each other are changed.
    """
    source = release.unpack_node(home / "source").joinpath(*package.split("."))
    for path in source.rglob("*.py"):
        flat = "_".join(path.relative_to(source).with_suffix("").parts)
        (home / f"{flat}.py").write_text(flattened(path.read_text(), package))
    text = f"import {module}\n\nclass Copy({module}.{name}):\n    name = 'copy'\n"
    (main := home / "main.py").write_text(text)
    return main


def flattened(text, package):
    def modules(found):
        return "\n".join(f"import gt_tsch_{name} as {name}" for name in found[1].split(", "))

    text = text.replace(f"from {package}.interface ", f"from {package} ")
    text = re.sub(rf"from {package}\.gt_tsch import (.*)", modules, text)
    return re.sub(rf"from {package}\.(\S+)", lambda m: f"from {m[1].replace('.', '_')}", text)


def public_schedulers(release):
    """The first release's MSF imported an internal module."""
    return [name for name in SCHEDULERS if (release, name) != (FIRST, "Msf")]


@for_each("name", public_schedulers)
def test_a_scheduler_of_the_release_carries_traffic_as_a_plugin(release, name, tmp_path):
    plugin = as_plugin(release, tmp_path, "node_agent.schedulers", SCHEDULERS[name], name)
    summary = emulate(LINE, {"scheduler.name": "copy"}, plugins=[plugin])
    assert summary["joined"] == 3 and summary["pdr"] > 0.9


@pytest.mark.parametrize(("name", "root_rank"), [("Mrhof", 128), ("Of0", 256)])
def test_an_objective_of_the_release_carries_traffic_as_a_plugin(name, root_rank, tmp_path):
    plugin = as_plugin(SECOND, tmp_path, "node_agent.rpl.objectives", name.lower(), name)
    copy = tmp_path / f"{name.lower()}.py"
    # Two constants came by internal paths. The manual gives both: 128, and an ETX of 8.
    text = re.sub(r"from node_agent.mac.*\n", "", copy.read_text())
    constant = "import ETX_UNIT, Objective\nUNREACHABLE_ETX = 8 * ETX_UNIT"
    copy.write_text(text.replace("import UNREACHABLE_ETX, Objective", constant))
    summary = emulate(LINE, {"rpl.objective": "copy"}, plugins=[plugin])
    assert summary["pdr"] > 0.9 and summary["per_node"][0]["rank"] == root_rank
