"""The shortcuts change no byte of a run, and neither does a wake that a node did not ask for."""

import dataclasses
import io
import json
import random
from pathlib import Path

import pytest

import orchestrator
from channel_broker.slot_broker import SlotBroker
from node_agent.plugins.kinds import SCHEDULERS
from node_agent.plugins.registry import Registry
from node_agent.schedulers import Scheduler, orchestra
from node_agent.schedulers.interface import allows_routine_outcomes
from orchestrator.launch.inline_transport import InlineTransport
from orchestrator.launch.setup import broker_setup
from tests.end_to_end.scenarios import FREQUENT_EBS
from tests.keys import KEYS
from tests.support import digests, line, placed

# Perfect links, so that most outcomes are routine, and faults that find some of them held.
BUSY = {
    "warmup_s": 150,
    "duration_s": 60,
    "drain_s": 0,
    "topology": line(4),
    "traffic": {"rate_ppm": 120, "reply": True},
    "scheduler": FREQUENT_EBS,
    "event": [{"at_s": 185 + 6 * n, "action": "reboot", "node": 4 - n} for n in range(4)],
}
# Timers are most of the wakes, and a dead node's child loses its time source.
IDLE = {
    "warmup_s": 200,
    "duration_s": 900,
    "topology": line(4),
    "tsch": {"eb_period_s": 16},
    "traffic": {"rate_ppm": 0.2},
    "event": [{"at_s": 400, "action": "kill", "node": 3}],
}
WARMUP_S = 200


def drawn_faults(rng, ids, duration_s):
    made = []
    for at_s in sorted(rng.sample(range(WARMUP_S, WARMUP_S + duration_s), 4)):
        node, other = rng.sample(ids[1:], 2)
        choices = [
            {"action": "reboot", "node": rng.choice(ids)},
            {"action": "move", "node": node, "x": rng.randint(0, 60), "y": rng.randint(0, 30)},
            {"action": "link", "from": node, "to": other, "prr": rng.choice([0, 0.4])},
            {"action": "rate", "node": node, "rate_ppm": rng.choice([1, 60])},
            {"action": "global_repair", "node": 1},
        ]
        made.append({"at_s": at_s, **rng.choice(choices)})
    return [*made, {"at_s": made[-1]["at_s"] + 0.5, "action": "kill", "node": rng.choice(ids[1:])}]


def drawn(scheduler, seed):
    """A scenario. Any four seeds in a row have each RPL mode with keys and without."""
    rng = random.Random(f"{scheduler}/{seed}")
    places = [(0, 0)]
    for _ in range(rng.randint(3, 6)):
        x, y = rng.choice(places[-2:])
        places.append((x + rng.randint(10, 35), y + rng.randint(-25, 25)))
    ids = list(range(1, len(places) + 1))
    rate_ppm, duration_s = rng.choice([(0.3, 700), (4, 300), (20, 120), (90, 60)])
    source, sink = rng.sample(ids[1:], 2)
    return {
        "seed": seed,
        "warmup_s": WARMUP_S,
        "duration_s": duration_s,
        "drain_s": 10,
        "topology": placed(*places),
        "radio": {"prr": rng.choice([1, 1, 0.9, 0.75])},
        "clock": {"drift_ppm": rng.choice([0, 0, 0.5, 20])},
        "tsch": {"burst": rng.choice([0, 3]), "eb_period_s": rng.choice([1, 2, 4])},
        "rpl": {
            "mode": ("storing", "non-storing")[seed % 2],
            "objective": rng.choice(["mrhof", "of0"]),
        },
        "scheduler": {**BUSY["scheduler"], "name": scheduler},
        "traffic": {
            "rate_ppm": rate_ppm,
            "pattern": rng.choice(["periodic", "poisson", "burst"]),
            "reply": rng.random() < 0.5,
        },
        "flow": [
            {"name": "across", "from": source, "to": sink, "rate_ppm": rate_ppm, "reply": True},
            {"name": "down", "from": "root", "to": "all", "rate_ppm": 0.5, "payload_bytes": 150},
        ],
        "event": drawn_faults(rng, ids, duration_s),
        **({"security": KEYS} if seed // 2 % 2 else {}),
    }


class Restless(InlineTransport):
    """Sets nodes' timers early: often for the very slot that follows a reception."""

    def __init__(self):
        super().__init__(Registry())
        self.rng = random.Random(1)

    def exchange(self, wakes):
        plans = super().exchange(wakes)
        for (_, message), plan in zip(wakes, plans, strict=True):
            in_the_past = message["type"] == "timer" and "earlier" in message
            if self.rng.random() < 0.3 and not in_the_past:
                slot = message["slot"] + self.rng.choice([1, 1, 2, self.rng.randint(3, 200)])
                plan["timer"] = min(slot, plan.get("timer", slot))
        return plans


def play(scenario, transport):
    """The capture with the log, and the number of wakes."""
    capture, log = io.BytesIO(), []
    broker = SlotBroker(
        broker_setup(scenario), transport, capture, lambda batch, _: log.extend(batch)
    )
    broker.run()
    return (capture.getvalue(), list(map(json.dumps, log))), broker.wakes


def assert_only_the_wakes_differ(document, overrides=None):
    scenario = orchestrator.load_scenario(document, overrides)
    usual, fewest = play(scenario, InlineTransport(Registry()))
    assert any("packet_delivered" in event for event in usual[1])
    plain = dataclasses.replace(scenario, shortcuts=False)
    for result, wakes in play(plain, InlineTransport(Registry())), play(scenario, Restless()):
        assert result == usual and wakes > fewest


@pytest.mark.parametrize(
    "seed", [0, 3, *(pytest.param(seed, marks=pytest.mark.system) for seed in (1, 2))]
)
@pytest.mark.parametrize("scheduler", SCHEDULERS.built_in)
def test_a_random_scenario(scheduler, seed):
    assert_only_the_wakes_differ(drawn(scheduler, seed))


@pytest.mark.system
@pytest.mark.parametrize(
    "overrides",
    [
        *({"scheduler.name": name} for name in SCHEDULERS.built_in),
        {"tsch.burst": 3},
        {"scheduler.name": "msf", "tsch.eb_period_s": 1},
        pytest.param({"security": KEYS}, id="secured"),
        {"radio.prr": 0.9},
        {"clock.drift_ppm": 0.5},
    ],
    ids=str,
)
def test_a_busy_network(overrides):
    assert_only_the_wakes_differ(BUSY, overrides)


@pytest.mark.parametrize(
    "overrides",
    [
        {"scheduler.name": "minimal"},
        {"scheduler.name": "minimal", "radio.prr": 0.7, "clock.drift_ppm": 20},
        {"scheduler.name": "gt-tsch-plus"},
        {"scheduler.name": "gt-tsch-plus", "radio.prr": 0.8, "traffic.rate_ppm": 4},
        {"scheduler.name": "gt-tsch-plus", "traffic.rate_ppm": 20, "traffic.pattern": "burst"},
    ],
    ids=str,
)
def test_an_idle_network(overrides):
    assert_only_the_wakes_differ(IDLE, overrides)


def run(scenario, folder, transport="inline"):
    orchestrator.run(scenario, folder, transport=transport)
    return digests(folder), json.loads((folder / "timing.json").read_text())["wakes"]


def test_the_switch_reaches_the_process_of_each_node(tmp_path):
    scenario = orchestrator.load_scenario(BUSY)
    usual, fewer = run(scenario, tmp_path / "on")
    plain, more = run(dataclasses.replace(scenario, shortcuts=False), tmp_path / "off", "zmq")
    assert usual == plain and fewer < more


def test_a_copy_of_orchestra_as_a_plug_in_needs_no_more_wakes(tmp_path):
    source = Path(orchestra.__file__).read_text().replace('name = "orchestra"', 'name = "copy"')
    (tmp_path / "copy.py").write_text(source)
    chosen = {"scheduler.name": "copy", "scheduler.copy.eb": 41}
    copy = orchestrator.load_scenario(BUSY, chosen, plugins=[tmp_path / "copy.py"])
    built_in = orchestrator.load_scenario(BUSY, {"scheduler.name": "orchestra"})
    assert run(copy, tmp_path / "copy") == run(built_in, tmp_path / "built-in")


def test_a_scheduler_that_overrides_a_planning_hook_is_woken_unless_it_says_otherwise():
    class Plain(Scheduler):
        def on_parent(self, old): ...

    class Watching(orchestra.Orchestra):
        def on_attempt(self, frame, cell, acked): ...

    class Promising(Watching):
        skips_routine_wakes = True

    assert list(map(allows_routine_outcomes, (Plain, Watching, Promising))) == [True, False, True]
