"""GT-TSCH's own bytes: the EB's IE, the DIO's option, ASK-CHANNEL and the 6P Metadata field."""

import struct
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from node_agent.wire import SixpRequest, UnknownOption, VendorIE

OUI = 0x024754
DIO_OPTION = 0xF0
ASK_CHANNEL = 0x09
ASK_CHANNEL_REQUEST = SixpRequest(command=ASK_CHANNEL, payload=bytes(2))
BROADCAST_CHANNEL = 0
MAX_CANDIDATES = 22  # in one frame
FULL = 0xFF  # as a number of children: takes none
_NO_CHANNEL_LEFT = 0xFFFF
_NONE = 0xFF
_OFFER = struct.Struct(">HB")


class Kind(IntEnum):
    """A negotiated cell's kind, as the Metadata field names it."""

    SIXP = 1
    DATA = 2
    SHARED = 3

    @classmethod
    def of(cls, metadata: int) -> "Kind":
        return _KINDS.get(metadata & 0xFF, cls.DATA)

    @property
    def label(self) -> str:
        return "6p" if self is Kind.SIXP else self.name.lower()


_KINDS = {kind.value: kind for kind in Kind}


class Channels(NamedTuple):
    """A node's channel offsets: the one on which it hears its children, and its parent's."""

    rx: int
    tx: int | None

    def to_ie(self, k: int) -> VendorIE:
        return VendorIE(oui=OUI, content=bytes((self.rx, _NONE if self.tx is None else self.tx, k)))

    @classmethod
    def from_ies(cls, ies: Sequence[VendorIE]) -> "Channels | None":
        for ie in ies:
            if ie.oui == OUI and len(ie.content) >= 2 and ie.content[0] != _NONE:
                return cls(ie.content[0], None if ie.content[1] == _NONE else ie.content[1])
        return None


class Offer(NamedTuple):
    """What a DIO says of its sender: the Rx cells that it can grant, and its children."""

    l_rx: int
    children: int

    def to_option(self) -> UnknownOption:
        return UnknownOption(type=DIO_OPTION, data=_OFFER.pack(*self))

    @classmethod
    def from_options(cls, options: Sequence[UnknownOption]) -> "Offer | None":
        for option in options:
            if option.type == DIO_OPTION and len(option.data) >= _OFFER.size:
                return cls(*_OFFER.unpack_from(option.data))
        return None


def emit_channel(channel: int | None) -> bytes:
    return (_NO_CHANNEL_LEFT if channel is None else channel).to_bytes(2, "little")


def parse_channel(body: bytes, channels: int) -> int | None:
    channel = int.from_bytes(body, "little")
    return channel if BROADCAST_CHANNEL < channel < channels else None
