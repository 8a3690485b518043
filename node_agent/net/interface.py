"""The IPv6 addresses that a node answers to (RFC 4291)."""

from collections.abc import Iterable
from typing import Final

from node_agent.base.addresses import link_local_address
from node_agent.wire import ALL_RPL_NODES, Datagram, interface_id

MULTICAST: Final = 0xFF  # an address's first byte
_UNSPECIFIED: Final = bytes(16)
_LOOPBACK: Final = bytes(15) + b"\1"
_ALL_NODES, _ALL_ROUTERS = (b"\xff\x02" + group.to_bytes(14) for group in (1, 2))


def is_unicast(address: bytes) -> bool:
    """Whether an address names one node, and may leave it."""
    return address[0] != MULTICAST and address != _UNSPECIFIED and address != _LOOPBACK


def is_link_local(address: bytes) -> bool:
    """Whether a unicast address is in fe80::/10."""
    return address[0] == 0xFE and address[1] & 0xC0 == 0x80


class Interface:
    """One link-local and one global address, both formed from the EUI-64."""

    def __init__(self, mac: bytes, prefix: bytes, other_roots: Iterable[bytes]) -> None:
        """`prefix` is assumed until a DIO gives one. `other_roots` are EUI-64s, on a root."""
        self.link_local = link_local_address(mac)
        self.backbone = frozenset(prefix + interface_id(each) for each in other_roots)
        self.host: bytes | None = None  # the address behind the border, on a root
        self.root = b""  # the address of its DODAG's root
        self.lorh = False  # whether its own datagrams have RFC 8138's headers
        self.set_prefix(prefix)

    def set_prefix(self, prefix: bytes) -> None:
        """Form the global address from the 8 bytes of a prefix."""
        self.address = prefix + self.link_local[8:]
        self.listens_to = {self.address, self.link_local, ALL_RPL_NODES, _ALL_NODES, _ALL_ROUTERS}

    def source_for(self, received: Datagram) -> bytes:
        """The address from which to answer a datagram (RFC 4443, 2.2)."""
        if received.dst in (self.address, self.link_local):
            return received.dst
        return self.link_local if is_link_local(received.src) else self.address
