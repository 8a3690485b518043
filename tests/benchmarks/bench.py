"""How things are measured: runs of the command as a user makes them."""

import functools
import json
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from tests.benchmarks.builds import Build, Builds
from tests.benchmarks.figures import Failure
from tests.orchestrator.launch.family import PROC, family, read
from tests.support import PROJECT

QUICK_SHARE = 0.05
LONGEST_QUICK_S = 600  # a quick run that ends before it is sampled is made longer, up to this
# A child's peak memory starts at its parent's, so a small interpreter stands in between.
PEAK = """
import resource, subprocess, sys
if status := subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL):
    sys.exit(status)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
SAMPLING_SHARE = 0.02  # of one core, for reading the processes' memory
POLL_S = 0.05


class Workload(NamedTuple):
    scenario: str
    warmup_s: float
    duration_s: float
    drain_s: float
    settings: dict[str, Any]
    options: tuple[str, ...] = ()  # of the command

    def stretched(self, factor: float) -> "Workload":
        times = (self.warmup_s * factor, self.duration_s * factor, self.drain_s * factor)
        return Workload(self.scenario, *times, self.settings, self.options)

    def overrides(self) -> dict[str, Any]:
        times = {key: getattr(self, key) for key in ("warmup_s", "duration_s", "drain_s")}
        return {"seed": 1, **times, **self.settings}


class Result(NamedTuple):
    timing: dict[str, Any]
    summary: dict[str, Any]

    @property
    def frames(self) -> int:
        return int(self.summary["frames"]["total"])


@dataclass
class Footprint:
    start_s: float = 0  # from the command to the first slot
    total_mb: float = 0  # the peak of all processes' PSS
    node_mb: float = 0  # a node's mean PSS, with its share of the pages that all have in common
    added_mb: float = 0  # a node's private pages, by which the total would fall without it


def output(command: Sequence[str | Path], env: dict[str, str] | None = None) -> str:
    result = subprocess.run(command, cwd=PROJECT, env=env, capture_output=True, text=True)
    if result.returncode:
        raise Failure(f"a program ended with status {result.returncode}:\n{result.stderr.strip()}")
    return result.stdout


def time_and_peak(
    command: Sequence[str | Path], env: dict[str, str] | None = None
) -> tuple[float, float]:
    """Wall seconds, start-up included, and the peak resident MB of its largest process."""
    began = time.perf_counter()
    peak = int(output([sys.executable, "-S", "-c", PEAK, *command], env))
    return time.perf_counter() - began, peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def _memory_mb(pid: int) -> tuple[float, float]:
    """A process's PSS and its private memory."""
    lines = read(pid, "smaps_rollup").splitlines()
    pss, private = (
        sum(int(line.split()[1]) for line in lines if line.startswith(key)) * 1024 / 1e6
        for key in ("Pss:", "Private_")
    )
    return pss, private


class Bench:
    """Runs workloads in a scratch folder. `release` is the commit that speed is compared with."""

    def __init__(
        self, folder: Path, *, quick: bool, release: str, rounds: int, tsch_sim: Path | None
    ) -> None:
        self.folder, self.quick, self.tsch_sim = folder, quick, tsch_sim
        self.release, self.rounds = release, 1 if quick else rounds
        self.out = folder / "run"  # of the latest run
        self._builds = Builds(folder, may_compile=not quick)

    @functools.cached_property
    def round_trips_us(self) -> dict[str, float]:
        command = [sys.executable, "-m", "tests.benchmarks.ping_pong"]
        trips, repeats = ("500", 1) if self.quick else ("10000", 3)
        return {
            mode: statistics.median(float(output([*command, mode, trips])) for _ in range(repeats))
            for mode in ("free", "pinned")
        }

    def sized(self, workload: Workload) -> Workload:
        return workload.stretched(QUICK_SHARE) if self.quick else workload

    def run(self, workload: Workload, transport: str, build: Build, *options: str) -> Result:
        output([*self._command(workload, transport), *options], self._builds.environment(build))
        return self._result()

    def median_run(self, workload: Workload, transport: str, build: Build) -> Result:
        runs = [self.run(workload, transport, build) for _ in range(1 if self.quick else 3)]
        return sorted(runs, key=lambda run: run.timing["loop_s"])[len(runs) // 2]

    def run_inline(self, workload: Workload, build: Build) -> tuple[Result, float]:
        """Also gives the peak MB."""
        environment = self._builds.environment(build)
        _, peak_mb = time_and_peak(self._command(workload, "inline"), environment)
        return self._result(), peak_mb

    def advance_s(self, workload: Workload, build: Build, mode: str) -> float:
        """The seconds that a `Simulation` takes, "stepped" or "at-once"."""
        shutil.rmtree(self.out, ignore_errors=True)
        program = sys.executable, "-P", Path(__file__).with_name("stepping.py")
        arguments = workload.scenario, json.dumps(workload.overrides()), self.out, mode
        return float(output([*program, *arguments], self._builds.environment(build)))

    def watch(self, workload: Workload, build: Build) -> tuple[Result, Footprint]:
        """Run a process per node, and sample their memory."""
        if not (PROC / "self" / "smaps_rollup").exists():
            raise Failure("the memory of many processes can be measured only on Linux")
        command, errors = self._command(workload, "zmq"), self.folder / "errors.txt"
        env, began = self._builds.environment(build), time.perf_counter()
        with (
            errors.open("w") as file,
            subprocess.Popen(command, env=env, stdout=subprocess.DEVNULL, stderr=file) as run,
        ):
            try:
                footprint = self._sample(run, began)
            finally:
                run.terminate()
        if run.returncode:
            raise Failure(
                f"a run ended with status {run.returncode}:\n{errors.read_text().strip()}"
            )
        if not footprint.node_mb:
            if self.quick and workload.duration_s < LONGEST_QUICK_S:
                return self.watch(workload.stretched(2), build)
            raise Failure("a run ended before its memory could be measured")
        return self._result(), footprint

    def _sample(self, run: "subprocess.Popen[bytes]", began: float) -> Footprint:
        log = self.out / "events.jsonl"
        while run.poll() is None and not (log.exists() and log.stat().st_size):
            time.sleep(POLL_S)
        footprint = Footprint(start_s=time.perf_counter() - began)
        processes = family(run.pid)
        others = set(processes.everyone) - set(processes.nodes)
        while True:
            cpu_s = time.process_time()
            nodes = [_memory_mb(pid) for pid in processes.nodes]
            total_mb = sum(pss for pss, _ in [*nodes, *map(_memory_mb, others)])
            footprint.total_mb = max(footprint.total_mb, total_mb)
            # Once they begin to exit, the last ones inherit the pages that all had shared.
            if nodes and all(read(pid, "cmdline") for pid in processes.nodes):
                footprint.node_mb, footprint.added_mb = map(
                    statistics.mean, zip(*nodes, strict=True)
                )
            try:
                run.wait(max(POLL_S, (time.process_time() - cpu_s) / SAMPLING_SHARE))
            except subprocess.TimeoutExpired:
                continue
            return footprint

    def _command(self, workload: Workload, transport: str) -> list[str]:
        shutil.rmtree(self.out, ignore_errors=True)
        sets = [f"--set={key}={json.dumps(value)}" for key, value in workload.overrides().items()]
        options = ("--out", str(self.out), "--transport", transport)
        program = sys.executable, "-P", "-m", "orchestrator", "run", workload.scenario
        return [*program, *options, *workload.options, *sets]

    def _result(self) -> Result:
        timing, summary = (self.out / "timing.json", self.out / "summary.json")
        return Result(json.loads(timing.read_text()), json.loads(summary.read_text()))
