"""The sub-IEs of the MLME IE that a TSCH beacon carries (IEEE 802.15.4-2015, 7.4.4)."""

from dataclasses import dataclass
from functools import lru_cache
from struct import Struct, pack, unpack_from

from node_agent.wire.common import WireError, take

_SYNCHRONIZATION, _SLOTFRAME_AND_LINK, _TIMESLOT = 0x1A, 0x1B, 0x1C
_CHANNEL_HOPPING = 0x9
_LONG = 0x8000
_TIMINGS = Struct("<10H")
_HOPPING = Struct("<BBHIH")
_SLOTFRAME = Struct("<BHB")
_LINK = Struct("<HHB")


def element(descriptor: int, content: bytes, limit: int) -> bytes:
    """An IE of any kind: the low bits of its descriptor, up to `limit`, hold its length."""
    if len(content) > limit:
        raise WireError("ie", 0, f"{len(content)} bytes do not fit an IE of at most {limit}")
    return (descriptor | len(content)).to_bytes(2, "little") + content


@dataclass(frozen=True, slots=True)
class Synchronization:
    """The TSCH Synchronization IE: the `asn` of the slot in which the beacon is sent.

    `join_metric` is the sender's cost to reach the root; lower is better.
    """

    asn: int
    join_metric: int

    def emit(self) -> bytes:
        """The whole sub-IE, with its descriptor."""
        content = self.asn.to_bytes(5, "little") + self.join_metric.to_bytes()
        return element(_SYNCHRONIZATION << 8, content, 0xFF)


@dataclass(frozen=True, slots=True)
class Timeslot:
    """The TSCH Timeslot IE, which names a timeslot template by its `id`.

    `timings` is empty or holds the template's 12 values in µs, the slot's length last.
    """

    id: int = 0
    timings: tuple[int, ...] = ()
    wide: bool = False  # the last two values take 3 bytes although 2 would do

    def emit(self) -> bytes:
        """The whole sub-IE, with its descriptor."""
        content = self.id.to_bytes()
        if self.timings:
            last = self.timings[10:]
            width = 3 if self.wide or max(last) > 0xFFFF else 2
            content += _TIMINGS.pack(*self.timings[:10])
            content += b"".join([value.to_bytes(width, "little") for value in last])
        return element(_TIMESLOT << 8, content, 0xFF)


@dataclass(frozen=True, slots=True)
class ChannelHopping:
    """The Channel Hopping IE. With no `sequence` of channels, only the `id` is sent."""

    id: int = 0
    sequence: tuple[int, ...] = ()
    page: int = 0
    channel_count: int = 0
    phy_configuration: int = 0
    current_hop: int = 0
    width: int = 2  # bytes per channel: 2 in the standard, 1 from Contiki-NG

    def emit(self) -> bytes:
        """The whole sub-IE, with its descriptor."""
        content = self.id.to_bytes()
        if count := len(self.sequence):
            head = (self.id, self.page, self.channel_count, self.phy_configuration, count)
            tail = pack(_sequence_format(count, self.width), *self.sequence, self.current_hop)
            content = _HOPPING.pack(*head) + tail
        return element(_LONG | _CHANNEL_HOPPING << 11, content, 0x7FF)


@dataclass(frozen=True, slots=True)
class LinkInfo:
    """An advertised cell: its slot offset, channel offset and link options.

    The bits of `options` are 1 for Tx, 2 for Rx, 4 for shared and 8 for timekeeping.
    """

    slot: int
    channel: int
    options: int


@dataclass(frozen=True, slots=True)
class SlotframeInfo:
    """An advertised slotframe of `size` slots, with its cells."""

    handle: int
    size: int
    links: tuple[LinkInfo, ...] = ()


@dataclass(frozen=True, slots=True)
class SlotframeAndLink:
    """The TSCH Slotframe and Link IE: the schedule with which a new node starts."""

    slotframes: tuple[SlotframeInfo, ...] = ()

    def emit(self) -> bytes:
        """The whole sub-IE, with its descriptor."""
        content = len(self.slotframes).to_bytes()
        for slotframe in self.slotframes:
            content += _SLOTFRAME.pack(slotframe.handle, slotframe.size, len(slotframe.links))
            for link in slotframe.links:
                content += _LINK.pack(link.slot, link.channel, link.options)
        return element(_SLOTFRAME_AND_LINK << 8, content, 0xFF)


@dataclass(frozen=True, slots=True)
class UnknownSubIE:
    """Any other sub-IE. `long` is the format with a 4-bit id and an 11-bit length."""

    id: int
    content: bytes
    long: bool = False

    def emit(self) -> bytes:
        """The whole sub-IE, with its descriptor."""
        if self.long:
            return element(_LONG | self.id << 11, self.content, 0x7FF)
        return element(self.id << 8, self.content, 0xFF)


SubIE = Synchronization | Timeslot | ChannelHopping | SlotframeAndLink | UnknownSubIE


def parse_sub_ies(data: bytes, at: int) -> tuple[SubIE, ...]:
    """The sub-IEs from `at` to the end of `data`."""
    found: list[SubIE] = []
    while at < len(data):
        low, high = take(data, at, 2, "ie", "a sub-IE's descriptor")
        at += 2
        if high & 0x80:
            id, size = high >> 3 & 0xF, (high & 7) << 8 | low
            content = take(data, at, size, "ie", "a sub-IE")
            hopping = _hopping(content, at) if id == _CHANNEL_HOPPING else None
            found.append(hopping or UnknownSubIE(id, content, long=True))
        else:
            content = take(data, at, low, "ie", "a sub-IE")
            found.append(_short(high, content, at))
        at += len(content)
    return tuple(found)


def _short(id: int, content: bytes, at: int) -> SubIE:
    if id == _SYNCHRONIZATION:
        if len(content) != 6:
            raise WireError("ie", at, f"the Synchronization IE has {len(content)} bytes, not 6")
        return Synchronization(int.from_bytes(content[:5], "little"), content[5])
    if id == _TIMESLOT:
        return _timeslot(content, at)
    if id == _SLOTFRAME_AND_LINK:
        try:
            return _slotframes(content)
        except WireError as error:
            raise error.moved(at) from None
    return UnknownSubIE(id, content)


def _timeslot(content: bytes, at: int) -> Timeslot:
    if len(content) == 1:
        return Timeslot(content[0])
    if len(content) not in (25, 27):
        raise WireError("ie", at, f"the Timeslot IE has {len(content)} bytes, not 1, 25 or 27")
    width = (len(content) - 21) // 2
    max_tx = int.from_bytes(content[21:-width], "little")
    length = int.from_bytes(content[-width:], "little")
    timings = (*_TIMINGS.unpack_from(content, 1), max_tx, length)
    return Timeslot(content[0], timings, wide=width == 3 and max(max_tx, length) <= 0xFFFF)


def _sequence_format(count: int, width: int) -> str:
    return f"<{count}{'B' if width == 1 else 'H'}H"


def _hopping(content: bytes, at: int) -> ChannelHopping | None:
    """Parse a Channel Hopping IE. None for a form not read here, such as an extended bitmap."""
    if not content:
        raise WireError("ie", at, "the Channel Hopping IE is empty")
    if len(content) == 1:
        return ChannelHopping(content[0])
    room = len(content) - _HOPPING.size - 2
    if room <= 0:
        return None
    id, page, channel_count, phy, count = _HOPPING.unpack_from(content)
    if room not in (count, 2 * count):
        return None
    width = room // count
    *sequence, hop = unpack_from(_sequence_format(count, width), content, _HOPPING.size)
    return ChannelHopping(id, tuple(sequence), page, channel_count, phy, hop, width)


@lru_cache(maxsize=64)  # every beacon of a network repeats it
def _slotframes(content: bytes) -> SlotframeAndLink:
    slotframes = []
    at = 1
    for _ in range(take(content, 0, 1, "ie", "the Slotframe and Link IE")[0]):
        handle, size, count = _SLOTFRAME.unpack(take(content, at, 4, "ie", "a slotframe"))
        table = take(content, at + 4, count * _LINK.size, "ie", "a slotframe's list of links")
        links = tuple([LinkInfo(*link) for link in _LINK.iter_unpack(table)])
        slotframes.append(SlotframeInfo(handle, size, links))
        at += 4 + len(table)
    if at < len(content):
        raise WireError("ie", at, "the Slotframe and Link IE goes on after its last link")
    return SlotframeAndLink(tuple(slotframes))
