"""The y axis of a plot: a range and a scale on which every line can be read."""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

LOG_SPAN = 20  # the ratio of the largest mean to the smallest, from which the scale is logarithmic
CROWDED = 0.06  # of the axis: a little more than the height of a marker
_LEAST_GAIN = 3  # for an enlargement to be worth its room
_SHORTEST_STEP = 0.1  # between bars from 0, as a share of the tallest
_MARGIN = 0.06


class Point(NamedTuple):
    """A mean and its confidence interval, in the unit shown."""

    series: int
    x: float
    mean: float
    half: float  # 0 if there is no interval


class Axis(NamedTuple):
    """The ends of an axis, and its scale."""

    low: float
    high: float
    log: bool = False

    def share(self, value: float) -> float:
        """How far up the axis a value is, from 0 to 1."""
        low, high, value = (math.log(each) if self.log else each for each in (*self[:2], value))
        return (value - low) / (high - low)


class Bounds(NamedTuple):
    """The values that a quantity can take. An interval is cut off at them."""

    least: float = -math.inf
    most: float = math.inf


def main_axis(points: Sequence[Point], bounds: Bounds, *, zero: bool, bars: bool) -> Axis:
    """An axis for all the points. It has 0 if `zero`, and else unless that would flatten them."""
    means = [point.mean for point in points] or [0]
    least, most = min(means), max(means)
    if not zero and bounds.most == math.inf and most >= LOG_SPAN * least > 0:
        lows = (max(point.mean - point.half, point.mean / 3) for point in points)
        return Axis(min(lows) / 1.4, max(point.mean + point.half for point in points) * 1.4, True)
    steps = (most - least) / max(abs(least), abs(most)) if most > least else 1
    zero = zero or steps >= (_SHORTEST_STEP if bars else 0.5)
    return _around(points, bounds, zero)


def enlarged_axis(
    points: Sequence[Point], axis: Axis, bounds: Bounds, resolution: float, *, bars: bool
) -> Axis | None:
    """A second axis for points that `axis` squeezes together, as it does when one line is far off.

    The points must differ by `resolution`, and be half of the bars or meet at most of the x values.
    A line with few rivals counts by itself, if it varies by more than its intervals.
    """
    ordered = sorted(points, key=lambda point: point.mean)
    shares = [axis.share(point.mean) for point in ordered]
    places, series = len({p.x for p in points}), len({p.series for p in points})
    first = last = stop = 0  # of the largest crowd
    for start, share in enumerate(shares):
        while stop < len(shares) and shares[stop] <= share + CROWDED:
            stop += 1
        if stop - start <= last - first:
            continue
        crowd = ordered[start:stop]
        span = crowd[-1].mean - crowd[0].mean
        at_x = Counter(point.x for point in crowd)
        squeezed = len(at_x) if bars else sum(count > 1 for count in at_x.values())
        if series <= 2 and not axis.log and span > statistics.median(p.half for p in crowd):
            squeezed = max(squeezed, *Counter(point.series for point in crowd).values())
        if span >= resolution and 2 * squeezed + bars > places:
            first, last = start, stop
    if not last:
        return None
    # Take in the points near by, so that the crowd's lines are not cut off.
    low, high = shares[first] - CROWDED, shares[last - 1] + CROWDED
    near = [point for point, share in zip(ordered, shares, strict=True) if low <= share <= high]
    for crowd in (near, ordered[first:last]):
        enlarged = _around(crowd, bounds, zero=False)
        if axis.share(enlarged.high) - axis.share(max(enlarged.low, axis.low)) <= 1 / _LEAST_GAIN:
            return enlarged
    return None


def _around(points: Sequence[Point], bounds: Bounds, zero: bool) -> Axis:
    ends = [point.mean + sign * point.half for point in points for sign in (-1, 1)] + [0] * zero
    low, high = max(min(ends), bounds.least), min(max(ends), bounds.most)
    if high <= low:
        low, high = (low - 1 if bounds.least < 0 else low), min(low + 1, bounds.most)
    margin = _MARGIN * (high - low)
    return Axis(low - margin, high + margin)
