"""RFC 6282: header compression.

The headers are written out here, as the tester's own compressor makes only the shortest forms. What
a device has read shows in the datagram that it quotes in an error, or forwards.
"""

from dataclasses import replace

from node_agent import wire
from orchestrator.conform.definition import check
from orchestrator.conform.messages import ALL_NODES, Packet, icmp, text, tunnel, udp
from orchestrator.conform.setups import exercised, reporting, routing
from orchestrator.conform.tester import Tester
from orchestrator.conform.verdicts import forbid, given, needs, require

_SHORT_ID = bytes.fromhex("000000fffe00")
_ELSEWHERE = bytes.fromhex("20010db8000000010000000000000021")
_ELIDED, _CONTEXT, _MULTICAST = 3, 4, 8
_NHC_UDP, _NO_CHECKSUM = 0xF0, 4
_FIELDS = "traffic_class", "flow_label", "hop_limit", "src", "dst", "extensions", "payload"


def _iphc(
    tf: int = 3, nh: int = 0, hlim: int = 2, src: int = 3, dst: int = 3, cid: int = 0
) -> bytes:
    """The two bytes of 3.1.1. `src` is SAC and SAM, and `dst` is M, DAC and DAM."""
    return bytes((0x60 | tf << 3 | nh << 2 | hlim, cid << 7 | src << 4 | dst))


def _for_closed_port(t: Tester, **fields: int) -> wire.Datagram:
    return replace(t.datagram(t.child.link_local, t.device.link_local), **fields)  # type: ignore[arg-type]


def _require_same(
    meant: wire.Datagram, found: wire.Datagram, packet: Packet[object], form: str
) -> None:
    for name in _FIELDS:
        values = [getattr(each, name) for each in (found, meant)]
        shown = [
            text(v) if name in ("src", "dst") else v.hex() if name == "payload" else v
            for v in values
        ]
        reason = "with {}, the {} became {}, not {}".format(form, name.replace("_", " "), *shown)
        require(values[0] == values[1], reason, packet)


def _require_read(t: Tester, payload: bytes, meant: wire.Datagram, form: str) -> None:
    """Fail unless the error for a closed port quotes the datagram that this payload stands for."""
    t.run(1)  # errors are limited in rate
    error = require(t.error(payload), f"it did not take a datagram with {form}")
    try:
        quoted = wire.Datagram.parse(error.message.body[4:])
    except wire.WireError:
        quoted = given(None, "its error does not quote the whole datagram")
    _require_same(meant, quoted, error, form)


def _require_forwarded(
    t: Tester, sent: bytes | wire.Datagram, meant: wire.Datagram, form: str
) -> None:
    t.send(sent)
    found = t.next_packet(wire.Udp, lambda packet: packet.message.payload == meant.payload[8:])
    onward = require(found, f"it did not forward a datagram with {form}")
    due = replace(meant, hop_limit=meant.hop_limit - 1, extensions=onward.ip.extensions)
    _require_same(due, onward.ip, onward, form)


def _rest(datagram: wire.Datagram, addresses: bytes = b"") -> bytes:
    """The Next Header in line, these bytes of the addresses, and all that follows the header."""
    data = datagram.emit()
    return data[6:7] + addresses + data[40:]


def _with_context(t: Tester) -> None:
    needs(t.profile.context, "the profile gives it no context")


@check("RFC 6282, 3", "MUST", setup=exercised)
def own_headers(t: Tester) -> None:
    """What a node has compressed can be expanded again."""
    for frame in t.frames(lambda frame: frame.error and frame.error.layer == "lowpan"):
        forbid(frame, f"a header is malformed: {frame.error}")


@check("RFC 6282, 3.1.1", "MUST", setup=reporting)
def traffic_class_and_flow_label(t: Tester) -> None:
    """TF says which of ECN, DSCP and the flow label are in line, in that order."""
    for tf, inline, traffic_class, flow_label in (
        (0, "ae0abcde", 0xBA, 0xABCDE),
        (1, "4abcde", 0x01, 0xABCDE),
        (2, "ae", 0xBA, 0),
    ):
        meant = _for_closed_port(t, traffic_class=traffic_class, flow_label=flow_label)
        payload = _iphc(tf=tf) + bytes.fromhex(inline) + _rest(meant)
        _require_read(t, payload, meant, f"TF {tf:02b}")


@check("RFC 6282, 3.1.1", "MUST", setup=reporting)
def hop_limit(t: Tester) -> None:
    """HLIM stands for a hop limit of 1, 64 or 255, or says that it is in line."""
    for hlim, value in enumerate((200, 1, 64, 255)):
        meant = _for_closed_port(t, hop_limit=value)
        payload = _iphc(hlim=hlim) + _rest(meant, b"" if hlim else bytes([value]))
        _require_read(t, payload, meant, f"HLIM {hlim:02b}")


@check("RFC 6282, 3.1.1", "MUST")
def link_local_addresses(t: Tester) -> None:
    """Without a context, an address has 128 bits in line, or 64 after fe80::, or none."""
    for sam, dam in (0, 3), (1, 3), (3, 0), (3, 1), (1, 0):
        request, sizes = t.ping(), {0: 0, 1: 8, _ELIDED: 16}
        inline = request.src[sizes[sam] :] + request.dst[sizes[dam] :]
        reply = t.replies(_iphc(src=sam, dst=dam) + _rest(request, inline))
        require(reply, f"it did not answer an Echo Request with SAM {sam:02b} and DAM {dam:02b}")


@check("RFC 6282, 3.1.1", "MUST")
def multicast_addresses(t: Tester) -> None:
    """A multicast address has 128, 48, 32 or 8 bits in line."""
    forms = {3: "01", 2: "02000001", 1: "020000000001", 0: ALL_NODES.hex()}
    for dam, inline in forms.items():
        request = icmp(t.child.link_local, ALL_NODES, t.echo())
        payload = _iphc(dst=_MULTICAST | dam) + _rest(request, bytes.fromhex(inline))
        verdict = given if dam == 3 else require
        reply = t.replies(payload, broadcast=True)
        verdict(reply, f"it did not answer an Echo Request for ff02::1 with DAM {dam:02b}")


@check("RFC 6282, 3.1.1", "MUST", role="router", setup=routing)
def addresses_with_a_context(t: Tester) -> None:
    """With a context, an address has 64 bits in line, or 16 after ::ff:fe00:0, or none."""
    _with_context(t)
    short, root = t.prefix + _SHORT_ID + b"\x12\x34", t.dio.dodag_id
    for sam, src, dam, dst in (
        (1, t.child.address, 1, root),
        (2, short, 1, root),
        (3, t.child.address, 2, short),
    ):
        meant, sizes = t.datagram(src, dst, t.option()), {1: 8, 2: 14, _ELIDED: 16}
        inline = src[sizes[sam] :] + dst[sizes[dam] :]
        payload = _iphc(src=_CONTEXT | sam, dst=_CONTEXT | dam) + _rest(meant, inline)
        _require_forwarded(t, payload, meant, f"SAM {sam:02b} and DAM {dam:02b}")


@check("RFC 6282, 3.1.1", "MUST", role="router", setup=routing)
def compresses_without_loss(t: Tester) -> None:
    """A router that compresses a header again keeps every field."""
    for value in 2, 64, 65, 66, 255:
        meant = replace(t.upward(), hop_limit=value)
        _require_forwarded(t, meant, meant, f"the hop limit {value}")
    for traffic_class, flow_label in (0xBA, 0), (0x01, 0xABCDE), (0xBA, 0xABCDE):
        meant = replace(t.upward(), traffic_class=traffic_class, flow_label=flow_label)
        _require_forwarded(t, meant, meant, f"the class {traffic_class} and the label {flow_label}")
    for address in _ELSEWHERE, t.prefix + _SHORT_ID + b"\x12\x34", t.node(20).address:
        for ends in (address, t.dio.dodag_id), (t.child.address, address[:15] + b"\x77"):
            meant = t.datagram(*ends, t.option())
            _require_forwarded(t, meant, meant, f"the addresses {text(ends[0])}, {text(ends[1])}")


@check("RFC 6282, 3.1.2", "MUST", setup=routing)
def context_identifier(t: Tester) -> None:
    """With CID set, a byte with the numbers of the two contexts comes first."""
    _with_context(t)
    for cid in 0, 1:
        request = icmp(t.child.address, t.address, t.echo(), t.option())
        head = _iphc(src=_CONTEXT | _ELIDED, dst=_CONTEXT | 1, cid=cid) + bytes(cid)
        verdict = require if cid else given
        reply = t.replies(head + _rest(request, t.address[8:]))
        verdict(reply, f"it did not answer an Echo Request with context 0 and CID {cid}")


@check("RFC 6282, 4.2", "MUST")
def extension_header(t: Tester) -> None:
    """A compressed extension header gives its length in bytes, after the length field."""
    options = bytes.fromhex("1e04 01020304")
    for name, eid in ("Hop-by-Hop", 0), ("Destination", 3):
        nhc = bytes((0xE0 | eid << 1, wire.ICMPV6, len(options))) + options
        reply = t.replies(_iphc(nh=1) + nhc + t.ping().payload)
        require(reply, f"it did not answer an Echo Request behind {name} Options")


@check("RFC 6282, 4.2", "MUST")
def restores_padding(t: Tester) -> None:
    """A decompressor pads an options header out to a multiple of 8 bytes."""
    for options in (
        bytes.fromhex("1e04 01020304"),
        bytes.fromhex("1e02 0102"),
        bytes.fromhex("1e03 010203"),
    ):
        nhc = bytes((0xE6, wire.ICMPV6, len(options))) + options
        verdict = given if len(options) == 6 else require
        reply = t.replies(_iphc(nh=1) + nhc + t.ping().payload)
        verdict(reply, f"it did not answer an Echo Request behind {len(options)} bytes of options")


@check("RFC 6282, 4.2", "MUST", setup=routing)
def tunnel_header(t: Tester) -> None:
    """After the extension header ID 7, the inner IPv6 header is compressed with IPHC."""
    ends = t.child.address, t.address
    needs(t.replies(tunnel(*ends, icmp(*ends, t.echo()))), "it opens no tunnel")
    header = b"".join(ends)
    inner = _iphc(src=0, dst=0) + _rest(icmp(*ends, t.echo()), header)
    reply = t.replies(_iphc(nh=1, src=0, dst=0) + header + b"\xee" + inner)
    require(reply, "it did not answer the Echo Request in such a tunnel")


def _nhc_udp(segment: bytes, mode: int) -> bytes:
    ports = (
        segment[:4],
        segment[:2] + segment[3:4],
        segment[1:4],
        bytes([segment[1] << 4 & 0xF0 | segment[3] & 0xF]),
    )
    return bytes([_NHC_UDP | mode]) + ports[mode] + segment[6:]


_PORTS = (0xC123, 0xC456), (0xC123, 0xF05A), (0xF0A5, 0xC456), (0xF0B3, 0xF0BC)  # by mode


@check("RFC 6282, 4.3.3", "MUST", setup=reporting)
def udp_ports(t: Tester) -> None:
    """A port has 16 bits in line, or 8 after 0xf0, or 4 after 0xf0b. The length is elided."""
    for mode, ports in enumerate(_PORTS):
        meant = udp(t.child.link_local, t.device.link_local, wire.Udp(*ports, t.echo().data))
        _require_read(t, _iphc(nh=1) + _nhc_udp(meant.payload, mode), meant, f"P {mode:02b}")


@check("RFC 6282, 4.3.3", "MUST", role="router", setup=routing)
def compresses_udp_without_loss(t: Tester) -> None:
    """A router that compresses a UDP header again keeps its ports and its checksum."""
    for ports in *_PORTS, (0xF0B3, 0xF0CC), (0xF1B3, 0xF0BC):
        meant = udp(t.child.address, t.dio.dodag_id, wire.Udp(*ports, t.echo().data), t.option())
        _require_forwarded(t, meant, meant, "the ports {:#x} and {:#x}".format(*ports))


@check("RFC 6282, 4.3.3", "MUST", role="router", setup=routing)
def udp_length_in_fragments(t: Tester) -> None:
    """The elided UDP length is the fragments' datagram_size, less the headers before it."""
    given(t.replies(t.ping(size=200)), "it answers no Echo Request in fragments")
    meant = t.upward(size=200)
    _require_forwarded(t, meant, meant, "a compressed UDP header in its first fragment")


@check("RFC 6282, 4.3.2", "MUST", role="router", setup=routing)
def elided_checksum(t: Tester) -> None:
    """A datagram whose UDP checksum is elided is dropped, or with a MIC gets it back."""
    meant = t.upward()
    option = meant.extensions[0].body()
    nhc = bytes((0xE1, len(option))) + option + bytes([_NHC_UDP | _NO_CHECKSUM])
    t.send(
        _iphc(nh=1, src=0, dst=0)
        + meant.src
        + meant.dst
        + nhc
        + meant.payload[:4]
        + meant.payload[8:]
    )
    if frame := t.next_frame(lambda f: f.ip and f.ip.src == meant.src, to=t.parent.id):
        require(t.secured, "it forwarded the datagram, which came with no MIC", frame)
        require(not frame.error, "it forwarded the datagram without its checksum", frame)
