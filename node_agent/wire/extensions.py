"""IPv6 extension headers, with RPL's option (RFC 6553) and source route (RFC 6554).

A header's body is what follows its Next Header and Length bytes, without trailing padding.
"""

from dataclasses import dataclass
from struct import Struct
from typing import ClassVar

from node_agent.wire.common import WireError, take
from node_agent.wire.options import Padding, UnknownOption, option, parse_options

HOP_BY_HOP, ROUTING, FRAGMENT, DESTINATION_OPTIONS, MOBILITY = 0, 43, 44, 60, 135
EXTENSION_TYPES = (HOP_BY_HOP, ROUTING, FRAGMENT, DESTINATION_OPTIONS, MOBILITY)

_RPL_OPTION_TYPES = (0x63, 0x23)  # RFC 6553, and its renumbering in RFC 9008
_RPL_OPTION = Struct(">BBH")
_RPL_SOURCE_ROUTE = 3


@dataclass(frozen=True, slots=True)
class RplOption:
    """RPL's option in a Hop-by-Hop header (RFC 6553). `rank` is the sender's.

    `down`, `rank_error` and `forwarding_error` are the O, R and F flags. `type` is 0x63, or 0x23 as
    RFC 9008 renumbers it.
    """

    rank: int
    instance: int = 0
    down: bool = False
    rank_error: bool = False
    forwarding_error: bool = False
    type: int = 0x63
    sub_tlvs: bytes = b""

    def emit(self) -> bytes:
        """The whole option, with its type and length."""
        flags = self.down << 7 | self.rank_error << 6 | self.forwarding_error << 5
        return option(self.type, _RPL_OPTION.pack(flags, self.instance, self.rank) + self.sub_tlvs)


IpOption = RplOption | Padding | UnknownOption


@dataclass(frozen=True, slots=True)
class _OptionsHeader:
    options: tuple[IpOption, ...]

    def body(self) -> bytes:
        """The options' bytes, without Next Header, Length or padding at the end."""
        return b"".join([each.emit() for each in self.options])


@dataclass(frozen=True, slots=True)
class HopByHop(_OptionsHeader):
    """The Hop-by-Hop Options header. Padding at the end of `options` is added when it is sent."""

    type: ClassVar[int] = HOP_BY_HOP


@dataclass(frozen=True, slots=True)
class DestinationOptions(_OptionsHeader):
    """The Destination Options header. Padding at the end is added when it is sent."""

    type: ClassVar[int] = DESTINATION_OPTIONS


@dataclass(frozen=True, slots=True)
class SourceRoute:
    """RPL's Source Routing header (RFC 6554). `segments_left` hops are still to visit.

    `addresses` are whole. Their first `cmpr_i` bytes (the last one's `cmpr_e`) are not sent, and
    must equal those of the datagram's destination.
    """

    type: ClassVar[int] = ROUTING
    segments_left: int
    addresses: tuple[bytes, ...]
    cmpr_i: int = 0
    cmpr_e: int = 0

    def body(self) -> bytes:
        """The header after its Next Header and Length, with the addresses compressed."""
        route = b"".join([address[self.cmpr_i :] for address in self.addresses[:-1]])
        route += self.addresses[-1][self.cmpr_e :] if self.addresses else b""
        pad = -len(route) % 8
        fixed = (_RPL_SOURCE_ROUTE, self.segments_left, self.cmpr_i << 4 | self.cmpr_e, pad << 4)
        return bytes((*fixed, 0, 0)) + route + bytes(pad)


@dataclass(frozen=True, slots=True)
class UnknownExtension:
    """A fragment or mobility header, or a routing header that is not RPL's."""

    type: int
    data: bytes

    def body(self) -> bytes:
        """The header after its Next Header and Length, which is `data`."""
        return self.data


# Any item of `Datagram.extensions`.
Extension = HopByHop | DestinationOptions | SourceRoute | UnknownExtension


def is_partial(extension: Extension) -> bool:
    """Whether what follows this header is only a piece of an IPv6 packet (RFC 8200, 4.5)."""
    return extension.type == FRAGMENT and int.from_bytes(extension.body()[:2]) & 0xFFF9 != 0


def emit_extension(extension: Extension, next_header: int) -> bytes:
    body = extension.body()
    body += Padding(-(len(body) + 2) % 8).emit()
    return bytes((next_header, len(body) // 8)) + body


def parse_extension(type: int, data: bytes, at: int, dst: bytes) -> Extension:
    """The header whose body runs from `at` to the end of `data`."""
    if type in (HOP_BY_HOP, DESTINATION_OPTIONS):
        options = parse_options(data, at, "ip", _rpl_option)
        if options and isinstance(last := options[-1], Padding):
            size = 2 + len(data) - at
            if size % 8 == 0 and last.size < 8:  # emit_extension puts this much back
                options = options[:-1]
        return HopByHop(options) if type == HOP_BY_HOP else DestinationOptions(options)
    if type == ROUTING and take(data, at, 6, "ip", "the routing header")[0] == _RPL_SOURCE_ROUTE:
        return _source_route(data, at, dst)
    return UnknownExtension(type, data[at:])


def _rpl_option(type: int, value: bytes) -> RplOption | None:
    if type not in _RPL_OPTION_TYPES:
        return None
    flags, instance, rank = _RPL_OPTION.unpack(take(value, 0, 4, "ip", "the RPL option"))
    return RplOption(
        rank, instance, flags & 0x80 != 0, flags & 0x40 != 0, flags & 0x20 != 0, type, value[4:]
    )


def _source_route(data: bytes, at: int, dst: bytes) -> SourceRoute:
    segments_left, cmpr, pad = data[at + 1 : at + 4]
    cmpr_i, cmpr_e = divmod(cmpr, 16)
    first, step, end = at + 6, 16 - cmpr_i, len(data) - (pad >> 4)
    last = end - (16 - cmpr_e)
    addresses = []
    if end != first:  # Contiki-NG sends an empty route to the root's own children
        if last < first or (last - first) % step:
            raise WireError("ip", at + 2, "the source route does not hold whole addresses")
        addresses = [dst[:cmpr_i] + data[each : each + step] for each in range(first, last, step)]
        addresses.append(dst[:cmpr_e] + data[last:end])
    return SourceRoute(segments_left, tuple(addresses), cmpr_i, cmpr_e)
