"""A frame as a capture holds it, and the link types that wrap one."""

import zlib
from dataclasses import dataclass
from math import isfinite
from struct import Struct

from node_agent.wire import WireError

WITH_FCS, WITHOUT_FCS, TAP = 195, 230, 283
LINK_TYPES = (WITH_FCS, WITHOUT_FCS, TAP)

_TAP_HEADER = Struct("<BxH")
_TLV = Struct("<HH")
_FCS_TYPE, _RSS, _CHANNEL, _ASN = 0, 1, 3, 7
_VALUES = {_FCS_TYPE: Struct("B"), _RSS: Struct("<f"), _CHANNEL: Struct("<Hx"), _ASN: Struct("<Q")}
_FCS_SIZES = (0, 2, 4)


class CutOffError(Exception):
    """The input ends in the middle of something."""


@dataclass(slots=True)
class Record:
    number: int
    data: bytes
    fcs_size: int = 0  # how many bytes at the end of `data` are the FCS
    time: float | None = None
    channel: int | None = None
    asn: int | None = None
    rss: float | None = None
    error: WireError | None = None
    fcs_ok: bool | None = None  # the sniffer's verdict, where it has overwritten the FCS


def unwrap(number: int, time: float | None, link_type: int, data: bytes, length: int) -> Record:
    """Make a record of a captured packet, without any TAP header.

    `length` is the packet's before the capture's size limit, if any, cut it to `data`.
    """
    record = Record(number, data, 2 if link_type == WITH_FCS else 0, time)
    if link_type == TAP:
        try:
            _read_tap(record)
        except WireError as error:
            record.data, record.error = b"", error
            return record
    note_cut(record, length - len(data))
    return record


def note_cut(record: Record, lost: int) -> None:
    """Mark a frame that the capture cut by `lost` bytes. Losing only the FCS is no error."""
    if lost > 0:
        if lost > record.fcs_size:
            cause = f"the capture lacks the frame's last {lost} bytes"
            record.error = WireError("capture", len(record.data), cause)
        record.data = record.data[: len(record.data) - max(record.fcs_size - lost, 0)]
        record.fcs_size = 0


def check_long_fcs(record: Record) -> None:
    """Check the 32-bit FCS of the SUN PHYs, which the codec does not know."""
    body, sent = record.data[:-4], record.data[-4:]
    if sent != (right := zlib.crc32(body).to_bytes(4, "little")) and not record.error:
        record.error = WireError("mac", len(body), f"bad FCS {sent.hex()}, should be {right.hex()}")


def _read_tap(record: Record) -> None:
    data = record.data
    if len(data) < _TAP_HEADER.size:
        raise WireError("tap", 0, "the TAP header is cut short")
    version, end = _TAP_HEADER.unpack_from(data)
    if version:
        raise WireError("tap", 0, f"TAP version {version} is unknown")
    if end % 4 or not _TAP_HEADER.size <= end <= len(data):
        raise WireError("tap", 2, f"a TAP header of {end} bytes does not fit {len(data)}")
    at = _TAP_HEADER.size
    while at < end:
        type, size = _TLV.unpack_from(data, at)
        form = _VALUES.get(type)
        if at + 4 + size > end or (form and size != form.size):
            raise WireError("tap", at + 2, f"TLV {type} cannot have {size} bytes")
        if form:
            (value,) = form.unpack_from(data, at + 4)
            if type == _CHANNEL:
                record.channel = value
            elif type == _ASN:
                record.asn = value
            elif type == _RSS:
                record.rss = round(value, 2) if isfinite(value) else None
            elif value < len(_FCS_SIZES):
                record.fcs_size = _FCS_SIZES[value]
            else:
                raise WireError("tap", at + 4, f"FCS type {value} is unknown")
        at += 4 + size + -size % 4
    record.data = data[end:]
