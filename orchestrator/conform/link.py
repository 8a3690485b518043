"""The tester's side of the link: frames to the device, and the frames that it sends."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from channel_broker.protocol import eui64
from node_agent import wire
from node_agent.mac.frames import ROOM
from node_agent.mac.security import OVERHEAD
from orchestrator.conform.bench import CHILD, NEIGHBORS, OTHER, PARENT, Bench
from orchestrator.conform.facts import Facts
from orchestrator.conform.messages import Node, Packet, icmp, schedule_of
from orchestrator.conform.profile import Profile, Role
from orchestrator.conform.verdicts import given
from orchestrator.testing.sniffed import Predicate, Sniffed, matcher

M = TypeVar("M")
Message = bytes | wire.Datagram | wire.Icmpv6 | wire.SixpIE

SLOTFRAME = 17  # of the tester's EBs: short, and with room for 6P's cells
ASN_OFFSET = 1000  # of the tester's EBs, so that no device can pass by counting from 0
_UNKNOWN_SLOTFRAME = 31
_ATTEMPTS = 4


class Link:
    """Sends as one of three neighbours. `heard` has every frame of the device, ACKs included."""

    def __init__(self, bench: Bench, role: Role, profile: Profile, facts: Facts) -> None:
        self._bench, self.role, self.profile, self.facts = bench, role, profile, facts
        self.heard = bench.heard
        self.prefix = bench.scenario.network.contexts[0].network_address.packed[:8]
        self.secured, self.hopping = bench.secured, bench.scenario.tsch.hopping
        self.keys = bench.scenario.security
        self.room = ROOM - OVERHEAD * bench.secured  # for a frame's payload
        self.slotframe = facts.slotframe
        self._sequences = {node: itertools.count(node * 16) for node in NEIGHBORS}
        self._tags = itertools.count(1)

    # Who is there.

    @property
    def device(self) -> Node:
        """The device under test."""
        return Node(self._bench.node, self.facts.eui64, self.prefix)

    @property
    def parent(self) -> Node:
        """The neighbour through which a router joins."""
        return self.node(PARENT)

    @property
    def child(self) -> Node:
        """The neighbour below the device, which sends unless another is named."""
        return self.node(CHILD)

    @property
    def other(self) -> Node:
        """A second child, or a second parent."""
        return self.node(OTHER)

    def node(self, number: int) -> Node:
        """A node of the network. Those from 10 on are out of the device's range."""
        return Node(number, eui64(number), self.prefix)

    def psk(self, node: Node) -> bytes | None:
        """The pre-shared key of the device or of a neighbour, if that is a pledge."""
        keys = next(each.psk for each in self._bench.scenario.nodes if each.id == node.id)
        return bytes.fromhex(keys.registered) if keys else None

    def acknowledge(self, neighbor: Node, acks: bool) -> None:
        """Say whether a neighbour acknowledges the device's frames, as each does at first."""
        self._bench.scripted[neighbor.id].acks = acks

    # Time.

    @property
    def now(self) -> float:
        """The virtual time since the device was switched on, in seconds."""
        return self._bench.now

    @property
    def slot_s(self) -> float:
        """The length of a slot."""
        return self._bench.slot_s

    @property
    def late_us(self) -> float:
        """How far the device's slots have moved since it was switched on."""
        return self._bench.late_us

    @property
    def slotframe_s(self) -> float:
        """How long a frame may wait for its cell."""
        return (self.slotframe or _UNKNOWN_SLOTFRAME) * self._bench.slot_s

    @property
    def reply_s(self) -> float:
        """How long the device may take to answer."""
        return self.profile.reply_s or 1 + 8 * self.slotframe_s

    def run(self, seconds: float) -> None:
        """Let time pass."""
        self._bench.wait(lambda: False, seconds)

    # Sending.

    def send(self, message: Message, by: Node | None = None, *, broadcast: bool = False) -> Sniffed:
        """Send a message, in fragments if need be, and return its last frame once that is out.

        Bytes are a frame's payload. An ICMPv6 message goes between link-local addresses.
        """
        sender = by or self.child
        for frame in self._frames(message, sender, broadcast):
            for _ in range(_ATTEMPTS):
                if (sent := self.send_frame(frame, sender)).acked or broadcast:
                    break
            given(sent.acked or broadcast, "it did not acknowledge a frame")
        return sent

    def send_frame(
        self,
        frame: wire.Frame,
        by: Node | None = None,
        *,
        late_us: int = 0,
        spoil: Callable[[bytes, bytes], bytes] | None = None,
        exempt: bool = False,
    ) -> Sniffed:
        """Send a frame once, when the device next listens.

        `spoil` gives other bytes to send, for the plain and the secured frame without their FCS.
        An `exempt` frame is secured as for a pledge.
        """
        sender = by or self.child
        encode = self._encoder(frame, sender, exempt)

        def spoilt(slot: int) -> bytes:
            assert spoil is not None
            data = spoil(frame.emit(fcs=False), encode(slot)[:-2])
            return data + wire.compute_fcs(data)

        return self._transmit(sender, spoilt if spoil else encode, late_us)

    def frame(
        self, by: Node | None = None, *, broadcast: bool = False, **fields: Any
    ) -> wire.Frame:
        """A data frame for the device, with the sender's next sequence number."""
        sender = by or self.child
        frame = wire.Frame(
            wire.FrameType.DATA,
            seq=next(self._sequences[sender.id]) & 0xFF,
            dst=wire.BROADCAST if broadcast else self.facts.eui64,
            src=sender.eui64,
            dst_pan=self.facts.pan_id,
            ack_request=not broadcast,
        )
        return replace(frame, **fields)

    def fragments(self, datagram: wire.Datagram, tag: int, by: Node | None = None) -> list[bytes]:
        """The payloads of a datagram's frames, compressed without any context."""
        source = (by or self.child).eui64
        return wire.encode_lowpan(datagram, source, self.facts.eui64, self.room, tag, {})

    def send_beacon(self, schedule: wire.SlotframeAndLink | None = None) -> Sniffed:
        """Send the parent's EB. By default it has a cell if the device's own EBs have one."""
        if schedule is None and self.facts.advertises_cell:
            schedule = schedule_of(SLOTFRAME, (0, 0))

        def encode(slot: int) -> bytes:
            first = wire.Synchronization(slot + ASN_OFFSET, 1), wire.Timeslot()
            mlme = wire.Mlme((*first, wire.ChannelHopping(), schedule or wire.SlotframeAndLink()))
            ends = wire.BROADCAST, self.parent.eui64, self.facts.pan_id
            frame = wire.Frame(wire.FrameType.BEACON, None, *ends, payload_ies=(mlme,))
            return self._bench.secure(PARENT, frame.emit(), slot)

        return self._transmit(self.parent, encode)

    def listens_in(self, by: Node, slot: int, length: int, asn_offset: int) -> bool:
        """Whether it acknowledges a neighbour at a slot offset, in one of three slotframes."""
        bench = self._bench
        for _ in range(3):
            due = bench.asn + (slot - bench.asn - asn_offset) % length
            sent = bench.transmit(by.id, self._encoder(self.frame(by), by), bench.slot_s, due)
            if sent and sent.acked:
                return True
        return False

    # Listening.

    def frames(
        self, where: Predicate | None = None, since: float = 0, **fields: object
    ) -> list[Sniffed]:
        """The device's frames from that second on, which have these fields and pass `where`."""
        matches = matcher(where, fields)
        return [frame for frame in self.heard if frame.t >= since and matches(frame)]

    def packets(self, kind: type[M], since: float = 0) -> list[Packet[M]]:
        """The device's datagrams with this kind of message, such as `wire.Dio` or `wire.Udp`."""
        return [packet for frame in self.frames(since=since) if (packet := _packet(frame, kind))]

    def next_frame(
        self, where: Predicate | None = None, within_s: float | None = None, **fields: object
    ) -> Sniffed | None:
        """Run until the device sends such a frame, for `reply_s` by default."""
        matches = matcher(where, fields)
        return self._next(lambda frame: frame if matches(frame) else None, within_s)

    def next_packet(
        self,
        kind: type[M],
        where: Callable[[Packet[M]], object] = bool,
        within_s: float | None = None,
    ) -> Packet[M] | None:
        """Run until the device sends this kind of message, for `reply_s` by default."""
        return self._next(lambda f: p if (p := _packet(f, kind)) and where(p) else None, within_s)

    def _next(self, pick: Callable[[Sniffed], M | None], within_s: float | None) -> M | None:
        """Wait for a frame that `pick` takes. Each fragment gives the device more time."""
        seen = len(self.heard)
        end = self.now + (self.reply_s if within_s is None else within_s)
        latest = end + self.profile.join_s
        while self.now < end:
            self._bench.wait(lambda: len(self.heard) > seen, max(end - self.now, 1e-6))  # noqa: B023
            for frame in self.heard[seen:]:
                if (found := pick(frame)) is not None:
                    return found
                if frame.kind == "fragment":
                    end = min(latest, max(end, self.now + self.reply_s))
            seen = len(self.heard)
        return None

    def _post(self, message: Message, by: Node) -> None:
        for frame in self._frames(message, by, broadcast=False):
            self._bench.post(by.id, self._encoder(frame, by))

    def _frames(self, message: Message, by: Node, broadcast: bool) -> Sequence[wire.Frame]:
        if isinstance(message, wire.SixpIE):
            return [self.frame(by, payload_ies=(message,))]
        if isinstance(message, bytes):
            return [self.frame(by, broadcast=broadcast, payload=message)]
        if not isinstance(message, wire.Datagram):
            dst = wire.ALL_RPL_NODES if broadcast else self.device.link_local
            message = icmp(by.link_local, dst, message)
        receiver = wire.BROADCAST if broadcast else self.facts.eui64
        parts = wire.encode_lowpan(message, by.eui64, receiver, self.room, next(self._tags), {})
        return [self.frame(by, broadcast=broadcast, payload=part) for part in parts]

    def _encoder(self, frame: wire.Frame, by: Node, exempt: bool = False) -> Callable[[int], bytes]:
        data = frame.emit()
        return lambda slot: self._bench.secure(by.id, data, slot, exempt)

    def _transmit(self, by: Node, encode: Callable[[int], bytes], late_us: int = 0) -> Sniffed:
        sent = self._bench.transmit(by.id, encode, self.profile.join_s, late_us=late_us)
        return given(sent, f"it did not listen for {self.profile.join_s:g} s")


def _packet(frame: Sniffed, kind: type[M]) -> Packet[M] | None:
    message = frame.icmp or frame.udp
    return Packet(frame, frame.ip, message) if frame.ip and isinstance(message, kind) else None
