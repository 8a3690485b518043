"""The layers of a synchronised node, joined. Losing synchronisation discards them all."""

from collections.abc import Callable

from channel_broker.protocol import Plan, Received
from node_agent.addresses import mac_address
from node_agent.clock import NEVER
from node_agent.context import Context
from node_agent.host import Host
from node_agent.mac.duplicates import DuplicateFilter
from node_agent.mac.schedule import Schedule
from node_agent.mac.sync import Sync
from node_agent.mac.transmitter import Transmitter
from node_agent.net.link_stats import LinkStats
from node_agent.net.lowpan import Lowpan
from node_agent.net.router import Router
from node_agent.rpl.dodag import Dodag
from node_agent.rpl.mrhof import dag_rank
from node_agent.schedulers.interface import AnyScheduler
from node_agent.schedulers.registry import BUILT_IN
from node_agent.sixtop.sixtop import Sixtop
from node_agent.wire import BROADCAST, Frame, FrameType, SixpIE, TimeCorrection, VendorIE, find
from node_agent.wire.recurring import Reading

# Orphans could keep one another in step for ever, while they drift away from the network.
ORPHAN_LIMIT_S = 300
MAX_JOIN_METRIC = 0xFF
_DATA, _ACK = FrameType.DATA, FrameType.ACK  # to look up a member of an enum is slow


class Stack:
    def __init__(
        self,
        context: Context,
        asn_offset: int,
        make_scheduler: Callable[[Host], AnyScheduler],
        leave: Callable[[str], None],
    ) -> None:
        self._clock, self._log, self._config = context.clock, context.log, context.config
        self._address = mac_address(context.config.id)
        self._leave = leave
        self.asn_offset = asn_offset
        self.schedule = Schedule()
        self.links = LinkStats(context.clock)
        self.scheduler = scheduler = make_scheduler(Host(context, self))
        self._built_in = context.config.scheduler in BUILT_IN  # a plug-in's hooks may do anything
        self.transmitter = Transmitter(
            context, asn_offset, self.schedule, scheduler, self._measured
        )
        self.sync = Sync(context, self.transmitter.send_keepalive, leave)
        self.sixtop = Sixtop(context, self.transmitter, scheduler)
        self.lowpan = Lowpan(context, self.transmitter)
        self.dodag = Dodag(context, self.lowpan, self.links, scheduler, self._moved)
        self.router = Router(context, self.lowpan, self.dodag, scheduler)
        self._duplicates = DuplicateFilter()
        self._orphaned = context.clock.timer(lambda: leave("no_parent"))
        self._burst: tuple[int, int] | None = None  # the slot and channel that a sender reserved
        self._last_beacon: int | None = None
        self._trim_ppm: float | None = None
        self._shown: dict[int, object] = {}

    def start(self, time_source: int | None) -> None:
        self.scheduler.start()
        if time_source is not None:
            self._follow(time_source)
            self._orphaned.start(ORPHAN_LIMIT_S)
        self.dodag.start()

    def receive(self, reading: Reading, sender: int, radio: Received, plan: Plan) -> None:
        frame, seq, payload, beacon_asn = reading
        unicast = frame.dst == self._address
        if not (unicast or frame.dst in (BROADCAST, None)) or not self.scheduler.admits(sender):
            return
        if unicast and frame.ack_request:
            plan["ack"] = self.transmitter.framer.ack(frame.src, seq, radio["offset_us"])
            if frame.pending:
                self._burst = self._clock.slot, radio["channel"]
        self.links.heard(sender, radio["rssi"])
        if sender == self.sync.source:
            self.sync.correct(radio["offset_us"])
        asn = radio["slot"] + self.asn_offset
        if frame.type is not _DATA:
            if beacon_asn is not None:
                self._receive_beacon(frame, sender, in_step=beacon_asn == asn)
            return
        if unicast:
            self.scheduler.on_received(sender, self.schedule.rx_cell(asn))
            if seq is not None and self._duplicates.is_repeat(sender, seq, self._clock.now):
                return
            if frame.payload_ies and (sixp := find(frame.payload_ies, SixpIE)):
                self.sixtop.receive(sixp.content, sender)
        if payload and frame.src:
            datagram = self.lowpan.receive(payload, frame.src, frame.dst or BROADCAST)
            if datagram:
                self.router.receive(datagram, sender)

    def sent(self, ack: Frame | None, seq: int | None) -> None:
        assert self.transmitter.planned is not None
        frame, acked = self.transmitter.planned[0], False
        if ack and ack.type is _ACK and seq == (frame.seq + frame.part) & 0xFF:
            correction = find(ack.header_ies, TimeCorrection)
            acked = not (correction and correction.nack)
            if frame.neighbor == self.sync.source:
                self.sync.correct(correction.microseconds if correction else 0)
        self.transmitter.sent(acked)

    def plan(self, plan: Plan) -> None:
        slot, transmitter = self._clock.slot, self.transmitter
        if self._burst and self._burst[0] == slot:
            plan["listen_next"] = self._burst[1]
            slot += 1
        timer = plan.get("timer", NEVER)
        if tx := transmitter.plan(slot, timer):
            plan["tx"], after = tx, tx["slot"] + 1
            if timer > after and (ack := self._routine_ack(after)) is not None:
                tx["routine"], plan["timer"] = ack, transmitter.next_chance(after, timer)
        if self.schedule.changed:
            self._announce_schedule(plan)
        sync = self.sync
        if sync.adjust_us:
            plan["adjust_us"], sync.adjust_us = sync.adjust_us, 0
        if sync.trim_ppm != self._trim_ppm:
            plan["trim_ppm"] = self._trim_ppm = sync.trim_ppm

    def _routine_ack(self, slot: int) -> bytes | None:
        """The answer to the planned frame that, heard just before `slot`, would only end it.

        It would start no timer and queue nothing, and leave cells, clock and parent as they are.
        """
        frame = self.transmitter.one_off()
        if frame is None or not self._built_in:
            return None
        if frame.neighbor is None:
            return b""
        now = slot * self._clock.slot_us
        if frame.kind == "data" and self.sync.exact and self.links.is_perfect(frame.neighbor, now):
            return self.transmitter.framer.ack(self._address, frame.seq, 0)
        return None

    def _announce_schedule(self, plan: Plan) -> None:
        schedule = self.schedule
        plan["listen"] = {
            "slotframes": schedule.listening(),
            "hopping": self._config.tsch.hopping,
            "asn_offset": self.asn_offset,
        }
        for handle in sorted(schedule.changed):
            cells = list(self.scheduler.cells(handle))
            if cells != self._shown.get(handle):
                self._shown[handle] = cells
                shown = [cell.as_dict() for cell in cells]
                self._log(
                    "schedule", slotframe=handle, length=self.scheduler.length(handle), cells=shown
                )
        schedule.changed.clear()

    def _receive_beacon(self, frame: Frame, sender: int, in_step: bool) -> None:
        if in_step:
            self._last_beacon = sender
            ies = [ie for ie in frame.header_ies if isinstance(ie, VendorIE)]
            self.scheduler.on_beacon(sender, ies)
        elif sender == self.sync.source:
            self._leave("asn_mismatch")

    def _follow(self, source: int) -> None:
        old = self.sync.source
        if source != old:
            self.sync.follow(source)
            self.scheduler.on_time_source(old)

    def _measured(self, neighbor: int, attempts: int, acked: bool) -> None:
        if self.links.sample(neighbor, attempts, acked):
            self.dodag.link_changed(neighbor)
        orphan = self.dodag.id is None and neighbor == self.sync.source
        if orphan and not acked and self._last_beacon is not None:
            self._follow(self._last_beacon)

    def _moved(self, old: int | None) -> None:
        dodag = self.dodag
        metric = None if dodag.id is None else min(MAX_JOIN_METRIC, dag_rank(dodag.rank) - 1)
        self.transmitter.beacons.advertise(metric)
        if dodag.parent == old:
            return
        if dodag.parent is None:
            self._orphaned.start(ORPHAN_LIMIT_S)
        else:
            self._orphaned.stop()
            self._follow(dodag.parent)
        self.scheduler.on_parent(old)
        if old is not None:
            self.router.reroute(self.transmitter.queues, old)
