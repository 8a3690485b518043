"""RFC 8200: IPv6 and its extension headers. RFC 4291: the addresses that stay on their link."""

from dataclasses import replace

from node_agent import wire
from orchestrator.conform.definition import check
from orchestrator.conform.messages import ALL_NODES, UNCOMPRESSED, icmp, in_line, udp, with_headers
from orchestrator.conform.setups import reporting, routing
from orchestrator.conform.tester import Tester
from orchestrator.conform.verdicts import forbid, given, needs, require

_BAD_FIELD, _UNKNOWN_NEXT_HEADER, _UNKNOWN_OPTION = (4, 0), (4, 1), (4, 2)
_ROUTING, _FRAGMENT, _NO_NEXT_HEADER, _EXPERIMENTAL = 43, 44, 59, 253


def _option(type: int) -> wire.UnknownOption:
    """One of RFC 4727's experimental options, which fills a header with no padding."""
    return wire.UnknownOption(type, bytes(4))


def _routing_header(segments_left: int) -> wire.UnknownExtension:
    return wire.UnknownExtension(_ROUTING, bytes((_EXPERIMENTAL, segments_left, 0, 0, 0, 0)))


def _fragment_header(offset: int, more: bool) -> wire.UnknownExtension:
    return wire.UnknownExtension(_FRAGMENT, (offset | more).to_bytes(2) + b"\0\0\0\7")


@check("RFC 8200, 3", "MUST", role="router", setup=routing)
def decrements_the_hop_limit(t: Tester) -> None:
    """A router lowers the Hop Limit by one."""
    onward = given(t.forwards(replace(t.upward(), hop_limit=9)), "it did not forward a datagram")
    require(onward.ip.hop_limit == 8, f"it made {onward.ip.hop_limit} of 9", onward)


@check("RFC 8200, 3", "MUST", role="router", setup=routing)
def discards_at_the_hop_limit(t: Tester) -> None:
    """A router forwards no datagram that comes with a Hop Limit of 1 or 0."""
    for value in 1, 0:
        t.require_dropped(replace(t.upward(), hop_limit=value))


@check("RFC 8200, 3", "SHOULD")
def destination_ignores_the_hop_limit(t: Tester) -> None:
    """The destination takes a datagram even with a Hop Limit of 0."""
    require(t.replies(replace(t.ping(), hop_limit=0)), "it did not answer an Echo Request")


@check("RFC 8200, 3", "MUST")
def payload_length(t: Tester) -> None:
    """The Payload Length says how many bytes follow, so a datagram with fewer is not whole."""
    data = t.ping().emit()
    longer = (len(data) - 40 + 8).to_bytes(2)
    forbid(
        t.replies(UNCOMPRESSED + data[:4] + longer + data[6:]),
        "it answered an Echo Request that lacks 8 bytes",
    )


@check("RFC 8200, 4", "MUST", role="router", setup=routing)
def router_leaves_headers_alone(t: Tester) -> None:
    """A router does not process, change or remove an extension header other than Hop-by-Hop."""
    for header in (
        wire.DestinationOptions((_option(0x9E),)),
        _routing_header(1),
        _fragment_header(0, True),
    ):
        sent = t.upward(header, size=8)
        onward = require(t.forwards(sent), f"it did not forward one with header {header.type}")
        kept = onward.ip.extensions[-1:] == (header,)
        require(kept, f"it did not pass on header {header.type} as it came", onward)


@check("RFC 8200, 4", "SHOULD", setup=reporting)
def unknown_next_header(t: Tester) -> None:
    """An unknown Next Header gets a Parameter Problem of code 1, which points at that field."""
    sent = wire.Datagram(t.child.link_local, t.device.link_local, _EXPERIMENTAL, bytes(8))
    t.require_error(sent, _UNKNOWN_NEXT_HEADER, 6)
    header = wire.DestinationOptions((_option(0x1E),))
    t.require_error(in_line(with_headers(sent, header)), _UNKNOWN_NEXT_HEADER, 40)


@check("RFC 8200, 4", "SHOULD", setup=reporting)
def hop_by_hop_out_of_place(t: Tester) -> None:
    """Hop-by-Hop Options after another extension header get a Parameter Problem of code 1."""
    request = t.ping(wire.DestinationOptions((_option(0x1E),)), wire.HopByHop((_option(0x1E),)))
    t.require_error(in_line(request), _UNKNOWN_NEXT_HEADER, 40)


@check("RFC 8200, 4.1", "MUST")
def headers_in_any_order(t: Tester) -> None:
    """A node takes extension headers in any order, and any number of times."""
    options = wire.DestinationOptions((_option(0x1E),))
    require(
        t.replies(in_line(t.ping(options, options, options))),
        "it did not answer behind three headers",
    )


@check("RFC 8200, 4.2", "MUST")
def skips_an_option(t: Tester) -> None:
    """Pad1, PadN and an unknown option whose type begins with the bits 00 are skipped."""
    options = wire.Padding(1), wire.Padding(3), wire.UnknownOption(0x1E, b"")
    for header in wire.HopByHop(options), wire.DestinationOptions(options):
        require(
            t.replies(in_line(t.ping(header))), f"it did not answer behind header {header.type}"
        )


@check("RFC 8200, 4.2", "MUST")
def discards_for_an_option(t: Tester) -> None:
    """An unknown option whose type begins with the bits 01 has the datagram discarded silently."""
    t.require_silence(in_line(t.ping(wire.DestinationOptions((_option(0x5E),)))))
    t.require_silence(in_line(t.ping(wire.HopByHop((_option(0x5E),)))))


@check("RFC 8200, 4.2", "MUST")
def reports_an_option(t: Tester) -> None:
    """An unknown option that begins with the bit 1 gets a Parameter Problem of code 2 for it."""
    for type in 0x9E, 0xDE:
        header = wire.DestinationOptions((wire.Padding(2), wire.UnknownOption(type, b"ab")))
        t.require_error(in_line(t.ping(header)), _UNKNOWN_OPTION, 44)


@check("RFC 8200, 4.2", "MUST")
def option_in_a_multicast(t: Tester) -> None:
    """In a multicast, an unknown option that begins with 10 is reported, and one with 11 is not."""
    always, unless = (
        icmp(t.child.link_local, ALL_NODES, t.echo(), wire.DestinationOptions((_option(type),)))
        for type in (0x9E, 0xDE)
    )
    t.require_error(always, _UNKNOWN_OPTION, 42, broadcast=True)
    t.require_silence(unless, broadcast=True)


@check("RFC 8200, 4.4", "MUST")
def ignores_a_finished_routing_header(t: Tester) -> None:
    """A Routing header of an unknown type is ignored if no segments are left."""
    require(t.replies(in_line(t.ping(_routing_header(0)))), "it did not answer behind one")


@check("RFC 8200, 4.4", "MUST")
def reports_an_unknown_routing_type(t: Tester) -> None:
    """An unknown Routing Type with segments left gets a Parameter Problem that points at it."""
    t.require_error(in_line(t.ping(_routing_header(1))), _BAD_FIELD, 42)


@check("RFC 8200, 4.5", "MUST")
def reassembles(t: Tester) -> None:
    """The destination puts IPv6's own fragments together."""
    whole = t.ping(size=24)
    first, second = (
        with_headers(
            replace(whole, payload=whole.payload[at : at + 16]), _fragment_header(at, not at)
        )
        for at in (0, 16)
    )
    t.send(in_line(first))
    require(t.replies(in_line(second)), "it did not answer an Echo Request in two fragments")


@check("RFC 8200, 4.5", "SHOULD")
def whole_datagram_as_a_fragment(t: Tester) -> None:
    """A fragment with offset 0 and no more to come is taken as a whole datagram."""
    require(t.replies(in_line(t.ping(_fragment_header(0, False)))), "it did not answer")


@check("RFC 8200, 4.7", "MUST")
def no_next_header(t: Tester) -> None:
    """Next Header 59 says that nothing follows, so any further bytes are ignored."""
    t.require_silence(replace(t.ping(), next_header=_NO_NEXT_HEADER))


def _with_checksum(t: Tester, change: int | None) -> wire.Datagram:
    sent = t.datagram(t.child.link_local, t.device.link_local)
    checksum = 0 if change is None else int.from_bytes(sent.payload[6:8]) ^ change
    return replace(sent, payload=sent.payload[:6] + checksum.to_bytes(2) + sent.payload[8:])


@check("RFC 8200, 8.1", "MUST", setup=reporting)
def zero_udp_checksum(t: Tester) -> None:
    """A UDP datagram with a checksum of zero is discarded, before its port is looked at."""
    t.require_silence(_with_checksum(t, None))


@check("RFC 8200, 8.1", "MUST", setup=reporting)
def wrong_udp_checksum(t: Tester) -> None:
    """A UDP datagram with a wrong checksum is discarded, before its port is looked at."""
    t.require_silence(_with_checksum(t, 0x0101))


@check("RFC 8200, 8.1", "MUST", role="root", setup=routing)
def own_udp_checksum(t: Tester) -> None:
    """A node gives each UDP datagram a checksum, and sends a result of zero as 0xffff."""
    ports = t.profile.source_port, needs(t.profile.echo_port, "the profile gives no echo_port")
    ends = t.child.address, t.address
    zeroing = wire.Udp(*ports, bytes(8)).emit(*ends)[6:8]  # and the echo has the same sum
    for data in bytes(8), bytes(6) + zeroing:
        t.send(udp(*ends, wire.Udp(*ports, data), t.option()))
        echo = t.next_packet(wire.Udp, lambda packet: packet.message.dst_port == ports[0])
        frame = given(echo, "nothing came back from the echo_port").frame
        require(not frame.error, str(frame.error), frame)


@check("RFC 4291, 2.5.2", "MUST", role="router", setup=routing)
def unspecified_source(t: Tester) -> None:
    """A router forwards no datagram from the unspecified address."""
    t.require_dropped(t.datagram(bytes(16), t.dio.dodag_id, t.option()))


@check("RFC 4291, 2.5.6", "MUST", role="router", setup=routing)
def link_local_stays_on_the_link(t: Tester) -> None:
    """A router forwards no datagram from or for a link-local address."""
    t.require_dropped(t.datagram(t.child.link_local, t.dio.dodag_id, t.option()))
    t.require_dropped(t.datagram(t.child.address, t.node(20).link_local, t.option()))
