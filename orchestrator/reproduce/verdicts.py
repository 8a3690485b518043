"""What a claim is, and how results judge it."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from orchestrator.reproduce.schedulers import GT_TSCH
from orchestrator.sweep.means import Group
from orchestrator.sweep.measures import MEASURES

HOLDS, FAILS, UNKNOWN = "holds", "does not hold", "cannot tell"

Points = Mapping[tuple[int, str], Group]  # by the value along x, and the line
Relation = Literal["over", "under", "at least", "at most", "about"]


@dataclass(frozen=True)
class Quantity:
    """A line's mean at each x of `at`: as it is, or compared in one of two ways."""

    line: str
    metric: str
    at: tuple[int, ...]
    times: int | None = None  # as a multiple of the same line's mean at this x
    saving: bool = False  # by how many percent GT-TSCH's mean is lower

    @property
    def unit(self) -> str:
        return "%" if self.saving else "times" if self.times else MEASURES[self.metric].unit

    def values(self, results: Points) -> list[float | None]:
        return [self._value(results, x) for x in self.at]

    def _value(self, results: Points, x: int) -> float | None:
        def mean(x: int, line: str) -> float | None:
            return results[x, line].estimate(self.metric).mean

        if (value := mean(x, self.line)) is None:
            return None
        if self.saving:
            ours = mean(x, GT_TSCH)
            return 100 * (1 - ours / value) if ours is not None and value else None
        if self.times:
            base = mean(self.times, self.line)
            return value / base if base else None
        return value * MEASURES[self.metric].scale

    def describe(self) -> str:
        what = f"{self.metric} of {self.line}"
        if self.saving:
            what = f"100 * (1 - {self.metric} of {GT_TSCH} / that of {self.line})"
        where = ", ".join(map(str, self.at))
        where = f"at {where}" if len(self.at) == 1 else f"at the worst of {where}"
        return f"{what} {where}" + (f", divided by that at {self.times}" if self.times else "")


class Verdict(NamedTuple):
    ours: float | None
    outcome: str  # HOLDS, FAILS or UNKNOWN


@dataclass(frozen=True)
class Claim:
    text: str
    quantity: Quantity
    relation: Relation
    paper: float
    tolerance: float = 0  # in the quantity's unit

    @property
    def rule(self) -> str:
        """What our value must be for the claim to hold."""
        low, high = self.paper - self.tolerance, self.paper + self.tolerance
        if self.relation == "about":
            return f"{low:g} to {high:g}"
        return f"{self.relation} {low if self.relation in ('over', 'at least') else high:g}"

    def judge(self, results: Points) -> Verdict:
        """Judge the claim by the least favourable of the quantity's values."""
        values = self.quantity.values(results)
        known = [round(value, 6) for value in values if value is not None]
        if not known:
            return Verdict(None, UNKNOWN)
        worst = max(known, key=self._shortfall)
        within = operator.lt if self.relation in ("over", "under") else operator.le
        if not within(self._shortfall(worst), self.tolerance):
            return Verdict(worst, FAILS)
        return Verdict(worst, HOLDS if len(known) == len(values) else UNKNOWN)

    def _shortfall(self, value: float) -> float:
        excess = round(value - self.paper, 6)
        if self.relation == "about":
            return abs(excess)
        return -excess if self.relation in ("over", "at least") else excess
