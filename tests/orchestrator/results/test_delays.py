"""Delays give their exact mean and percentiles, from memory that does not grow."""

import math
import random
import tracemalloc

from orchestrator.results.delays import Delays, distribution_ms


def holding(seconds):
    delays = Delays()
    for delay_s in seconds:
        delays.add(delay_s)
    return delays


def test_percentiles_are_by_nearest_rank():
    expected = {"mean": 50.5, "p50": 50, "p95": 95, "p99": 99, "max": 100}
    assert distribution_ms([holding(n / 1000 for n in range(100, 0, -1))]) == expected


def test_delays_that_have_gone_to_the_file_still_count_exactly():
    rng = random.Random(1)
    seconds = [
        rng.choice((0, 0.015, rng.uniform(1, 1.2), rng.expovariate(1))) for _ in range(30_000)
    ]
    parts = [holding(seconds[:20_000]), holding([]), holding(seconds[20_000:])]
    ordered = [round(delay_s * 1000, 3) for delay_s in sorted(seconds)]
    assert distribution_ms(parts) == {
        "mean": round(math.fsum(seconds) / 30_000 * 1000, 3),
        "p50": ordered[14_999],
        "p95": ordered[28_499],
        "p99": ordered[29_699],
        "max": ordered[-1],
    }
    parts[0].add(0.015)  # reading has moved the file's position
    assert sorted(ms for part in parts for ms in part) == sorted([*ordered, 15])


def test_memory_does_not_grow_with_their_number():
    """100,000 delays are 800 kB as doubles."""
    rng = random.Random(1)
    holding([1] * 1000)  # the first temporary file imports modules
    tracemalloc.start()
    delays = holding(rng.uniform(1, 2) for _ in range(100_000))
    size, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert sum(delays.counts.values()) == 100_000
    assert size < 100_000
