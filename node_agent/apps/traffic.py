"""The `[traffic]` table, a node's part in a flow, and the instants of its packets."""

import itertools
import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from node_agent.base.settings import within

MAX_RATE_PPM = 60_000
MAX_PAYLOAD = 1280 - 40 - 8 - 8  # the IPv6, hop-by-hop and UDP headers take the rest
ROOT = 0  # as a destination: the root that the node has at the time
HOST = -1  # as a destination: the host behind that root

ListedPacket = tuple[float, int, int]  # its time in seconds, destination and payload's size


@dataclass(frozen=True)
class TrafficSettings:
    """The `[traffic]` table."""

    rate_ppm: float = 30
    payload_bytes: int = 20
    pattern: Literal["periodic", "poisson", "burst"] = "periodic"
    burst_size: int = 5
    reply: bool = False
    port: int = 61616
    source_port: int = 61617

    def __post_init__(self) -> None:
        within(
            self, rate_ppm=(0, MAX_RATE_PPM), payload_bytes=(4, MAX_PAYLOAD), burst_size=(1, 1000)
        )
        within(self, port=(1, 0xFFFF), source_port=(1, 0xFFFF))


@dataclass(frozen=True)
class TrafficPlan:
    """One node's traffic. Each of `changes` is (seconds, new rate in ppm), in time order."""

    settings: TrafficSettings = field(default_factory=TrafficSettings)
    start_s: float = 0
    stop_s: float = 0
    changes: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True)
class FlowPlan:
    """One node's part in a flow. It sends `traffic` to each of `destinations`, and `packets`.

    `[traffic]` is the flow whose name is empty.
    """

    name: str
    traffic: TrafficPlan
    destinations: Sequence[int] = ()
    packets: Sequence[ListedPacket] = ()
    # An application makes the packets itself, for any of its `peers`.
    application: str | None = None
    application_settings: dict[str, Any] = field(default_factory=dict)
    peers: Sequence[int] = ()
    reboots_s: Sequence[float] = ()


def packet_times(plan: TrafficPlan, rng: random.Random) -> Iterator[int]:
    """The instant of every packet of the run, in µs.

    A packet's number is its place in this sequence, so a rebooted node reuses none.
    """
    steps = [(plan.start_s, plan.settings.rate_ppm), *plan.changes, (plan.stop_s, 0.0)]
    for (begin, rate), (end, _) in itertools.pairwise(steps):
        begin, end = max(begin, plan.start_s), min(end, plan.stop_s)
        if rate > 0 and begin < end:
            # A change's own µs has the old rate: when a run is steered, that packet may be out.
            earliest = round(begin * 1e6) + 1 if begin > plan.start_s else 0
            end += 1e-6 * (end < plan.stop_s)
            for instant in _instants(plan.settings, begin, end, 60 / rate, rng):
                instant_us = int(instant * 1e6)
                yield instant_us if instant_us > earliest else earliest


def _instants(
    settings: TrafficSettings, begin: float, end: float, gap: float, rng: random.Random
) -> Iterator[float]:
    if settings.pattern == "poisson":
        while (begin := begin - gap * math.log(1 - rng.random())) < end:
            yield begin
        return
    size = settings.burst_size if settings.pattern == "burst" else 1
    for period in itertools.count():
        instant = begin + (period + rng.random()) * gap * size
        if instant >= end:
            return
        yield from itertools.repeat(instant, size)
