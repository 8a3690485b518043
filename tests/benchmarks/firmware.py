"""The speed of real firmware."""

import os
from collections.abc import Iterator

from tests.benchmarks.bench import Bench, Workload
from tests.benchmarks.builds import PLAIN
from tests.benchmarks.figures import Figure, Skipped
from tests.benchmarks.workloads import CHAINS, GRID
from tests.contiki_ng.libraries import pair


def firmware(bench: Bench) -> Iterator[Figure]:
    """Contiki-NG 4.8 on every node of `chains` and `grid`, from GT_TSCH_FIRMWARE"""
    if not os.environ.get("GT_TSCH_FIRMWARE"):
        raise Skipped("GT_TSCH_FIRMWARE names no folder of Contiki-NG libraries")
    for workload in CHAINS, GRID:
        yield from _speeds(bench, bench.sized(workload))


def _speeds(bench: Bench, workload: Workload) -> Iterator[Figure]:
    name = workload.scenario
    files = pair("4.8", "sb8", "sink", f"source{workload.settings['traffic.rate_ppm']}")
    keys = {"roots": "root", "nodes": "node", "packet_line": r"made (\d+)"}
    workload = workload._replace(
        settings={f"firmware.{key}": value for key, value in keys.items()},
        options=tuple(f"--firmware={role}={file}" for role, file in files.items()),
    )
    for transport in "zmq", "inline":
        run = bench.median_run(workload, transport, PLAIN)
        yield Figure(f"{name}, {transport}: speed", run.timing["speed"], "s/s")
    yield Figure(f"{name}: nodes joined", run.summary["joined"])
    yield Figure(f"{name}: packets made", run.summary["generated"])
    yield Figure(f"{name}: packets delivered", run.summary["delivered"])
