"""What is run, and how fast other simulators ran it."""

from typing import NamedTuple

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


class Speed(NamedTuple):
    """Simulated seconds per wall second, on a machine with the given yardstick."""

    speed: float
    yardstick_s: float

    def at(self, yardstick_s: float) -> float:
        return self.speed * self.yardstick_s / yardstick_s


TARGETS = {
    ("chains", "zmq"): Speed(130, 1.5),
    ("chains", "inline"): Speed(260, 1.5),
    ("grid", "zmq"): Speed(55, 1.5),
    ("grid", "inline"): Speed(180, 1.5),
}
# Cooja 630e719d with Contiki-NG 4.8, the 6TiSCH Simulator d6c57e3, and TSCH-Sim 20890b2.
PEERS = {
    "chains": {
        "Cooja": Speed(105.56, 1.532),
        "the 6TiSCH Simulator": Speed(129.16, 1.501),
        "TSCH-Sim": Speed(1519.96, 1.598),
    },
    "grid": {
        "Cooja": Speed(4.66, 1.493),
        "the 6TiSCH Simulator": Speed(18.10, 1.542),
        "TSCH-Sim": Speed(362.79, 1.595),
    },
}
