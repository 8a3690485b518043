"""A scheduler's own header IEs on unicast data frames and on ACKs."""

from collections.abc import Sequence

from node_agent.mac.hooks import CellPolicy
from node_agent.mac.queues import Outgoing
from node_agent.wire import VendorIE
from node_agent.wire.header_cache import Header

MAX_IE_BYTES = 32  # a secured ACK then still ends within the template's 2,400 µs
_TERMINATION = 2  # the IE between the header IEs and a payload


class Piggyback:
    """Holds a scheduler to its `ie_bytes`, for which every unicast's payload leaves `room`."""

    def __init__(self, scheduler: CellPolicy) -> None:
        self._scheduler = scheduler
        self.room = scheduler.ie_bytes + _TERMINATION

    def for_frame(self, frame: Outgoing, asn: int) -> tuple[VendorIE, ...]:
        """The IEs for a frame. 6P's messages may fill one and cannot be split, so they get none."""
        if frame.neighbor is None or frame.kind == "sixp":
            return ()
        return self._checked("frame_ies", self._scheduler.frame_ies(frame, asn))

    def answer(self, header: Header, sender: int) -> tuple[VendorIE, ...]:
        """Hand over a unicast's IEs, and return those for its ACK."""
        self._scheduler.on_frame(sender, header.vendor_ies.copy())
        return self._checked("ack_ies", self._scheduler.ack_ies(sender))

    def _checked(self, hook: str, given: Sequence[VendorIE]) -> tuple[VendorIE, ...]:
        if not (isinstance(given, list | tuple) and all(type(ie) is VendorIE for ie in given)):
            raise TypeError(f"{hook} must return a list of VendorIE, not {given!r}")
        if (size := sum(len(ie.emit()) for ie in given)) > self._scheduler.ie_bytes:
            raise ValueError(f"{hook} gave {size} bytes; ie_bytes is {self._scheduler.ie_bytes}")
        return tuple(given)
