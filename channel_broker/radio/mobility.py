"""How nodes move by themselves. No model depends on how often it is asked."""

import bisect
import math
import random
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

from channel_broker.radio.space import Point, Space

Route = Sequence[tuple[int, float, float]]  # waypoints in time order: µs, x, y


class Mobility(Protocol):
    next_change_us: float

    def advance(self, now_us: int) -> dict[int, Point]:
        """The new position of each node that has moved."""


class Playback:
    """A Cooja mobility file: nodes jump, and the file starts over after its last row."""

    def __init__(self, moves: Sequence[tuple[int, int, float, float]], period_us: int) -> None:
        self._moves = moves  # µs, node, x, y
        self._period = period_us  # 0 plays the file once
        self._lap_start = 0
        self._next = 0
        self.next_change_us: float = moves[0][0]

    def advance(self, now_us: int) -> dict[int, Point]:
        return {node: place for _, node, place in self.due(now_us)}

    def due(self, now_us: int) -> Iterator[tuple[float, int, Point]]:
        """Take the moves up to now, each with its time."""
        while self.next_change_us <= now_us:
            _, node, x, y = self._moves[self._next]
            yield self.next_change_us, node, (x, y)
            self._next = (self._next + 1) % len(self._moves)
            if self._next == 0:
                if not self._period:
                    self.next_change_us = math.inf
                    break
                # Only the last whole lap leaves a mark, so any before it are skipped.
                laps = max(1, (now_us - self._lap_start) // self._period - 1)
                self._lap_start += laps * self._period
            self.next_change_us = self._lap_start + self._moves[self._next][0]


class Playbacks:
    """Cooja mobility files that play side by side. A node is where the latest move put it."""

    def __init__(self, files: Iterable[Playback]) -> None:
        self._files = list(files)
        self.next_change_us: float = min(file.next_change_us for file in self._files)

    def advance(self, now_us: int) -> dict[int, Point]:
        moves = [move for file in self._files for move in file.due(now_us)]
        self.next_change_us = min(file.next_change_us for file in self._files)
        return {node: place for _, node, place in sorted(moves, key=lambda move: move[0])}


class Routes:
    """A BonnMotion file: each node goes from waypoint to waypoint, straight and steadily."""

    def __init__(self, routes: Sequence[tuple[int, Route]], step_us: int, period_us: int) -> None:
        self._routes = routes
        self._step = step_us
        self._period = period_us  # 0 leaves each node at its last waypoint
        self._end = max(route[-1][0] for _, route in routes)
        self._places: dict[int, Point] = {}
        self.next_change_us: float = 0

    def advance(self, now_us: int) -> dict[int, Point]:
        if now_us < self.next_change_us:
            return {}
        at_us = now_us - now_us % self._step
        over = at_us >= self._end and not self._period
        self.next_change_us = math.inf if over else at_us + self._step
        if self._period:
            at_us %= self._period
        places = {node: _place_at(route, at_us) for node, route in self._routes}
        moved = {node: place for node, place in places.items() if place != self._places.get(node)}
        self._places = places
        return moved


def _place_at(route: Route, at_us: int) -> Point:
    ahead = bisect.bisect_right(route, at_us, key=lambda waypoint: waypoint[0])
    if ahead in (0, len(route)):
        return route[max(ahead - 1, 0)][1:]
    (t0, x0, y0), (t1, x1, y1) = route[ahead - 1 : ahead + 1]
    share = (at_us - t0) / (t1 - t0)
    return x0 + (x1 - x0) * share, y0 + (y1 - y0) * share


@dataclass
class _Walker:
    rng: random.Random
    target: Point | None = None
    speed: float = 0
    pause_left: float = 0


@dataclass
class Waypoint:
    """Random waypoint: walk straight to a random point at a random speed, pause, and repeat."""

    space: Space
    seed: int
    nodes: Iterable[int]
    area_m: tuple[float, float, float, float]
    speed_mps: tuple[float, float]
    pause_s: float
    step_us: int
    start_us: int
    stop_us: int

    def __post_init__(self) -> None:
        self._walkers = {n: _Walker(random.Random(f"{self.seed}/mobility/{n}")) for n in self.nodes}
        self._schedule(self.start_us)

    def advance(self, now_us: int) -> dict[int, Point]:
        moved: dict[int, Point] = {}
        while self.next_change_us <= now_us:
            for node, walker in self._walkers.items():
                # Starting from the shared position lets a `move` event carry a walker off.
                here = moved.get(node) or self.space.positions[node]
                if (there := self._step(walker, here)) != here:
                    moved[node] = there
            self._schedule(self.next_change_us)
        return moved

    def _schedule(self, last_us: float) -> None:
        due = last_us + self.step_us
        self.next_change_us: float = due if due <= self.stop_us else math.inf

    def _step(self, walker: _Walker, here: Point) -> Point:
        left = self.step_us / 1e6
        while walker.pause_left < left:
            left -= walker.pause_left
            walker.pause_left = 0
            if walker.target is None:
                x0, y0, x1, y1 = self.area_m
                walker.target = (walker.rng.uniform(x0, x1), walker.rng.uniform(y0, y1))
                walker.speed = walker.rng.uniform(*self.speed_mps)
            target = walker.target
            needed = math.dist(here, target) / walker.speed
            if needed > left:
                share = left / needed
                return (
                    here[0] + (target[0] - here[0]) * share,
                    here[1] + (target[1] - here[1]) * share,
                )
            here, left = target, left - needed
            walker.target, walker.pause_left = None, self.pause_s
        walker.pause_left -= left
        return here
