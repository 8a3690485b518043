"""An experiment as a sweep that starts from the bundled scenario `paper`."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from orchestrator.errors import InputError, printable
from orchestrator.reproduce.schedulers import LINES
from orchestrator.reproduce.verdicts import Claim
from orchestrator.sweep.plan import Sweep, plan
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

    def plan(self, seeds: int, changes: Mapping[str, Any]) -> Sweep:
        points = []
        for x in self.xs:
            for line in self.lines:
                own = self.settings(x, line)
                self._check(changes, own)
                points.append(Point((x, line), {**self.defaults, **changes, **self.variant, **own}))
        sweep = plan("paper", (self.column, self.line_column), points, seeds)
        # The paper chose slotframes that share a factor with the hopping sequence.
        warnings = tuple(text for text in sweep.warnings if "shares a factor" not in text)
        return dataclasses.replace(sweep, name=self.title, warnings=warnings)

    def _check(self, changes: Mapping[str, Any], own: Mapping[str, Any]) -> None:
        for key in changes:
            path = key.replace("[", ".") + "."
            if any(path.startswith(f"{mine}.") or mine.startswith(path) for mine in own):
                raise InputError(
                    f"the experiment {self.folder} sets {printable(key)} itself; "
                    "to change that, use gt-tsch sweep"
                )


def dodags(count: int, size: int) -> list[dict[str, Any]]:
    """The nodes of `count` DODAGs of `size` nodes, out of each other's reach.

    A node keeps its id, and so its random stream, at every size.
    """
    return [
        {"id": 10 * dodag + n + 1, "x": x + dodag * _APART_M, "y": y, "root": n == 0}
        for dodag in range(count)
        for n, (x, y) in enumerate(_PLACES[:size])
    ]
