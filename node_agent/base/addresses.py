"""A node's addresses, and the integers by which the log and the scheduler name neighbours."""

from collections.abc import Iterable
from typing import Final

from channel_broker.protocol import eui64
from node_agent.wire import interface_id

LINK_LOCAL = b"\xfe\x80" + bytes(6)
# ::1:1, of the host behind the roots. It is above every node's id.
HOST_ID: Final = (0x1_0001).to_bytes(8)
_DEFAULT_BASE: Final = int.from_bytes(eui64(0))


def parse_eui64(text: str) -> bytes:
    """The bytes of an EUI-64 that is written with colons."""
    return bytes.fromhex(text.replace(":", ""))


def link_local_address(mac: bytes) -> bytes:
    """The link-local IPv6 address of an EUI-64 (RFC 4944, 7)."""
    return LINK_LOCAL + interface_id(mac)


class Directory:
    """Pairs each EUI-64 with one integer. It is a name, and no protocol reads anything into it.

    The orchestrator lists the nodes whose EUI-64 is not the default, so each node of the scenario
    is named by its id. Any other EUI-64 gets an integer that none of them has.
    """

    __slots__ = ("_swapped",)

    def __init__(self, eui64s: Iterable[tuple[int, str]] = ()) -> None:
        self._swapped: dict[int, int] = {}
        for node, text in eui64s:
            self.add(node, parse_eui64(text))

    def add(self, node: int, mac: bytes) -> None:
        """Name this EUI-64 by the node's id."""
        number = int.from_bytes(mac) ^ _DEFAULT_BASE
        self._swapped |= {node: number, number: node}

    def name(self, mac: bytes) -> int:
        """The integer for an EUI-64."""
        number = int.from_bytes(mac) ^ _DEFAULT_BASE
        return self._swapped.get(number, number)

    def name_of_ip(self, address: bytes) -> int:
        """The integer for the EUI-64 that an IPv6 address was formed from (RFC 4944, 6)."""
        number = int.from_bytes(address[8:])  # the default prefix is just the bit that this flips
        return self._swapped.get(number, number)

    def eui64(self, name: int) -> bytes:
        """The inverse of `name`."""
        return (self._swapped.get(name, name) ^ _DEFAULT_BASE).to_bytes(8)
