"""The experiments on GT-TSCH's game: its weights, greedy nodes, and whom it favours."""

import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from node_agent.schedulers.gt_tsch.game import Game
from node_agent.schedulers.gt_tsch.settings import GtTschSettings
from orchestrator.reproduce.experiment import Experiment, dodags
from orchestrator.reproduce.schedulers import GT_TSCH, NO_GAME
from orchestrator.results.headline import Summary
from orchestrator.sweep.measures import Row, measure

NOBODY, ONE_NODE, ALL_NODES = "nobody", "node 2", "all nodes"
_USUAL = GtTschSettings()
_WEIGHTS = ("alpha", "beta", "gamma")
_GREEDY_ALPHA = 1_000_000  # the payoff then rises over any offer
_WATCHED = 2  # a child of the root
# These small networks form within a minute. Cells are counted at the end, before any go back.
_SHORT = {"warmup_s": 120, "duration_s": 180, "drain_s": 5}
_TABLE = "scheduler.gt-tsch"


@dataclass(frozen=True, kw_only=True)
class GameExperiment(Experiment):
    """An experiment on the game, with figures of its own.

    `figures` takes a run's summary and its x. Other lines are compared with the `baseline`.
    """

    figures: Callable[[Summary, float], Row]
    baseline: str | None = None


def data_cells(node: Summary, way: str) -> int:
    """How many data cells a row of `per_node` has for "tx" or "rx"."""
    return sum(cell["kind"] == "data" and cell[way] for cell in node["cells"])


def payoff(node: Summary) -> float | None:
    """A node's payoff from all its Tx data cells.

    It assumes the default weights, a perfect link and an empty queue.
    """
    if not node["hops"]:
        return None
    game = Game(_USUAL.alpha, _USUAL.beta, _USUAL.gamma, 1 / node["hops"], etx=1, q=0, q_max=1)
    return game.payoff(data_cells(node, "tx"))


def _node(summary: Summary, id: float) -> Summary:
    found: Summary = next(node for node in summary["per_node"] if node["id"] == id)
    return found


def _mean(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return statistics.fmean(known) if known else None


def _network(summary: Summary, _: float) -> Row:
    row = measure(summary)
    return {key: row[key] for key in ("delay_ms", "lost_per_min", "duty_cycle_pct")}


def _one_and_others(summary: Summary, _: float) -> Row:
    motes = [node for node in summary["per_node"] if not node["root"]]
    others = [node for node in motes if node["id"] != _WATCHED]
    row = {}
    for who, nodes in (ONE_NODE, [_node(summary, _WATCHED)]), ("others", others):
        row[f"{who}: payoff"] = _mean([payoff(node) for node in nodes])
        row[f"{who}: delay, ms"] = _mean([node["delay_ms"] for node in nodes])
        row[f"{who}: duty cycle, %"] = _mean([node["duty_cycle_pct"] for node in nodes])
    row[f"{ONE_NODE}: Tx cells"] = data_cells(_node(summary, _WATCHED), "tx")
    row["others: Tx cells"] = _mean([data_cells(node, "tx") for node in others])
    return row | {"lost_per_min": summary["lost_per_min"]}


def _share(node: Summary) -> Row:
    return {
        "Tx cells": data_cells(node, "tx"),
        "Tx less Rx cells": data_cells(node, "tx") - data_cells(node, "rx"),
        "its delay, ms": node["delay_ms"],
    }


def _weights(factor: float, weight: str) -> dict[str, Any]:
    values = {key: getattr(_USUAL, key) * (factor if key == weight else 1) for key in _WEIGHTS}
    return _playing(GT_TSCH) | {f"{_TABLE}.{key}": value for key, value in values.items()}


def _greed(rate: float, who: str) -> dict[str, Any]:
    own = _USUAL.alpha if who == NOBODY else _GREEDY_ALPHA
    return _weights(1, "") | {
        "topology.nodes": dodags(1, 7),
        "traffic.rate_ppm": rate,
        f"{_TABLE}.alpha": _GREEDY_ALPHA if who == ALL_NODES else _USUAL.alpha,
        "node": [{"id": _WATCHED, "scheduler": {"gt-tsch": {"alpha": own}}}],
    }


def _playing(line: str) -> dict[str, Any]:
    return {"scheduler.name": "gt-tsch", f"{_TABLE}.game": line == GT_TSCH}


def _favours(
    name: str,
    title: str,
    x_label: str,
    xs: tuple[float, ...],
    settings: Callable[[float], dict[str, Any]],
) -> GameExperiment:
    """One node of a chain, with the game and without. Only `hops` needs more than a pair."""
    by_hops = name == "hops"
    chain = {"topology": {"kind": "line", "count": 4 if by_hops else 2, "spacing_m": 45}}
    return GameExperiment(
        f"game/{name}",
        title,
        name,
        x_label,
        xs,
        lambda x, line: chain | settings(x) | _playing(line),
        defaults={**_SHORT, "description": "One chain", "traffic.rate_ppm": 75},
        lines=(GT_TSCH, NO_GAME),
        figures=lambda summary, x: _share(_node(summary, x + 1 if by_hops else _WATCHED)),
        baseline=NO_GAME,
    )


GAME = (
    GameExperiment(
        "game/weights",
        "What each weight does",
        "factor",
        "The weight, as a multiple of its default",
        (0, 0.5, 1, 2, 4),
        _weights,
        defaults={
            **_SHORT,
            "description": "One DODAG with lossy links",
            "topology.nodes": dodags(1, 7),
            "traffic.rate_ppm": 75,
            "radio.prr": 0.8,
        },
        lines=_WEIGHTS,
        line_column="weight",
        figures=_network,
    ),
    GameExperiment(
        "game/greed",
        "Nodes that take every cell on offer",
        "traffic.rate_ppm",
        "Packets a minute per node",
        (75, 165),
        _greed,
        defaults={**_SHORT, "description": "One DODAG"},
        lines=(NOBODY, ONE_NODE, ALL_NODES),
        line_column="greedy",
        figures=_one_and_others,
        baseline=NOBODY,
    ),
    _favours("hops", "Nearer the root", "Hops from the root", (1, 2, 3), lambda _: {}),
    _favours(
        "burst",
        "Longer queues",
        "Packets in a burst, at the same mean rate",
        (1, 4, 7),
        lambda size: {"traffic.pattern": "burst", "traffic.burst_size": size},
    ),
    _favours("prr", "Better links", "The link's PRR", (0.6, 0.8, 1), lambda p: {"radio.prr": p}),
)
