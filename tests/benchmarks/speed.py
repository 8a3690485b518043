"""Speed against the first release and TSCH-Sim, and the cost of a process per node."""

import statistics
from collections import defaultdict
from collections.abc import Iterator

from tests.benchmarks import tsch_sim
from tests.benchmarks.bench import Bench, Workload
from tests.benchmarks.builds import COMPILED, PLAIN, RELEASE
from tests.benchmarks.figures import Figure
from tests.benchmarks.workloads import BUSY_PAPER, CHAINS, GRID, PAPER
from tests.support import digests

ROUNDS = 9
PEER = "TSCH-Sim"
# Times the release's speed.
TARGETS = {
    ("chains", "inline"): {PLAIN: 1.1, COMPILED: 2.3},
    ("grid", "inline"): {PLAIN: 1.1, COMPILED: 2.0},
    ("paper", "inline"): {PLAIN: 1.3, COMPILED: 2.5},
    ("chains", "zmq"): {PLAIN: 1.0, COMPILED: 1.5},
}


def overhead(bench: Bench) -> Iterator[Figure]:
    """What a process per node costs: `paper` at 165 packets a minute, on the plain build"""
    workload = bench.sized(BUSY_PAPER)
    yield Figure("bare round trip, on any core", bench.round_trips_us["free"], "us")
    yield Figure("bare round trip, pinned to one core", bench.round_trips_us["pinned"], "us")
    trip_us = min(bench.round_trips_us.values())
    run = bench.median_run(workload, "zmq", PLAIN)
    wakes, wall_s = run.timing["wakes"], run.timing["wall_s"]
    yield Figure("frames, ACKs included", run.frames)
    yield Figure("wakes per frame", wakes / run.frames, "", ("<=", 3))
    yield Figure("wall time, with starting the processes", wall_s, "s")
    ratio = wall_s / (wakes * trip_us / 1e6)
    yield Figure("wall time against a bare round trip per wake", ratio, "times", ("<=", 6))
    _, footprint = bench.watch(workload, PLAIN)
    yield Figure("PSS that a node adds: its private pages", footprint.added_mb, "MB", ("<=", 6))
    yield Figure("PSS of a node, with its share of the common pages", footprint.node_mb, "MB")


def chains(bench: Bench) -> Iterator[Figure]:
    """7 nodes at 165 packets a minute, under sender-based Orchestra"""
    return _compare(bench, CHAINS, with_peer=True)


def grid(bench: Bench) -> Iterator[Figure]:
    """100 nodes at 1 packet a minute, under sender-based Orchestra"""
    return _compare(bench, GRID, with_peer=True)


def paper(bench: Bench) -> Iterator[Figure]:
    """The paper's 14 nodes at 30 packets a minute, under GT-TSCH"""
    return _compare(bench, PAPER, with_peer=False)


def _ratio(ours: list[float], theirs: list[float]) -> float:
    """The median of the rounds' ratios, since the pace changes less within a round than between."""
    return statistics.median(a / b for a, b in zip(ours, theirs, strict=True))


def _compare(bench: Bench, workload: Workload, with_peer: bool) -> Iterator[Figure]:
    """Each round runs every build in turn, so that a change in the machine's pace meets all."""
    name, workload = workload.scenario, bench.sized(workload)
    speeds: dict[tuple[str, str], list[float]] = defaultdict(list)
    work, outputs = {}, set()
    for _ in range(1 if bench.quick else ROUNDS):
        for transport in "inline", "zmq":
            for build in RELEASE, PLAIN, COMPILED:
                run = bench.run(workload, transport, build)
                speeds[transport, build].append(run.timing["speed"])
                work[build] = run.summary["generated"], run.summary["delivered"], run.frames
                if build != RELEASE:
                    outputs.add(tuple(digests(bench.out)))
        if with_peer and bench.tsch_sim:
            theirs = tsch_sim.run(bench, workload)
            speeds["inline", PEER].append(theirs.speed)
            work[PEER] = theirs.made, theirs.delivered
    for (transport, build), own in speeds.items():
        title = f"{name}, {build}" if build == PEER else f"{name}, {transport}, {build}"
        yield Figure(f"{title} ({min(own):,.0f} to {max(own):,.0f})", statistics.median(own), "s/s")
        if build == PEER:
            ratio = _ratio(speeds["inline", COMPILED], own)
            target = (">", 1) if name == "grid" else None
            yield Figure(f"{name}, inline, {COMPILED} against {PEER}", ratio, "times", target)
        elif build != RELEASE:
            least = TARGETS.get((name, transport), {}).get(build)
            ratio = _ratio(own, speeds[transport, RELEASE])
            target = (">=", least) if least else None
            yield Figure(f"{title} against {RELEASE}", ratio, "times", target)
    yield Figure(f"{name}: different outputs of our builds", len(outputs), "", ("<=", 1))
    # A network that has fallen apart would be quick to run.
    share = work[PLAIN][2] / work[RELEASE][2]
    yield Figure(f"{name}: frames against {RELEASE}", share, "times", (">=", 0.95))
    for build, counts in work.items():
        for what, count in zip(("packets made", "delivered", "frames"), counts, strict=False):
            if build != COMPILED:
                yield Figure(f"{name}, {build}: {what}", count)
