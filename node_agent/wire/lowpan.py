"""6LoWPAN's dispatches: mesh, broadcast and fragment headers (RFC 4944) and pages (RFC 8025)."""

from dataclasses import dataclass, replace
from struct import Struct

from node_agent.wire.common import WireError, find, take
from node_agent.wire.extensions import EXTENSION_TYPES
from node_agent.wire.iphc import compress, decompress, uncompressed
from node_agent.wire.iphc_address import (
    DEFAULT_CONTEXTS,
    Contexts,
    compressible_prefix,
    interface_id,
)
from node_agent.wire.iphc_layout import IPHC, IPHC_MASK
from node_agent.wire.ipv6 import Datagram
from node_agent.wire.lorh import IpInIpLoRH, LoRH, parse_lorh, tunnel_ids

_IPV6, _BROADCAST, _FRAG1, _FRAGN, _PAGE_0, _PAGE_1 = 0x41, 0x50, 0xC0, 0xE0, 0xF0, 0xF1
_MESH = _LORH = 0b10  # the top two bits, on pages 0 and 1
_FRAGMENT = Struct(">HH")
_MAX_SIZE = 0x7FF
_UNREAD = {0x42: "HC1 compression", **dict.fromkeys(range(0xE8, 0xEC), "RFC 8931's fragments")}


@dataclass(frozen=True, slots=True)
class Mesh:
    """A mesh header. `originator` and `final` are the MAC addresses of the path's two ends."""

    originator: bytes
    final: bytes
    hops_left: int


@dataclass(frozen=True, slots=True)
class Fragment:
    """A piece of a datagram, for a `Reassembler`. The pieces of one datagram share a `tag`.

    `size`, `offset` and `data` are those of the uncompressed datagram, in bytes.
    """

    size: int
    tag: int
    offset: int
    data: bytes
    lorh: tuple[LoRH, ...] = ()
    mesh: Mesh | None = None


def is_lowpan(payload: bytes) -> bool:
    """False for the dispatches that other protocols may use (RFC 4944, 5.1)."""
    return payload >= b"\x40"


def encode_lowpan(
    datagram: Datagram,
    mac_src: bytes | None,
    mac_dst: bytes | None,
    room: int,
    tag: int,
    context: Contexts = DEFAULT_CONTEXTS,
) -> list[bytes]:
    """Compress into MAC payloads of at most `room` bytes: one, or fragments that carry `tag`.

    `mac_src` and `mac_dst` are the frame's addresses, which let IPHC leave out IPv6 ones. Of
    `context`, only number 0 is used.
    """
    src_id = interface_id(mac_src) if mac_src else b""
    dst_id = interface_id(mac_dst) if mac_dst else b""
    routing = b""
    if datagram.lorh:
        routing = _PAGE_1.to_bytes() + b"".join([header.emit() for header in datagram.lorh])
        if find(datagram.lorh, IpInIpLoRH):
            # Elided addresses are the tunnel's, and Wireshark takes the link's for them.
            src_id = dst_id = b""
    prefix = compressible_prefix(context)
    headers, rest = compress(datagram, src_id, dst_id, prefix)
    whole = routing + headers + rest
    if len(whole) <= room:
        return [whole]

    size = len(datagram.emit())
    if size > _MAX_SIZE:
        raise WireError("lowpan", 0, f"fragments carry {_MAX_SIZE} bytes at most, not {size}")
    spare = room - _FRAGMENT.size - len(routing)
    if len(headers) > spare:  # compressed headers cannot go on in a second fragment
        headers, rest = compress(datagram, src_id, dst_id, prefix, nhc=False)
    step = (room - _FRAGMENT.size - 1) // 8 * 8
    if len(headers) > spare or step <= 0:
        raise WireError("lowpan", 0, f"{room} bytes are too few for a fragment")
    covered = size - len(rest)  # a multiple of 8, as every header is
    first = (spare - len(headers)) // 8 * 8
    payloads = [_FRAGMENT.pack(_FRAG1 << 8 | size, tag) + routing + headers + rest[:first]]
    head = _FRAGMENT.pack(_FRAGN << 8 | size, tag)
    for at in range(first, len(rest), step):
        payloads.append(head + ((covered + at) // 8).to_bytes() + rest[at : at + step])
    return payloads


def parse_mesh(payload: bytes) -> tuple[Mesh | None, int]:
    """The mesh header, if the payload starts with one, and where it ends."""
    if not payload or payload[0] >> 6 != _MESH:
        return None, 0
    first = payload[0]
    hops_left, at = first & 0xF, 1
    if hops_left == 0xF:
        hops_left, at = take(payload, 1, 1, "lowpan", "the mesh header")[0], 2
    originator = take(payload, at, 2 if first & 0x20 else 8, "lowpan", "the mesh originator")
    at += len(originator)
    final = take(payload, at, 2 if first & 0x10 else 8, "lowpan", "the mesh destination")
    return Mesh(originator, final, hops_left), at + len(final)


def first_fragment_of(payload: bytes) -> tuple[int, int] | None:
    """The size and tag of the datagram whose first fragment this is, whatever follows them."""
    try:
        at = parse_mesh(payload)[1]
        at += 2 * payload.startswith(bytes([_BROADCAST]), at)
        word, tag = _FRAGMENT.unpack(take(payload, at, 4, "lowpan", "the fragment header"))
    except WireError:
        return None
    return (word & _MAX_SIZE, tag) if word >> 8 & 0xF8 == _FRAG1 else None


def decode_lowpan(
    payload: bytes,
    mac_src: bytes | None,
    mac_dst: bytes | None,
    context: Contexts = DEFAULT_CONTEXTS,
    verify: bool = True,
    root: bytes = b"",
) -> Datagram | Fragment:
    """Read the payload of a frame with these MAC addresses: a datagram, or a piece of one.

    `context` maps numbers to prefixes. Without `verify`, an overlong fragment is trimmed. `root`
    is the DODAG root's address, from which a tunnel's 6LoRHs may be compressed.
    """
    mesh, at = parse_mesh(payload)
    if mesh:
        mac_src, mac_dst = mesh.originator, mesh.final
    src_id = interface_id(mac_src) if mac_src else b""
    dst_id = interface_id(mac_dst) if mac_dst else b""

    size, tag, page = None, 0, _PAGE_0
    lorh: tuple[LoRH, ...] = ()
    while True:
        if at >= len(payload):
            raise WireError("lowpan", len(payload), "the payload ends before an IPv6 header")
        dispatch = payload[at]
        if dispatch & IPHC_MASK == IPHC or (dispatch == _IPV6 and page == _PAGE_0):
            break
        if dispatch in (_PAGE_0, _PAGE_1):
            page, at = dispatch, at + 1
        elif page == _PAGE_1 and dispatch >> 6 == _LORH:
            header, at = parse_lorh(payload, at)
            lorh += (header,)
        elif dispatch == _BROADCAST:
            at += 2
        elif size is None and dispatch & 0xF8 in (_FRAG1, _FRAGN):
            word, tag = _FRAGMENT.unpack(take(payload, at, 4, "lowpan", "the fragment header"))
            size, at = word & _MAX_SIZE, at + 4
            if dispatch & 0xF8 == _FRAGN:
                offset = 8 * take(payload, at, 1, "lowpan", "the fragment offset")[0]
                data = _piece(payload, at + 1, size - offset, verify)
                return Fragment(size, tag, offset, data, mesh=mesh)
        else:
            name = f" ({_UNREAD[dispatch]})" if dispatch in _UNREAD else ""
            raise WireError("lowpan", at, f"the dispatch {dispatch:#04x}{name} is not supported")

    if dispatch == _IPV6:
        if size is not None:
            return Fragment(size, tag, 0, _piece(payload, at + 1, size, verify), lorh, mesh)
        datagram = _reparse(payload[at + 1 :], len(payload))
    else:
        if lorh:
            src_id, dst_id = tunnel_ids(lorh, src_id, dst_id, root)
        datagram = decompress(payload, at, src_id, dst_id, context, size)
        if size is not None:
            return Fragment(size, tag, 0, uncompressed(datagram, size, at), lorh, mesh)
        if datagram.next_header in EXTENSION_TYPES:
            datagram = _reparse(datagram.emit(), len(payload))
    return replace(datagram, lorh=lorh) if lorh else datagram


def _reparse(data: bytes, end: int) -> Datagram:
    """Read an uncompressed datagram whose last byte is the one before `end` in the payload."""
    try:
        return Datagram.parse(data)
    except WireError as error:
        raise error.moved(max(end - len(data), -error.offset)) from None


def _piece(payload: bytes, at: int, room: int, verify: bool) -> bytes:
    """A fragment's data, of which the datagram has `room` for so many bytes."""
    if at == len(payload):
        raise WireError("lowpan", at, "the fragment is empty")
    if room <= 0 or (verify and len(payload) - at > room):
        cause = f"the fragment ends {len(payload) - at - room} bytes past its datagram's size"
        raise WireError("lowpan", at + max(room, 0), cause)
    return payload[at : at + room]
