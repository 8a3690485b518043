"""What is run."""

from tests.benchmarks.bench import Workload

_SB8 = {
    "scheduler.name": "orchestra",
    "scheduler.orchestra.mode": "sender",
    "scheduler.orchestra.unicast": 8,
}
CHAINS = Workload("chains", 600, 600, 0, {**_SB8, "traffic.rate_ppm": 165})
GRID = Workload("grid", 600, 1200, 0, {**_SB8, "traffic.rate_ppm": 1})
PAPER = Workload("paper", 600, 600, 30, {})
BUSY_PAPER = PAPER._replace(settings={"traffic.rate_ppm": 165})


def large(side: int) -> Workload:
    """A square of the bundled `large`, with its spacing and its root to about 64 nodes."""
    size = {"rows": side, "columns": side, "roots": round(side * side / 64)}
    return Workload("large", 300, 300, 30, {f"topology.{key}": n for key, n in size.items()})
