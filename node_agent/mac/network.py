"""A TSCH network's parameters: what a root announces, and what a node learns from an EB."""

from dataclasses import dataclass, replace

from channel_broker.protocol import CHANNELS, timeslot_template
from node_agent.base.refusals import CannotFollow
from node_agent.mac.cell import Cell
from node_agent.mac.settings import MAX_ANNOUNCED_CHANNELS, TschSettings
from node_agent.wire import (
    CELL_RX,
    CELL_SHARED,
    CELL_TX,
    ChannelHopping,
    SlotframeAndLink,
    SlotframeInfo,
    Timeslot,
    UnknownSubIE,
    find,
)
from node_agent.wire.header_cache import Header

_GIVEN = 1  # the id of a template or a sequence whose content follows; 0 is "as configured"
_CHANNEL_HOPPING_IE = 0x9
_ALL_CHANNELS = sum(1 << channel for channel in CHANNELS)
_ROOM = 90  # in an EB, for the three IEs beside its header, its ASN and a scheduler's short IE
_ONE_CELL = 12  # bytes of a Slotframe and Link IE
# The timings that the broker has no use for, in µs, as the standard's template has them.
_CCA_OFFSET, _CCA, _RX_TX, _MAX_ACK, _MAX_TX = 1800, 128, 192, 2400, 4256


@dataclass(frozen=True)
class TschNetwork:
    """What a synchronised node goes by, and repeats in its own EBs."""

    pan: int
    asn_offset: int  # ASN minus the broker's slot number
    settings: TschSettings
    timeslot: Timeslot
    hopping: ChannelHopping
    slotframes: tuple[SlotframeInfo, ...] = ()  # those that the EB advertised
    overhead: int = 0  # the bytes that security adds to each frame

    @staticmethod
    def configured(pan: int, settings: TschSettings, overhead: int) -> "TschNetwork":
        """A root's network."""
        if settings.eb_content == "ids":
            return TschNetwork(pan, 0, settings, Timeslot(), ChannelHopping(), (), overhead)
        # One byte for each channel, where the standard has two: Contiki-NG reads no other form.
        hopping = ChannelHopping(_GIVEN, settings.hopping, 0, len(CHANNELS), _ALL_CHANNELS, width=1)
        return TschNetwork(
            pan, 0, settings, Timeslot(_GIVEN, _timings(settings)), hopping, (), overhead
        )

    def learn(self, beacon: Header, asn_offset: int) -> "TschNetwork":
        """The network of an EB, with this one's values where it is silent. May `CannotFollow`."""
        if beacon.pan not in (None, self.pan):
            raise CannotFollow(
                "pan", f"is in PAN {beacon.pan:#06x}, and network.pan_id is {self.pan:#06x}"
            )
        if beacon.secured:
            raise CannotFollow("security", "secures its frames")
        timeslot, hopping = self._timeslot(beacon), self._hopping(beacon)
        advertised = find(beacon.sub_ies, SlotframeAndLink) or SlotframeAndLink()
        size = len(timeslot.emit() + hopping.emit()) + max(_ONE_CELL, len(advertised.emit()))
        if size + self.overhead > _ROOM:
            raise CannotFollow("length", "announces more than this node's EBs could repeat")
        settings = self.settings
        if hopping.sequence and hopping.sequence != settings.hopping:
            settings = replace(settings, hopping=hopping.sequence)
        slotframes = _slotframes(advertised)
        return TschNetwork(
            self.pan, asn_offset, settings, timeslot, hopping, slotframes, self.overhead
        )

    def cells(self) -> list[Cell]:
        """The cells that the EB advertised."""
        return [
            Cell(
                slotframe.handle,
                link.slot,
                link.channel,
                "broadcast",
                *(bool(link.options & bit) for bit in (CELL_TX, CELL_RX, CELL_SHARED)),
            )
            for slotframe in self.slotframes
            for link in slotframe.links
        ]

    def _timeslot(self, beacon: Header) -> Timeslot:
        heard = find(beacon.sub_ies, Timeslot)
        if heard is None or not heard.timings:
            return self.timeslot
        if heard.timings[-1] != self.settings.slot_us:
            raise CannotFollow(
                "slot_length",
                f"has slots of {heard.timings[-1] / 1000:g} ms, "
                f"and tsch.slot_ms is {self.settings.slot_ms:g}",
            )
        return heard

    def _hopping(self, beacon: Header) -> ChannelHopping:
        for ie in beacon.sub_ies:
            if isinstance(ie, UnknownSubIE) and ie.long and ie.id == _CHANNEL_HOPPING_IE:
                raise CannotFollow("hopping", "gives its hopping sequence in an unknown form")
        heard = find(beacon.sub_ies, ChannelHopping)
        if heard is None or not heard.sequence:
            return self.hopping
        if heard.page or any(channel not in CHANNELS for channel in heard.sequence):
            raise CannotFollow("hopping", "hops over other channels than 11 to 26 of page 0")
        if len(heard.sequence) > MAX_ANNOUNCED_CHANNELS:
            raise CannotFollow("hopping", f"hops over more than {MAX_ANNOUNCED_CHANNELS} channels")
        return replace(heard, current_hop=0)


def _timings(settings: TschSettings) -> tuple[int, ...]:
    tx_offset, tx_ack_delay, ack_wait = timeslot_template(settings.slot_us)
    offsets = tx_offset, tx_offset - settings.guard_us // 2
    delays = tx_ack_delay - ack_wait // 2, tx_ack_delay
    waits = settings.guard_us, ack_wait
    return _CCA_OFFSET, _CCA, *offsets, *delays, *waits, _RX_TX, _MAX_ACK, _MAX_TX, settings.slot_us


def _slotframes(advertised: SlotframeAndLink) -> tuple[SlotframeInfo, ...]:
    slotframes = tuple(each for each in advertised.slotframes if each.links)
    if len({each.handle for each in slotframes}) < len(slotframes) or any(
        link.slot >= each.size or not link.options & (CELL_TX | CELL_RX)
        for each in slotframes
        for link in each.links
    ):
        raise CannotFollow("schedule", "advertises a cell that cannot exist")
    return slotframes
