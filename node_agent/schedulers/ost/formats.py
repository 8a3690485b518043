"""What OST adds to a unicast and to its ACK, each in a vendor IE."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from node_agent.wire import VendorIE

OUI = 0x024F53  # locally administered
IE_BYTES = 5 + 3
LOOKAHEAD = 16  # slots
ALL_BUSY = (1 << LOOKAHEAD) - 1
DENIED = 0xFFFF  # in place of an offset: ask for a longer slotframe
MIN_N, MAX_N = 1, 8
_MOVE = 0x80
_REQUEST, _ANSWER = struct.Struct(">BH"), struct.Struct(">HB")


class Request(NamedTuple):
    """A sender wants a cell in every 2^`n` slots, and with `move` another than it has.

    Bit 0 of `busy` is set if it cannot use the next slot on demand, and so on.
    """

    n: int
    move: bool
    busy: int

    def emit(self) -> VendorIE:
        return VendorIE(OUI, _REQUEST.pack(self.n | _MOVE * self.move, self.busy))

    @staticmethod
    def find(ies: Sequence[VendorIE]) -> "Request | None":
        if (fields := _unpack(_REQUEST, ies)) and MIN_N <= fields[0] & ~_MOVE <= MAX_N:
            return Request(fields[0] & ~_MOVE, fields[0] >= _MOVE, fields[1])
        return None


class Answer(NamedTuple):
    """The periodic cell's slot offset, and how many slots `ahead` a cell on demand is, or 0."""

    offset: int
    ahead: int

    def emit(self) -> VendorIE:
        return VendorIE(OUI, _ANSWER.pack(*self))

    @staticmethod
    def find(ies: Sequence[VendorIE]) -> "Answer | None":
        fields = _unpack(_ANSWER, ies)
        return Answer(*fields) if fields and fields[1] <= LOOKAHEAD else None


def _unpack(layout: struct.Struct, ies: Sequence[VendorIE]) -> tuple[int, ...]:
    for ie in ies:
        if ie.oui == OUI and len(ie.content) == layout.size:
            return layout.unpack(ie.content)
    return ()
