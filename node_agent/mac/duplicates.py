"""Telling a retransmission, after a lost ACK, from a new frame."""

from typing import Final

from node_agent.base.clock import SECOND

SENDERS: Final = 16
LIFETIME_US = 20 * SECOND
_NONE: Final = -1  # in place of a sequence number
_UNSEEN: Final = _NONE, _NONE, 0


class DuplicateFilter:
    """Recognises a frame that comes again, by its sequence number.

    Two numbers are kept per sender, since a 6P frame can pass between two tries of another.
    """

    __slots__ = ("_lifetime_us", "_seen")

    def __init__(self, stretch: float) -> None:
        self._lifetime_us = int(LIFETIME_US * stretch)
        self._seen: dict[int, tuple[int, int, int]] = {}

    def is_repeat(self, sender: int, seq: int, now: int) -> bool:
        last, before, when = self._seen.pop(sender, _UNSEEN)
        if now - when > self._lifetime_us:
            last = before = _NONE
        self._seen[sender] = seq, before if seq == last else last, now
        if len(self._seen) > SENDERS:
            del self._seen[next(iter(self._seen))]
        return seq in (last, before)
