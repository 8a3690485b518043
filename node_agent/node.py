"""One mote. It takes the broker's wakes and returns its plans, with no I/O and no clock."""

import itertools
import random
import sys
from enum import Enum, auto
from typing import Any

from channel_broker.protocol import Boot, Plan, Received, Sent, Wake
from node_agent import crash, traffic
from node_agent.addresses import PAN, node_of_mac
from node_agent.clock import NEVER, SECOND, Clock
from node_agent.config import NodeConfig
from node_agent.context import Context
from node_agent.host import Host
from node_agent.log import EventBuffer
from node_agent.mac.scanner import Scanner
from node_agent.schedulers.interface import AnyScheduler
from node_agent.schedulers.registry import BUILT_IN, Registry
from node_agent.settings import rebuild
from node_agent.stack import Stack
from node_agent.wire import FrameType, WireError
from node_agent.wire.recurring import FrameReader

_ANY_PAN = 0xFFFF
_ACK = FrameType.ACK
_NO_PACKET = 0, NEVER


class State(Enum):
    SCANNING = auto()
    SYNCHRONISED = auto()


class Step(Enum):
    SYNCHRONISE = auto()
    LEAVE = auto()


TRANSITIONS = {
    (State.SCANNING, Step.SYNCHRONISE): State.SYNCHRONISED,
    (State.SYNCHRONISED, Step.LEAVE): State.SCANNING,
}


class Node:
    def __init__(self, boot: Boot, registry: Registry) -> None:
        self.config = config = rebuild(NodeConfig, boot["settings"])
        self._scheduler = registry.get(config.scheduler)
        self._scheduler_settings = rebuild(self._scheduler.Settings, config.scheduler_settings)
        self._clock = clock = Clock(config.tsch.slot_us, boot["slot"])
        self._events = EventBuffer(config.id, clock)
        self._log = self._events.log
        rng = random.Random(f"{config.seed}/node/{config.id}/{boot['slot']}")
        self._context = Context(config, clock, rng, self._log)
        self._state = State.SCANNING
        self._scanner = Scanner(self._context)
        self._read = FrameReader().read
        self.stack: Stack | None = None
        # Its own stream, so that every scheduler meets the same traffic.
        instants = traffic.packet_times(
            config.traffic, random.Random(f"{config.seed}/traffic/{config.id}")
        )
        self._packets = itertools.dropwhile(
            lambda packet: packet[1] < clock.now, enumerate(() if config.root else instants)
        )
        self._packet_number, self._packet_due = next(self._packets, _NO_PACKET)

    def wake(self, message: Wake) -> Plan:
        plan: Plan = {"type": "plan"}
        clock, slot = self._clock, message["slot"]
        earlier: Any = message.get("earlier")
        if earlier:
            self._sent(earlier)
            if self._events.events:
                plan["earlier_events"] = self._events.take()
        if message["type"] == "received":
            clock.move_to(slot + 1)
            try:
                self._receive(message, plan)
            except WireError as error:
                self._reject(error)
        elif message["type"] == "sent":
            self._sent(message)
        else:
            clock.move_to(slot)
            if message["type"] == "boot" and self.config.root:
                self._synchronise(0, None)
        while self._packet_due <= clock.now:
            self._generate()
        deadline = clock.run_timers()
        if self._packet_due < deadline:
            deadline = self._packet_due
        if deadline != NEVER:
            plan["timer"] = clock.slot_at(deadline)
        if self.stack:
            self.stack.plan(plan)
        elif self._scanner.listening:
            plan["listen"], self._scanner.listening = self._scanner.listening, None
        if message["type"] == "report":
            self._report()
        if self._events.events:
            plan["events"] = self._events.take()
        return plan

    def _reject(self, error: WireError) -> None:
        self._log("frame_rejected", layer=error.layer, offset=error.offset, cause=error.cause)

    def _sent(self, radio: Sent) -> None:
        assert self.stack is not None
        self._clock.move_to(radio["slot"] + 1)
        ack = seq = None
        if answer := radio["ack"]:
            try:
                ack, seq, _, _ = self._read(answer)
            except WireError as error:
                self._reject(error)
        self.stack.sent(ack, seq)

    def _receive(self, radio: Received, plan: Plan) -> None:
        frame, _, _, asn = reading = self._read(radio["data"])
        pan = frame.src_pan if frame.dst_pan in (None, _ANY_PAN) else frame.dst_pan
        if frame.type is _ACK or (pan != PAN and pan is not None):
            return
        if frame.security or frame.src is None or len(frame.src) != 8:
            raise WireError("mac", 0, "secured, or not from an EUI-64")
        sender = node_of_mac(frame.src)
        if sender == self.config.id:
            return
        if self.stack is None:
            if asn is None:
                return
            self._synchronise(asn - radio["slot"], sender)
        assert self.stack is not None
        self.stack.receive(reading, sender, radio, plan)

    def _make_scheduler(self, host: Host) -> AnyScheduler:
        return self._scheduler(host, self._scheduler_settings)

    def _synchronise(self, asn_offset: int, time_source: int | None) -> None:
        self._state = TRANSITIONS[self._state, Step.SYNCHRONISE]
        self._clock.cancel_all()
        self._log("synchronised", time_source=time_source, asn=self._clock.slot + asn_offset)
        self.stack = Stack(self._context, asn_offset, self._make_scheduler, self._leave)
        self.stack.start(time_source)

    def _leave(self, cause: str) -> None:
        self._state = TRANSITIONS[self._state, Step.LEAVE]
        assert self.stack is not None
        self._log("desynchronised", cause=cause, time_source=self.stack.sync.source)
        for packet in self._queued():
            self._log("packet_dropped", packet=packet, reason="desync")
        self.stack = None
        self._clock.cancel_all()
        self._scanner = Scanner(self._context)

    def _generate(self) -> None:
        number, instant = self._packet_number, self._packet_due
        self._packet_number, self._packet_due = next(self._packets, _NO_PACKET)
        packet = f"{self.config.id}:{number}"
        self._log("packet_generated", packet=packet, born=instant / SECOND)
        if self.stack is None:
            self._log("packet_dropped", packet=packet, reason="not_joined")
        else:
            self.stack.scheduler.on_generated()
            size = self.config.traffic.settings.payload_bytes
            self.stack.router.send_packet(traffic.payload(number, size), packet)

    def _queued(self) -> list[str]:
        waiting = self.stack.transmitter.queues.everything() if self.stack else []
        return [frame.packet for frame in waiting if frame.packet]

    def _report(self) -> None:
        dodag = self.stack.dodag if self.stack else None
        self._log(
            "final_state",
            rank=dodag.rank if dodag and dodag.id else None,
            candidates=sorted(dodag.candidates.table) if dodag else [],
            routes=len(dodag.downward.routes) if dodag else 0,
            queued=self._queued(),
        )


class Mote:
    """A node from power-on: what either transport holds, and where a crash is described."""

    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self._scheduler: str | None = None
        self.node: Node | None = None

    def wake(self, message: Wake) -> Plan:
        if message["type"] == "boot":
            self._scheduler = message["settings"].get("scheduler")
            self.node = Node(message, self._registry)
        assert self.node is not None
        return self.node.wake(message)

    def describe_crash(self, message: Wake) -> str:
        """The exception being handled, with the ASN at which it came."""
        offset = self.node.stack.asn_offset if self.node and self.node.stack else 0
        error, users = sys.exception(), None if self._scheduler in BUILT_IN else self._scheduler
        assert error is not None
        return f"crashed at ASN {message['slot'] + offset}:{crash.describe(error, users)}"
