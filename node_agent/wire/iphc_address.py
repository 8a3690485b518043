"""IPHC's address forms (RFC 6282, 3.1.1). A mode here is the AC bit and the two AM bits."""

from collections.abc import Mapping
from functools import lru_cache
from ipaddress import IPv6Network
from types import MappingProxyType

from node_agent.wire.common import WireError

Contexts = Mapping[int, IPv6Network]
DEFAULT_CONTEXTS: Contexts = MappingProxyType({0: IPv6Network("fd00::/64")})

STATEFUL = 4
UNICAST_SIZES = (16, 8, 2, 0, 0, 8, 2, 0)  # bytes in line, by mode
MULTICAST_SIZES = (16, 6, 4, 1, 6)

_LINK_LOCAL = bytes.fromhex("fe80000000000000")
_CONTEXT_0 = DEFAULT_CONTEXTS[0].network_address.packed[:8]
_SHORT_ID = bytes.fromhex("000000fffe00")
_FLIPPED = tuple((byte ^ 2).to_bytes() for byte in range(256))
_ZEROS = bytes(16)


@lru_cache(maxsize=256)
def interface_id(mac: bytes) -> bytes:
    """The low 8 bytes of the IPv6 addresses of an EUI-64 or a short address (3.2.2)."""
    return _FLIPPED[mac[0]] + mac[1:] if len(mac) == 8 else _SHORT_ID + mac


def compressible_prefix(contexts: Contexts) -> bytes:
    """The 8 bytes of context 0, the only one that is used for sending; none unless it is a /64."""
    if contexts is DEFAULT_CONTEXTS:
        return _CONTEXT_0
    network = contexts.get(0)
    return network.network_address.packed[:8] if network and network.prefixlen == 64 else b""


def compress_unicast(address: bytes, link_id: bytes, context_0: bytes) -> tuple[int, bytes]:
    prefix, id = address[:8], address[8:]
    if prefix == context_0:
        mode = STATEFUL
    elif prefix == _LINK_LOCAL:
        mode = 0
    else:
        return 0, address
    if id == link_id:
        return mode | 3, b""
    return (mode | 2, id[6:]) if id.startswith(_SHORT_ID) else (mode | 1, id)


def compress_multicast(address: bytes, context_0: bytes) -> tuple[int, bytes]:
    size = len(address[2:].lstrip(b"\0"))
    if size <= 1 and address[1] == 2:
        return 3, address[15:]
    if size <= 3:
        return 2, address[1:2] + address[13:]
    if size <= 5:
        return 1, address[1:2] + address[11:]
    if address[3] == 64 and address[4:12] == context_0:
        return STATEFUL, address[1:3] + address[12:]
    return 0, address


def expand_unicast(
    mode: int, inline: bytes, link_id: bytes, contexts: Contexts, number: int, at: int
) -> bytes:
    form = mode & 3
    if form == 0:
        return inline or _ZEROS
    id = inline if form == 1 else _SHORT_ID + inline if form == 2 else link_id
    if not id:
        raise WireError("lowpan", at, "an address is elided, but the MAC header has none")
    if mode < STATEFUL:
        return _LINK_LOCAL + id
    if contexts is DEFAULT_CONTEXTS and number == 0:
        return _CONTEXT_0 + id
    network = _context(contexts, number, at)
    return (int(network.network_address) | int.from_bytes(id) & int(network.hostmask)).to_bytes(16)


def expand_multicast(mode: int, inline: bytes, contexts: Contexts, number: int, at: int) -> bytes:
    if mode == 0:
        return inline
    if mode == 3:
        return b"\xff\x02" + inline.rjust(14, b"\0")
    if mode < STATEFUL:
        return b"\xff" + inline[:1] + inline[1:].rjust(14, b"\0")
    network = _context(contexts, number, at)  # the form of RFC 3306
    prefix = min(network.prefixlen, 64).to_bytes() + network.network_address.packed[:8]
    return b"\xff" + inline[:2] + prefix + inline[2:]


def _context(contexts: Contexts, number: int, at: int) -> IPv6Network:
    if number not in contexts:
        raise WireError("lowpan", at, f"the prefix of context {number} is not known")
    return contexts[number]
