"""Means over seeds, with Student's 95% confidence intervals."""

import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from orchestrator.sweep.measures import Row, value_of

_DIGITS = 6


class Estimate(NamedTuple):
    mean: float | None
    ci95: float | None  # the half-width; one value has none

    @property
    def excludes_zero(self) -> bool:
        """Whether the interval leaves out 0. Of paired differences, that is a t test at 5%."""
        return self.mean is not None and self.ci95 is not None and abs(self.mean) > self.ci95


class Group(NamedTuple):
    """The finished runs of one combination, by seed."""

    values: tuple[Any, ...]
    rows: Mapping[int, Row]

    def estimate(self, key: str) -> Estimate:
        return estimate(value_of(row, key) for row in self.rows.values())


def estimate(values: Iterable[float | None]) -> Estimate:
    known = [value for value in values if value is not None]
    if not (count := len(known)):
        return Estimate(None, None)
    mean = math.fsum(known) / count
    if count == 1:
        return Estimate(round(mean, _DIGITS), None)
    variance = math.fsum((value - mean) ** 2 for value in known) / (count - 1)
    half = student_t95(count - 1) * math.sqrt(variance / count)
    return Estimate(round(mean, _DIGITS), round(half, _DIGITS))


@functools.cache
def student_t95(freedom: int) -> float:
    """The t with P(|T| < t) = 0.95, by bisection on the angle atan(t / sqrt(freedom))."""
    low, high = 0.0, math.pi / 2
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if _within(middle, freedom) < 0.95 else (low, middle)
    return math.sqrt(freedom) * math.tan(low)


def _within(angle: float, freedom: int) -> float:
    """P(|T| < t), as the finite series for whole degrees of freedom."""
    odd, cosine = freedom % 2, math.cos(angle)
    total, term = 0.0, cosine if odd else 1.0
    for power in range(odd, freedom - 1, 2):
        total += term
        term *= cosine**2 * (power + 1) / (power + 2)
    series = math.sin(angle) * total
    return (angle + series) * 2 / math.pi if odd else series
