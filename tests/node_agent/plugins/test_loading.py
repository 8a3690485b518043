"""The forms that a plug-in may take: files that import others, classes, and slips in either."""

import subprocess
import sys

import pytest

from node_agent.plugins.kinds import KINDS
from node_agent.plugins.registry import Registry
from node_agent.schedulers import Cell, Scheduler
from orchestrator import load_scenario, run
from orchestrator.errors import InputError
from orchestrator.scenario.misspelt import misspelt_hooks
from orchestrator.scenario.plugins import copies_in
from tests.node_agent.schedulers.plugin_files import MINE, write
from tests.support import digests, emulate, events, line

TINY = {"warmup_s": 1, "duration_s": 1, "drain_s": 0, "topology": line(2)}
MINE_CHOSEN = {**TINY, "scheduler": {"name": "mine"}}
USES_HELPER = MINE.replace("(0, 7)", "(0, helper.LENGTH)") + "import helper\n"
SCRIPT = """
from __future__ import annotations
import dataclasses, sys, typing
import helper, orchestrator
from node_agent.schedulers import Cell, Scheduler

@dataclasses.dataclass(frozen=True)
class Lengths:
    extra: typing.Literal[0, 2] = 0

def length(settings):
    return helper.LENGTH + settings.extra

class Mine(Scheduler):
    name = "mine"
    Settings = Lengths
    def start(self):
        self.node.schedule.add_slotframe(0, length(self.settings))
        self.node.schedule.add(Cell(0, 0, 0, tx=True, rx=True, shared=True))

scenario = orchestrator.load_scenario({source}, {{"scheduler.mine.extra": 2}}, plugins=[Mine])
orchestrator.run(scenario, sys.argv[1], transport=sys.argv[2])
"""


def length(folder):
    return events(folder, "schedule")[0]["length"]


@pytest.mark.parametrize("transport", ["inline", "zmq"])
def test_a_file_imports_those_beside_it_and_the_runs_folder_keeps_them(tmp_path, transport):
    plugin = write(tmp_path, USES_HELPER)
    helper = write(tmp_path, "from deeper import LENGTH", "helper.py")
    deeper = write(tmp_path, "LENGTH = 13", "deeper.py")
    scenario = load_scenario(MINE_CHOSEN, plugins=[plugin])
    for path in plugin, helper, deeper:
        path.unlink()
    run(scenario, first := tmp_path / "first", transport=transport)
    assert length(first) == 13
    emulate(first / "scenario.toml", None, tmp_path / "again", plugins=copies_in(first))
    assert digests(tmp_path / "again") == digests(first)


def test_each_file_has_its_own_helper_as_it_is_now(tmp_path):
    plugins = []
    for name in "one", "two":
        (folder := tmp_path / name).mkdir()
        write(folder, "LENGTH = 5", "helper.py")
        plugins.append(write(folder, USES_HELPER.replace("mine", name)))
    for value in 11, 17:
        write(tmp_path / "two", f"LENGTH = {value}", "helper.py")
        emulate(TINY, {"scheduler.name": "two"}, out := tmp_path / str(value), plugins=plugins)
        assert length(out) == value
    assert "helper" not in sys.modules
    scenario = load_scenario(TINY, {"scheduler.name": "two"}, plugins=plugins)
    assert [each.main.path for each in scenario.used_plugins] == plugins[1:]


def test_a_file_beside_it_does_not_hide_pythons_own(tmp_path):
    write(tmp_path, "raise ValueError", "random.py")
    assert load_scenario(MINE_CHOSEN, plugins=write(tmp_path, MINE)).scheduler == "mine"


def test_a_fault_in_an_imported_file_is_shown_at_its_line(tmp_path):
    write(tmp_path, "\nLENGTH = 1 / 0", "helper.py")
    with pytest.raises(InputError, match=r"helper\.py, line 2: ZeroDivisionError"):
        load_scenario(TINY, plugins=str(write(tmp_path, USES_HELPER)))


@pytest.mark.system
def test_a_class_of_a_script_runs_in_other_processes_and_is_saved_alike_each_time(tmp_path):
    helper = write(tmp_path, "LENGTH = 9", "helper.py")
    script = write(tmp_path, SCRIPT.format(source=MINE_CHOSEN), "script.py")
    for transport in "zmq", "inline":
        subprocess.run([sys.executable, script, tmp_path / transport, transport], check=True)
    helper.unlink()
    (saved,), (other,) = copies_in(tmp_path / "zmq"), copies_in(tmp_path / "inline")
    assert saved.read_bytes() == other.read_bytes()
    emulate(tmp_path / "zmq" / "scenario.toml", None, tmp_path / "again", plugins=saved)
    assert length(tmp_path / "zmq") == 9 + 2
    assert digests(tmp_path / "zmq") == digests(tmp_path / "inline") == digests(tmp_path / "again")


class Plain(Scheduler):
    name = "mine"

    def start(self):
        self.node.schedule.add_slotframe(0, 3)
        self.node.schedule.add(Cell(0, 0, 0, tx=True, rx=True, shared=True))


def test_a_class_may_be_given_alone(tmp_path):
    emulate(MINE_CHOSEN, None, tmp_path, plugins=Plain, transport="zmq")
    assert length(tmp_path) == 3


@pytest.mark.parametrize(
    ("plugins", "message"),
    [
        ([Plain(None, None)], "files and classes, not a value of type Plain"),
        (7, "files and classes, not a value of type int"),
        (dict, "dict is no subclass of Scheduler"),
        ([Plain, type("Twin", (Plain,), {})], "the name 'mine' is taken"),
    ],
)
def test_what_is_no_plugin_is_named(plugins, message):
    with pytest.raises(InputError, match=message):
        load_scenario(TINY, plugins=plugins)


@pytest.mark.parametrize(
    ("member", "nearest"),
    [
        ("def on_parnet(self, old): pass", "on_parent"),
        ("def on_parent_changed(self, old): pass", "on_parent"),
        ("def tx_cell(self, frame): pass", "tx_cells"),
        ("SFID = 1", "sfid"),
        ("def on_tick(self): pass\n    def on_children(self): self.node.timer(self.on_tick)", None),
        ("def summary(self): pass", None),
    ],
)
def test_a_misspelt_hook_gets_a_warning(tmp_path, member, nearest):
    scenario = load_scenario(MINE_CHOSEN, plugins=write(tmp_path, f"{MINE}    {member}\n"))
    said = [warning.rpartition("the nearest is ")[2] for warning in scenario.warnings]
    assert said == ([nearest] if nearest else [])


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.noun)
def test_a_bare_subclass_of_a_built_in_gets_no_warning(kind):
    for name in kind.built_in:
        subclass = type("Mine", (Registry().get(kind, name),), {"name": "mine"})
        assert list(misspelt_hooks(subclass, kind.base)) == []


@pytest.mark.parametrize("transport", ["inline", "zmq"])
def test_numpys_numbers_stand_for_pythons(tmp_path, transport):
    source = MINE.replace("(0, 7)", "(np.uint8(0), np.int64(7))").replace(
        "Cell(0, 0, 0, tx=True", "Cell(*np.arange(3), neighbor=np.int32(2), tx=np.True_"
    )
    source += "        self.node.log('mine', n=np.int64(3), x=np.float32(0.5), a=np.arange(2))\n"
    plugin = write(tmp_path, f"import numpy as np\n{source}")
    emulate(MINE_CHOSEN, None, tmp_path / "run", plugins=plugin, transport=transport)
    (cell,) = events(tmp_path / "run", "schedule")[0]["cells"]
    assert (cell["slot"], cell["channel"], cell["neighbor"], cell["tx"]) == (1, 2, 2, True)
    (event,) = events(tmp_path / "run", "mine")
    assert (event["n"], event["x"], event["a"]) == (3, 0.5, [0, 1])
