"""Sending: which frame goes in which cell, retries, backoff and bursts."""

from collections.abc import Callable
from operator import index
from typing import Any, Final

from channel_broker.protocol import Transmission
from node_agent.base.context import Context
from node_agent.mac.beacons import Beacons
from node_agent.mac.cell import Cell
from node_agent.mac.cell_search import CellSearch
from node_agent.mac.frames import ROOM, Framer
from node_agent.mac.hooks import CellPolicy
from node_agent.mac.network import TschNetwork
from node_agent.mac.piggyback import Piggyback
from node_agent.mac.queues import MAX_PRIORITY, NeighborQueue, Outgoing, Queues
from node_agent.mac.schedule import Schedule

# Who goes first within one cell. Other unicasts follow, by priority and then the longest queue.
_EB: Final = -1_000_002
_BROADCAST: Final = -1_000_001
_SIXP: Final = -1_000_000
_PER_PRIORITY: Final = 2048  # more than any queue holds


class Transmitter:
    """Holds one node's queues, plans its next transmission, and takes the outcome.

    It calls `measured` with the neighbour, attempts and outcome of each finished unicast.
    """

    __slots__ = (
        "_asn_offset", "_burst_length", "_clock", "_hopping", "_measured", "_rng", "_scheduler",
        "_settings", "avoided", "beacons", "burst", "framer", "no_beacon_before", "piggyback",
        "planned", "queues", "room", "search",
    )  # fmt: skip

    def __init__(
        self,
        context: Context,
        network: TschNetwork,
        schedule: Schedule,
        scheduler: CellPolicy,
        measured: Callable[[int, int, bool], None],
    ) -> None:
        self._clock, self._rng = context.clock, context.rng
        self._settings, self._hopping = network.settings, list(network.settings.hopping)
        self.framer = Framer(context.eui64, network, context.directory, context.shortcuts)
        self.room = ROOM - network.overhead  # for a payload
        self._asn_offset = network.asn_offset
        self._scheduler, self._measured = scheduler, measured
        self.queues = Queues(self._settings.queue, lambda: self._rng.randrange(256))
        self.beacons = Beacons(context, network, schedule, scheduler)
        self.piggyback = Piggyback(scheduler) if scheduler.ie_bytes else None
        self.avoided: dict[int, frozenset[int]] = {}  # physical channels, by neighbour
        self.search = CellSearch(schedule, scheduler, self._hopping, self.avoided)
        self.no_beacon_before = 0  # the ASN up to which the last plan found no cell for an EB
        self.planned: tuple[Outgoing, Cell, int] | None = None  # with the physical channel
        self.burst: tuple[int, int | None, Cell, int] | None = None  # ASN, neighbour, as planned
        self._burst_length = 0

    def send(self, frame: Outgoing) -> bool:
        """Queue a frame. False means that there is no room, and `done` is never called."""
        due = self.beacons.due()
        if frame.kind != "sixp" and (priority := self._scheduler.queue_priority(frame)) != 0:
            if priority not in range(MAX_PRIORITY + 1):
                raise ValueError(
                    f"queue_priority must return a whole number from 0 to {MAX_PRIORITY}, "
                    f"not {priority!r}"
                )
            frame.priority = int(priority)
        reserved = due is not None and due <= self._clock.slot + self._asn_offset  # for an EB
        while not self.queues.push(frame, reserved):
            if not frame.priority or (rival := self.queues.least_urgent(frame)) is None:
                return False
            rival.displaced = True
            self._finish(rival, False)
        self._scheduler.on_queued(frame)
        return True

    def send_keepalive(self, neighbor: int) -> None:
        if all(frame.kind != "keepalive" for frame in self.queues.waiting(neighbor)):
            self.send(Outgoing("keepalive", neighbor))

    def discard(self, neighbor: int | None) -> None:
        """Give up the control frames that wait for a neighbour."""
        for frame in self.queues.waiting(neighbor):
            if frame.kind != "data" and frame in self.queues.waiting(neighbor):
                self._finish(frame, False)

    def plan(self, first_slot: int, timer: int) -> Transmission | None:
        """The next transmission from `first_slot` on, unless the node wakes first, at `timer`."""
        asn = first_slot + self._asn_offset
        if self.burst and (bursting := self._continue_burst(asn)):
            return bursting
        self._burst_length = 0
        queues, search = self.queues, self.search
        search.begin(timer + self._asn_offset)
        due, self.no_beacon_before = self.beacons.due(), 0
        if due is not None and queues.used < queues.capacity:
            if due <= search.asn:
                search.offer(self.beacons.frame, _EB, due if due > asn else asn, 0)
            self.no_beacon_before = search.asn
        for neighbor, queue in queues.busy.items():
            if queue.sixp:
                search.offer(queue.sixp[0], _SIXP, asn, queue.backoff_until)
            if queue.frames:
                first = queue.frames[0]
                urgency = first.priority * _PER_PRIORITY + len(queue.frames)
                order = _BROADCAST if neighbor is None else -urgency
                search.offer(first, order, asn, queue.backoff_until)
        frame, cell, asn = search.frame, search.cell, search.asn
        if frame is None or cell is None:
            self.planned = None
            return None
        hopping = self._hopping
        return self._transmission(frame, cell, asn, hopping[(asn + cell.channel) % len(hopping)])

    def _continue_burst(self, asn: int) -> Transmission | None:
        assert self.burst is not None
        burst_asn, neighbor, cell, channel = self.burst
        queue = self.queues.busy.get(neighbor)
        if burst_asn == asn and queue:
            for line in (queue.sixp, queue.frames):
                if line and cell in self._scheduler.tx_cells(line[0]):
                    return self._transmission(line[0], cell, asn, channel)
        self.burst = None
        return None

    def _transmission(self, frame: Outgoing, cell: Cell, asn: int, channel: int) -> Transmission:
        self.planned = frame, cell, channel
        label: dict[str, Any] = {"kind": frame.kind, "cell": cell.kind}
        if frame.kind == "eb":
            data = self.beacons.encode(asn)
        else:
            more_parts = frame.part + 1 < len(frame.payloads)
            pending = (
                self._burst_length + 1 < self._settings.burst
                and frame.neighbor is not None
                and (more_parts or len(self.queues.waiting(frame.neighbor)) > 1)
            )
            if self.piggyback:
                ies = self.piggyback.for_frame(frame, asn)
                frame.encoded = self.framer.data(frame, pending, ies)
            elif frame.encoded is None or frame.pending != pending or not self.framer.caching:
                frame.encoded = self.framer.data(frame, pending)
            data, frame.pending = frame.encoded, pending
            if more_parts:
                label["kind"] = "fragment"
            if frame.packet:
                label["packet"] = frame.packet
            if frame.behavior is not None:
                label["behavior"] = frame.behavior
        return {"slot": asn - self._asn_offset, "channel": channel, "data": data, "label": label}

    def sent(self, acked: bool) -> None:
        """Finish or retry the planned frame, which went out in the slot that has just ended."""
        assert self.planned is not None
        frame, cell, channel = self.planned
        self.burst = None
        if frame.kind == "eb":
            self.beacons.sent()
            return
        if frame.neighbor is None:
            self._next_part(frame)
            return
        queue, asn = self.queues.busy[frame.neighbor], self._clock.slot + self._asn_offset
        frame.attempts += 1
        self._scheduler.on_attempt(frame, cell, acked)
        attempts = frame.attempts
        if acked:
            if frame.pending:
                self.burst = asn, frame.neighbor, cell, channel
                self._burst_length += 1
            if cell.shared or len(queue.frames) + len(queue.sixp) == 1:
                queue.backoffs = queue.backoff_until = 0
            self._next_part(frame)
        else:
            if cell.shared:
                self._back_off(queue, frame, asn)
            if attempts <= self._settings.max_retries:
                return
            frame.attempts = 0
            if not self._scheduler.try_again(frame):
                self._finish(frame, False)
        self._measured(frame.neighbor, attempts, acked)

    def _next_part(self, frame: Outgoing) -> None:
        frame.part, frame.attempts, frame.encoded = frame.part + 1, 0, None
        if frame.part == len(frame.payloads):
            self._finish(frame, True)

    def _finish(self, frame: Outgoing, delivered: bool) -> None:
        self.queues.remove(frame)
        if frame.done:
            frame.done(frame, delivered)

    def _back_off(self, queue: NeighborQueue, frame: Outgoing, asn: int) -> None:
        queue.backoffs += 1
        exponent = min(self._settings.min_be + queue.backoffs, index(self._scheduler.max_be(frame)))
        if cells := self._scheduler.backoff_cells(frame):
            asn = self.search.skip(cells, asn, self._rng.randrange(1 << exponent))
        queue.backoff_until = asn
