"""The same few headers pass between neighbours again and again, so a node remembers them.

Nothing here knows a format whole: each header goes through the codec once, and only the fields
that change from frame to frame are read or written here. Each node has memories of its own.
"""

from functools import lru_cache

from node_agent.wire.extensions import Extension
from node_agent.wire.iphc import udp_checksum_offset
from node_agent.wire.ipv6 import UDP, Datagram
from node_agent.wire.lowpan import Fragment, decode_lowpan, encode_lowpan
from node_agent.wire.mac import Frame, compute_fcs, recurring_end

HEADERS = 256  # in each memory
_EMPTY_UDP = b"\0\x08\0\0"  # the length and the checksum


class FrameReader:
    def __init__(self) -> None:
        self._header = lru_cache(HEADERS)(_parse_header)

    def read(self, data: bytes) -> tuple[Frame, int | None, bytes]:
        """A frame, its sequence number and its payload: those in the `Frame` are not to be used."""
        end = recurring_end(data)
        if end:
            header = self._header(data[:2], data[3:end])
            return header, data[2], header.payload or data[end:-2]
        frame = Frame.parse(data)
        return frame, frame.seq, frame.payload


def _parse_header(control: bytes, rest: bytes) -> Frame:
    return Frame.parse(control + b"\0" + rest, fcs=False)


class Stencil:
    """Emits frames like `model`, which has no payload. One with IEs cannot be given any."""

    __slots__ = ("_control", "_rest")

    def __init__(self, model: Frame) -> None:
        data = model.emit(fcs=False)
        self._control, self._rest = data[:2], data[2 if model.seq is None else 3 :]

    def emit(self, seq: int | None, payload: bytes = b"") -> bytes:
        if seq is None:
            data = self._control + self._rest + payload
        else:
            data = b"%b%c%b%b" % (self._control, seq, self._rest, payload)
        return data + compute_fcs(data)


class Flows:
    """`encode_lowpan` and `decode_lowpan`. Within a UDP flow, all before the checksum repeats."""

    def __init__(self) -> None:
        self._compressed = lru_cache(HEADERS)(_compress)
        self._expanded = lru_cache(HEADERS)(_expand)

    def encode(
        self, datagram: Datagram, mac_src: bytes, mac_dst: bytes, room: int, tag: int
    ) -> list[bytes]:
        udp = datagram.payload
        if (
            datagram.next_header == UDP
            and len(udp) >= 8
            and udp[4] << 8 | udp[5] == len(udp)
            and not (datagram.lorh or datagram.traffic_class or datagram.flow_label)
        ):
            headers = self._compressed(
                datagram.src,
                datagram.dst,
                datagram.hop_limit,
                datagram.extensions,
                udp[:4],
                mac_src,
                mac_dst,
            )
            if len(whole := headers + udp[6:]) <= room:
                return [whole]
        return encode_lowpan(datagram, mac_src, mac_dst, room, tag)

    def decode(self, payload: bytes, mac_src: bytes, mac_dst: bytes) -> Datagram | Fragment:
        at = udp_checksum_offset(payload)
        if not at:
            return decode_lowpan(payload, mac_src, mac_dst)
        src, dst, ports, rest = self._expanded(payload[:at], mac_src, mac_dst)
        udp = ports + (len(payload) - at + 6).to_bytes(2) + payload[at:]
        return Datagram(src, dst, UDP, udp, *rest)


def _compress(
    src: bytes,
    dst: bytes,
    hop_limit: int,
    extensions: tuple[Extension, ...],
    ports: bytes,
    mac_src: bytes,
    mac_dst: bytes,
) -> bytes:
    model = Datagram(src, dst, UDP, ports + _EMPTY_UDP, hop_limit, extensions)
    return encode_lowpan(model, mac_src, mac_dst, room=0xFFFF, tag=0)[0][:-2]


def _expand(
    headers: bytes, mac_src: bytes, mac_dst: bytes
) -> tuple[bytes, bytes, bytes, tuple[int, tuple[Extension, ...], int, int]]:
    model = decode_lowpan(headers + bytes(2), mac_src, mac_dst)
    assert isinstance(model, Datagram)
    rest = model.hop_limit, model.extensions, model.traffic_class, model.flow_label
    return model.src, model.dst, model.payload[:4], rest
