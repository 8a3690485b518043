"""IPv6 (RFC 8200) and UDP (RFC 768), uncompressed."""

from dataclasses import dataclass, fields
from struct import Struct
from typing import Final

from node_agent.wire.common import WireError, take
from node_agent.wire.extensions import (
    EXTENSION_TYPES,
    FRAGMENT,
    Extension,
    SourceRoute,
    emit_extension,
    is_partial,
    parse_extension,
)
from node_agent.wire.lorh import LoRH

# Next Header values.
UDP: Final = 17
IPV6: Final = 41
ICMPV6: Final = 58
ALL_RPL_NODES = bytes.fromhex("ff02000000000000000000000000001a")  # ff02::1a, for DIO and DIS

UDP_HEADER = Struct(">HHHH")
_UDP_SIZE = UDP_HEADER.size
_HEADER = Struct(">IHBB16s16s")


@dataclass(frozen=True, slots=True)
class Datagram:
    """An IPv6 packet. `src` and `dst` have 16 bytes each.

    `next_header` and `payload` are the upper layer's, after any extension headers.
    """

    src: bytes
    dst: bytes
    next_header: int
    payload: bytes
    hop_limit: int = 64
    extensions: tuple[Extension, ...] = ()
    traffic_class: int = 0
    flow_label: int = 0
    lorh: tuple[LoRH, ...] = ()  # RFC 8138's headers, which exist only in 6LoWPAN

    def __init__(
        self,
        src: bytes,
        dst: bytes,
        next_header: int,
        payload: bytes,
        hop_limit: int = 64,
        extensions: tuple[Extension, ...] = (),
        traffic_class: int = 0,
        flow_label: int = 0,
        lorh: tuple[LoRH, ...] = (),
    ) -> None:
        # Each hop makes two, and a frozen dataclass's generated `__init__` is slow.
        _set_src(self, src)
        _set_dst(self, dst)
        _set_next_header(self, next_header)
        _set_payload(self, payload)
        _set_hop_limit(self, hop_limit)
        _set_extensions(self, extensions)
        _set_traffic_class(self, traffic_class)
        _set_flow_label(self, flow_label)
        _set_lorh(self, lorh)

    @property
    def final_dst(self) -> bytes:
        """The destination that the upper layer's checksum covers (8.1)."""
        for extension in self.extensions:
            if (
                isinstance(extension, SourceRoute)
                and extension.segments_left
                and extension.addresses
            ):
                return extension.addresses[-1]
        return self.dst

    @staticmethod
    def parse(data: bytes) -> "Datagram":
        """Read an uncompressed packet, which must fill `data` exactly."""
        header = take(data, 0, _HEADER.size, "ip", "the IPv6 header")
        first, length, next_header, hop_limit, src, dst = _HEADER.unpack(header)
        at = _HEADER.size
        if first >> 28 != 6:
            raise WireError("ip", 0, f"the IP version is {first >> 28}, not 6")
        if length != len(data) - at:
            raise WireError("ip", 4, f"the payload length is {length}, but {len(data) - at} follow")
        extensions: list[Extension] = []
        while next_header in EXTENSION_TYPES and not (extensions and is_partial(extensions[-1])):
            following, units = take(data, at, 2, "ip", "an extension header")
            size = 8 if next_header == FRAGMENT else 8 + 8 * units
            take(data, at, size, "ip", "an extension header")
            extensions.append(parse_extension(next_header, data[: at + size], at + 2, dst))
            next_header, at = following, at + size
        traffic = first >> 20 & 0xFF, first & 0xFFFFF
        return Datagram(src, dst, next_header, data[at:], hop_limit, tuple(extensions), *traffic)

    def emit(self, missing: int = 0) -> bytes:
        """The uncompressed packet, without `lorh`.

        `missing` bytes of the payload are in later fragments, yet count in the length.
        """
        next_header, body = self.next_header, self.payload
        for extension in reversed(self.extensions):
            body = emit_extension(extension, next_header) + body
            next_header = extension.type
        length = len(body) + missing
        if length > 0xFFFF:
            raise WireError("ip", 4, f"a payload holds 65535 bytes, not {length}")
        first = 6 << 28 | self.traffic_class << 20 | self.flow_label
        return _HEADER.pack(first, length, next_header, self.hop_limit, self.src, self.dst) + body


(
    _set_src, _set_dst, _set_next_header, _set_payload, _set_hop_limit, _set_extensions,
    _set_traffic_class, _set_flow_label, _set_lorh,
) = (getattr(Datagram, field.name).__set__ for field in fields(Datagram))  # fmt: skip


def checksum(data: bytes, src: bytes, dst: bytes, next_header: int) -> int:
    """The Internet checksum with the pseudo-header; 0 if `data` already holds a good one."""
    # 2**16 is 1 modulo 0xFFFF, so the remainder is the one's complement sum of the words.
    words = int.from_bytes(src + dst + data) << 8 * (len(data) & 1)
    return -(words + len(data) + next_header) % 0xFFFF


@dataclass(frozen=True, slots=True)
class Udp:
    """A UDP datagram. Its length and checksum are worked out when it is emitted."""

    src_port: int
    dst_port: int
    payload: bytes

    @staticmethod
    def parse(data: bytes, src: bytes, dst: bytes, verify: bool = True) -> "Udp":
        """Read an IPv6 payload. `verify` checks its length, and its checksum with the addresses."""
        header = take(data, 0, _UDP_SIZE, "udp", "the header")
        src_port, dst_port, length, sent = UDP_HEADER.unpack(header)
        if verify:
            if length != len(data):
                raise WireError("udp", 4, f"the length is {length}, but there are {len(data)}")
            if not sent:
                raise WireError("udp", 6, "the checksum is zero or elided, which IPv6 forbids")
            if off := checksum(data, src, dst, UDP):
                right = (sent + off) % 0xFFFF or 0xFFFF
                raise WireError("udp", 6, f"bad checksum {sent:#06x}, should be {right:#06x}")
        return Udp(src_port, dst_port, data[_UDP_SIZE:])

    def emit(self, src: bytes, dst: bytes) -> bytes:
        """The header and the payload, with the checksum for these IPv6 addresses."""
        length = _UDP_SIZE + len(self.payload)
        data = UDP_HEADER.pack(self.src_port, self.dst_port, length, 0) + self.payload
        sent = checksum(data, src, dst, UDP) or 0xFFFF
        return UDP_HEADER.pack(self.src_port, self.dst_port, length, sent) + self.payload
