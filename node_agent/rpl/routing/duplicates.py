"""Recognises a second copy of a packet, as replication makes them."""

from collections import OrderedDict

from node_agent.base.clock import SECOND, Clock
from node_agent.wire import Datagram

REMEMBERED_S = 60


class Duplicates:
    """The packets that have come lately, each by its source and its UDP header and payload."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._seen: OrderedDict[tuple[bytes, bytes], int] = OrderedDict()  # with when, in µs

    def repeats(self, datagram: Datagram) -> bool:
        """Note a datagram, and say whether it has come before."""
        seen, now = self._seen, self._clock.now
        oldest = now - REMEMBERED_S * self._clock.stretch * SECOND
        while seen and next(iter(seen.values())) < oldest:
            seen.popitem(last=False)
        if (key := (datagram.src, datagram.payload)) in seen:
            return True
        seen[key] = now
        return False
