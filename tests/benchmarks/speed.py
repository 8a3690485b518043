"""The machine's pace, the cost of a process per node, and speed against the targets and peers."""

import statistics
from collections.abc import Iterator

from tests.benchmarks import tsch_sim
from tests.benchmarks.bench import Bench, Workload, yardstick_s
from tests.benchmarks.figures import Figure
from tests.benchmarks.workloads import BUSY_PAPER, CHAINS, GRID, PAPER, PEERS, TARGETS


def machine(bench: Bench) -> Iterator[Figure]:
    """The yardstick loop, and a bare ZeroMQ and msgpack round trip"""
    yield Figure("yardstick", yardstick_s(), "s")
    yield Figure("round trip, on any core", bench.round_trips_us["free"], "us")
    yield Figure("round trip, pinned to one core", bench.round_trips_us["pinned"], "us")


def overhead(bench: Bench) -> Iterator[Figure]:
    """What a process per node costs: `paper` at 165 packets a minute"""
    workload = bench.sized(BUSY_PAPER)
    trip_us = min(bench.round_trips_us.values())
    run = bench.median_run(workload, "zmq")
    wakes, wall_s = run.timing["wakes"], run.timing["wall_s"]
    yield Figure("frames, ACKs included", run.frames)
    yield Figure("wakes per frame", wakes / run.frames, "", ("<=", 3))
    yield Figure("wall time, with starting the processes", wall_s, "s")
    yield Figure("the faster bare round trip", trip_us, "us")
    ratio = wall_s / (wakes * trip_us / 1e6)
    yield Figure("wall time against a bare round trip per wake", ratio, "times", ("<=", 6))
    _, footprint = bench.watch(workload)
    yield Figure("PSS that a node adds: its private pages", footprint.added_mb, "MB", ("<=", 6))
    yield Figure("PSS of a node, with its share of the common pages", footprint.node_mb, "MB")


def chains(bench: Bench) -> Iterator[Figure]:
    """7 nodes at 165 packets a minute, under sender-based Orchestra"""
    return _speeds(bench, CHAINS)


def grid(bench: Bench) -> Iterator[Figure]:
    """100 nodes at 1 packet a minute, under sender-based Orchestra"""
    return _speeds(bench, GRID)


def paper(bench: Bench) -> Iterator[Figure]:
    """The paper's 14 nodes at 30 packets a minute, under GT-TSCH"""
    for transport in ("zmq", "inline"):
        run = bench.median_run(bench.sized(PAPER), transport)
        yield Figure(f"paper, {transport}: speed", run.timing["speed"], "s/s")


def _speeds(bench: Bench, workload: Workload) -> Iterator[Figure]:
    name, workload = workload.scenario, bench.sized(workload)
    speeds, before = {}, yardstick_s()
    for transport in ("zmq", "inline"):
        run, after = bench.median_run(workload, transport), yardstick_s()
        yardstick, before = statistics.mean([before, after]), after
        speeds[transport] = speed = run.timing["speed"]
        target, title = TARGETS[name, transport].at(yardstick), f"{name}, {transport}"
        yield Figure(f"{title}: yardstick, before and after", yardstick, "s")
        yield Figure(f"{title}: speed", speed, "s/s", (">=", target))
        yield Figure("  against the target", speed / target, "times")
        for peer, recorded in PEERS[name].items():
            yield Figure(f"  against {peer}, scaled", speed / recorded.at(yardstick), "times")
    # A network that has fallen apart would be quick to run.
    yield Figure(f"{name}: nodes joined", run.summary["joined"])
    yield Figure(f"{name}: packets made", run.summary["generated"])
    yield Figure(f"{name}: packets delivered", run.summary["delivered"])
    if bench.tsch_sim:
        yield from tsch_sim.compare(bench, workload, speeds)
