"""Where the nodes are."""

import math
from collections import defaultdict

Point = tuple[float, float]

_SLACK_M = 1e-6  # rounding must not part two nodes that are exactly one range apart


class Space:
    """Positions in square buckets, so that finding neighbours does not visit the whole network."""

    def __init__(self, positions: dict[int, Point]) -> None:
        self.positions = positions
        self._side = math.inf
        self._buckets: defaultdict[tuple[int, int], set[int]] = defaultdict(set)

    def index(self, radius: float) -> None:
        """Prepare for `near` with this radius."""
        self._side = radius + _SLACK_M
        self._buckets.clear()
        for node, point in self.positions.items():
            self._buckets[self._bucket(point)].add(node)

    def move(self, node: int, point: Point) -> None:
        """Put a node at a place. It may be a new one."""
        self._buckets[self._bucket(self.positions.get(node, point))].discard(node)
        self._buckets[self._bucket(point)].add(node)
        self.positions[node] = point

    def near(self, node: int) -> list[int]:
        """The other nodes within the indexed radius."""
        positions, here = self.positions, self.positions[node]
        column, row = self._bucket(here)
        return [
            other
            for i in (column - 1, column, column + 1)
            for j in (row - 1, row, row + 1)
            for other in self._buckets.get((i, j), ())
            if other != node and math.dist(here, positions[other]) <= self._side
        ]

    def distance(self, a: int, b: int) -> float:
        return math.dist(self.positions[a], self.positions[b])

    def _bucket(self, point: Point) -> tuple[int, int]:
        return math.floor(point[0] / self._side), math.floor(point[1] / self._side)


def crosses(a: Point, b: Point, c: Point, d: Point) -> bool:
    """Whether the line from `a` to `b` crosses that from `c` to `d`, the same in both directions.

    A point on a line counts as lying to one side of it, so two walls that meet leave no gap.
    """
    a, b = min(a, b), max(a, b)
    return _left(a, b, c) != _left(a, b, d) and _left(c, d, a) != _left(c, d, b)


def _left(a: Point, b: Point, point: Point) -> bool:
    return (b[0] - a[0]) * (point[1] - a[1]) > (b[1] - a[1]) * (point[0] - a[0])


def in_range(distance: float, radius: float) -> bool:
    return distance <= radius + _SLACK_M
