"""The paper's experiments, and the choice among all experiments by name."""

import dataclasses
from collections.abc import Sequence

from orchestrator.errors import InputError, quoted
from orchestrator.reproduce import claims
from orchestrator.reproduce.comparison.parts import PARTS, Part
from orchestrator.reproduce.experiment import Experiment, dodags
from orchestrator.reproduce.game import GAME
from orchestrator.reproduce.schedulers import scheduler_settings

_UNICAST = 8

_LOAD = Experiment(
    "load",
    "Load",
    "traffic.rate_ppm",
    "Packets a minute per node",
    claims.RATES,
    lambda rate, line: {"traffic.rate_ppm": rate, **scheduler_settings(line, _UNICAST)},
    claims.LOAD,
)
_FIRMWARE = dataclasses.replace(
    _LOAD,
    folder="load/firmware",
    title="Load, with the firmware's MAC",
    variant={"tsch.queue": 4, "tsch.max_retries": 7, "tsch.burst": 32},
)
_SIZE = Experiment(
    "size",
    "DODAG size",
    "dodag_nodes",
    "Nodes in each of two DODAGs",
    claims.SIZES,
    lambda size, line: {"topology.nodes": dodags(2, size), **scheduler_settings(line, _UNICAST)},
    claims.SIZE,
    {"description": "Two DODAGs out of each other's reach", "traffic.rate_ppm": 120},
)
_SLOTFRAME = Experiment(
    "slotframe",
    "Slotframe length",
    "unicast_slots",
    "Unicast slotframe (GT-TSCH's is 4 times it)",
    claims.LENGTHS,
    lambda length, line: scheduler_settings(line, length),
    claims.SLOTFRAME,
    {"description": "One DODAG", "traffic.rate_ppm": 120, "topology.nodes": dodags(1, 7)},
)
_PAPERS = {"load": (_LOAD, _FIRMWARE), "size": (_SIZE,), "slotframe": (_SLOTFRAME,)}
EXPERIMENTS: dict[str, Sequence[Experiment]] = {**_PAPERS, "game": GAME}
_COMPARISON = {"comparison": tuple(PARTS.values())} | {
    f"comparison/{name}": (part,) for name, part in PARTS.items()
}


def choose(names: Sequence[str]) -> list[Experiment]:
    """The experiments that are one sweep each. An unknown name is an error."""
    for name in names:
        if name not in EXPERIMENTS and name not in _COMPARISON:
            raise InputError(
                "the experiments are game, load, size and slotframe, and comparison or one of its "
                f"parts as comparison/PART ({', '.join(PARTS)}), not {quoted(name)}"
            )
    return [each for name in dict.fromkeys(names or _PAPERS) for each in EXPERIMENTS.get(name, ())]


def choose_parts(names: Sequence[str]) -> list[Part]:
    """The parts of the comparison that the names ask for."""
    return list({part.name: part for name in names for part in _COMPARISON.get(name, ())}.values())
