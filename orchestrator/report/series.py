"""Delivery, delay and queue lengths from the start of traffic, in a fixed number of bins."""

import math
from collections.abc import Iterable
from typing import Any

from channel_broker.events import powers_off
from channel_broker.protocol import Event
from orchestrator.results import Results
from orchestrator.results.ledger import ARRIVED, MADE, Packet

BINS = 120
DELAY_BARS = 40


class _Bins:
    __slots__ = ("delivered", "generated", "peak", "queued")

    def __init__(self) -> None:
        self.queued = 0
        self.peak = [0] * BINS
        # By the bin in which the packet was made, so that the two give a delivery ratio.
        self.generated = [0] * BINS
        self.delivered = [0] * BINS


class Series:
    """Listens to `results`, and counts the packets of every flow, and their replies."""

    def __init__(self, results: Results) -> None:
        scenario = results.scenario
        self._start_s = scenario.warmup_s
        self._width_s = max(scenario.end_s - scenario.warmup_s, 1) / BINS
        self._nodes = {node.id: _Bins() for node in scenario.nodes}
        self._delay_s = [0.0] * BINS
        self._bin, self._edge_s = 0, self._start_s + self._width_s
        steps = ("generated", "received", "sent", "dropped", "delivered")
        results.listen({f"packet_{step}": self._queue for step in steps})
        results.listen({"scenario_event": self._queue, MADE: self._made, ARRIVED: self._arrived})

    def _queue(self, event: Event) -> None:
        if event["t"] >= self._edge_s:
            self._close_bins(event["t"])
        kind, node = event["event"], self._nodes.get(event["node"])
        if node is None or "inferred" in event:  # frames show a drop too late to give a length
            return
        if kind == "packet_received" or kind == "packet_generated":
            node.queued += 1
        elif kind == "packet_delivered":
            node.queued -= 1
        elif kind != "scenario_event":
            node.queued -= 1
            # A packet that is turned away was never in the queue.
            length = node.queued + (kind == "packet_sent" or event["reason"] == "retries")
            if length > node.peak[self._bin]:
                node.peak[self._bin] = length
        elif powers_off(event):
            node.queued = 0

    def _made(self, packet: Packet) -> None:
        self._nodes[packet.source].generated[self.bin_of(packet.made_s)] += 1

    def _arrived(self, packet: Packet) -> None:
        index = self.bin_of(packet.made_s)
        self._nodes[packet.source].delivered[index] += 1
        self._delay_s[index] += packet.last["t"] - packet.made_s

    def data(self) -> dict[str, Any]:
        self._close_bins(self._start_s + BINS * self._width_s)
        return {
            "start": self._start_s,
            "width": self._width_s,
            "delayMs": [round(total * 1000) for total in self._delay_s],
            "nodes": {
                id: {"queue": node.peak, "generated": node.generated, "delivered": node.delivered}
                for id, node in self._nodes.items()
            },
        }

    def bin_of(self, time_s: float) -> int:
        """The bin of a time. An external node may make a packet that counts in the warm-up."""
        return max(0, min(int((time_s - self._start_s) / self._width_s), BINS - 1))

    def _close_bins(self, now: float) -> None:
        """Move on to the bin of `now`. What waits in a queue at an edge counts for both sides."""
        waiting = [node for node in self._nodes.values() if node.queued > 0]
        first, self._bin = self._bin, self.bin_of(now)
        for node in waiting:
            for index in range(first, self._bin + 1):
                node.peak[index] = max(node.peak[index], node.queued)
        self._edge_s = self._start_s + (self._bin + 1) * self._width_s
        if self._bin == BINS - 1:
            self._edge_s = math.inf


def delay_histogram(delays_ms: Iterable[float], p99_ms: float | None) -> dict[str, Any]:
    """Count delays in bars. The last holds all slower ones, lest a straggler squash the rest."""
    rough = max((p99_ms or 0) * 1.25, 1) / DELAY_BARS
    power = 10 ** math.floor(math.log10(rough))
    width_ms = next(step * power for step in (1, 2, 5, 10) if step * power >= rough)
    counts = [0] * (math.ceil(rough * DELAY_BARS / width_ms) + 1)
    for delay_ms in delays_ms:
        counts[min(int(delay_ms / width_ms), len(counts) - 1)] += 1
    return {"width": width_ms, "counts": counts}
