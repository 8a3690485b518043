"""Each release's own code works with today's: its built-in classes as plug-ins."""

import re

import pytest

from tests.release.kept import FIRST, SECOND, for_each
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
LINE = {"topology": line(3), "warmup_s": 400, "duration_s": 60, "traffic": {"rate_ppm": 10}}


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
