"""6LoWPAN routing headers (RFC 8138), which follow the page 1 dispatch."""

from dataclasses import dataclass

from node_agent.wire.common import WireError, take

_CRITICAL, _ELECTIVE = 0x80, 0xA0
_RPI, _IP_IN_IP = 5, 6  # the critical types below 5 are source routes
_NO_INSTANCE, _SHORT_RANK = 2, 1


@dataclass(frozen=True, slots=True)
class RpiLoRH:
    """The RPL Packet Information, which is `RplOption` compressed.

    A rank whose low byte is zero is sent as its high byte (6.3).
    """

    rank: int
    instance: int = 0
    down: bool = False
    rank_error: bool = False
    forwarding_error: bool = False

    def emit(self) -> bytes:
        """The whole 6LoRH, without the page dispatch."""
        flags = _CRITICAL | self.down << 4 | self.rank_error << 3 | self.forwarding_error << 2
        fields = self.instance.to_bytes() + self.rank.to_bytes(2)
        if not self.rank & 0xFF:
            flags, fields = flags | _SHORT_RANK, fields[:-1]
        if not self.instance:
            flags, fields = flags | _NO_INSTANCE, fields[1:]
        return bytes((flags, _RPI)) + fields


@dataclass(frozen=True, slots=True)
class SourceRouteLoRH:
    """A compressed source route.

    Each hop is the last 1, 2, 4, 8 or 16 bytes of an address, all of one size (5.1).
    """

    hops: tuple[bytes, ...]

    def emit(self) -> bytes:
        """The whole 6LoRH, without the page dispatch."""
        type = len(self.hops[0]).bit_length() - 1
        return bytes((_CRITICAL | len(self.hops) - 1, type)) + b"".join(self.hops)


@dataclass(frozen=True, slots=True)
class IpInIpLoRH:
    """The compressed outer header of an IPv6-in-IPv6 tunnel.

    `encapsulator` is the end of an address that starts as the root's does (7).
    """

    hop_limit: int
    encapsulator: bytes = b""

    def emit(self) -> bytes:
        """The whole 6LoRH, without the page dispatch."""
        size = 1 + len(self.encapsulator)
        return bytes((_ELECTIVE | size, _IP_IN_IP, self.hop_limit)) + self.encapsulator


@dataclass(frozen=True, slots=True)
class UnknownLoRH:
    """An elective header, such as RFC 9034's deadline."""

    type: int
    data: bytes

    def emit(self) -> bytes:
        """The whole 6LoRH, without the page dispatch."""
        return bytes((_ELECTIVE | len(self.data), self.type)) + self.data


LoRH = RpiLoRH | SourceRouteLoRH | IpInIpLoRH | UnknownLoRH


def parse_lorh(data: bytes, at: int) -> tuple[LoRH, int]:
    """The header at `at`, and where it ends."""
    first, type = take(data, at, 2, "lowpan", "a 6LoRH")
    bits, start = first & 0x1F, at + 2
    if first & 0xE0 == _ELECTIVE:
        value = take(data, start, bits, "lowpan", "an elective 6LoRH")
        if type != _IP_IN_IP:
            return UnknownLoRH(type, value), start + bits
        if not 1 <= bits <= 17:
            raise WireError("lowpan", at, f"an IP-in-IP 6LoRH has 1 to 17 bytes, not {bits}")
        return IpInIpLoRH(value[0], value[1:]), start + bits
    if type < _RPI:
        size = 1 << type
        route = take(data, start, (bits + 1) * size, "lowpan", "the 6LoRH source route")
        hops = tuple([route[each : each + size] for each in range(0, len(route), size)])
        return SourceRouteLoRH(hops), start + len(route)
    if type != _RPI:
        raise WireError("lowpan", at + 1, f"the critical 6LoRH type {type} is unknown")
    value = take(data, start, 3 - (bits & 3).bit_count(), "lowpan", "the RPI 6LoRH")
    whole = (b"\0" if bits & _NO_INSTANCE else b"") + value + b"\0"
    flags = bool(bits & 0x10), bool(bits & 8), bool(bits & 4)
    return RpiLoRH(int.from_bytes(whole[1:3]), whole[0], *flags), start + len(value)


def coalesce(reference: bytes, end: bytes) -> bytes:
    """The address that begins as `reference` does, and has this end (4.3.1)."""
    return reference[: -len(end)] + end if end else reference


def split_at_tunnel(headers: tuple[LoRH, ...]) -> tuple[tuple[LoRH, ...], tuple[LoRH, ...]]:
    """The outermost IPv6 header's chain, and the headers of what it holds (3.2.2)."""
    for end, header in enumerate(headers, 1):
        if isinstance(header, IpInIpLoRH):
            return headers[:end], headers[end:]
    return headers, ()


def tunnel_ids(
    headers: tuple[LoRH, ...], src: bytes, dst: bytes, root: bytes = b""
) -> tuple[bytes, bytes]:
    """The interface identifiers that IPHC elides: a tunnel's ends replace the link's (5.2.3).

    An end stays the link's when only the root's address could tell it, and `root` is not given.
    """
    hop = b""
    for header in headers:
        if isinstance(header, SourceRouteLoRH):
            for each in header.hops:
                hop = coalesce(hop, each)
        elif isinstance(header, IpInIpLoRH):
            start = coalesce(root, header.encapsulator)
            implicit = b"" if start == root else root  # on the way up (7)
            end = coalesce(start, hop) if hop else implicit
            src = start[-8:] if len(start) >= 8 else src
            dst = end[-8:] if len(end) >= 8 else dst
            hop = b""
    return src, dst
