"""Processing extension headers (RFC 8200, section 4), and RPL's source route (RFC 6554, 4.2)."""

from dataclasses import replace

from node_agent.net import errors
from node_agent.net.errors import Discard
from node_agent.net.interface import MULTICAST, is_unicast
from node_agent.wire import (
    Datagram,
    DestinationOptions,
    HopByHop,
    SourceRoute,
    UnknownExtension,
    UnknownOption,
)
from node_agent.wire.extensions import ROUTING, emit_extension, is_partial

_HEADER_SIZE, _NEXT_HEADER_AT = 40, 6
_SKIP, _DISCARD, _ALWAYS_REPORT = 0, 1, 2  # the top two bits of an option's type


def check_options(datagram: Datagram, index: int, header: HopByHop | DestinationOptions) -> None:
    """Do what an unknown option's type says (4.2). `header` is the extension at `index`."""
    for option in header.options:
        if type(option) is UnknownOption and (action := option.type >> 6) != _SKIP:
            place = header.options.index(option)
            before = sum(len(each.emit()) for each in header.options[:place])
            error = errors.UNKNOWN_OPTION._replace(
                value=_offset(datagram, index) + 2 + before,
                answers_multicast=action == _ALWAYS_REPORT,
            )
            raise Discard("bad_header", None if action == _DISCARD else error)


def at_destination(datagram: Datagram) -> Datagram | None:
    """Process each header in turn. Returns the datagram if a source route sends it on."""
    for index, header in enumerate(datagram.extensions):
        if isinstance(header, HopByHop):
            if index:
                raise unknown_next_header(datagram, index)
        elif isinstance(header, DestinationOptions):
            check_options(datagram, index, header)
        elif isinstance(header, SourceRoute):
            if header.segments_left:
                return _next_segment(datagram, index, header)
        elif is_partial(header):
            raise Discard("ip_fragment")
        elif _has_segments_left(header):  # 4.4
            error = errors.BAD_FIELD._replace(value=_offset(datagram, index) + 2)
            raise Discard("bad_header", error)
    return None


def unknown_next_header(datagram: Datagram, index: int) -> Discard:
    """The error for the header at `index`, which points at the field that named it."""
    pointer = _offset(datagram, index - 1) if index else _NEXT_HEADER_AT
    return Discard("bad_header", errors.UNKNOWN_NEXT_HEADER._replace(value=pointer))


def _has_segments_left(header: UnknownExtension) -> bool:
    return header.type == ROUTING and header.data[1] != 0


def _offset(datagram: Datagram, index: int) -> int:
    return _HEADER_SIZE + sum(len(emit_extension(each, 0)) for each in datagram.extensions[:index])


def _next_segment(datagram: Datagram, index: int, route: SourceRoute) -> Datagram:
    own, addresses = datagram.dst, list(route.addresses)
    place = len(addresses) - route.segments_left
    if place < 0:
        raise Discard("bad_header", errors.BAD_FIELD._replace(value=_offset(datagram, index) + 3))
    if own[0] == MULTICAST or not is_unicast(addresses[place]):
        raise Discard("bad_header")
    ours = [at for at, address in enumerate(addresses) if address == own]
    if addresses[place] == own or (ours and ours[-1] - ours[0] >= len(ours)):
        raise Discard("loop", errors.BAD_FIELD._replace(value=_offset(datagram, index)))
    if datagram.hop_limit <= 1:
        raise Discard("hop_limit", errors.TIME_EXCEEDED)
    dst, addresses[place] = addresses[place], own
    headers = list(datagram.extensions)
    headers[index] = replace(
        route, segments_left=route.segments_left - 1, addresses=tuple(addresses)
    )
    return replace(datagram, dst=dst, hop_limit=datagram.hop_limit - 1, extensions=tuple(headers))
