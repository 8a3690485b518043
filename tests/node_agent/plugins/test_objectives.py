"""Users' own objective functions."""

import dataclasses
import sys

import pytest

from node_agent.rpl.objectives import Mrhof, Objective
from node_agent.wire import DodagConfig, UnknownOption, find
from orchestrator import load_scenario
from orchestrator.errors import InputError, RunError
from orchestrator.sweep.plan import plan
from orchestrator.sweep.vary import Point
from tests.node_agent.schedulers.plugin_files import install
from tests.support import digests, emulate, line, placed

MINIMAL = {"scheduler.name": "minimal"}


@dataclasses.dataclass(frozen=True)
class StepSettings:
    step: int = 300


class Steps(Objective):
    name = "steps"
    Settings = StepSettings
    code_point = 77
    root_min_hop_rank_increase = 100

    def path_cost(self, neighbor, rank, etx):
        return rank + self.settings.step

    def dio_options(self):
        return [UnknownOption(0xE1, bytes([self.node.id]))]

    def on_dio(self, sender, options):
        self.node.log("steps_heard", sender=sender, said=[each.data[0] for each in options])


@pytest.mark.parametrize(("step", "ranks"), [(250, [100, 350, 600]), (1, [100, 200, 300])])
def test_ranks_code_point_and_options_are_the_plugins(tsch_network, step, ranks):
    chosen = {"rpl.objective": "steps", "objective.steps.step": step}
    net = tsch_network(3, MINIMAL | chosen, plugins=Steps)
    config = find(net.expect(kind="dio", sender=3).icmp.options, DodagConfig)
    assert (config.ocp, config.min_hop_rank_increase) == (77, 100)
    assert [net.rank(node) for node in (1, 2, 3)] == ranks
    heard = net.events("steps_heard")
    assert heard and all(event["said"] == [event["sender"]] for event in heard)


@pytest.mark.parametrize("shunned", [2, 3])
@pytest.mark.parametrize("hook", ["penalty", "accepts"])
def test_a_neighbour_can_be_shunned_with_no_effect_on_the_rank(tsch_network, hook, shunned):
    answers = {
        "penalty": lambda _, neighbor: 1000 * (neighbor == shunned),
        "accepts": lambda _, neighbor, cost, etx: neighbor != shunned,
    }
    shunning = type("Shunning", (Steps,), {hook: answers[hook]})
    diamond = {"topology": placed((0, 0), (35, 20), (35, -20), (70, 0))}
    net = tsch_network(diamond, MINIMAL | {"rpl.objective": "steps"}, plugins=shunning)
    net.run(150)
    assert (net.parent(4), net.rank(4)) == (5 - shunned, 700)


def test_its_settings_are_saved_and_reach_other_processes(tmp_path):
    scenario = {"warmup_s": 30, "duration_s": 1, "drain_s": 0, "topology": line(2)}
    chosen = MINIMAL | {"rpl.objective": "steps", "objective.steps.step": 222}
    summary = emulate(scenario, chosen, first := tmp_path / "a", plugins=Steps, transport="zmq")
    assert summary["per_node"][1]["rank"] == 322
    emulate(first / "scenario.toml", None, tmp_path / "b", plugins=first / "scenario-plugin-1.py")
    assert digests(first) == digests(tmp_path / "b")
    assert load_scenario(first / "scenario.toml", load_code=False).rpl.objective == "steps"


@pytest.mark.parametrize(
    ("members", "overrides", "message"),
    [
        ({}, {"rpl.objective": "stpes"}, "the nearest is steps, and an objective of your own"),
        ({}, {"objective.steps.step": "a"}, "objective.steps.step must be a whole number"),
        ({}, {"objective.steps.stpe": 1}, "the nearest is objective.steps.step"),
        ({}, {"objective.step.step": 1}, "the nearest is objective.steps"),
        ({}, {"objective": "steps"}, "to choose one, set rpl.objective"),
        ({"code_point": 1 << 16}, {}, "code_point must be a whole number from 0 to 65535"),
        ({"path_cost": Objective.path_cost}, {}, "needs a method path_cost"),
        ({"name": "mrhof"}, {}, "the name 'mrhof' is taken"),
    ],
)
def test_a_fault_is_named_before_the_run(members, overrides, message):
    plugin = type("Mine", (Steps,), members)
    with pytest.raises(InputError, match=message):
        load_scenario("paper", {"rpl.objective": "steps", **overrides}, plugins=plugin)


@pytest.mark.parametrize("transport", ["inline", "zmq"])
def test_a_crash_shows_the_users_line_under_a_built_in_scheduler(transport):
    class Broken(Mrhof):
        name = "broken"

        def start(self):
            return 1 / 0

    with pytest.raises(RunError, match=r"ZeroDivisionError.*\n.*in start\n +return 1 / 0$"):
        emulate("paper", {"rpl.objective": "broken"}, plugins=Broken, transport=transport)


def test_an_installed_objective_is_found_and_only_its_runs_depend_on_it(tmp_path, monkeypatch):
    source = "from node_agent.rpl.objectives import Of0\nclass Inbox(Of0): name = 'inbox'\n"
    install(tmp_path, source, "inbox_package:Inbox", "objectives")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "inbox_package", raising=False)
    points = [Point((name,), {"rpl.objective": name}) for name in ("inbox", "of0")]
    before = plan("paper", ["rpl.objective"], points, 1).runs
    (tmp_path / "inbox_package.py").write_text(f"{source}    code_point = 9\n")
    after = plan("paper", ["rpl.objective"], points, 1).runs
    del sys.modules["inbox_package"]
    assert [a.key == b.key for a, b in zip(before, after, strict=True)] == [False, True]
