"""GT-TSCH's own bytes: the EB's IE, the DIO's options, ASK-CHANNEL and the 6P Metadata field."""

import struct
from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from node_agent.wire import SixpRequest, UnknownOption, VendorIE

OUI = 0x024754
DIO_OPTION = 0xF0
PAUSE = UnknownOption(type=0xF1, data=b"")  # in a DIO: pause the game, and give cells back
CALL_OPTION = 0xF2
ASK_CHANNEL = 0x09
ASK_CHANNEL_REQUEST = SixpRequest(command=ASK_CHANNEL, payload=bytes(2))
BROADCAST_CHANNEL = 0
MAX_CANDIDATES = 22  # in one frame
FULL = 0xFF  # as a number of children: takes none
_NO_CHANNEL_LEFT = 0xFFFF
_NONE = 0xFF
_OFFER = struct.Struct(">HB")
_STANDING = struct.Struct("<HH")
_STANDING_OFFSET = 3  # in the IE, after the channels and k
_LOAD_UNITS = 64  # in a packet a slotframe


class CellKind(IntEnum):
    """A negotiated cell's kind, as the Metadata field names it."""

    SIXP = 1
    DATA = 2
    SHARED = 3

    @classmethod
    def of(cls, metadata: int) -> "CellKind":
        return _KINDS.get(metadata & 0xFF) or cls.DATA

    @property
    def label(self) -> str:
        return _LABELS[self]


_KINDS = {kind.value: kind for kind in CellKind}
_LABELS = {CellKind.SIXP: "6p", CellKind.DATA: "data", CellKind.SHARED: "shared"}


def metadata(kind: int, needed: int) -> int:
    """A request's Metadata. In the high byte, gt-tsch-plus puts the data cells that it needs."""
    return kind | min(needed, 0xFF) << 8


def cells_needed(metadata: int) -> int:
    return metadata >> 8


class Channels(NamedTuple):
    """A node's channel offsets: the one on which it hears its children, and its parent's."""

    rx: int
    tx: int | None

    def emit(self) -> bytes:
        return bytes((self.rx, _NONE if self.tx is None else self.tx))

    @classmethod
    def parse(cls, data: bytes) -> "Channels | None":
        if len(data) < 2 or data[0] == _NONE:
            return None
        return cls(data[0], None if data[1] == _NONE else data[1])

    def to_ie(self, k: int, standing: "Standing | None" = None) -> VendorIE:
        more = b"" if standing is None else standing.emit()
        return VendorIE(oui=OUI, content=self.emit() + bytes((k,)) + more)

    @classmethod
    def from_ies(cls, ies: Sequence[VendorIE]) -> "Channels | None":
        for ie in ies:
            if ie.oui == OUI:
                return _parse_channels(ie.content)
        return None


_parse_channels = lru_cache(maxsize=256)(Channels.parse)  # each EB of a neighbour repeats them


class Standing(NamedTuple):
    """What gt-tsch-plus adds to the IE: the sender's rank, and the load of its branch.

    A branch is all that hangs on one child of a root. Its load is in packets a slotframe.
    """

    rank: int
    branch: float

    def emit(self) -> bytes:
        return _STANDING.pack(self.rank, min(0xFFFF, round(self.branch * _LOAD_UNITS)))

    @classmethod
    def from_ies(cls, ies: Sequence[VendorIE]) -> "Standing | None":
        for ie in ies:
            if ie.oui == OUI and len(ie.content) >= _STANDING_OFFSET + _STANDING.size:
                rank, branch = _STANDING.unpack_from(ie.content, _STANDING_OFFSET)
                return cls(rank, branch / _LOAD_UNITS)
        return None


class Call(NamedTuple):
    """In a DIO of gt-tsch-plus: the sender, which has had this rank, looks for another parent."""

    rank: int

    def to_option(self) -> UnknownOption:
        return UnknownOption(type=CALL_OPTION, data=self.rank.to_bytes(2, "big"))

    @classmethod
    def from_options(cls, options: Sequence[UnknownOption]) -> "Call | None":
        for option in options:
            if option.type == CALL_OPTION and len(option.data) == 2:
                return cls(int.from_bytes(option.data, "big"))
        return None


class Offer(NamedTuple):
    """What a DIO says of its sender: the Rx cells that it can grant, and its children."""

    l_rx: int
    children: int
    channels: Channels | None = None  # gt-tsch-plus only

    def to_option(self) -> UnknownOption:
        channels = self.channels.emit() if self.channels else b""
        return UnknownOption(type=DIO_OPTION, data=_OFFER.pack(self.l_rx, self.children) + channels)

    @classmethod
    def from_options(cls, options: Sequence[UnknownOption]) -> "Offer | None":
        for option in options:
            if option.type == DIO_OPTION and len(option.data) >= _OFFER.size:
                l_rx, children = _OFFER.unpack_from(option.data)
                return cls(l_rx, children, Channels.parse(option.data[_OFFER.size :]))
        return None


def emit_channel(channel: int | None) -> bytes:
    return (_NO_CHANNEL_LEFT if channel is None else channel).to_bytes(2, "little")


def parse_channel(body: bytes, channels: int) -> int | None:
    channel = int.from_bytes(body, "little")
    return channel if BROADCAST_CHANNEL < channel < channels else None
