"""The one thing that the broker reads in a frame, as a radio chip does: whom it is for."""

from collections.abc import Mapping
from typing import Final

EVERYONE: Final = -1
NOBODY: Final = -2


class AddressFilter:
    """Finds the node that a frame is for. `eui64s` has each node's address, by its id."""

    def __init__(self, eui64s: Mapping[int, bytes]) -> None:
        self._nodes = {address[::-1]: node for node, address in eui64s.items()}  # as on the air

    def destination(self, frame: bytes) -> int:
        """A node's id. Whatever has no extended destination is left to the receivers to judge."""
        start = _destination_offset(frame[0], frame[1]) if len(frame) >= 12 else 0
        return self._nodes.get(frame[start : start + 8], NOBODY) if start else EVERYONE


def _destination_offset(low: int, high: int) -> int:
    """From the two bytes of the frame control."""
    if high & 0x0C != 0x0C:
        return 0
    if high & 0x30 != 0x20:  # before 2015
        return 5
    # IEEE 802.15.4-2015, table 7-2: compression drops this PAN ID unless the source is short.
    no_pan = low & 0x40 and high & 0xC0 != 0x80
    return (2 if high & 0x01 else 3) + (0 if no_pan else 2)


def wants_ack(frame: bytes) -> bool:
    """Whether the frame control has the Ack Request bit set."""
    return len(frame) > 0 and frame[0] & 0x20 != 0
