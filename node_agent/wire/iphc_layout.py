"""Where the fields of compressed headers lie (RFC 6282)."""

from functools import lru_cache
from typing import Final

from node_agent.wire.common import WireError
from node_agent.wire.iphc_address import MULTICAST_SIZES, STATEFUL, UNICAST_SIZES
from node_agent.wire.ipv6 import ICMPV6

IPHC: Final = 0x60
IPHC_MASK: Final = 0xE0
COMPRESSED_NEXT: Final = 0x04
MULTICAST: Final = 0x08
HOP_LIMITS: Final = [0, 1, 64, 255]  # by HLIM; 0 is in line
NHC_EXTENSION: Final = 0xE0
NHC_UDP: Final = 0xF0
PORT_SIZES: Final = [4, 3, 3, 1]
_TRAFFIC_SIZES: Final = [4, 3, 1, 0]
_RARE: Final = 0, 0, 0


@lru_cache(maxsize=256)
def field_offsets(first: int, second: int, at: int) -> tuple[int, int, int, int, int]:
    """Where the traffic class, the next header and both addresses begin, and IPHC ends."""
    dst_mode, multicast = second & 7, second & MULTICAST
    if dst_mode > STATEFUL if multicast else dst_mode == STATEFUL:
        raise WireError("lowpan", at + 1, "the IPHC destination mode is reserved")
    traffic_at = at + 2 + (second >> 7)
    next_at = traffic_at + _TRAFFIC_SIZES[first >> 3 & 3]
    src_at = next_at + (not first & COMPRESSED_NEXT) + (not HOP_LIMITS[first & 3])
    dst_at = src_at + UNICAST_SIZES[second >> 4 & 7]
    end = dst_at + (MULTICAST_SIZES if multicast else UNICAST_SIZES)[dst_mode]
    return traffic_at, next_at, src_at, dst_at, end


def flow_layout(data: bytes) -> tuple[int, int, int]:
    """The start and stop of a gap in the headers that a flow's datagrams share, and their end.

    They are IPHC for ICMPv6, and with compressed UDP go on to the ports. The gap holds the options
    of any hop-by-hop header, or else is at the end. A rarer layout gives zeros.
    """
    try:
        if data[0] & IPHC_MASK != IPHC:
            return _RARE
        _, next_at, _, _, start = field_offsets(data[0], data[1], 0)
        if not data[0] & COMPRESSED_NEXT:
            usual = data[next_at] == ICMPV6 and start <= len(data)
            return (start, start, start) if usual else _RARE
        stop = start
        if options := data[start] == NHC_EXTENSION | 1:
            start += 2
            stop = start + data[start - 1]
        id = data[stop]
    except IndexError:
        return _RARE
    end = stop + 1 + PORT_SIZES[id & 3]
    if id & 0xFC != NHC_UDP or end + 2 > len(data):
        return _RARE
    return (start, stop, end) if options else (end, end, end)
