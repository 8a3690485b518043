import itertools
import random
import statistics
from unittest import mock

import pytest

from node_agent.apps.traffic import TrafficPlan, TrafficSettings, packet_times


def seconds(changes=(), **settings):
    plan = TrafficPlan(TrafficSettings(**settings), 100, 700, changes)
    return [instant / 1e6 for instant in packet_times(plan, random.Random(1))]


def test_periodic_makes_one_packet_in_each_period():
    assert [int((t - 100) // 2) for t in seconds(rate_ppm=30)] == list(range(300))


def test_poisson_gaps_are_exponential():
    gaps = [b - a for a, b in itertools.pairwise(seconds(rate_ppm=600, pattern="poisson"))]
    assert statistics.mean(gaps) == pytest.approx(0.1, rel=0.05)
    assert statistics.stdev(gaps) == pytest.approx(0.1, rel=0.08)


def test_bursts_keep_the_mean_rate():
    times = seconds(rate_ppm=30, pattern="burst", burst_size=5)
    assert [len(list(burst)) for _, burst in itertools.groupby(times)] == [5] * 60


def test_a_change_of_rate_holds_from_its_time():
    times = seconds(changes=((50, 60), (400, 0), (640, 120), (900, 5)), rate_ppm=30)
    assert [sum(a <= t < b for t in times) for a, b in ((0, 400), (400, 640), (640, 999))] == [
        300,
        0,
        120,
    ]


def test_the_microsecond_of_a_change_has_the_old_rate():
    """A node that is told of a change as it happens may have made that µs's packet already."""
    times = seconds(rate_ppm=30)
    for count in range(1, 50):
        assert seconds(changes=((times[count], 0),), rate_ppm=30) == times[: count + 1]


def test_the_new_rate_begins_a_microsecond_after_its_change():
    soonest = mock.Mock(random=lambda: 0)
    plan = TrafficPlan(TrafficSettings(rate_ppm=0), 100, 700, ((200, 60),))
    assert list(packet_times(plan, soonest))[:2] == [200_000_001, 201_000_000]
