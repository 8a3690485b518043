"""Building what the tester sends, and reading what comes back."""

from dataclasses import dataclass, replace
from ipaddress import IPv6Address
from typing import Generic, TypeVar

from node_agent import wire
from node_agent.wire.ipv6 import IPV6
from orchestrator.conform.verdicts import needs
from orchestrator.testing.sniffed import Sniffed

M = TypeVar("M", covariant=True)

LINK_LOCAL = bytes.fromhex("fe80000000000000")
ALL_NODES = IPv6Address("ff02::1").packed
MTU = 1280
UNCOMPRESSED = b"\x41"  # the dispatch
INFINITE_RANK = 0xFFFF
NO_PATH, FOREVER = 0, 0xFF
# As SenderRank, these are below and above the device whether it reads a DAGRank or a whole rank.
DEEP, SHALLOW = 0x4000, 1
MINIMAL_OPTIONS = 0x0F  # of a link: TX, RX, shared and timekeeping


@dataclass(frozen=True)
class Node:
    """The addresses of the device, of a neighbour, or of a node further off."""

    id: int
    eui64: bytes
    prefix: bytes

    @property
    def iid(self) -> bytes:
        """Its interface identifier: the EUI-64 with the U/L bit inverted."""
        return bytes([self.eui64[0] ^ 2]) + self.eui64[1:]

    @property
    def link_local(self) -> bytes:
        """Its address in fe80::/64."""
        return LINK_LOCAL + self.iid

    @property
    def address(self) -> bytes:
        """Its global address."""
        return self.prefix + self.iid


@dataclass(frozen=True)
class Packet(Generic[M]):
    """A datagram that the device has sent. `frame` holds it, or its last fragment."""

    frame: Sniffed
    ip: wire.Datagram
    message: M

    @property
    def outer(self) -> wire.Datagram:
        """The datagram, or the tunnel that holds it."""
        return self.frame.tunnels[0] if self.frame.tunnels else self.ip

    @property
    def rpl_option(self) -> wire.RplOption | None:
        """The RPL option. A check that reads it does not apply to RFC 8138's form."""
        needs(not self.outer.lorh, "it compresses RPL's headers as in RFC 8138")
        header = wire.find(self.outer.extensions, wire.HopByHop)
        return wire.find(header.options, wire.RplOption) if header else None

    @property
    def source_route(self) -> wire.SourceRoute | None:
        """The source route. A check that reads it does not apply to RFC 8138's form."""
        needs(not self.outer.lorh, "it compresses RPL's headers as in RFC 8138")
        return wire.find(self.outer.extensions, wire.SourceRoute)


def icmp(src: bytes, dst: bytes, message: wire.Icmpv6, *headers: wire.Extension) -> wire.Datagram:
    """A datagram that holds an ICMPv6 message."""
    payload = wire.emit_icmpv6(message, src, dst)
    return wire.Datagram(src, dst, wire.ICMPV6, payload, extensions=headers)


def udp(src: bytes, dst: bytes, message: wire.Udp, *headers: wire.Extension) -> wire.Datagram:
    """A datagram that holds a UDP message."""
    return wire.Datagram(src, dst, wire.UDP, message.emit(src, dst), extensions=headers)


def tunnel(src: bytes, dst: bytes, inner: wire.Datagram, *headers: wire.Extension) -> wire.Datagram:
    """A datagram that holds another."""
    return wire.Datagram(src, dst, IPV6, inner.emit(), extensions=headers)


def in_line(datagram: wire.Datagram) -> bytes:
    """A link-local datagram as a frame's payload, with only its IPv6 header compressed."""
    data = datagram.emit()
    return b"\x78\x33" + data[6:8] + data[40:]


def with_headers(datagram: wire.Datagram, *headers: wire.Extension) -> wire.Datagram:
    """The same datagram, with these extension headers after those that it has."""
    return replace(datagram, extensions=(*datagram.extensions, *headers))


def route(*targets: bytes, lifetime: int = 30, sequence: int = 240) -> list[wire.ControlOption]:
    """A DAO's options for these targets, in storing mode."""
    return [*map(wire.Target, targets), wire.Transit(lifetime, sequence, path_control=0x80)]


def routes(dao: wire.Dao) -> dict[bytes, wire.Transit]:
    """Each target of a DAO, with the Transit Information that follows it."""
    found: dict[bytes, wire.Transit] = {}
    transit = None
    for option in reversed(dao.options):
        if isinstance(option, wire.Transit):
            transit = option
        elif isinstance(option, wire.Target) and transit:
            found[option.prefix] = transit
    return found


def with_bytes(message: wire.Icmpv6, changes: dict[int, int]) -> wire.UnknownIcmpv6:
    """An ICMPv6 message with these bits set, by offset from the end of its checksum."""
    type, code, _, _, *body = wire.emit_icmpv6(message, bytes(16), bytes(16))
    changed = bytes(byte | changes.get(at, 0) for at, byte in enumerate(body))
    return wire.UnknownIcmpv6(type, code, changed)


def schedule_of(length: int, *cells: tuple[int, int]) -> wire.SlotframeAndLink:
    """The IE that announces a slotframe with these shared cells."""
    links = tuple(wire.LinkInfo(*cell, MINIMAL_OPTIONS) for cell in cells)
    return wire.SlotframeAndLink((wire.SlotframeInfo(0, length, links),))


def sub_ie(frame: Sniffed, kind: type[M]) -> M | None:
    """An IE of an EB."""
    ies = frame.mac.payload_ies if frame.mac else ()
    nested = [each for ie in ies if isinstance(ie, wire.Mlme) for each in ie.sub_ies]
    return next((each for each in nested if isinstance(each, kind)), None)


def advertised(beacon: Sniffed) -> wire.SlotframeInfo | None:
    """The first slotframe in which an EB announces a cell."""
    ie = sub_ie(beacon, wire.SlotframeAndLink)
    return next((each for each in ie.slotframes if each.links), None) if ie else None


def text(address: bytes) -> str:
    """An IPv6 address as it is written."""
    return str(IPv6Address(address))
