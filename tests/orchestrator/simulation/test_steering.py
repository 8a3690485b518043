"""What is done to a run as it goes is an event like a scenario's."""

import random
import subprocess
import sys
import tomllib

import numpy as np
import pytest

from node_agent.plugins.kinds import SCHEDULERS
from orchestrator import InputError, RunError, Simulation, load_scenario, run
from orchestrator.inputs import limits
from tests.manual import blocks, manual_page
from tests.node_agent.firmware.motes import TSCH, build
from tests.orchestrator.simulation.steered import BUSY, EVENTS, TRANSPORTS, obedient
from tests.support import digests, events, line


def steer_at_random(sim, rng, commands=False):
    """Several actions may share an instant, also with the scenario's events and its window."""
    actions = [
        lambda node: sim.kill(node),
        lambda node: sim.reboot(node),
        lambda node: sim.reboot(node),
        lambda node: sim.move(node, rng.uniform(0, 100), rng.uniform(0, 10)),
        lambda node: sim.link(node, node - 1, rng.random(), directed=rng.random() < 0.5),
        *[lambda node: sim.rate(rng.choice([0, 30, 200]), rng.choice([node, None]))] * 6,
        *[lambda node: sim.command(node, {"z": {"b": 1}, "cell": rng.randrange(7)})] * 6 * commands,
    ]
    done, instants = 0, [0, 60, 120, *(event["at_s"] for event in EVENTS)]
    for at_s in sorted(instants + [rng.uniform(50, 126) for _ in range(25)]):
        sim.run_until(lambda at_s=at_s: sim.now >= at_s)
        for action in rng.choices(actions, k=rng.randint(1, 2)):
            try:
                action(rng.randint(2, 4))
                done += 1
            except InputError:
                pass
    return done


def assert_repeats(folder, transport="inline", plugins=()):
    saved = load_scenario(folder / "steered" / "scenario.toml", plugins=plugins)
    run(saved, folder / "repeated", transport=transport)
    assert digests(folder / "steered") == digests(folder / "repeated")


@pytest.mark.parametrize("transport", TRANSPORTS)
@pytest.mark.parametrize("scheduler", SCHEDULERS.built_in)
def test_a_steered_run_repeats_from_its_saved_scenario(scheduler, transport, tmp_path):
    rng = random.Random(f"{scheduler}/{transport}")
    pattern = rng.choice(["periodic", "poisson", "burst"])
    overrides = {"scheduler.name": scheduler, "traffic.pattern": pattern, "event": EVENTS}
    with Simulation(load_scenario(BUSY, overrides), tmp_path / "steered", transport) as sim:
        assert steer_at_random(sim, rng) > 25
        sim.finish()
    assert_repeats(tmp_path)


@pytest.mark.parametrize(("steered", "repeated"), [TRANSPORTS, TRANSPORTS[::-1]])
def test_commands_repeat_too(steered, repeated, tmp_path):
    loading = obedient(tmp_path)
    with Simulation(load_scenario(BUSY, **loading), tmp_path / "steered", steered) as sim:
        steer_at_random(sim, random.Random(steered), commands=True)
        assert len(sim.events("scenario_event", action="command")) > 3
        sim.finish()
    assert_repeats(tmp_path, repeated, loading["plugins"])


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_actions_give_the_bytes_of_the_same_events_in_the_scenario(transport, tmp_path):
    events_ = [event | {"at_s": 81} if event["action"] == "rate" else event for event in EVENTS]
    run(BUSY | {"event": events_}, tmp_path / "fixed", transport="inline")
    with Simulation(BUSY, tmp_path / "steered", transport) as sim:
        sim.run(75)
        sim.kill(3)
        sim.run(6)
        sim.rate(120)
        sim.run(3)
        sim.reboot(np.int64(3))
        sim.run(6)
        sim.link(1, 2, 0.6)
        sim.run(9)
        sim.move(4, 20, np.float32(10))
        faults = sim.finish()["faults"]
    assert [fault["action"] for fault in faults] == ["kill", "reboot", "link", "move"]
    assert digests(tmp_path / "steered") == digests(tmp_path / "fixed")


@pytest.mark.parametrize(
    ("action", "events_"),
    [
        ("kill", [{"at_s": 90, "action": "kill", "node": 1}]),
        ("kill", [{"at_s": 90, "action": "global_repair", "node": 1}]),
        ("reboot", [{"at_s": at_s, "action": "kill", "node": 1} for at_s in (70, 90)]),
        (
            "reboot",
            [
                {"at_s": 70, "action": "kill", "node": 1},
                {"at_s": 90, "action": "global_repair", "node": 1},
            ],
        ),
        ("reboot", [{"at_s": 75 + 1e-13, "action": "kill", "node": 1}]),
    ],
)
def test_an_action_decides_what_the_scenarios_later_events_do(action, events_, tmp_path):
    with Simulation(BUSY | {"event": events_}, tmp_path / "steered", "inline") as sim:
        sim.run(75)
        getattr(sim, action)(1)
        sim.finish()
    assert_repeats(tmp_path)


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_a_command_has_its_effect_and_returns_the_answer_as_json(transport, tmp_path):
    with Simulation(load_scenario(BUSY, **obedient(tmp_path)), transport=transport) as sim:
        sim.run(3)
        value = {"cell": np.int64(4), "extra": (1, 2.5)}
        assert sim.command(1, value) == {"slots": [0, 4], "asn": 200}
        logged, obeyed, schedule = sim.events(node=1, since=3)[-3:]
        assert (sim.command(1), sim.command(1, "text"), sim.command(1, 0)) == (None, "text", 0)
    assert logged["value"] == {"cell": 4, "extra": [1, 2.5]} and "cell" in value
    assert obeyed["rest"] == {"extra": [1, 2.5]}
    assert [cell["slot"] for cell in schedule["cells"]] == [0, 4]


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_an_exception_in_a_command_ends_the_run_with_the_plugins_line(transport, tmp_path):
    with Simulation(load_scenario(BUSY, **obedient(tmp_path)), transport=transport) as sim:
        with pytest.raises(RunError, match=r"(?s)node 1 crashed.*obedient.py\", line 16"):
            sim.command(1, "crash")
        with pytest.raises(InputError, match="the run is over"):
            sim.run(1)


COUNTER = """
from node_agent.apps import Application


class Counter(Application):
    name = "counter"

    def start(self):
        pass

    def on_command(self, count):
        for _ in range(count):
            self.node.send(1)
        return self.node.now
"""


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_an_application_takes_commands_and_reuses_no_name_over_many_reboots(transport, tmp_path):
    (plugin := tmp_path / "counter.py").write_text(COUNTER)
    overrides = {"flow": [{"name": "own", "application": "counter"}], "event": EVENTS[2:3]}
    scenario = load_scenario(BUSY, overrides, plugins=plugin)
    with Simulation(scenario, tmp_path / "steered", transport) as sim:
        with pytest.raises(InputError, match="no plug-in that runs on it"):
            sim.command(1, 1)
        sim.run(60)
        for _ in range(12):
            assert sim.command(3, 2) == round(sim.now * 1e6)
            sim.run(3)
            sim.reboot(3)
        sim.finish()
        assert len({e["packet"] for e in sim.events("packet_generated", flow="own")}) == 24
    assert_repeats(tmp_path, plugins=plugin)


def test_a_scenarios_command_needs_a_plugin_that_takes_commands():
    with pytest.raises(InputError, match="needs a plug-in with a method on_command"):
        load_scenario(BUSY, {"event": [{"at_s": 1, "action": "command", "node": 2}]})


def test_an_action_is_refused_if_the_saved_scenario_would_be_too_large(tmp_path, monkeypatch):
    with Simulation(BUSY, tmp_path / "steered", "inline") as sim:
        sim.rate(1)
        size = (tmp_path / "steered" / "scenario.toml").stat().st_size
        monkeypatch.setattr(limits, "SCENARIO_BYTES", size + 70)
        sim.rate(2)
        with pytest.raises(InputError, match=r"scenario\.toml has no room"):
            sim.rate(3)
        assert len(sim.events("scenario_event")) == 2


def test_a_scenarios_command_that_nothing_takes_is_logged_as_refused(tmp_path):
    loading = obedient(tmp_path)
    loading["overrides"]["event"] = [{"at_s": 0, "action": "command", "node": 2, "value": 1}]
    run(load_scenario(BUSY, **loading), tmp_path / "run", transport="inline")
    (event,) = events(tmp_path / "run", "scenario_event")
    assert "not synchronised" in event["refused"]


IMPOSSIBLE = [
    (lambda sim: sim.kill(9), "kill.node is 9, which is not in the topology"),
    (lambda sim: sim.kill("2"), "kill.node must be a whole number"),
    (lambda sim: sim.kill(None), "kill.node is missing"),
    (lambda sim: sim.kill(3), "kill at node 3 is refused: it is dead"),
    (lambda sim: sim.command(3, 1), "command at node 3 is refused: it is dead"),
    (lambda sim: sim.command(2, 1), "no plug-in that runs on it has a method on_command"),
    (lambda sim: sim.command(2, {"a": object()}), "command.value.a must be a number"),
    (lambda sim: sim.move(2, float("nan"), 0), "move.x must be a finite number"),
    (lambda sim: sim.link(2, 2, 1), "link.to must be another node"),
    (lambda sim: sim.link(1, 2, 1.5), "link.prr must be from 0 to 1"),
    (lambda sim: sim.rate(-1), "rate.rate_ppm must be from 0"),
    (lambda sim: sim.rate(5, node=1), "a root makes no traffic"),
    (lambda sim: sim.parent(9), "there is no node 9"),
]


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_an_action_that_cannot_be_done_is_refused_and_leaves_no_trace(transport, tmp_path):
    scenario = load_scenario(BUSY | {"event": EVENTS[:1]})
    run(scenario, tmp_path / "whole", transport="inline")
    with Simulation(scenario, tmp_path / "tried", transport) as sim:
        sim.run(75)
        for action, message in IMPOSSIBLE * 3:
            sim.run(0.5)
            with pytest.raises(InputError, match=message):
                action(sim)
        sim.run_until(lambda: sim.now >= 120)
        with pytest.raises(InputError, match="traffic has stopped"):
            sim.rate(5)
        sim.finish()
        with pytest.raises(InputError, match="the run ends at 126 s"):
            sim.reboot(2)
    assert digests(tmp_path / "tried") == digests(tmp_path / "whole")
    assert len(tomllib.loads((tmp_path / "tried" / "scenario.toml").read_text())["event"]) == 1


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_firmware_is_stepped_and_steered_like_our_nodes(transport, tmp_path):
    star = {"warmup_s": 10, "duration_s": 20, "drain_s": 0, "topology": line(2), "tsch": TSCH}
    star |= {"scheduler": {"name": "minimal"}, "firmware": {"roots": "mote", "nodes": "mote"}}
    firmware = {"mote": build()}
    with Simulation(load_scenario(star, firmware=firmware), tmp_path / "steps", transport) as sim:
        for step in range(300):
            sim.run(0.07)
            if step == 200:
                sim.reboot(2)
                assert sim.events("scenario_event")[0]["t"] == sim.now
            sim.summary()
        with pytest.raises(InputError, match="does not run our stack"):
            sim.command(2)
        with pytest.raises(InputError, match="only a node that runs our stack"):
            sim.rate(5)
        sim.finish()
    saved = load_scenario(tmp_path / "steps" / "scenario.toml", firmware=firmware)
    Simulation(saved, tmp_path / "whole", "inline").finish()
    assert digests(tmp_path / "steps") == digests(tmp_path / "whole")
    times = [event["t"] for event in events(tmp_path / "steps")]
    assert times == sorted(times) and events(tmp_path / "steps", "serial")


@pytest.mark.parametrize("number", [0, 1])
def test_the_manuals_examples_run(number, tmp_path):
    code = blocks(manual_page("simulation.md"), "python")[number]
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
