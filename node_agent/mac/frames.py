"""The 802.15.4 frames that the stack sends."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from channel_broker.protocol import MAX_FRAME
from node_agent.base.addresses import Directory
from node_agent.mac.cell import Cell
from node_agent.mac.network import TschNetwork
from node_agent.mac.queues import Outgoing
from node_agent.wire import (
    BROADCAST,
    CELL_RX,
    CELL_SHARED,
    CELL_TX,
    Frame,
    FrameType,
    LinkInfo,
    Mlme,
    SixpIE,
    SlotframeAndLink,
    SlotframeInfo,
    Synchronization,
    TimeCorrection,
    VendorIE,
)
from node_agent.wire.header_cache import BeaconTemplate, FrameTemplate, cached
from node_agent.wire.tsch_ie import SubIE

# What is left for the payload after a unicast header (21 bytes) and the FCS.
ROOM = MAX_FRAME - 21 - 2
_TIMEKEEPING = 8


class Framer:
    """Builds one node's data frames and ACKs: from templates, or each through the codec."""

    __slots__ = ("_ack_source", "_acks", "_data", "_directory", "_pan", "_source", "caching")

    def __init__(
        self, source: bytes, network: TschNetwork, directory: Directory, caching: bool = True
    ) -> None:
        self._source, self._pan = source, network.pan
        self._directory, self.caching = directory, caching
        self._ack_source = source if network.settings.ack_source else None
        self._data: dict[tuple[int | None, bool], FrameTemplate] = {}
        self._acks: dict[tuple[bytes | None, bool, int, tuple[VendorIE, ...]], FrameTemplate] = {}

    def data(self, frame: Outgoing, pending: bool, ies: tuple[VendorIE, ...] = ()) -> bytes:
        payload, neighbor = frame.payloads[frame.part], frame.neighbor
        seq = None if neighbor is None else (frame.seq + frame.part) & 0xFF
        if frame.kind == "sixp":
            model = self._data_frame(neighbor, pending)
            return replace(model, seq=seq, payload_ies=(SixpIE(payload),)).emit()
        if ies or not self.caching:
            model = self._data_frame(neighbor, pending)
            return replace(model, seq=seq, header_ies=ies, payload=payload).emit()
        key = neighbor, pending
        template = self._data.get(key)
        if template is None:
            template = cached(self._data, key, FrameTemplate(self._data_frame(neighbor, pending)))
        return template.emit(seq, payload)

    def ack(
        self, dst: bytes | None, seq: int | None, offset_us: int, ies: tuple[VendorIE, ...] = ()
    ) -> bytes:
        """The bytes of `enhanced_ack`."""
        key = dst, seq is None, offset_us, ies
        template = self._acks.get(key)
        if template is None:
            frame = enhanced_ack(self._pan, dst, seq, offset_us, ies, self._ack_source)
            if not self.caching:
                return frame.emit()
            template = cached(self._acks, key, FrameTemplate(frame))
        return template.emit(seq)

    def _data_frame(self, neighbor: int | None, pending: bool) -> Frame:
        return Frame(
            type=FrameType.DATA,
            seq=None if neighbor is None else 0,
            dst=BROADCAST if neighbor is None else self._directory.eui64(neighbor),
            src=self._source,
            dst_pan=self._pan,
            ack_request=neighbor is not None,
            pending=pending,
        )


def enhanced_ack(
    pan: int,
    dst: bytes | None,
    seq: int | None,
    offset_us: int,
    ies: tuple[VendorIE, ...] = (),
    src: bytes | None = None,
) -> Frame:
    """The ACK of a frame from `dst` that came `offset_us` late."""
    correction = TimeCorrection(microseconds=max(-2048, min(2047, -offset_us)))
    return Frame(FrameType.ACK, seq, dst, src, dst_pan=pan, header_ies=(correction, *ies))


def enhanced_beacon(
    source: bytes,
    network: TschNetwork,
    cells: Sequence[Cell],
    lengths: Mapping[int, int],
    vendor: Sequence[VendorIE],
) -> BeaconTemplate:
    """An EB that advertises `cells`, whose slotframes have these `lengths` by handle."""
    links: dict[int, list[LinkInfo]] = {}
    for cell in cells:
        options = CELL_TX * cell.tx | CELL_RX * cell.rx | CELL_SHARED * cell.shared | _TIMEKEEPING
        links.setdefault(cell.slotframe, []).append(LinkInfo(cell.slot, cell.channel, options))
    slotframes = tuple(SlotframeInfo(each, lengths[each], tuple(links[each])) for each in links)
    sub_ies: tuple[SubIE, ...] = Synchronization(0, 0), network.timeslot, network.hopping
    if cells:
        sub_ies += (SlotframeAndLink(slotframes),)
    return BeaconTemplate(
        Frame(
            type=FrameType.BEACON,
            dst=BROADCAST,
            src=source,
            dst_pan=network.pan,
            header_ies=tuple(vendor),
            payload_ies=(Mlme(sub_ies),),
        )
    )
