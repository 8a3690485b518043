"""Datagrams over one hop: compression, fragmentation and reassembly."""

from collections.abc import Callable
from dataclasses import replace

from node_agent.base.clock import SECOND
from node_agent.base.context import Context
from node_agent.mac.queues import Outgoing
from node_agent.mac.transmitter import Transmitter
from node_agent.net.errors import PACKET_TOO_BIG, Discard
from node_agent.net.interface import Interface
from node_agent.net.join_traffic import TO_REGISTRAR, is_join
from node_agent.net.tunnels import innermost
from node_agent.wire import BROADCAST, ICMPV6, UDP, Datagram, Reassembler, WireError
from node_agent.wire.header_cache import IphcCache
from node_agent.wire.iphc_address import Contexts
from node_agent.wire.ipv6 import IPV6
from node_agent.wire.lorh_compression import compress, expand

REASSEMBLY_BUFFERS = 8
REASSEMBLY_TIMEOUT_S = 60  # RFC 4944, 5.3
MTU = 1280  # a source route may add to it, up to the 2,047 bytes that fragments can carry

Done = Callable[[Outgoing, bool], object]
# By an ICMPv6 message's type and code.
_KINDS = {
    **{bytes((155, code)): kind for code, kind in enumerate(("dis", "dio", "dao", "dao_ack"))},
    **{bytes((type, 0)): "echo" for type in (128, 129)},
}


def kind_of(datagram: Datagram) -> str:
    """The kind of the frame that carries a datagram."""
    if datagram.next_header == IPV6:
        datagram = innermost(datagram)
    if datagram.next_header == UDP:
        return "join" if is_join(datagram) else "data"
    return _KINDS.get(datagram.payload[:2], "other") if datagram.next_header == ICMPV6 else "other"


class Lowpan:
    """Turns one node's datagrams into the payloads of frames, and back."""

    __slots__ = (
        "_address", "_clock", "_eui64", "_interface", "_iphc", "_log", "_reassembler", "_tag",
        "_timeout", "_transmitter",
    )  # fmt: skip

    def __init__(
        self, context: Context, interface: Interface, prefixes: Contexts, transmitter: Transmitter
    ) -> None:
        self._clock, self._log = context.clock, context.log
        self._interface, self._transmitter = interface, transmitter
        self._address, self._eui64 = context.eui64, context.directory.eui64
        self._iphc = IphcCache(prefixes, context.shortcuts)
        self._tag = context.rng.randrange(0x10000)
        self._reassembler = Reassembler(REASSEMBLY_BUFFERS, REASSEMBLY_TIMEOUT_S * SECOND)
        self._timeout = self._clock.timer(self._expire)

    def send(
        self,
        datagram: Datagram,
        neighbor: int | None,
        done: Done | None = None,
        packet: str | None = None,
        behavior: str | None = None,
    ) -> bool:
        """Queue a datagram for a neighbour, or for all. False means that there is no room."""
        if datagram.traffic_class == TO_REGISTRAR and not self._has_room_for_join():
            return False
        destination = BROADCAST if neighbor is None else self._eui64(neighbor)
        room = self._transmitter.room
        if (piggyback := self._transmitter.piggyback) and neighbor is not None:
            room -= piggyback.room
        try:
            if datagram.lorh or (self._interface.lorh and datagram.src == self._interface.address):
                payloads = self._encode_with_lorh(datagram, destination, room)
            else:
                payloads = self._iphc.encode(datagram, self._address, destination, room, self._tag)
        except WireError:
            raise Discard("too_big", PACKET_TOO_BIG._replace(value=MTU)) from None
        if len(payloads) > 1:
            self._tag = (self._tag + 1) & 0xFFFF
        kind = "data" if packet else kind_of(datagram)  # only the flows' packets have names
        frame = Outgoing(kind, neighbor, payloads, done, datagram, packet)
        frame.behavior = behavior
        return self._transmitter.send(frame)

    def _has_room_for_join(self) -> bool:
        """Strangers' requests may have a quarter of the buffers, and at least one."""
        queues = self._transmitter.queues
        held = sum(frame.kind == "join" for frame in queues.everything())
        return held < max(1, queues.capacity // 4)

    def _encode_with_lorh(self, datagram: Datagram, destination: bytes, room: int) -> list[bytes]:
        """A datagram keeps the form that its source gave it (RFC 9035, 4), if that fits."""
        compressed = compress(datagram, self._interface.root)
        try:
            return self._iphc.encode(compressed, self._address, destination, room, self._tag)
        except WireError:  # the 6LoRHs must all be in the first fragment
            datagram = replace(datagram, lorh=())
        return self._iphc.encode(datagram, self._address, destination, room, self._tag)

    def receive(self, payload: bytes, mac_src: bytes, mac_dst: bytes) -> Datagram | None:
        """The datagram in a frame's payload, or the one that its fragment completes."""
        root = self._interface.root
        decoded = self._iphc.decode(payload, mac_src, mac_dst, root)
        if isinstance(decoded, Datagram):
            return expand(decoded, root) if decoded.lorh else decoded
        self._expire()  # a timer of this very slot has not fired yet
        if not self._timeout.running:
            self._timeout.start(REASSEMBLY_TIMEOUT_S)
        whole = self._reassembler.add(decoded, mac_src, mac_dst, self._clock.now)
        return expand(whole, root) if whole and whole.lorh else whole

    def _expire(self) -> None:
        now = self._clock.now
        if count := self._reassembler.expire(now):
            self._log("reassembly_timeout", datagrams=count)
        if not self._timeout.running and (deadline := self._reassembler.deadline) is not None:
            self._timeout.start((deadline - now) / SECOND)
