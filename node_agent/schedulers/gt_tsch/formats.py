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
ASK_CHANNEL = 0x09
ASK_CHANNEL_REQUEST = SixpRequest(command=ASK_CHANNEL, payload=bytes(2))
BROADCAST_CHANNEL = 0
MAX_CANDIDATES = 22  # in one frame
FULL = 0xFF  # as a number of children: takes none
_NO_CHANNEL_LEFT = 0xFFFF
_NONE = 0xFF
_OFFER = struct.Struct(">HB")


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

    def to_ie(self, k: int) -> VendorIE:
        return VendorIE(oui=OUI, content=self.emit() + bytes((k,)))

    @classmethod
    def from_ies(cls, ies: Sequence[VendorIE]) -> "Channels | None":
        for ie in ies:
            if ie.oui == OUI:
                return _parse_channels(ie.content)
        return None


_parse_channels = lru_cache(maxsize=256)(Channels.parse)  # each EB of a neighbour repeats them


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
