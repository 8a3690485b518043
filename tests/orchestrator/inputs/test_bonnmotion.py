"""BonnMotion's movements: a node is on the straight line between its waypoints."""

import gzip
import math
import re
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from channel_broker.radio import build_medium
from channel_broker.radio.mobility import Routes
from orchestrator.errors import InputError
from orchestrator.inputs import limits
from orchestrator.inputs.bonnmotion import is_bonnmotion, read_movements
from orchestrator.scenario import load_scenario
from orchestrator.scenario.importing import convert
from tests.orchestrator.inputs.samples import MOVES, TABULAR, source
from tests.support import case, line

S = 10**6


def walk(path, **keys):
    return load_scenario({"topology": line(2), "mobility": {"model": "file", "file": path, **keys}})


def track(scenario, node, *seconds):
    air, seen = build_medium(scenario.radio_spec()), []
    for second in seconds:
        air.advance(round(second * S))
        seen.append(air.position(node))
    return seen


def test_a_node_walks_steadily_and_stays_at_its_last_waypoint(tmp_path):
    scenario = walk(case("walk.movements"))
    scenario.save(tmp_path)
    imported = tomllib.loads(convert(case("walk.movements"), (), None)[0])
    for each in (scenario, load_scenario(tmp_path / "scenario.toml"), load_scenario(imported)):
        assert track(each, 2, 0, 15, 30.5, 60, 90) == [(20, 0), (25, 2.5), (30, 5), *[(40, 10)] * 2]
        assert track(each, 1, 30) == [(0, 0)]


def test_the_keys_of_a_mobility_file_apply():
    path = case("walk.movements")
    assert track(walk(path, repeat=True), 2, 90) == [(30, 5)]
    assert track(walk(path, step_s=30), 2, 29, 31) == [(20, 0), (30, 5)]
    assert track(walk(path, nodes=[2, 1]), 1, 30) == [(30, 5)]
    assert "skipping index 1" in walk(path, nodes=[2]).warnings[0]


@pytest.mark.parametrize("form", TABULAR)
def test_either_kind_of_file_is_known_however_it_was_saved(form):
    saved = source(TABULAR[form]("0.0,1.5,2,10,3,4\n0,5,6\n"))
    assert is_bonnmotion(saved) and not is_bonnmotion(source(TABULAR[form](MOVES)))
    assert read_movements(saved) == ([((0, 1.5, 2), (10 * S, 3, 4)), ((0, 5, 6),)], [])


def test_a_cooja_file_that_lacks_a_column_is_not_taken_for_waypoints():
    assert not is_bonnmotion(source("0 0.0 5\n1 2.5 6\n"))


def test_heights_are_told_from_counts_times_the_name_or_a_comment(tmp_path):
    (tmp_path / "a.movements.gz").write_bytes(gzip.compress(b"0 7 8 1\n0 9 9 2\n"))
    scenario = walk(tmp_path / "a.movements.gz")
    assert track(scenario, 1, 0) == [(7, 8)] and "heights" in scenario.warnings[0]
    assert read_movements(source("0 5 5 9 10 1 1 9 20 3 3 9")).routes[0][-1] == (20 * S, 3, 3)
    either = "0 1 1 2 10 3 4 2 20 5 6 2"
    routes, (warning,) = read_movements(source(either))
    assert len(routes[0]) == 4 and "#3D" in warning
    assert len(read_movements(source("#3D\n" + either)).routes[0]) == 3


def test_a_journey_may_be_longer_than_a_line_of_a_table():
    text = " ".join(f"{n}.0 121.89037983292889 237.2743952782015" for n in range(2000))
    assert len(text) > limits.LINE_CHARS
    assert len(read_movements(source(text)).routes[0]) == 2000


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 0 0\n0 1 1 5 2\n", "line 2: 5 values, but each waypoint is: seconds x y"),
        ("0 0 0 9 1 1 8 2 2\n", "line 1: the time goes back from 9 s to 8 s"),
        ("0 0 0 1 nan 1\n", 'line 1: each value must be a number, not "nan"'),
        ("0 0 0 1e9 1 1\n", "line 1: seconds must be from 0"),
        ("0 0 1e9\n", "line 1: x and y must be within"),
        ("0 0 0\n" * 10_001, "line 10001: more than the limit of 10000 nodes"),
        ("0 " * 3_000_003, "line 1: more than the limit of 3000000 values"),
        ("# nothing\n", "there are no lines"),
    ],
    ids=lambda value: value[-24:],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_movements(source(text, limits.MOBILITY_BYTES))


PLACES = st.tuples(*[st.floats(-1000, 1000)] * 2)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.dictionaries(st.integers(0, 500).map(lambda n: 2 * n), PLACES, min_size=1))
def test_a_node_is_at_each_waypoint_on_time_and_halfway_in_between(waypoints):
    times = sorted(waypoints)
    text = " ".join(f"{t}.0 {waypoints[t][0]!r} {waypoints[t][1]!r}" for t in times)
    routes, at = Routes([(1, read_movements(source(text)).routes[0])], S, 0), {}
    for before, after in zip([times[0], *times], times, strict=False):
        middle = [(a + b) / 2 for a, b in zip(waypoints[before], waypoints[after], strict=True)]
        for second, place in (((before + after) // 2, middle), (after, waypoints[after])):
            at |= routes.advance(second * S)
            assert math.dist(at[1], place) < 1e-9
    assert routes.next_change_us == math.inf
