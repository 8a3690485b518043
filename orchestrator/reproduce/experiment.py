"""An experiment as a sweep of some lines along one axis."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from orchestrator.errors import InputError, printable
from orchestrator.reproduce.schedulers import LINES
from orchestrator.reproduce.verdicts import Claim
from orchestrator.results.headline import Summary
from orchestrator.scenario.load import ScenarioSource
from orchestrator.sweep.means import Group
from orchestrator.sweep.measures import Row
from orchestrator.sweep.plan import Sweep, plan
from orchestrator.sweep.store import Store
from orchestrator.sweep.vary import Point

# The authors' layout, in metres. A DODAG of n nodes has the first n, and the first is its root.
_PLACES = (
    *((0, 0), (-35, 32), (35, 32), (-35, 75), (35, 75)),
    *((-35, 118), (35, 118), (-57, 115), (57, 115)),
)
_APART_M = 1000


@dataclass(frozen=True)
class Experiment:
    folder: str
    title: str
    column: str
    x_label: str
    xs: tuple[Any, ...]
    settings: Callable[[Any, str], dict[str, Any]]  # for an x and a line; --set cannot change them
    claims: tuple[Claim, ...] = ()
    defaults: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # --set can
    variant: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # these outweigh --set
    lines: tuple[str, ...] = LINES
    line_column: str = "scheduler"
    scenario: ScenarioSource = "paper"
    seeds: int = 5  # unless --seeds is given
    # For a line, the settings that differ from seed to seed.
    by_seed: Mapping[str, Mapping[int, Mapping[str, Any]]] = dataclasses.field(default_factory=dict)

    def plan(self, seeds: int | None, changes: Mapping[str, Any]) -> Sweep:
        points = []
        for x in self.xs:
            for line in self.lines:
                own = self.settings(x, line)
                self.check(changes, own)
                overrides = {**self.defaults, **changes, **self.variant, **own}
                points.append(Point((x, line), overrides, self.by_seed.get(line, {})))
        sweep = plan(self.scenario, (self.column, self.line_column), points, seeds or self.seeds)
        # The experiments choose slotframes that share a factor with the hopping sequence.
        warnings = tuple(text for text in sweep.warnings if "shares a factor" not in text)
        return dataclasses.replace(sweep, name=self.title, warnings=warnings)

    def check(self, changes: Mapping[str, Any], own: Mapping[str, Any]) -> None:
        """Refuse a change of a key that the experiment sets."""
        for key in changes:
            path = key.replace("[", ".") + "."
            if any(path.startswith(f"{mine}.") or mine.startswith(path) for mine in own):
                raise InputError(
                    f"the experiment {self.folder} sets {printable(key)} itself; "
                    "to change that, use gt-tsch sweep"
                )


def stored_figures(store: Store, figures: Callable[[Summary, Any], Row]) -> list[Group]:
    """The figures at each point, from the summary and the x of each run that finished."""
    groups = []
    for runs in store.sweep.points:
        values, summaries = runs[0].values, ((run.seed, store.load(run)) for run in runs)
        rows = {seed: figures(each, values[0]) for seed, each in summaries if each}
        groups.append(Group(values, rows))
    return groups


def dodags(count: int, size: int) -> list[dict[str, Any]]:
    """The nodes of `count` DODAGs of `size` nodes, out of each other's reach.

    A node keeps its id, and so its random stream, at every size.
    """
    return [
        {"id": 10 * dodag + n + 1, "x": x + dodag * _APART_M, "y": y, "root": n == 0}
        for dodag in range(count)
        for n, (x, y) in enumerate(_PLACES[:size])
    ]
