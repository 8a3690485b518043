"""A run's own capture, read back for what the log does not hold."""

import functools
import itertools
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path

from channel_broker.capture import LINKTYPE_TAP
from node_agent.wire import Dio, FrameType, dissect
from orchestrator.decode.record import Record, unwrap
from orchestrator.errors import InputError, printable
from orchestrator.scenario import Scenario

_FILE_HEADER = struct.Struct("<I16xI")
_RECORD_HEADER = struct.Struct("<IIII")
_MAGIC = 0xA1B2C3D4
_LONGEST = 1 << 16
_SEQUENCE_NUMBER, _SUPPRESSED = 2, 1  # its place, and the bit of the byte before that leaves it out
_FCS_BYTES = 2


def records(path: Path, wanted: Iterable[int] | None = None) -> Iterator[Record]:
    """The whole frames of a capture: all, or those with these numbers, which must be rising."""
    try:
        with path.open("rb") as file:
            read, size, number = file.read, _RECORD_HEADER.size, 0
            head = read(_FILE_HEADER.size).ljust(_FILE_HEADER.size)
            if _FILE_HEADER.unpack(head) != (_MAGIC, LINKTYPE_TAP):
                raise InputError(f"{printable(path)} is not the capture that the run wrote")
            for target in itertools.count(1) if wanted is None else wanted:
                while number < target:
                    if len(header := read(size)) < size:
                        return
                    seconds, us, length, _ = _RECORD_HEADER.unpack(header)
                    if length > _LONGEST:
                        raise InputError(f"{printable(path)} is damaged at frame {number + 1}")
                    data, number = read(length), number + 1
                if len(data) < length:
                    return
                yield unwrap(number, (seconds * 10**6 + us) / 1e6, LINKTYPE_TAP, data, length)
    except OSError as error:
        raise InputError(f"cannot read {printable(path)}: {error.strerror}") from None


class DioReader:
    """Reads the DIOs of one capture. Where frames are secured, it must be given the EBs too."""

    def __init__(self, scenario: Scenario) -> None:
        self._keyring, self._contexts = scenario.keyring(), {0: scenario.network.network}
        self._beacon: Record | None = None
        self._unsecured = functools.lru_cache(4 * len(scenario.nodes))(self._parse)

    def read(self, record: Record) -> Dio | None:
        """The frame's DIO, if it holds a whole one."""
        data = record.data
        if data[:1] and data[0] & 7 == FrameType.BEACON:
            self._beacon = record
            return None
        if not self._keyring:
            if data[1:] and not data[1] & _SUPPRESSED:  # a node's DIOs mostly differ only in it
                data = data[:_SEQUENCE_NUMBER] + b"\0" + data[_SEQUENCE_NUMBER + 1 :]
            return self._unsecured(data[:-_FCS_BYTES])
        if (dio := self._decrypt(record)) is None and self._beacon:
            self._decrypt(self._beacon)  # the keyring learns the ASN from it
            dio, self._beacon = self._decrypt(record), None
        return dio

    def _parse(self, data: bytes) -> Dio | None:
        message = dissect(data, False, self._contexts).icmp
        return message if isinstance(message, Dio) else None

    def _decrypt(self, record: Record) -> Dio | None:
        layers = self._keyring.dissect(
            record.data, True, self._contexts, slot=record.asn, time=record.time
        )
        return layers.icmp if isinstance(layers.icmp, Dio) else None
