"""A user's scheduler whose name a built-in one has taken since."""

import sys

import pytest

from node_agent.plugins.kinds import SCHEDULERS
from orchestrator import InputError, RunError, load_scenario
from orchestrator.scenario.plugins import copies_in
from orchestrator.sweep.version import installed_version
from tests.support import digests, emulate, gt_tsch, line

SOURCE = """
from dataclasses import dataclass
from node_agent.schedulers.built_in import Minimal

@dataclass(frozen=True)
class Settings(Minimal.Settings):
    fails: bool = False

class Mine(Minimal):
    name = "NAME"
    Settings = Settings

    def start(self):
        super().start()
        self.node.count("mine", 1 // (not self.settings.fails))
"""
each_name = pytest.mark.parametrize("name", ["ost", "a3"])


def scenario(name, **table):
    made = {"warmup_s": 40, "duration_s": 10, "drain_s": 0, "topology": line(2)}
    made["tsch"] = {"hopping": [15, 20]}  # for a short scan
    return made | {"traffic": {"rate_ppm": 1200}, "scheduler": {"name": name, name: table}}


@pytest.fixture
def plugin(tmp_path, name):
    path = tmp_path / "my_replacement.py"
    path.write_text(SOURCE.replace("NAME", name))
    return path


@each_name
def test_a_file_runs_in_its_place_and_the_folder_repeats_only_with_it(tmp_path, name, plugin):
    first = tmp_path / "first"
    summary = emulate(scenario(name, slotframe=9), out=first, plugins=plugin, transport="zmq")
    assert summary["metrics"]["mine"] == 2
    emulate(first / "scenario.toml", out=tmp_path / "again", plugins=copies_in(first))
    assert digests(first) == digests(tmp_path / "again")
    with pytest.raises(InputError, match=r"scenario-plugin-1\.py beside it has .* needs --plugin"):
        load_scenario(first / "scenario.toml")
    explained = gt_tsch("explain", first)
    assert explained.returncode == 0 and "full queue" in explained.stdout


@each_name
def test_an_installed_one_runs_in_its_place(tmp_path, name, plugin, monkeypatch):
    assert installed_version([(SCHEDULERS, name)]) == ""
    (info := tmp_path / "mine-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[gt_tsch.schedulers]\n{name} = my_replacement:Mine\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "my_replacement", raising=False)
    assert emulate(scenario(name, slotframe=9))["metrics"]["mine"] == 2
    assert installed_version([(SCHEDULERS, name)]) != ""


@each_name
def test_its_crash_is_shown_as_a_plugins(tmp_path, name, plugin):
    with pytest.raises(RunError, match=r"my_replacement\.py") as crash:
        emulate(scenario(name, fails=True), plugins=plugin)
    assert "Traceback" not in str(crash.value)
