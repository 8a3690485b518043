"""Delivery, delay and queue lengths from the start of traffic, in a fixed number of bins."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any, Final

from channel_broker.events import powers_off
from channel_broker.protocol import Event
from orchestrator.results import Results
from orchestrator.results.ledger import ARRIVED, FOUND, LOST, MADE, Packet

BINS: Final = 120
DELAY_BARS = 40


class Bins:
    """One node's packets, by the bin in which they were made, and its longest queue in each."""

    __slots__ = ("delay_ms", "delivered", "dropped", "generated", "peak", "queued")

    def __init__(self) -> None:
        self.generated, self.delivered, self.dropped = [0] * BINS, [0] * BINS, [0] * BINS
        self.delay_ms = [0.0] * BINS  # in all
        self.peak = [0] * BINS
        self.queued = 0


class Series:
    """Listens to `results`, and counts the packets of every flow and reply, or of one `flow`."""

    def __init__(self, results: Results, flow: str | None = None) -> None:
        scenario, self._flow = results.scenario, flow
        self._start_s = scenario.warmup_s
        self._width_s = max(scenario.end_s - scenario.warmup_s, 1) / BINS
        self.nodes = {node.id: Bins() for node in scenario.nodes}
        # The page's delays leave out replies, as the summary's do.
        self._timed, self._delay_ms = [0] * BINS, [0.0] * BINS
        self._bin, self._edge_s = 0, self._start_s + self._width_s
        results.listen(
            {
                "packet_generated": self._taken,
                "packet_received": self._taken,
                "packet_copied": self._taken,
                "packet_sent": self._released,
                "packet_dropped": self._released,
                "packet_delivered": self._released,
                "scenario_event": self._scenario_event,
                MADE: self._made,
                ARRIVED: self._arrived,
                LOST: self._lost,
                FOUND: partial(self._lost, number=-1),
            }
        )

    # The queues leave out inferred events: frames show a drop too late to give a length.

    def _taken(self, event: Event) -> None:
        if event["t"] >= self._edge_s:
            self._close_bins(event["t"])
        if "inferred" not in event:
            self.nodes[event["node"]].queued += 1

    def _released(self, event: Event) -> None:
        if event["t"] >= self._edge_s:
            self._close_bins(event["t"])
        if "inferred" in event:
            return
        kind: str = event["event"]
        node = self.nodes[event["node"]]
        node.queued -= 1
        if kind != "packet_delivered":
            # A packet that is turned away was never in the queue.
            length: int = node.queued + (kind == "packet_sent" or event["reason"] == "retries")
            if length > node.peak[self._bin]:
                node.peak[self._bin] = length

    def _scenario_event(self, event: Event) -> None:
        if event["t"] >= self._edge_s:
            self._close_bins(event["t"])
        if powers_off(event):
            self.nodes[event["node"]].queued = 0

    def _made(self, packet: Packet) -> None:
        if self._flow is None or packet.flow == self._flow:
            self.nodes[packet.source].generated[self._bin_of(packet.made_s)] += 1

    def _arrived(self, packet: Packet) -> None:
        if self._flow is None or packet.flow == self._flow:
            node, index = self.nodes[packet.source], self._bin_of(packet.made_s)
            delay_ms = round((packet.last["t"] - packet.made_s) * 1e6) / 1000
            node.delivered[index] += 1
            node.delay_ms[index] += delay_ms
            if not packet.reply:
                self._timed[index] += 1
                self._delay_ms[index] += delay_ms

    def _lost(self, packet: Packet, number: int = 1) -> None:
        if self._flow is None or packet.flow == self._flow:
            self.nodes[packet.source].dropped[self._bin_of(packet.made_s)] += number

    def data(self) -> dict[str, Any]:
        """The bins of a run that has ended, as the page reads them."""
        self._close_bins(self._start_s + BINS * self._width_s)
        return {
            "start": self._start_s,
            "width": self._width_s,
            "timed": self._timed,
            "delayMs": [round(total, 1) for total in self._delay_ms],
            "nodes": {
                id: {"queue": node.peak, "generated": node.generated, "delivered": node.delivered}
                for id, node in self.nodes.items()
            },
        }

    def _bin_of(self, time_s: float) -> int:
        """The bin of a time. An external node may make a packet that counts in the warm-up."""
        index = int((time_s - self._start_s) / self._width_s)
        return 0 if index < 0 else index if index < BINS else BINS - 1

    def _close_bins(self, now: float) -> None:
        """Move on to the bin of `now`. What waits in a queue at an edge counts for both sides."""
        waiting = [node for node in self.nodes.values() if node.queued > 0]
        first, self._bin = self._bin, self._bin_of(now)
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
