"""Writes and tests packets' names, more cheaply than `PacketName`, which parses them."""

from channel_broker.events import REPLY, PacketName

__all__ = ["REPLY", "PacketName", "flow_of", "flow_packet", "is_reply", "reply_flow"]


def flow_packet(origin: int, flow: str | None, number: int) -> str:
    """The name of one of a flow's packets; the flow None is `[traffic]`."""
    return f"{origin}:{flow}:{number}" if flow else f"{origin}:{number}"


def flow_of(packet: str) -> str | None:
    """The flow of a packet or of its reply; None for those of `[traffic]`."""
    return PacketName.parse(packet).flow


def is_reply(packet: str) -> bool:
    """Whether a name is that of a reply."""
    return packet.endswith(REPLY)


def reply_flow(flow: str) -> str:
    """The name under which the replies to a flow's packets are counted."""
    return f"{flow}.reply"
