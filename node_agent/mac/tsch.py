"""The MAC of a synchronised node: frames in, ACKs out, and the radio's part of each plan."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Final

from channel_broker.protocol import Plan, Received
from node_agent.base.clock import NEVER
from node_agent.base.context import Context
from node_agent.mac.cell import Cell
from node_agent.mac.duplicates import DuplicateFilter
from node_agent.mac.hooks import CellPolicy, UpperLayers
from node_agent.mac.link_stats import LinkStats
from node_agent.mac.network import TschNetwork
from node_agent.mac.routine import RoutineOutcomes
from node_agent.mac.schedule import Schedule
from node_agent.mac.sync import Sync
from node_agent.mac.transmitter import Transmitter
from node_agent.wire import BROADCAST, FrameType
from node_agent.wire.header_cache import FrameView, Header

# Orphans could keep one another in step for ever, while they drift away from the network.
ORPHAN_LIMIT_S = 300
SPAN: Final = 64  # slots
BUSY_PLANS: Final = 8  # in a span
# To look up a member of an enum is slow.
_DATA: Final = FrameType.DATA
_ACK: Final = FrameType.ACK


class Tsch:
    """Joins the MAC's parts. It lasts until the node loses synchronisation, and calls `leave`."""

    __slots__ = (
        "_address", "_burst", "_clock", "_duplicates", "_horizon", "_last_beacon", "_leave", "_log",
        "_orphaned", "_plans", "_routine", "_scheduler", "_settings", "_shown", "_span_end",
        "_trim_ppm", "_upper", "asn_offset", "cell_observer", "links", "schedule",
        "skips_routine_wakes", "sync", "transmitter",
    )  # fmt: skip

    def __init__(
        self,
        context: Context,
        network: TschNetwork,
        schedule: Schedule,
        scheduler: CellPolicy,
        upper: UpperLayers,
        leave: Callable[[str], None],
    ) -> None:
        settings = network.settings
        self._clock, self._log, self._settings = context.clock, context.log, settings
        self._address = context.eui64
        self._scheduler, self._upper, self._leave = scheduler, upper, leave
        self.asn_offset = network.asn_offset  # ASN minus the broker's slot number
        self.schedule = schedule
        self.skips_routine_wakes = False  # whether the run and the scheduler allow it
        self.cell_observer: Callable[[int, Cell, str], object] | None = None
        self.links = LinkStats(context.clock)
        self.transmitter = Transmitter(context, network, schedule, scheduler, self._measured)
        self.sync = Sync(context, settings, self.transmitter.send_keepalive, leave)
        self._routine = RoutineOutcomes(context, network, self.transmitter, self.links, self.sync)
        self._duplicates = DuplicateFilter(context.clock.stretch)
        self._orphaned = context.clock.timer(lambda: leave("no_parent"))
        self._burst: tuple[int, int] | None = None  # the slot and channel that a sender reserved
        self._last_beacon: int | None = None
        self._trim_ppm = math.nan  # as last planned
        self._plans = self._span_end = 0
        self._horizon = NEVER  # the slot up to which the node plans
        self._shown: dict[int, object] = {}

    def start(self, time_source: int) -> None:
        """Keep time with the sender of the first EB, until there is a parent."""
        self._follow(time_source)
        self._orphaned.start(ORPHAN_LIMIT_S * self._clock.stretch)

    def set_parent(self, parent: int | None) -> None:
        """Make the parent the time source. A node that stays without one leaves."""
        if parent is None:
            self._orphaned.start(ORPHAN_LIMIT_S * self._clock.stretch)
        else:
            self._orphaned.stop()
            self._follow(parent)

    def receive(self, frame: FrameView, sender: int, radio: Received, plan: Plan) -> None:
        """Take a frame of our PAN. Its ACK, if it needs one, goes into `plan`."""
        header, seq = frame.header, frame.seq
        dst = header.dst or BROADCAST
        unicast = dst == self._address
        if not (unicast or dst == BROADCAST) or not self._scheduler.admits(sender):
            return
        if unicast and header.ack_request:
            plan["ack"] = self.transmitter.framer.ack(header.src, seq, radio["offset_us"])
            if header.pending:
                self._burst = self._clock.slot, radio["channel"]
        self.links.heard(sender, radio["rssi"])
        if sender == self.sync.source:
            self.sync.correct(radio["offset_us"])
        asn = radio["slot"] + self.asn_offset
        if header.type is not _DATA:
            if frame.asn is not None:
                self._receive_beacon(header, sender, in_step=frame.asn == asn)
            return
        if unicast:
            self._scheduler.on_received(sender, self.schedule.rx_cell(asn))
            if piggyback := self.transmitter.piggyback:
                ies = piggyback.answer(header, sender)
                if ies and header.ack_request:
                    ack = self.transmitter.framer.ack
                    plan["ack"] = ack(header.src, seq, radio["offset_us"], ies)
            if seq is not None and self._duplicates.is_repeat(sender, seq, self._clock.now):
                return
            if header.sixp is not None:
                self._upper.receive_sixp(header.sixp, sender)
        if frame.payload and header.src:
            self._upper.receive_payload(frame.payload, header.src, dst, sender)

    def listened(self, states: Iterable[Sequence[Any]]) -> None:
        """Take each slot in which it has listened since the last wake, with its state."""
        if self.cell_observer is not None:
            for slot, state in states:
                if cell := self.schedule.rx_cell(slot + self.asn_offset):
                    self.cell_observer(slot + self.asn_offset, cell, state)

    def sent(self, ack: FrameView | None) -> None:
        """Take the outcome of the planned frame: what answered it, if anything did."""
        assert self.transmitter.planned is not None
        frame, acked = self.transmitter.planned[0], False
        if ack and ack.header.type is _ACK and ack.seq == (frame.seq + frame.part) & 0xFF:
            correction = ack.header.time_correction
            acked = not (correction and correction.nack)
            if frame.neighbor == self.sync.source:
                self.sync.correct(correction.microseconds if correction else 0)
        self.transmitter.sent(acked)
        if self.transmitter.piggyback and ack and acked:
            self._scheduler.on_ack(frame, ack.header.vendor_ies.copy())

    def sent_routinely(self) -> None:
        """Take the outcome of the planned frame that `RoutineOutcomes` foresaw."""
        assert self.transmitter.planned is not None
        neighbor = self.transmitter.planned[0].neighbor
        if neighbor is not None and neighbor == self.sync.source:
            self.sync.correct(0)
        self.transmitter.sent(neighbor is not None)

    def plan(self, plan: Plan) -> None:
        """Add what the radio does next to a plan that already has the node's timer."""
        slot, transmitter = self._clock.slot, self.transmitter
        if self._burst and self._burst[0] == slot:
            plan["listen_next"] = self._burst[1]
            slot += 1
        timer = plan.get("timer", NEVER)
        self._plans += 1
        if slot >= self._span_end:
            self._begin_span(slot)
        if timer > self._horizon:
            timer = plan["timer"] = self._horizon
        if tx := transmitter.plan(slot, timer):
            plan["tx"] = tx
            if self.skips_routine_wakes:
                self._routine.foresee(plan, tx, timer)
        if self.schedule.changed:
            self._announce_schedule(plan)
        sync = self.sync
        if sync.adjust_us:
            plan["adjust_us"], sync.adjust_us = sync.adjust_us, 0
        if sync.trim_ppm != self._trim_ppm:
            plan["trim_ppm"] = self._trim_ppm = sync.trim_ppm

    def _begin_span(self, slot: int) -> None:
        """Have a busy node plan only what is near, and not the same distant EB at every wake."""
        busy = self._plans > BUSY_PLANS and slot < self._span_end + SPAN
        self._plans, self._span_end = 0, slot + SPAN
        self._horizon = self._span_end + SPAN // 2 if busy and self.skips_routine_wakes else NEVER

    def _announce_schedule(self, plan: Plan) -> None:
        schedule = self.schedule
        plan["listen"] = {
            "slotframes": schedule.listening(),
            "hopping": self._settings.hopping,
            "asn_offset": self.asn_offset,
        }
        for handle in sorted(schedule.changed):
            cells = list(self._scheduler.cells(handle))
            length = self._scheduler.length(handle)
            if (length, cells) != self._shown.get(handle):
                self._shown[handle] = length, cells
                shown = [cell.as_dict() for cell in cells]
                self._log("schedule", slotframe=handle, length=length, cells=shown)
        schedule.changed.clear()

    def _receive_beacon(self, header: Header, sender: int, in_step: bool) -> None:
        if in_step:
            self._last_beacon = sender
            self._scheduler.on_beacon(sender, header.vendor_ies.copy())
        elif sender == self.sync.source:
            self._leave("asn_mismatch")

    def _follow(self, source: int) -> None:
        old = self.sync.source
        if source != old:
            self.sync.follow(source)
            self._scheduler.on_time_source(old)

    def _measured(self, neighbor: int, attempts: int, acked: bool) -> None:
        if self.links.sample(neighbor, attempts, acked):
            self._upper.link_changed(neighbor)
        if acked or neighbor != self.sync.source or self._last_beacon is None:
            return
        if self.transmitter.beacons.join_metric is None:  # no parent holds the time source
            self._follow(self._last_beacon)
