"""How many frames a packet takes on each hop, with the headers that our stack sends."""

import bisect

from channel_broker.protocol import eui64
from node_agent import wire
from node_agent.apps.traffic import MAX_PAYLOAD
from node_agent.mac.frames import ROOM
from node_agent.mac.security import OVERHEAD
from node_agent.wire.iphc_address import interface_id

_SIZES = range(4, MAX_PAYLOAD + 1)
_PREFIX = wire.DEFAULT_CONTEXTS[0].network_address.packed[:8]
_SOURCE, _DESTINATION = (_PREFIX + interface_id(eui64(node)) for node in (1, 2))
_RPL = (wire.HopByHop((wire.RplOption(rank=0),)),)


def frames_of(payload_bytes: int, secured: bool, forwarded: bool = True) -> int:
    """Headers are longest between two forwarders, and shortest from source to destination."""
    # Only the first few flows have ports that compress to 4 bits.
    port, hop_limit, ends = (61700, 63, (3, 4)) if forwarded else (61616, 64, (1, 2))
    udp = wire.Udp(61617, port, bytes(payload_bytes)).emit(_SOURCE, _DESTINATION)
    datagram = wire.Datagram(_SOURCE, _DESTINATION, wire.UDP, udp, hop_limit, _RPL)
    room = ROOM - OVERHEAD * secured
    return len(wire.encode_lowpan(datagram, eui64(ends[0]), eui64(ends[1]), room, 0))


def payload_for(frames: int, size: int, secured: bool) -> int:
    """The payload nearest to `size` that takes so many frames on every hop, or the longest."""
    least = bisect.bisect_left(_SIZES, frames, key=lambda each: frames_of(each, secured, False))
    most = bisect.bisect_right(_SIZES, frames, key=lambda each: frames_of(each, secured)) - 1
    return _SIZES[min(max(size - _SIZES.start, least), most)]
