"""The comparison's networks, and what is measured in each."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from orchestrator.results.headline import Summary
from orchestrator.scenario.load import ScenarioSource
from orchestrator.sweep.measures import Row, measure

FIRST_SEED = 201
CHANGE_AFTER_S = 120  # from the end of the warm-up to the death or the jump
_JUMP_PPM, _JUMP_S = 30, 120
_WALKERS = [2, 9, 11, 18, 25]  # one from each row and column
_STEADY = ("pdr", "delay_ms", "duty_cycle_pct", "join_s", "control_frames", "joined")
_CHANGING = ("undelivered", "delay_ms", "duty_cycle_pct")


@dataclass(frozen=True)
class Part:
    name: str
    title: str
    scenario: ScenarioSource
    rates: tuple[int, ...]  # in packets a minute from each node
    seeds: int  # unless --seeds is given
    figures: tuple[str, ...]
    tuned_on: str  # the part at whose last rate the baselines are tuned
    # The settings that count from the end of the warm-up, given its length.
    timed: Callable[[float], dict[str, Any]] = lambda _: {}


def _lossy_grid(side: int, duration_s: int) -> dict[str, Any]:
    topology = {"kind": "grid", "rows": side, "columns": side}
    return {"warmup_s": 900, "duration_s": duration_s, "topology": topology, "radio": {"prr": 0.9}}


def _walks(warmup_s: float) -> dict[str, Any]:
    return {"mobility.model": "waypoint", "mobility.nodes": _WALKERS, "mobility.start_s": warmup_s}


def _jump(warmup_s: float) -> dict[str, Any]:
    start_s = warmup_s + CHANGE_AFTER_S
    rates = {start_s: _JUMP_PPM, start_s + _JUMP_S: JUMP.rates[0]}
    return {"event": [{"at_s": s, "action": "rate", "rate_ppm": ppm} for s, ppm in rates.items()]}


PAPER = Part("paper", "The paper's network", "paper", (30, 165), 10, _STEADY, "paper")
GRID = Part("grid", "The grid of 100 nodes", "grid", (1, 10), 3, _STEADY, "grid")
HIGHEST = dataclasses.replace(GRID, name="highest", title="The highest rate on the grid")
TRACE = Part(
    "trace", "The trace", {"warmup_s": 1800, "radio": {"model": "trace"}}, (1,), 10, _STEADY, "grid"
)
DEATH = Part(
    "death",
    "The root's busiest child dies",
    _lossy_grid(6, 420),
    (6,),
    10,
    ("undelivered", "recovery_s", "unrecovered", "delay_ms", "duty_cycle_pct"),
    "death",
)
MOVEMENT = Part(
    "movement",
    "Five of 25 nodes walk",
    _lossy_grid(5, 600),
    (6,),
    10,
    _CHANGING,
    "movement",
    _walks,
)
JUMP: Part = Part(
    "jump", "A jump in traffic", _lossy_grid(6, 300), (1,), 10, _CHANGING, "jump", _jump
)
PARTS = {part.name: part for part in (PAPER, GRID, HIGHEST, TRACE, DEATH, MOVEMENT, JUMP)}


def figures(summary: Summary, _: object) -> Row:
    """A run's usual figures, and those of a change. A dead node's own packets are left out."""
    row, faults = dict(measure(summary)), summary["faults"]
    dead = [fault["node"] for fault in faults if fault["action"] == "kill"]
    living = [node for node in summary["per_node"] if node["id"] not in dead]
    row["undelivered"] = sum(node["generated"] - node["delivered"] for node in living)
    if faults:
        row |= {"recovery_s": faults[0]["recovery_s"], "unrecovered": len(faults[0]["unrecovered"])}
    return row


def busiest_child(summary: Summary) -> int | None:
    """The child of a root with most descendants at the end of a run; of equals, the lowest id."""
    parents: Mapping[int, int | None] = {n["id"]: n["parent"] for n in summary["per_node"]}
    carried = {node["id"]: 0 for node in summary["per_node"] if node["hops"] == 1}
    for node in (node["id"] for node in summary["per_node"] if node["hops"]):
        while node not in carried:
            node = parents[node]
        carried[node] += 1
    return max(sorted(carried), key=carried.__getitem__, default=None)
