"""The capture: pcap with the IEEE 802.15.4 TAP link type."""

import os
import struct
from typing import BinaryIO, Final

from channel_broker.protocol import CHANNELS

LINKTYPE_TAP = 283
_FILE_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 0xFFFF, LINKTYPE_TAP)
_RSS: Final = struct.Struct("<HHf")  # a TLV, of type 1
_PCAP_HEADER: Final = struct.Struct("<IIII")
# That header, the TAP header, and the TLVs for FCS type (0), channel (3) and ASN (7).
_RECORD: Final = struct.Struct("<IIII 24sQ")
_TAP_LENGTH: Final = _RECORD.size - _PCAP_HEADER.size
_BEFORE_ASN: Final = {
    channel: struct.pack("<xxH HHB3x HHH2x HH", _TAP_LENGTH, 0, 1, 1, 3, 3, channel, 7, 8)
    for channel in CHANNELS
}
_WITHOUT_ASN: Final = {
    channel: struct.pack("<xxH", 20) + tap[4:20] for channel, tap in _BEFORE_ASN.items()
}


class Capture:
    """Each write is of whole records, so the file is readable while the run goes on."""

    __slots__ = ("_file", "_records", "frames")

    def __init__(self, file: BinaryIO | None) -> None:
        self.frames = 0
        self._file = file
        self._records = [_FILE_HEADER]
        self.flush()

    def add(self, time_us: int, asn: int | None, channel: int, frame: bytes) -> int:
        """Return the frame's number, as Wireshark shows it."""
        seconds, rest = time_us // 1_000_000, time_us % 1_000_000
        if asn is None:
            size = len(tap := _WITHOUT_ASN[channel]) + len(frame)
            header = _PCAP_HEADER.pack(seconds, rest, size, size) + tap
        else:
            size = _TAP_LENGTH + len(frame)
            header = _RECORD.pack(seconds, rest, size, size, _BEFORE_ASN[channel], asn)
        self._records.append(header + frame)
        self.frames += 1
        return self.frames

    def set_rssi(self, number: int, dbm: float) -> None:
        """Add a signal strength to a frame that has not been flushed."""
        index = number - self.frames - 1
        record, start = self._records[index], _PCAP_HEADER.size
        seconds, rest, size, _ = _PCAP_HEADER.unpack_from(record)
        size, tap_length = size + _RSS.size, record[start + 2]
        header = _PCAP_HEADER.pack(seconds, rest, size, size) + bytes(
            (0, 0, tap_length + _RSS.size)
        )
        tlvs, frame = record[start + 3 : start + tap_length], record[start + tap_length :]
        self._records[index] = header + tlvs + _RSS.pack(1, 4, dbm) + frame

    def flush(self) -> None:
        """Write the frames added since the last call; with no file, discard them."""
        if self._file:
            self._file.write(b"".join(self._records))
            self._file.flush()
        self._records.clear()


def whole_length(file: BinaryIO) -> int:
    """Where the last whole record ends, in a capture whose last write may have been cut short."""
    size, end = file.seek(0, os.SEEK_END), len(_FILE_HEADER)
    if size < end:
        return 0
    while end + _PCAP_HEADER.size <= size:
        file.seek(end)
        length: int = _PCAP_HEADER.size + _PCAP_HEADER.unpack(file.read(_PCAP_HEADER.size))[2]
        if end + length > size:
            break
        end += length
    return end
