"""How time and memory grow with the size of the network and with the length of the run."""

from collections.abc import Iterator

from tests.benchmarks.bench import Bench, Result
from tests.benchmarks.figures import Figure
from tests.benchmarks.workloads import large


def scale(bench: Bench) -> Iterator[Figure]:
    """1,024 node processes against 100, and 100 nodes for ten times as long"""
    small = bench.sized(large(10))
    base, base_footprint = bench.watch(small)
    run, footprint = bench.watch(bench.sized(large(12 if bench.quick else 32)))
    nodes = run.summary["nodes"]
    title = f"{nodes:,} nodes"
    yield Figure(f"{title}: from the command to the first slot", footprint.start_s, "s", ("<", 15))
    yield Figure(f"{title}: joined", run.summary["joined"], "", (">=", nodes))
    yield Figure(f"{title}: speed", run.timing["speed"], "s/s", (">", 1))
    yield Figure(f"{title}: PSS of all processes", footprint.total_mb, "MB", ("<", 6000))
    yield Figure(f"{title}: PSS that a node adds", footprint.added_mb, "MB")
    yield Figure(f"{title}: time per frame", _frame_us(run), "us")
    yield Figure("100 nodes: time per frame", _frame_us(base), "us")
    yield Figure(
        "growth of the time per frame", _frame_us(run) / _frame_us(base), "times", ("<=", 1.5)
    )

    long, long_footprint = bench.watch(small.stretched(10))
    yield from _growth("zmq", base, base_footprint.total_mb, long, long_footprint.total_mb)
    # Sampling may miss a brief peak. That of a single process is exact.
    yield from _growth("inline", *bench.run_inline(small), *bench.run_inline(small.stretched(10)))


def _frame_us(run: Result) -> float:
    return float(run.timing["loop_s"] / run.frames * 1e6)


def _growth(
    transport: str, short: Result, short_mb: float, long: Result, long_mb: float
) -> Iterator[Figure]:
    yield Figure(f"100 nodes, {transport}: wall time", short.timing["wall_s"], "s")
    yield Figure(f"100 nodes, {transport}: peak memory", short_mb, "MB")
    title = f"ten times as long, {transport}"
    time = long.timing["wall_s"] / short.timing["wall_s"]
    yield Figure(f"{title}: frames", long.frames / short.frames, "times")
    yield Figure(f"{title}: wall time", time, "times", ("<=", 11))
    yield Figure(f"{title}: peak memory", long_mb / short_mb, "times", ("<=", 1.2))
