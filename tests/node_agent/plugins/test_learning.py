"""What a plug-in learns outlasts its instance and its run."""

import importlib

import pytest

from node_agent.apps import Application
from node_agent.plugins import Learner
from node_agent.rpl.objectives import Mrhof
from node_agent.rpl.routing import Routing
from node_agent.schedulers.built_in import Minimal
from orchestrator import InputError, RunError, load_scenario
from orchestrator.sweep.measures import measure
from tests.manual import blocks, manual_page
from tests.support import PROJECT, emulate, line

PAIR = {
    "warmup_s": 10,
    "duration_s": 1,
    "drain_s": 0,
    "topology": line(2),
    "scheduler": {"name": "minimal"},
    "tsch": {"hopping": [15], "eb_period_s": 1},
}


def counting(base):
    """A learner that counts its instances."""

    class Counts(Learner, base):
        name, earlier = "counts", 0

        def restore(self, state):
            self.earlier = state["starts"]

        def start(self):
            if base is not Application:
                super().start()
            self.starts = self.earlier + 1

        def on_finish(self):
            return {"starts": self.starts}

    return Counts


@pytest.mark.parametrize(
    ("base", "chosen", "name"),
    [
        (Minimal, {"scheduler.name": "counts"}, "counts"),
        (Mrhof, {"rpl.objective": "counts"}, "counts"),
        (Routing, {"routing.name": "counts"}, "counts"),
        (Application, {"flow": [{"name": "a", "application": "counts"}]}, "counts:a"),
    ],
)
def test_a_run_goes_on_from_what_the_last_one_learned(base, chosen, name):
    first = emulate(PAIR, chosen, plugins=counting(base))["learned"]
    assert first == {name: {"1": {"starts": 1}, "2": {"starts": 1}}}
    second = emulate(PAIR, chosen | {"learned": first}, plugins=counting(base))["learned"]
    assert second == {name: {"1": {"starts": 2}, "2": {"starts": 2}}}


def test_it_outlasts_a_loss_of_synchronisation():
    outage = [
        {"at_s": t, "action": "link", "from": 1, "to": 2, "prr": p} for t, p in ((10, 0), (30, 1))
    ]
    changes = {"event": outage, "tsch.desync_s": 10, "tsch.keepalive_s": 4, "warmup_s": 50}
    summary = emulate(PAIR, changes | {"routing.name": "counts"}, plugins=counting(Routing))
    assert summary["learned"]["counts"] == {"1": {"starts": 1}, "2": {"starts": 2}}
    assert not [key for key in measure(summary, ()) if key.startswith("learned")]


@pytest.mark.system
def test_the_saved_scenario_holds_what_was_given(tmp_path):
    changes = {"routing.name": "counts", "learned.counts": {2: {"starts": 7}}}
    summary = emulate(PAIR, changes, tmp_path, plugins=counting(Routing))
    again = emulate(tmp_path / "scenario.toml", plugins=counting(Routing), transport="zmq")
    assert again == summary and summary["learned"]["counts"]["2"] == {"starts": 8}


def test_a_method_of_that_name_is_not_called_in_a_class_that_is_no_learner():
    class Own(Minimal):
        name = "own"

        def on_finish(self, frame):
            raise AssertionError

    assert "learned" not in emulate(PAIR, {"scheduler.name": "own"}, plugins=Own)


@pytest.mark.parametrize("state", [[None], {"a": float("nan")}, 2**64, {1, 2}])
def test_a_state_that_no_scenario_could_hold_ends_the_run(state):
    class Odd(Learner, Routing):
        name = "odd"

        def on_finish(self):
            return state

    with pytest.raises(RunError, match="on_finish must return what TOML can hold"):
        emulate(PAIR, {"routing.name": "odd"}, plugins=Odd)


def test_states_for_no_node_are_refused_and_those_for_no_learner_get_a_warning():
    with pytest.raises(InputError, match=r"learned\.counts names node 9"):
        load_scenario(PAIR, {"learned.counts": {"9": 1}})
    with pytest.raises(InputError, match="learned holds a table for each plug-in"):
        load_scenario(PAIR, {"learned": "run/summary.json"})
    assert "has no effect" in load_scenario(PAIR, {"learned.counts": {"2": 1}}).warnings[0]


@pytest.mark.system
def test_the_q_learning_scheduler_improves_over_the_manuals_episodes(monkeypatch):
    monkeypatch.chdir(PROJECT)
    exec(blocks(manual_page("learning.md"), "python")[0], names := {})
    first, *_, last = names["delivered"]
    assert last > max(0.85, first + 0.1)
    tables = [table for node, table in names["learned"]["q-learning"].items() if node != "1"]
    assert len({table.index(max(table)) for table in tables}) == 6


@pytest.mark.system
def test_the_environment_passes_gymnasiums_checker_and_rewards_enough_cells(monkeypatch):
    from gymnasium.utils.env_checker import check_env

    monkeypatch.syspath_prepend(examples := PROJECT / "docs" / "examples")
    assert len((examples / "environment.py").read_text().splitlines()) < 80
    env = importlib.import_module("environment").CellsEnv()
    check_env(env, skip_render_check=True)
    env.reset(seed=1)
    with_one_cell = sum(env.step(0)[1] for _ in range(12))
    env.close()
    exec(blocks(manual_page("learning.md"), "python")[1], names := {})
    assert names["total"] > with_one_cell
