"""What a node has measured of its links."""

from typing import Final

from node_agent.base.clock import SECOND, Clock
from node_agent.base.context import MAX_NEIGHBORS

ETX_UNIT: Final = 128
NO_ACK_PENALTY: Final = 12
FRESH_ATTEMPTS: Final = 4
MAX_FRESHNESS: Final = 16
HALF_LIFE_US = 15 * 60 * SECOND
FRESH_FOR_US = 10 * 60 * SECOND


class _Link:
    __slots__ = ("etx", "faded", "fresh_until", "freshness", "heard", "last_tx", "next_halving")

    def __init__(self, etx: int, heard: int) -> None:
        self.etx, self.heard = etx, heard
        self.freshness = self.last_tx = self.fresh_until = self.next_halving = 0
        self.faded = 0  # when `freshness` falls below `FRESH_ATTEMPTS`


class LinkStats:
    __slots__ = ("_clock", "_fresh_for_us", "_half_life_us", "_links")

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._links: dict[int, _Link] = {}
        self._half_life_us = int(HALF_LIFE_US * clock.stretch)
        self._fresh_for_us = int(FRESH_FOR_US * clock.stretch)

    def __contains__(self, neighbor: int) -> bool:
        return neighbor in self._links

    def heard(self, neighbor: int, rssi: float | None) -> None:
        if neighbor in self._links:
            self._links[neighbor].heard = self._clock.now
        else:
            self._add(neighbor, rssi)

    def _add(self, neighbor: int, rssi: float | None) -> None:
        if len(self._links) >= MAX_NEIGHBORS:
            del self._links[min(self._links, key=lambda each: self._links[each].heard)]
        guess = 2 if rssi is None else 30 / min(30, max(10, rssi + 90))
        self._links[neighbor] = _Link(int(guess * ETX_UNIT), self._clock.now)

    def sample(self, neighbor: int, attempts: int, acked: bool) -> bool:
        """Count one finished unicast. True if the link's ETX or its freshness has changed."""
        link = self._links.get(neighbor)
        if link is None:
            return False
        now = self._clock.now
        before, was_fresh = link.etx, now < link.fresh_until
        if link.freshness < MAX_FRESHNESS or now >= link.next_halving:
            self._count_attempts(link, attempts)
        link.last_tx, stale = now, now + self._fresh_for_us
        link.fresh_until = stale if stale < link.faded else link.faded
        if acked:
            link.heard = now
        sample = ETX_UNIT * (attempts if acked else attempts + NO_ACK_PENALTY)
        weight = 10 if link.freshness >= FRESH_ATTEMPTS else 25
        link.etx = (link.etx * (100 - weight) + sample * weight) // 100
        return link.etx != before or not was_fresh

    def _count_attempts(self, link: _Link, attempts: int) -> None:
        """Freshness is the number of attempts, halved at the end of each half-life."""
        half_life = self._half_life_us
        period = self._clock.now // half_life
        freshness = (link.freshness >> (period - link.last_tx // half_life)) + attempts
        link.freshness = freshness if freshness < MAX_FRESHNESS else MAX_FRESHNESS
        link.next_halving = (period + 1) * half_life
        link.faded = (period + (link.freshness // FRESH_ATTEMPTS).bit_length()) * half_life

    def etx(self, neighbor: int | None) -> int:
        """In units of 1/128."""
        link = None if neighbor is None else self._links.get(neighbor)
        return link.etx if link else 2 * ETX_UNIT

    def last_tx(self, neighbor: int) -> int:
        link = self._links.get(neighbor)
        return link.last_tx if link else 0

    def is_fresh(self, neighbor: int) -> bool:
        link = self._links.get(neighbor)
        return link is not None and self._clock.now < link.fresh_until

    def is_perfect(self, neighbor: int, instant: int) -> bool:
        """Whether an ACK for a first attempt, at that instant, would make `sample` False."""
        link = self._links.get(neighbor)
        return link is not None and link.etx == ETX_UNIT and instant < link.fresh_until

    def heard_since_tx(self, neighbor: int) -> bool:
        """Whether it has answered the last unicast to it, or has been heard after that."""
        link = self._links.get(neighbor)
        return link is not None and link.heard >= link.last_tx

    def neighbors(self, within_s: float) -> list[int]:
        since = self._clock.now - within_s * SECOND
        return [neighbor for neighbor, link in self._links.items() if link.heard >= since]
