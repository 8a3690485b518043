"""The 802.15.4 frames that the stack sends, and what it reads from a beacon."""

from collections.abc import Sequence

from channel_broker.protocol import MAX_FRAME
from node_agent.addresses import PAN, mac_address
from node_agent.mac.queues import Outgoing
from node_agent.mac.schedule import Schedule
from node_agent.wire import (
    BROADCAST,
    CELL_RX,
    CELL_SHARED,
    CELL_TX,
    ChannelHopping,
    Frame,
    FrameType,
    LinkInfo,
    Mlme,
    SixpIE,
    SlotframeAndLink,
    SlotframeInfo,
    Synchronization,
    TimeCorrection,
    Timeslot,
    VendorIE,
    find,
)

# What is left for the payload after a unicast header (21 bytes) and the FCS.
ROOM = MAX_FRAME - 21 - 2
_TIMEKEEPING = 8
_PRECONFIGURED = 1  # the id of a timeslot template or hopping sequence that every node was given


def data_frame(frame: Outgoing, source: bytes, pending: bool) -> bytes:
    payload, neighbor = frame.payloads[frame.part], frame.neighbor
    sixp = frame.kind == "sixp"
    return Frame(
        type=FrameType.DATA,
        seq=None if neighbor is None else (frame.seq + frame.part) & 0xFF,
        dst=BROADCAST if neighbor is None else mac_address(neighbor),
        src=source,
        dst_pan=PAN,
        ack_request=neighbor is not None,
        pending=pending,
        payload_ies=(SixpIE(content=payload),) if sixp else (),
        payload=b"" if sixp else payload,
    ).emit()


def enhanced_ack(frame: Frame, offset_us: int) -> bytes:
    correction = TimeCorrection(microseconds=max(-2048, min(2047, -offset_us)))
    return Frame(
        type=FrameType.ACK, seq=frame.seq, dst=frame.src, dst_pan=PAN, header_ies=(correction,)
    ).emit()


def network_ies(schedule: Schedule) -> tuple[Timeslot, ChannelHopping, SlotframeAndLink]:
    """How to take part: the template, the sequence and the first cell that is open to all."""
    slotframes = [
        SlotframeInfo(
            handle=cell.slotframe,
            size=schedule.lengths[cell.slotframe],
            links=(
                LinkInfo(
                    slot=cell.slot,
                    channel=cell.channel,
                    options=CELL_TX | CELL_RX | CELL_SHARED | _TIMEKEEPING,
                ),
            ),
        )
        for cell in schedule.tx_cells(None)
        if cell.rx and cell.shared
    ]
    return (
        Timeslot(id=_PRECONFIGURED),
        ChannelHopping(id=_PRECONFIGURED),
        SlotframeAndLink(slotframes=tuple(slotframes[:1])),
    )


def enhanced_beacon(
    source: bytes,
    sync: Synchronization,
    network: tuple[Timeslot, ChannelHopping, SlotframeAndLink],
    vendor: Sequence[VendorIE],
) -> bytes:
    return Frame(
        type=FrameType.BEACON,
        dst=BROADCAST,
        src=source,
        dst_pan=PAN,
        header_ies=tuple(vendor),
        payload_ies=(Mlme(sub_ies=(sync, *network)),),
    ).emit()


def synchronization(frame: Frame) -> Synchronization | None:
    """The ASN and join metric, if `frame` is an Enhanced Beacon."""
    mlme = find(frame.payload_ies, Mlme) if frame.type == FrameType.BEACON else None
    return find(mlme.sub_ies, Synchronization) if mlme else None
