"""The one thing that the broker reads in a frame, as a radio chip does: whom it is for."""

from collections.abc import Mapping
from typing import Final

EVERYONE: Final = -1
NOBODY: Final = -2
ACK_REQUEST: Final = 0x20  # in the frame control


class AddressFilter:
    """Finds the node that a frame is for. `eui64s` has each node's address, by its id."""

    def __init__(self, eui64s: Mapping[int, bytes]) -> None:
        self._nodes = {address[::-1]: node for node, address in eui64s.items()}  # as on the air

    def learn(self, node: int, eui64: bytes) -> None:
        """Take this as one more address of a node."""
        self._nodes[eui64[::-1]] = node

    def destination(self, frame: bytes) -> int:
        """A node's id. Whatever has no extended destination is left to the receivers to judge."""
        if len(frame) < 12 or (high := frame[1]) & 0x0C != 0x0C:  # of the frame control
            return EVERYONE
        start = 5  # past the sequence number and a PAN ID
        if high & 0x30 == 0x20:  # IEEE 802.15.4-2015 may leave out either
            start -= high & 0x01
            if frame[0] & 0x40 and high & 0xC0 != 0x80:  # table 7-2: unless the source is short
                start -= 2
        return self._nodes.get(frame[start : start + 8], NOBODY)
