"""IEEE 802.15.4 frames of the 2003, 2006 and 2015 versions (2015, 7.2)."""

from binascii import crc_hqx
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from struct import Struct
from typing import NamedTuple

from node_agent.wire.common import WireError, take
from node_agent.wire.ie import (
    HT1,
    HT2,
    PT,
    HeaderIE,
    PayloadIE,
    parse_header_ies,
    parse_payload_ies,
)
from node_agent.wire.security import Security, parse_security

BROADCAST = b"\xff\xff"  # the short address of every node
MAX_FRAME = 127  # bytes, with the FCS

_SECURED, _PENDING, _ACK_REQUEST, _COMPRESSED, _RESERVED = 0x08, 0x10, 0x20, 0x40, 0x80
_NO_SEQ, _HAS_IES = 0x100, 0x200
_ADDRESS_SIZES = (0, None, 2, 8)  # by addressing mode
_OTHER_TYPES = ("reserved", "multipurpose", "fragment", "extended")
# The FCS is the bit-reversed twin of the CRC that binascii has in C.
_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class FrameType(IntEnum):
    """The Frame Type field of the frame control."""

    BEACON = 0
    DATA = 1
    ACK = 2
    COMMAND = 3


def compute_fcs(data: bytes) -> bytes:
    """The two bytes that follow `data` on the air."""
    return crc_hqx(data.translate(_REVERSED), 0).to_bytes(2).translate(_REVERSED)


def has_good_fcs(data: bytes) -> bool:
    return not crc_hqx(data.translate(_REVERSED), 0)


@dataclass(frozen=True, slots=True)
class Frame:
    """A MAC frame. A field that is not sent is None; an address has 2 or 8 bytes.

    `version` is 0, 1 or 2 for 2003, 2006 and 2015. `pending` is the Frame Pending bit. PAN ID
    compression and the termination IEs follow from the fields.
    """

    type: FrameType
    seq: int | None = None
    dst: bytes | None = None
    src: bytes | None = None
    dst_pan: int | None = None
    src_pan: int | None = None
    ack_request: bool = False
    pending: bool = False
    version: int = 2
    header_ies: tuple[HeaderIE, ...] = ()
    payload_ies: tuple[PayloadIE, ...] = ()
    payload: bytes = b""  # when encrypted, this holds the payload IEs too
    security: Security | None = None
    terminator: bytes = b""  # the last termination IE, where the fields do not imply it
    reserved: bool = False  # bit 7 of the frame control

    @staticmethod
    def parse(data: bytes, fcs: bool = True) -> "Frame":
        """Read a frame. With `fcs`, its last two bytes are the FCS, which must be right."""
        if len(data) < 2 + 2 * fcs:
            raise WireError("mac", 0, f"{len(data)} bytes are too few for a frame")
        if fcs:
            if not has_good_fcs(data):
                cause = f"bad FCS {data[-2:].hex()}, should be {compute_fcs(data[:-2]).hex()}"
                raise WireError("mac", len(data) - 2, cause)
            data = data[:-2]
        control = data[0] | data[1] << 8
        type, version, header, has_seq, has_dst_pan, has_src_pan = _layout(control)
        at = header.size
        if len(data) < at:
            raise WireError("mac", 2, f"the header is cut short: {len(data)} of {at} bytes")
        _, seq, dst_pan, dst, src_pan, src = header.unpack_from(data)

        security = None
        if control & _SECURED:
            security, at = parse_security(data, at, version)
            data = data[: len(data) - len(security.mic)]
        header_ies: tuple[HeaderIE, ...] = ()
        payload_ies: tuple[PayloadIE, ...] = ()
        terminator = b""
        if control & _HAS_IES:
            header_ies, terminator, at = parse_header_ies(data, at)
            if terminator == HT1 and not (security and security.encrypted):
                payload_ies, terminator, at = parse_payload_ies(data, at)
            if at < len(data) and terminator == _implied(header_ies, payload_ies):
                terminator = b""
        return Frame(
            type,
            seq if has_seq else None,
            dst[::-1] or None,
            src[::-1] or None,
            dst_pan if has_dst_pan else None,
            src_pan if has_src_pan else None,
            control & _ACK_REQUEST != 0,
            control & _PENDING != 0,
            version,
            header_ies,
            payload_ies,
            data[at:],
            security,
            terminator,
            control & _RESERVED != 0,
        )

    def emit(self, fcs: bool = True) -> bytes:
        """The frame's bytes, with the FCS if `fcs`. Raises WireError beyond `MAX_FRAME`."""
        seq, dst_pan, src_pan = self.seq, self.dst_pan, self.src_pan
        dst, src = self.dst or b"", self.src or b""
        control, header = _addressing(
            self.version, len(dst), len(src), seq is None, dst_pan is None, src_pan is None
        )
        control |= self.type
        if self.ack_request:
            control |= _ACK_REQUEST
        if self.pending:
            control |= _PENDING
        if self.reserved:
            control |= _RESERVED
        body = self.payload
        if self.header_ies or self.payload_ies or self.terminator:
            control |= _HAS_IES
            body = self._ies() + body
        if self.security:
            control |= _SECURED
            body = self.security.emit(self.version) + body + self.security.mic
        data = header.pack(
            control,
            b"" if seq is None else seq,
            b"" if dst_pan is None else dst_pan,
            dst[::-1],
            b"" if src_pan is None else src_pan,
            src[::-1],
        )
        data += body
        if len(data) + 2 > MAX_FRAME:
            cause = f"a frame holds {MAX_FRAME} bytes with its FCS, not {len(data) + 2}"
            raise WireError("mac", MAX_FRAME, cause)
        return data + compute_fcs(data) if fcs else data

    def _ies(self) -> bytes:
        terminator = self.terminator
        if self.payload and not terminator:
            terminator = _implied(self.header_ies, self.payload_ies)
        data = b""
        for header_ie in self.header_ies:
            data += header_ie.emit()
        if self.payload_ies or terminator == PT:
            data += HT1
        for payload_ie in self.payload_ies:
            data += payload_ie.emit()
        return data + terminator


def header_size(data: bytes) -> int:
    """Where the addresses end, and the auxiliary security header or the IEs begin."""
    control = int.from_bytes(take(data, 0, 2, "mac", "the frame control"), "little")
    size = _layout(control).header.size
    return len(take(data, 0, size, "mac", "the header"))


@lru_cache(maxsize=256)
def recurring_size(control: int) -> int:
    """The size of a header without IEs, or an ACK's up to them; 0 for any other frame control.

    But for its sequence number, the sender's next frame may repeat that header, or the whole ACK.
    """
    if control & _SECURED or (control & _HAS_IES and control & 7 != FrameType.ACK):
        return 0
    try:
        return _layout(control).header.size
    except WireError:
        return 0


def _implied(header_ies: tuple[HeaderIE, ...], payload_ies: tuple[PayloadIE, ...]) -> bytes:
    """The termination IE that must come before a payload (table 7-6)."""
    return PT if payload_ies else HT2 if header_ies else b""


class _HeaderLayout(NamedTuple):
    type: FrameType
    version: int
    header: Struct  # always six fields: an absent one is a string of no bytes
    has_seq: bool
    has_dst_pan: bool
    has_src_pan: bool


@lru_cache(maxsize=256)
def _layout(control: int) -> _HeaderLayout:
    type, version = control & 7, control >> 12 & 3
    dst, src = _ADDRESS_SIZES[control >> 10 & 3], _ADDRESS_SIZES[control >> 14]
    has_seq = not control & _NO_SEQ
    if type > FrameType.COMMAND:
        raise WireError("mac", 0, f"frame type {type} ({_OTHER_TYPES[type - 4]}) is not supported")
    if version == 3:
        raise WireError("mac", 1, "frame version 3 is reserved")
    if dst is None or src is None:
        raise WireError("mac", 1, "addressing mode 1 is reserved")
    if version < 2 and not has_seq:
        raise WireError("mac", 1, "only a 2015 frame may suppress its sequence number")
    pans = _pans(version, dst, src, bool(control & _COMPRESSED))
    if pans is None:
        raise WireError("mac", 0, "before 2015, PAN ID compression needs both addresses")
    dst_pan, src_pan = ("H" if present else "0s" for present in pans)
    header = Struct(f"<H{'B' if has_seq else '0s'}{dst_pan}{dst}s{src_pan}{src}s")
    return _HeaderLayout(FrameType(type), version, header, has_seq, *pans)


def _pans(version: int, dst: int, src: int, compressed: bool) -> tuple[bool, bool] | None:
    """Whether each PAN ID is present, given the sizes of the addresses (table 7-2)."""
    if dst and src:
        if version == 2 and dst == src == 8:
            return not compressed, False
        return True, not compressed
    if not compressed:
        return bool(dst), bool(src)
    return (not dst and not src, False) if version == 2 else None


@lru_cache(maxsize=256)
def _addressing(
    version: int, dst: int, src: int, no_seq: bool, no_dst_pan: bool, no_src_pan: bool
) -> tuple[int, Struct]:
    """The frame control bits and the header that carry exactly these fields."""
    if dst not in _ADDRESS_SIZES or src not in _ADDRESS_SIZES:
        raise WireError("mac", 0, "an address has 2 or 8 bytes")
    control = no_seq * _NO_SEQ | version << 12
    control |= _ADDRESS_SIZES.index(dst) << 10 | _ADDRESS_SIZES.index(src) << 14
    for compressed in (False, True):
        if _pans(version, dst, src, compressed) == (not no_dst_pan, not no_src_pan):
            control |= compressed * _COMPRESSED
            return control, _layout(control).header
    raise WireError("mac", 0, f"no version {version} frame has these PAN IDs with these addresses")
