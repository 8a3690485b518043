"""What a frame shows: its kind, and the UDP datagram of which it carries all or a part."""

from contextlib import suppress
from dataclasses import dataclass
from ipaddress import IPv6Network
from typing import NamedTuple

from node_agent import wire
from node_agent.wire.extensions import is_partial
from node_agent.wire.ipv6 import IPV6, UDP_HEADER
from node_agent.wire.keyring import Keyring

_INTERFACE_ID = slice(8, None)


class Content(NamedTuple):
    """What stays the same of a UDP datagram from hop to hop.

    `src` and `dst` are interface ids, since a foreign root may compress under another prefix.
    """

    src: bytes
    dst: bytes
    src_port: int
    dst_port: int
    length: int
    checksum: int
    payload: bytes  # as much as the first fragment holds, which may differ at each hop

    def matches(self, other: "Content") -> bool:
        """Whether both are the same datagram, as far as both are known."""
        return self[:-1] == other[:-1] and self.same_payload(other)

    def same_payload(self, other: "Content") -> bool:
        """Whether the payloads agree, as far as both are known."""
        return self.payload.startswith(other.payload) or other.payload.startswith(self.payload)

    def answers(self, request: "Content") -> bool:
        """Whether it goes back to where `request` came from."""
        return (self.dst, self.dst_port) == (request.src, request.src_port)


@dataclass(slots=True)
class Reading:
    """One frame. `content` is None but for a whole UDP datagram or its first fragment."""

    kind: str
    seq: int | None = None
    icmp: wire.Icmpv6 | None = None
    fragment: wire.Fragment | None = None
    content: Content | None = None
    sealed: bool = False  # it is secured, and no key of the scenario's opens it


def read(text: str, slot: int, prefix: IPv6Network, keyring: Keyring) -> Reading:
    """Read a `tx` event's `hex`. Only a keyring has a use for what an EB holds."""
    data = bytes.fromhex(text)
    if len(data) > 1 and data[0] & 7 == wire.FrameType.BEACON and not keyring:
        return Reading(wire.frame_kind(data))
    layers = keyring.dissect(data, True, {0: prefix}, slot=slot)
    seq = layers.mac.seq if layers.mac else None
    reading = Reading(layers.kind, seq, layers.icmp, layers.fragment)
    if layers.mac and layers.mac.security and not (layers.ip or layers.fragment or layers.sixp):
        reading.sealed = layers.error is not None or not keyring
    if layers.udp and layers.ip:
        reading.content = _content(layers.ip, 0)
    elif (first := layers.fragment) and first.offset == 0:
        with suppress(wire.WireError):
            ip = wire.Datagram.parse(first.data.ljust(first.size, b"\0"))
            while ip.next_header == IPV6:
                ip = wire.Datagram.parse(ip.payload)
            reading.content = _content(ip, first.size - len(first.data))
    return reading


def _content(ip: wire.Datagram, missing: int) -> Content | None:
    """`missing` bytes at the payload's end are in later fragments."""
    known = ip.payload[: max(0, len(ip.payload) - missing)]
    if ip.next_header != wire.UDP or len(known) < UDP_HEADER.size or ip.final_dst[0] == 0xFF:
        return None
    if any(map(is_partial, ip.extensions)):
        return None
    src_port, dst_port, length, checksum = UDP_HEADER.unpack_from(known)
    src, dst = ip.src[_INTERFACE_ID], ip.final_dst[_INTERFACE_ID]
    return Content(src, dst, src_port, dst_port, length, checksum, known[UDP_HEADER.size :])
