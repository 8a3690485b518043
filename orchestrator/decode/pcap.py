"""pcap and pcapng files, read one packet at a time."""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import count
from struct import Struct, unpack, unpack_from
from typing import BinaryIO, NamedTuple

from orchestrator.decode.record import LINK_TYPES, CutOffError, Record, unwrap
from orchestrator.decode.zep import CARRIERS, PORT, unwrap_zep
from orchestrator.errors import InputError

PCAP_MAGICS = {  # byte order, and ticks in a second
    b"\xd4\xc3\xb2\xa1": ("<", 10**6),
    b"\xa1\xb2\xc3\xd4": (">", 10**6),
    b"\x4d\x3c\xb2\xa1": ("<", 10**9),
    b"\xa1\xb2\x3c\x4d": (">", 10**9),
}
PCAPNG_MAGIC = b"\x0a\x0d\x0d\x0a"

_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 1, 2, 3, 6
_PACKET_FIELDS = {_PACKET: "IIIII", _OLD_PACKET: "H2xIIII"}
_LEAST_BODY = {_INTERFACE: 8, _OLD_PACKET: 20, _SIMPLE_PACKET: 4, _PACKET: 20}
_RESOLUTION, _TIME_OFFSET = 9, 14
_LARGEST = 1 << 24  # a longer record is damage, and must not be read into memory


class _Interface(NamedTuple):
    link_type: int
    snap_length: int
    ticks: int
    offset: int


class _CapturedPacket(NamedTuple):
    number: int
    link_type: int
    time: float | None
    data: bytes
    length: int  # before any cut


def read_pcap(stream: BinaryIO, warn: Callable[[str], None]) -> Iterator[Record]:
    """The frames of a pcap file. Packets that hold none are left out, but keep their numbers."""
    head = _read(stream, 24)
    order, ticks = PCAP_MAGICS[head[:4]]
    link_type = unpack_from(order + "I", head, 20)[0] & 0xFFFF
    if link_type not in LINK_TYPES and link_type not in CARRIERS:
        raise InputError(_foreign(link_type))
    packets = _pcap_packets(stream, Struct(order + "IIII"), ticks, link_type)
    return _frames(packets, warn, Counter({} if link_type in LINK_TYPES else {link_type: 0}))


def read_pcapng(stream: BinaryIO, warn: Callable[[str], None]) -> Iterator[Record]:
    """As `read_pcap`, for a file whose interfaces each have a link type."""
    return _frames(_pcapng_packets(stream), warn, Counter())


def _frames(
    packets: Iterator[_CapturedPacket], warn: Callable[[str], None], left_out: Counter[int]
) -> Iterator[Record]:
    any_frame = False
    for number, link_type, time, data, length in packets:
        record = None
        if link_type in LINK_TYPES:
            record = unwrap(number, time, link_type, data, length)
        elif link_type in CARRIERS:
            record = unwrap_zep(number, time, link_type, data)
        if record:
            any_frame = True
            yield record
        else:
            left_out[link_type] += 1
    for link_type, packet_count in left_out.items():
        if not any_frame:
            raise InputError(f"it holds no frame: {_foreign(link_type)}")
        if packet_count:
            warn(f"packets left out: {packet_count}; {_foreign(link_type)}")


def _pcap_packets(
    stream: BinaryIO, header: Struct, ticks: int, link_type: int
) -> Iterator[_CapturedPacket]:
    for number in count(1):
        if not (head := _read(stream, header.size, or_nothing=True)):
            return
        seconds, fraction, size, length = header.unpack(head)
        if size > _LARGEST:
            raise InputError(f"the capture is damaged: frame {number} claims {size} bytes")
        time = (seconds * ticks + fraction) / ticks
        yield _CapturedPacket(number, link_type, time, _read(stream, size), length)


def _pcapng_packets(stream: BinaryIO) -> Iterator[_CapturedPacket]:
    number = 0
    interfaces: list[_Interface] = []
    for order, type, body in _blocks(stream):
        if len(body) < _LEAST_BODY.get(type, 0):
            raise InputError(f"the capture is damaged: a block after frame {number} is too short")
        if type == int.from_bytes(PCAPNG_MAGIC):
            interfaces = []
        elif type == _INTERFACE:
            interfaces.append(_interface(order, body))
        elif type in _LEAST_BODY:
            number += 1
            yield _CapturedPacket(number, *_packet(order, type, body, interfaces, number))


def _blocks(stream: BinaryIO) -> Iterator[tuple[str, int, bytes]]:
    order = "<"
    while head := _read(stream, 12, or_nothing=True):
        if head.startswith(PCAPNG_MAGIC):
            if head[8:] not in _ORDERS:
                raise InputError("the capture is damaged: a section has no byte-order mark")
            order = _ORDERS[head[8:]]
        type, size = unpack(order + "II", head[:8])
        if size % 4 or not 12 <= size <= _LARGEST:
            raise InputError(f"the capture is damaged: a block claims {size} bytes")
        block = head + _read(stream, size - 12)
        if block[-4:] != head[4:8]:
            raise InputError("the capture is damaged: a block's two lengths differ")
        yield order, type, block[8:-4]


def _interface(order: str, body: bytes) -> _Interface:
    link_type, snap_length = unpack_from(order + "H2xI", body)
    ticks, offset, at = 10**6, 0, 8
    while at < len(body):
        code, size = unpack_from(order + "HH", body, at)
        value = body[at + 4 : at + 4 + size]
        if code == _RESOLUTION and len(value) == 1:
            ticks = (2 if value[0] & 0x80 else 10) ** (value[0] & 0x7F)
        elif code == _TIME_OFFSET and len(value) == 8:
            (offset,) = unpack(order + "q", value)
        at += 4 + size + -size % 4
    return _Interface(link_type, snap_length, ticks, offset)


def _packet(
    order: str, type: int, body: bytes, interfaces: list[_Interface], number: int
) -> tuple[int, float | None, bytes, int]:
    """The link type, the time, the captured bytes and the length before any cut."""
    if type == _SIMPLE_PACKET:
        index, (length,) = 0, unpack_from(order + "I", body)
    else:
        index, high, low, size, length = unpack_from(order + _PACKET_FIELDS[type], body)
    if index >= len(interfaces):
        raise InputError(f"the capture is damaged: frame {number} has no interface")
    link_type, snap_length, ticks, offset = interfaces[index]
    if type == _SIMPLE_PACKET:
        return link_type, None, body[4 : 4 + min(length, snap_length or length)], length
    if 20 + size > len(body):
        raise InputError(f"the capture is damaged: frame {number} claims {size} bytes")
    return link_type, ((high << 32 | low) + offset * ticks) / ticks, body[20 : 20 + size], length


def _read(stream: BinaryIO, size: int, or_nothing: bool = False) -> bytes:
    data = stream.read(size)
    if len(data) < size and (data or not or_nothing):
        raise CutOffError
    return data


def _foreign(link_type: int) -> str:
    if link_type in CARRIERS:
        return f"of link type {link_type} only ZEP's frames are read, on UDP port {PORT}"
    return (
        f"link type {link_type} is neither one of IEEE 802.15.4's (195, 230 and 283) "
        "nor one on which ZEP is read, such as Ethernet"
    )
