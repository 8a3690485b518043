"""Positions for generated topologies. Ids count from 1 in the order of each list."""

import math
import random
from collections.abc import Sequence

from channel_broker.radio import RadioSpec, build_medium
from channel_broker.radio.build import build_model
from channel_broker.radio.space import Point, Space
from orchestrator.errors import InputError

_DRAWS_PER_NODE = 2000
_DRAWS_IN_TURN = 500_000  # a place with several good links may be one in 100,000
_CLOSING_IN = 0.995  # each further draw is from an area around a root, this much smaller


def chains(count: int, hops: int, spacing_m: float) -> list[Point]:
    """Straight chains that leave the root at equal angles, numbered chain by chain."""
    return [(0.0, 0.0)] + [
        _polar(hop * spacing_m, chain / count)
        for chain in range(count)
        for hop in range(1, hops + 1)
    ]


def circle(count: int) -> list[Point]:
    """A place on the page for nodes that have none in the world."""
    return [_polar(100, n / count) for n in range(count)]


def grid(rows: int, columns: int, spacing_m: float) -> list[Point]:
    return [(c * spacing_m, r * spacing_m) for r in range(rows) for c in range(columns)]


def grid_roots(rows: int, columns: int, count: int) -> list[int]:
    """The id nearest the centre of each of `count` equal parts; the lower one in a tie."""
    return [
        math.ceil(y - 1 - 1e-9) * columns + math.ceil(x - 1 - 1e-9) + 1
        for x, y in _centres(columns, rows, count, most_rows=rows, most_columns=columns)
    ]


def scatter(
    count: int, width_m: float, height_m: float, roots: int, seed: int
) -> tuple[list[Point], list[random.Random]]:
    """The first `roots` nodes are spread evenly, and the others fall at random."""
    rngs = [random.Random(f"{seed}/place/{node}") for node in range(1, count + 1)]
    points = _centres(width_m, height_m, roots, most_rows=count, most_columns=count)
    return points + [_draw(rng, width_m, height_m) for rng in rngs[roots:]], rngs


def connect(
    spec: RadioSpec,
    roots: Sequence[int],
    rngs: Sequence[random.Random],
    least: float,
    width_m: float,
    height_m: float,
) -> list[Point]:
    """Draw again the place of each node that has no path to a root with a PRR of `least`."""
    medium = build_medium(spec)
    channel = spec["channels"][0]
    ids = [node for node, _, _ in spec["positions"]]

    def good(a: int, b: int) -> bool:
        return medium.prr(a, b) >= least  # these models are the same in both directions

    # Growing outwards spares judging every link of a dense network.
    connected = set(roots)

    def grow(pending: list[int]) -> None:
        while pending and len(connected) < len(ids):
            node = pending.pop()
            new = [n for n in medium.reach(node, channel) if n not in connected and good(node, n)]
            connected.update(new)
            pending += new

    grow(list(roots))
    # With shadowing a pair's own loss may leave it a few metres, which no draw is likely to hit.
    most = _DRAWS_PER_NODE * (2 if medium.model.shadowing else 1)
    x0, y0 = medium.position(roots[0])
    for node in ids:
        draws = 0
        while node not in connected:
            if (draws := draws + 1) > most:
                raise InputError(
                    f"topology: {most} random places gave node {node} no good link to "
                    "the network; make width_m and height_m smaller, or the radio stronger"
                )
            x, y = _draw(rngs[node - 1], width_m, height_m)
            if draws > _DRAWS_PER_NODE:
                nearer = _CLOSING_IN ** (draws - _DRAWS_PER_NODE)
                x, y = round(x0 + (x - x0) * nearer, 2), round(y0 + (y - y0) * nearer, 2)
            medium.move(node, x, y)
            if any(n in connected and good(node, n) for n in medium.reach(node, channel)):
                connected.add(node)
                grow([node])
    return [medium.position(node) for node in ids]


def place_in_turn(
    spec: RadioSpec,
    neighbors: int,
    rngs: Sequence[random.Random],
    least: float,
    width_m: float,
    height_m: float,
) -> list[Point]:
    """Place the nodes as the 6TiSCH Simulator does, from node 1 in the corner.

    Each is drawn until it has a PRR of `least` to `neighbors` of those before it, or to them all.
    """
    space = Space({node: (0.0, 0.0) for node, _, _ in spec["positions"]})
    model = build_model(spec, space)
    channel, reach_m = spec["channels"][0], model.horizon_m() if neighbors and least else math.inf

    def has_neighbors(node: int) -> bool:
        wanted = min(neighbors, node - 1)
        for other in range(node - 1, 0, -1):
            if not 0 < wanted <= other:
                break
            link = model.link(node, other, channel)
            wanted -= (0 if not link else model.mean_prr(link) if link.fades else link.prr) >= least
        return not wanted

    right_m = top_m = 0.0
    for node in range(2, len(rngs) + 1):
        # Any place further out would be drawn again.
        area = min(width_m, right_m + reach_m), min(height_m, top_m + reach_m)
        for _ in range(_DRAWS_IN_TURN):
            space.move(node, place := _draw(rngs[node - 1], *area))
            if has_neighbors(node):
                break
        else:
            raise InputError(
                f"topology: {_DRAWS_IN_TURN} random places gave node {node} too few good links; "
                "lower min_neighbors or min_prr, or make width_m and height_m smaller"
            )
        right_m, top_m = max(right_m, place[0]), max(top_m, place[1])
    return list(space.positions.values())


def _centres(
    width: float, height: float, count: int, most_rows: int, most_columns: int
) -> list[Point]:
    """The centres of `count` parts of a rectangle, in rows, each part as square as can be."""
    rows = round(math.sqrt(count * height / width))
    rows = max(min(rows, count, most_rows), math.ceil(count / most_columns))
    sizes = [(row + 1) * count // rows - row * count // rows for row in range(rows)]
    return [
        ((n + 0.5) * width / size, (row + 0.5) * height / rows)
        for row, size in enumerate(sizes)
        for n in range(size)
    ]


def _draw(rng: random.Random, width_m: float, height_m: float) -> Point:
    return round(rng.random() * width_m, 2), round(rng.random() * height_m, 2)


def _polar(radius: float, turns: float) -> Point:
    # Adding 0.0 turns -0.0 into 0.0.
    x, y = radius * math.cos(math.tau * turns), radius * math.sin(math.tau * turns)
    return round(x, 7) + 0.0, round(y, 7) + 0.0
