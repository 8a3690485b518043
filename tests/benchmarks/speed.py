"""Speed against a release and TSCH-Sim, and the cost of a process per node and of stepping."""

import itertools
import statistics
from collections import defaultdict
from collections.abc import Iterable, Iterator

from tests.benchmarks import tsch_sim
from tests.benchmarks.bench import Bench, Result, Workload
from tests.benchmarks.builds import COMPILED, PLAIN, Build
from tests.benchmarks.figures import Failure, Figure
from tests.benchmarks.workloads import BUSY_PAPER, CHAINS, GRID, PAPER
from tests.support import digests

PEER = "TSCH-Sim"
TRANSPORTS = "inline", "zmq"
AGAINST_RELEASE = "<=", 1.05  # times its time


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


def stepping(bench: Bench) -> Iterator[Figure]:
    """`paper` inline, advanced once a slotframe against all at once"""
    workload, outputs = bench.sized(PAPER), set()
    for build in PLAIN, COMPILED:
        modes, seconds = ["at-once", "stepped"], defaultdict(list)
        for _ in range(bench.rounds):
            for mode in modes:
                seconds[mode].append(bench.advance_s(workload, build, mode))
                outputs.add(tuple(digests(bench.out)))
            modes.reverse()
        if len(outputs) > 1:
            raise Failure("stepping gave other bytes than running at once")
        for mode, times in seconds.items():
            yield Figure(f"{build}, {mode}", statistics.median(times), "s")
        ratio = _ratio(seconds["stepped"], seconds["at-once"])
        yield Figure(f"{build}: stepped against at once", ratio, "times", ("<=", 1.2))


def _ratio(ours: Iterable[float], theirs: Iterable[float]) -> float:
    """The median of the rounds' ratios, since the pace changes less within a round than between."""
    return statistics.median(a / b for a, b in zip(ours, theirs, strict=True))


def _speed(title: str, speeds: list[float]) -> Figure:
    spread = f"{min(speeds):,.0f} to {max(speeds):,.0f}"
    return Figure(f"{title} ({spread})", statistics.median(speeds), "s/s")


def _timings(runs: list[Result], key: str) -> list[float]:
    return [run.timing[key] for run in runs]


def _compare(bench: Bench, workload: Workload, with_peer: bool) -> Iterator[Figure]:
    """Time both builds beside the release's, on both transports.

    Each round runs them all, so that a change in the machine's pace meets all. Every other round
    is in reverse, so that none is always first.
    """
    name, workload = workload.scenario, bench.sized(workload)
    released = {build: build._replace(commit=bench.release) for build in (PLAIN, COMPILED)}
    builds = [build for ours, theirs in released.items() for build in (theirs, ours)]
    runs: dict[tuple[str, Build], list[Result]] = defaultdict(list)
    peer_runs, outputs = [], set()
    for _ in range(bench.rounds):
        for transport, build in itertools.product(TRANSPORTS, builds):
            runs[transport, build].append(bench.run(workload, transport, build))
            if not build.commit:
                outputs.add(tuple(digests(bench.out)))
        builds.reverse()
        if with_peer and bench.tsch_sim:
            peer_runs.append(tsch_sim.run(bench, workload))
    if len(outputs) > 1:
        raise Failure(f"{name} gave different bytes in different builds, transports or rounds")
    for transport, build in itertools.product(TRANSPORTS, released):
        ours, theirs = runs[transport, build], runs[transport, released[build]]
        title = f"{name}, {transport}, {build}"
        yield _speed(title, _timings(ours, "speed"))
        yield _speed(f"  {bench.release}", _timings(theirs, "speed"))
        loop = _ratio(_timings(theirs, "speed"), _timings(ours, "speed"))
        yield Figure(f"{title}: time against {bench.release}", loop, "times", AGAINST_RELEASE)
        whole = _ratio(_timings(ours, "wall_s"), _timings(theirs, "wall_s"))
        yield Figure("  with what comes before and after the loop", whole, "times")
    ours, theirs = runs["inline", PLAIN][0], runs["inline", released[PLAIN]][0]
    yield Figure(f"{name}: packets made", ours.summary["generated"])
    yield Figure(f"{name}: packets delivered", ours.summary["delivered"])
    # A network that has fallen apart would be quick to run.
    share = ours.frames / theirs.frames
    yield Figure(f"{name}: frames against {bench.release}", share, "times", (">=", 0.95))
    if peer_runs:
        yield from _against_peer(name, _timings(runs["inline", COMPILED], "speed"), peer_runs)
    elif with_peer:
        print(f"  skipped: the comparison with {PEER}, which needs --tsch-sim")


def _against_peer(name: str, ours: list[float], runs: list[tsch_sim.Run]) -> Iterator[Figure]:
    theirs = [run.speed for run in runs]
    yield _speed(f"{name}, {PEER}", theirs)
    title, target = f"{name}, inline, {COMPILED}", (">", 1) if name == "grid" else None
    yield Figure(f"{title}: speed against {PEER}", _ratio(ours, theirs), "times", target)
    yield Figure(f"{name}, {PEER}: packets made", runs[0].made)
    yield Figure(f"{name}, {PEER}: packets delivered", runs[0].delivered)
