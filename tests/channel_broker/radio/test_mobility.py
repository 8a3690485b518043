import itertools
import math
import random

import pytest

from channel_broker.radio import build_medium
from orchestrator.scenario import load_scenario
from tests.support import shared

S = 1_000_000


def medium(mobility, **topology):
    values = {"topology": {"kind": "line", "count": 4, **topology}, "mobility": mobility}
    return build_medium(load_scenario(values, load_code=False).radio_spec())


def track(air, node, seconds):
    points = []
    for second in seconds:
        if second * S >= air.next_change_us:
            air.advance(second * S)
        points.append(air.position(node))
    return points


def test_links_follow_moves():
    air, rng = medium({}, count=30), random.Random(1)
    nodes = range(1, 31)
    for _ in range(60):
        air.move(rng.choice(nodes), rng.uniform(-200, 200), rng.uniform(-200, 200))
        for node in nodes:
            away = {n: math.dist(air.position(n), air.position(node)) for n in nodes if n != node}
            near = tuple(n for n in away if away[n] <= 50)
            assert air.reach(node, 11) == near
            if near:
                got = air.resolve(node, 11, list(near), set(away))
                assert got.involved == tuple(n for n in away if away[n] <= 100)


def test_a_cooja_file_jumps_and_starts_over():
    mobility = {"model": "file", "file": str(shared("cooja/positions.dat"))}
    square = [(0, 10), (10, 10), (10, 0), (0, 0)]
    assert track(medium(mobility), 1, range(9)) == [*square, *square, square[0]]
    assert track(medium(mobility), 1, [0, 4_000_002]) == [square[0], square[2]]
    assert track(medium({**mobility, "repeat": False}), 1, range(3, 7)) == [(0, 0)] + [(0, 10)] * 3


def test_a_file_counts_motes_from_0_in_the_order_given():
    file = str(shared("cooja/js/12-rpl-rank-error-mobility.dat"))
    air = medium({"model": "file", "file": file, "nodes": [4, 3, 1, 2]})
    assert air.reach(2, 11) == (1,)
    assert track(air, 2, [179, 180]) == [(90, 0), (30, 20)]
    assert air.reach(2, 11) == (1, 3, 4)


def test_waypoint_keeps_its_area_speed_and_pause():
    speeds = {"min_speed_mps": 2, "max_speed_mps": 3}
    air = medium({"model": "waypoint", "area_m": [0, -20, 90, 20], "pause_s": 5, **speeds})
    points = track(air, 2, range(1200))
    steps = [math.dist(a, b) for a, b in itertools.pairwise(points)]
    runs = [(moving, list(group)) for moving, group in itertools.groupby(steps, key=bool)][:-1]
    assert len(runs) > 40
    assert all(0 <= x <= 90 and -20 <= y <= 20 for x, y in points)
    # A pause of 5 s covers 4 whole steps, and parts of the two around them.
    assert {len(group) for moving, group in runs if not moving} == {4}
    assert all(2 <= step <= 3 for moving, group in runs if moving for step in group[1:-1])
    assert air.position(1) == (0, 0)


def test_a_walk_depends_on_nothing_but_its_node():
    mobility = {"model": "waypoint", "area_m": [0, 0, 90, 90]}
    often = track(medium(mobility), 2, range(301))
    assert track(medium(mobility, count=9), 2, [300]) == often[-1:]
    assert often[-1] != often[0]


def test_waypoint_starts_stops_and_goes_on_from_a_move():
    air = medium({"model": "waypoint", "nodes": [3], "start_s": 10, "stop_s": 20})
    assert track(air, 3, [10]) == [(60, 0)]
    air.move(3, 1000, 0)
    [(x, y)] = track(air, 3, [500])
    assert (x, y) == (pytest.approx(990, abs=5), 0)
    assert (air.position(2), air.next_change_us) == ((30, 0), math.inf)
