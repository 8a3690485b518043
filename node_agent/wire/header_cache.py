"""The same few headers pass between neighbours again and again, so a node caches them.

Nothing here knows a format whole: each header goes through the codec once, and only the fields
that change from frame to frame are read or written here. Each node has caches of its own.
"""

from functools import cache
from typing import Final, TypeVar

from node_agent.wire.common import WireError, find
from node_agent.wire.extensions import HOP_BY_HOP, Extension, HopByHop, parse_extension
from node_agent.wire.ie import Mlme, SixpIE, TimeCorrection, VendorIE
from node_agent.wire.iphc_address import Contexts
from node_agent.wire.iphc_layout import flow_layout
from node_agent.wire.ipv6 import ICMPV6, UDP, Datagram
from node_agent.wire.lowpan import Fragment, decode_lowpan, encode_lowpan
from node_agent.wire.mac import Frame, FrameType, compute_fcs, has_good_fcs, recurring_size
from node_agent.wire.tsch_ie import Synchronization

K = TypeVar("K")
V = TypeVar("V")

HEADERS: Final = 256  # in each cache
_ANY_PAN = 0xFFFF
_NO_SEQ: Final = 0x100  # Sequence Number Suppression, in the frame control
_UDP_LENGTH = b"\0\x08"  # with no payload
_FILLER = bytes(2)  # stands for what changes, which in UDP begins with the checksum
_SYNC_DESCRIPTOR: Final = Synchronization(0, 0).emit()[:2]
_ASN_SIZE: Final = 5
_SYNC_SIZE: Final = 6  # the join metric follows the ASN
_BYTES: Final = [bytes((value,)) for value in range(256)]
_ACK: Final = FrameType.ACK.value

# Source, destination, hop limit, the options' size, UDP's ports if any, and both MAC addresses.
_Flow = tuple[bytes, bytes, int, int, bytes, bytes, bytes]
# Those of a `Datagram`, in its order, with UDP's ports for the payload.
_Fields = tuple[bytes, bytes, int, bytes, int, tuple[Extension, ...], int, int]


def cached(cache: dict[K, V], key: K, value: V) -> V:
    """Put a value in a cache, in place of the oldest if it is full."""
    if len(cache) >= HEADERS:
        del cache[next(iter(cache))]
    cache[key] = value
    return value


class Header:
    """The part of a frame that its sender's next one may repeat."""

    __slots__ = (
        "ack_request", "dst", "pan", "pending", "secured", "sender", "sixp", "src", "sub_ies",
        "time_correction", "type", "vendor_ies",
    )  # fmt: skip

    def __init__(self, frame: Frame) -> None:
        mlme, sixp = find(frame.payload_ies, Mlme), find(frame.payload_ies, SixpIE)
        self.type, self.dst, self.src = frame.type, frame.dst, frame.src
        # The destination's, or the source's if that names none or every one.
        self.pan = frame.src_pan if frame.dst_pan in (None, _ANY_PAN) else frame.dst_pan
        self.ack_request, self.pending = frame.ack_request, frame.pending
        self.secured = frame.security is not None
        self.time_correction = find(frame.header_ies, TimeCorrection)
        self.vendor_ies = [ie for ie in frame.header_ies if isinstance(ie, VendorIE)]
        sub_ies = mlme.sub_ies if mlme else ()
        self.sub_ies = tuple(ie for ie in sub_ies if type(ie) is not Synchronization)
        self.sixp = sixp.content if sixp else None  # a 6P message
        self.sender: int | None = None  # for the node to fill in, once it has checked the rest


class FrameView:
    """A frame as the MAC reads it: a header that may be shared, and what is this frame's alone."""

    __slots__ = ("asn", "header", "payload", "seq")

    def __init__(self, header: Header, seq: int | None, payload: bytes, asn: int | None) -> None:
        self.header, self.seq, self.payload = header, seq, payload
        self.asn = asn  # in an EB

    @staticmethod
    def of(frame: Frame) -> "FrameView":
        """The view of a frame that has been parsed whole."""
        mlme = find(frame.payload_ies, Mlme) if frame.type == FrameType.BEACON else None
        sync = find(mlme.sub_ies, Synchronization) if mlme else None
        return FrameView(Header(frame), frame.seq, frame.payload, sync.asn if sync else None)


class FrameReader:
    """Reads one node's frames, and parses each header once."""

    __slots__ = ("_beacons", "_caching", "_headers")

    def __init__(self, caching: bool = True) -> None:
        self._caching = caching
        # By the frame control, and what follows the sequence number.
        self._headers: dict[tuple[int, bytes], tuple[Header, bytes]] = {}
        self._beacons: dict[tuple[bytes, bytes], tuple[Header, int | None, bytes] | None] = {}

    def read(self, data: bytes) -> FrameView:
        """Parse a frame that ends in its FCS. Raises `WireError` as `Frame.parse` does."""
        if self._caching and len(data) >= 4 and has_good_fcs(data):
            control = data[0] | data[1] << 8
            size = recurring_size(control)
            if size and len(data) >= size + 2:
                end = len(data) - 2 if control & 7 == _ACK else size
                seq = None if control & _NO_SEQ else data[2]
                key = control, data[2 if seq is None else 3 : end]
                known = self._headers.get(key)
                if known is None:
                    known = cached(self._headers, key, _parse_header(data[:end]))
                return FrameView(known[0], seq, known[1] or data[end:-2], None)
            before, _, rest = data[:-2].partition(_SYNC_DESCRIPTOR)
            if len(rest) >= _SYNC_SIZE and not control & 7:
                around = before, rest[_SYNC_SIZE:]
                beacon = self._beacons.get(around)
                if beacon or (beacon := cached(self._beacons, around, _parse_beacon(*around))):
                    asn = int.from_bytes(rest[:_ASN_SIZE], "little")
                    return FrameView(beacon[0], beacon[1], beacon[2], asn)
        return FrameView.of(Frame.parse(data))


def _parse_header(data: bytes) -> tuple[Header, bytes]:
    """Parse a header with no FCS. Also returns the payload, which only an ACK has here."""
    frame = Frame.parse(data, fcs=False)
    return Header(frame), frame.payload


def _parse_beacon(before: bytes, after: bytes) -> tuple[Header, int | None, bytes] | None:
    """Parse the EB that has these bytes around its Synchronization IE.

    Any field may look like that IE's descriptor, so this gives None if the ASN lies elsewhere.
    """
    for byte in b"\0", b"\xff":
        try:
            frame = Frame.parse(before + _SYNC_DESCRIPTOR + byte * _SYNC_SIZE + after, fcs=False)
        except WireError:
            return None
        view = FrameView.of(frame)
        if view.asn != int.from_bytes(byte * _ASN_SIZE):
            return None
    return view.header, view.seq, view.payload


class BeaconTemplate:
    """Emits EBs like `model`, which ends in an MLME IE that begins with the Synchronization IE."""

    __slots__ = ("_after", "_before", "_last", "_last_sync")

    def __init__(self, model: Frame) -> None:
        data = model.emit(fcs=False)
        at = len(data) - len(model.payload_ies[-1].emit()) + 4  # past two descriptors
        self._before, self._after = data[:at], data[at + _SYNC_SIZE :]
        self._last, self._last_sync = b"", -1  # each wake until it is sent plans the same EB

    def emit(self, asn: int, join_metric: int) -> bytes:
        if (sync := join_metric << 40 | asn) != self._last_sync:
            data = self._before + sync.to_bytes(_SYNC_SIZE, "little") + self._after
            self._last, self._last_sync = data + compute_fcs(data), sync
        return self._last


class FrameTemplate:
    """Emits frames like `model`, which has no payload. One with IEs cannot be given any."""

    __slots__ = ("_by_seq", "_control", "_fcs", "_rest")

    def __init__(self, model: Frame) -> None:
        data = model.emit(fcs=False)
        self._control, self._rest = data[:2], data[2 if model.seq is None else 3 :]
        self._fcs = int.from_bytes(compute_fcs(self._control + b"\0" + self._rest))
        self._by_seq = _fcs_by_seq(len(self._rest))

    def emit(self, seq: int | None, payload: bytes = b"") -> bytes:
        if seq is None:
            data = self._control + self._rest + payload
        elif payload:
            data = self._control + _BYTES[seq] + self._rest + payload
        else:
            fcs = self._fcs ^ self._by_seq[seq]
            return self._control + _BYTES[seq] + self._rest + fcs.to_bytes(2, "big")
        return data + compute_fcs(data)


@cache
def _fcs_by_seq(after: int) -> list[int]:
    """The bits of the FCS that each sequence number flips, `after` bytes on: a CRC is linear."""
    return [int.from_bytes(compute_fcs(seq + bytes(after))) for seq in _BYTES]


class IphcCache:
    """`encode_lowpan` and `decode_lowpan`, for ICMPv6 and UDP flows, whose headers repeat.

    Hop-by-hop options are cached apart, since a new rank changes RPL's in all flows at once.
    """

    __slots__ = (
        "_caching", "_compressed", "_context", "_expanded", "_layouts", "_received", "_sent",
    )  # fmt: skip

    def __init__(self, context: Contexts, caching: bool = True) -> None:
        self._context, self._caching = context, caching
        self._compressed: dict[_Flow, tuple[bytes, bytes]] = {}  # before the options, and after
        self._expanded: dict[tuple[bytes, int, bytes, bytes, bytes], _Fields] = {}
        self._layouts: dict[bytes, tuple[int, int, int]] = {}  # the latest, by IPHC's two bytes
        self._sent: tuple[tuple[Extension, ...], bytes] = (), b""  # the latest options
        self._received: dict[bytes, tuple[Extension, ...]] = {}

    def encode(
        self, datagram: Datagram, mac_src: bytes, mac_dst: bytes, room: int, tag: int
    ) -> list[bytes]:
        upper, protocol, extensions = datagram.payload, datagram.next_header, datagram.extensions
        udp = protocol == UDP and len(upper) >= 8 and upper[4] << 8 | upper[5] == len(upper)
        options = self._options(extensions) if extensions and udp else b""
        if (self._caching and (udp or protocol == ICMPV6)) and not (
            (extensions and not options)
            or datagram.lorh
            or datagram.traffic_class
            or datagram.flow_label
        ):
            ports, size = upper[:4] if udp else b"", len(options)
            flow = datagram.src, datagram.dst, datagram.hop_limit, size, ports, mac_src, mac_dst
            known = self._compressed.get(flow)
            if known is None:
                known = cached(self._compressed, flow, _compress(self._context, flow, extensions))
            if len(whole := known[0] + options + known[1] + (upper[6:] if udp else upper)) <= room:
                return [whole]
        return encode_lowpan(datagram, mac_src, mac_dst, room, tag, self._context)

    def decode(
        self, payload: bytes, mac_src: bytes, mac_dst: bytes, root: bytes = b""
    ) -> Datagram | Fragment:
        start, stop, end = self._layouts.get(payload[:2], (0, 0, 0))
        known = self._expanded.get((payload[:start], stop, payload[stop:end], mac_src, mac_dst))
        if known is None or len(payload) < end + 2:  # else its headers prove the layout
            start, stop, end = cached(self._layouts, payload[:2], flow_layout(payload))
            if not (end and self._caching):
                return decode_lowpan(payload, mac_src, mac_dst, self._context, root=root)
            key = payload[:start], stop, payload[stop:end], mac_src, mac_dst
            known = self._expanded.get(key) or cached(
                self._expanded, key, _expand(self._context, payload[:end], mac_src, mac_dst)
            )
        src, dst, protocol, ports, hop_limit, extensions, traffic_class, label = known
        upper = payload[end:]
        if start < stop:
            options = payload[start:stop]
            extensions = self._received.get(options) or self._parse(options, start)
        if protocol == UDP:
            upper = ports + (len(upper) + 6).to_bytes(2, "big") + upper
        return Datagram(src, dst, protocol, upper, hop_limit, extensions, traffic_class, label)

    def _options(self, extensions: tuple[Extension, ...]) -> bytes:
        """The options of a lone hop-by-hop header that NHC can carry, or else nothing."""
        if extensions != self._sent[0]:
            alone = len(extensions) == 1 and type(extensions[0]) is HopByHop
            body = extensions[0].body() if alone else b""
            self._sent = extensions, body if len(body) <= 0xFF else b""
        return self._sent[1]

    def _parse(self, options: bytes, at: int) -> tuple[Extension, ...]:
        try:
            header = parse_extension(HOP_BY_HOP, options, 0, b"")
        except WireError as error:
            raise error.moved(at) from None
        extensions: tuple[Extension, ...] = (header,)
        return cached(self._received, options, extensions)


def _compress(
    context: Contexts, flow: _Flow, extensions: tuple[Extension, ...]
) -> tuple[bytes, bytes]:
    src, dst, hop_limit, _, ports, mac_src, mac_dst = flow
    protocol, upper = (UDP, ports + _UDP_LENGTH) if ports else (ICMPV6, b"")
    model = Datagram(src, dst, protocol, upper + _FILLER, hop_limit, extensions)
    (data,) = encode_lowpan(model, mac_src, mac_dst, 0xFFFF, 0, context)
    start, stop, end = flow_layout(data)
    return data[:start], data[stop:end]


def _expand(context: Contexts, headers: bytes, mac_src: bytes, mac_dst: bytes) -> _Fields:
    model = decode_lowpan(headers + _FILLER, mac_src, mac_dst, context)
    assert isinstance(model, Datagram)
    return (
        model.src,
        model.dst,
        model.next_header,
        model.payload[:4],
        model.hop_limit,
        model.extensions,
        model.traffic_class,
        model.flow_label,
    )
