"""IPv6 header and next header compression (RFC 6282)."""

from functools import lru_cache

from node_agent.wire.common import WireError, take
from node_agent.wire.extensions import (
    EXTENSION_TYPES,
    FRAGMENT,
    Extension,
    emit_extension,
    parse_extension,
)
from node_agent.wire.iphc_address import (
    STATEFUL,
    Contexts,
    compress_multicast,
    compress_unicast,
    expand_multicast,
    expand_unicast,
)
from node_agent.wire.iphc_layout import (
    COMPRESSED_NEXT,
    HOP_LIMITS,
    IPHC,
    MULTICAST,
    NHC_EXTENSION,
    NHC_UDP,
    PORT_SIZES,
    field_offsets,
)
from node_agent.wire.ipv6 import IPV6, UDP, UDP_HEADER, Datagram

_CID = 0x80
_HOP_LIMIT_MODES = {1: 1, 64: 2, 255: 3}
_NHC_IPV6 = 0xEE
_NO_CHECKSUM = 4
_UNSPECIFIED = bytes(16)
_MAX_TUNNELS = 8


def compress(
    datagram: Datagram, src_id: bytes, dst_id: bytes, context_0: bytes, nhc: bool = True
) -> tuple[bytes, bytes]:
    """The compressed headers, and the rest of the datagram."""
    first, inline = IPHC | 3 << 3, b""
    if datagram.traffic_class or datagram.flow_label:
        mode, inline = _compress_traffic(datagram.traffic_class, datagram.flow_label)
        first = IPHC | mode << 3

    chain, rest = _compress_next(datagram) if nhc else (b"", b"")
    if chain:
        first |= COMPRESSED_NEXT
    elif datagram.extensions:
        inline += datagram.extensions[0].type.to_bytes()
        rest = datagram.emit()[40:]
    else:
        inline += datagram.next_header.to_bytes()
        rest = datagram.payload

    if mode := _HOP_LIMIT_MODES.get(datagram.hop_limit, 0):
        first |= mode
    else:
        inline += datagram.hop_limit.to_bytes()

    if datagram.src == _UNSPECIFIED:
        src_mode, src = STATEFUL, b""
    else:
        src_mode, src = compress_unicast(datagram.src, src_id, context_0)
    if datagram.dst[0] == 0xFF:
        dst_mode, dst = compress_multicast(datagram.dst, context_0)
        dst_mode |= MULTICAST
    else:
        dst_mode, dst = compress_unicast(datagram.dst, dst_id, context_0)
    return (first << 8 | src_mode << 4 | dst_mode).to_bytes(2) + inline + src + dst + chain, rest


def _compress_traffic(traffic_class: int, flow_label: int) -> tuple[int, bytes]:
    dscp, ecn = divmod(traffic_class, 4)
    if not flow_label:
        return 2, (ecn << 6 | dscp).to_bytes()
    if not dscp:
        return 1, (ecn << 22 | flow_label).to_bytes(3)
    return 0, (ecn << 30 | dscp << 24 | flow_label).to_bytes(4)


def _compress_next(datagram: Datagram) -> tuple[bytes, bytes]:
    """The chain of NHC headers, empty if there can be none, and what follows it."""
    chain, rest = b"", datagram.payload
    # The UDP length is elided, so a wrong one can only be sent in line.
    if datagram.next_header == UDP and len(rest) >= 8 and rest[4] << 8 | rest[5] == len(rest):
        chain, rest = _compress_ports(rest[:4]) + rest[6:8], rest[8:]
    for extension in reversed(datagram.extensions):
        body = extension.body()
        if len(body) > 0xFF:
            return b"", b""
        id = NHC_EXTENSION | EXTENSION_TYPES.index(extension.type) << 1
        head = (id | 1, len(body)) if chain else (id, datagram.next_header, len(body))
        chain = bytes(head) + body + chain
    return chain, rest


def _compress_ports(udp: bytes) -> bytes:
    if udp[0] == udp[2] == 0xF0 and udp[1] >> 4 == udp[3] >> 4 == 0xB:
        return bytes((NHC_UDP | 3, udp[1] << 4 & 0xF0 | udp[3] & 0xF))
    if udp[2] == 0xF0:
        return bytes((NHC_UDP | 1, udp[0], udp[1], udp[3]))
    if udp[0] == 0xF0:
        return (NHC_UDP | 2).to_bytes() + udp[1:]
    return NHC_UDP.to_bytes() + udp


def decompress(
    data: bytes,
    at: int,
    src_id: bytes,
    dst_id: bytes,
    contexts: Contexts,
    size: int | None = None,
    depth: int = 0,
) -> Datagram:
    """The datagram whose IPHC header is at `at`.

    In a first fragment, `size` is that of the whole datagram. Extension headers that NHC does
    not compress are left in the payload, since they may go on in the next fragment.
    """
    first, second = take(data, at, 2, "lowpan", "the IPHC header")
    src_mode, dst_mode, multicast = second >> 4 & 7, second & 7, second & MULTICAST
    traffic_at, next_at, src_at, dst_at, end = field_offsets(first, second, at)
    if end > len(data):
        cause = f"the IPHC header is cut short: {len(data) - at} of {end - at} bytes"
        raise WireError("lowpan", at, cause)

    numbers = data[at + 2] if second & _CID else 0
    src = expand_unicast(src_mode, data[src_at:dst_at], src_id, contexts, numbers >> 4, at + 1)
    if multicast:
        dst = expand_multicast(dst_mode, data[dst_at:end], contexts, numbers & 0xF, at + 1)
    else:
        dst = expand_unicast(dst_mode, data[dst_at:end], dst_id, contexts, numbers & 0xF, at + 1)
    traffic = _expand_traffic(data[traffic_at:next_at]) if next_at > traffic_at else (0, 0)
    hop_limit = HOP_LIMITS[first & 3] or data[src_at - 1]

    extensions: tuple[Extension, ...] = ()
    if first & COMPRESSED_NEXT:
        extensions, next_header, payload = _expand_next(data, end, src, dst, contexts, size, depth)
    else:
        next_header, payload = data[next_at], data[end:]
    return Datagram(src, dst, next_header, payload, hop_limit, extensions, *traffic)


def _expand_traffic(inline: bytes) -> tuple[int, int]:
    dscp = 0 if len(inline) == 3 else inline[0] & 0x3F
    flow_label = 0 if len(inline) == 1 else int.from_bytes(inline) & 0xFFFFF
    return dscp << 2 | inline[0] >> 6, flow_label


def _expand_next(
    data: bytes, at: int, src: bytes, dst: bytes, contexts: Contexts, size: int | None, depth: int
) -> tuple[tuple[Extension, ...], int, bytes]:
    """The extension headers, the next header and the payload behind the NHC chain at `at`."""
    extensions: tuple[Extension, ...] = ()
    left = None if size is None else size - 40
    while True:
        if at == len(data):
            raise WireError("lowpan", at, "the compressed next header is missing")
        id = data[at]
        if id & 0xF8 == NHC_UDP:
            return extensions, UDP, _expand_udp(data, at, left)
        if id & 0xFE == _NHC_IPV6:
            if depth == _MAX_TUNNELS:
                raise WireError("lowpan", at, f"more than {_MAX_TUNNELS} tunnels are nested")
            inner = decompress(data, at + 1, src[8:], dst[8:], contexts, left, depth + 1)
            return extensions, IPV6, uncompressed(inner, left, at)
        if not NHC_EXTENSION <= id < NHC_EXTENSION + 2 * len(EXTENSION_TYPES):
            raise WireError("lowpan", at, f"the NHC header {id:#04x} is unknown")
        type = EXTENSION_TYPES[id >> 1 & 7]
        head = take(data, at + 1, 2 - (id & 1), "lowpan", "an NHC extension header")
        at += 1 + len(head)
        # Stacks differ on whether a fragment header has a length here or its reserved byte.
        end = at + len(take(data, at, 6 if type == FRAGMENT else head[-1], "lowpan", "a header"))
        try:
            extension = _extension(type, data[at:end], dst)
        except WireError as error:
            raise error.moved(at) from None
        extensions += (extension,)
        if not id & 1:
            return extensions, head[0], data[end:]
        if left is not None:
            left -= len(emit_extension(extension, 0))
        at = end


@lru_cache(maxsize=64)
def _extension(type: int, body: bytes, dst: bytes) -> Extension:
    """Parse an extension header. A neighbour sends the same RPL option until its rank changes."""
    return parse_extension(type, body, 0, dst)


def _expand_udp(data: bytes, at: int, length: int | None) -> bytes:
    id = data[at]
    mode, size = id & 3, PORT_SIZES[id & 3]
    fields = take(data, at + 1, size if id & _NO_CHECKSUM else size + 2, "lowpan", "the UDP header")
    if mode == 3:
        src_port, dst_port = 0xF0B0 | fields[0] >> 4, 0xF0B0 | fields[0] & 0xF
    else:
        split = 1 if mode == 2 else 2
        src_port = int.from_bytes(fields[:split]) | (0xF000 if mode == 2 else 0)
        dst_port = int.from_bytes(fields[split:size]) | (0xF000 if mode == 1 else 0)
    payload = data[at + 1 + len(fields) :]
    if length is None:
        length = 8 + len(payload)
    if not 8 <= length <= 0xFFFF:
        raise WireError("lowpan", at, f"the UDP length works out as {length}")
    # An elided checksum reads as zero: nothing here vouches for the datagram instead (4.3.2).
    return UDP_HEADER.pack(src_port, dst_port, length, int.from_bytes(fields[size:])) + payload


def uncompressed(datagram: Datagram, size: int | None, at: int) -> bytes:
    """A datagram's bytes, or the first bytes of one that has `size` in all."""
    data = datagram.emit()
    if size is None:
        return data
    if len(data) > size:
        raise WireError("lowpan", at, f"the first fragment has {len(data)} bytes of {size}")
    return datagram.emit(missing=size - len(data))
