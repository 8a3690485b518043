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


class LinkRecord:
    """One link's ETX, and how recent and how many the attempts behind it are."""

    __slots__ = (
        "etx", "faded", "fresh_until", "freshness", "heard", "last_tx", "next_halving", "rssi",
    )  # fmt: skip

    def __init__(self, etx: int, heard: int, rssi: float | None) -> None:
        self.etx, self.heard, self.rssi = etx, heard, rssi
        self.freshness = self.last_tx = self.fresh_until = self.next_halving = 0
        self.faded = 0  # when `freshness` falls below `FRESH_ATTEMPTS`


class LinkStats:
    """Estimates each link's ETX as Contiki-NG does, from the RSSI at first and then from ACKs."""

    __slots__ = ("_clock", "_fresh_for_us", "_half_life_us", "table")

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.table: dict[int, LinkRecord] = {}
        self._half_life_us = int(HALF_LIFE_US * clock.stretch)
        self._fresh_for_us = int(FRESH_FOR_US * clock.stretch)

    def __contains__(self, neighbor: int) -> bool:
        return neighbor in self.table

    def heard(self, neighbor: int, rssi: float | None) -> None:
        if neighbor in self.table:
            link = self.table[neighbor]
            link.heard, link.rssi = self._clock.now, rssi
        else:
            self._add(neighbor, rssi)

    def _add(self, neighbor: int, rssi: float | None) -> None:
        if len(self.table) >= MAX_NEIGHBORS:
            del self.table[min(self.table, key=lambda each: self.table[each].heard)]
        guess = 2 if rssi is None else 30 / min(30, max(10, rssi + 90))
        self.table[neighbor] = LinkRecord(int(guess * ETX_UNIT), self._clock.now, rssi)

    def sample(self, neighbor: int, attempts: int, acked: bool) -> bool:
        """Count one finished unicast. True if the link's ETX or its freshness has changed."""
        link = self.table.get(neighbor)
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
        if sample == before:  # as on a perfect link
            return not was_fresh
        weight = 10 if link.freshness >= FRESH_ATTEMPTS else 25
        link.etx = (link.etx * (100 - weight) + sample * weight) // 100
        return link.etx != before or not was_fresh

    def _count_attempts(self, link: LinkRecord, attempts: int) -> None:
        """Add attempts to the freshness, which is halved at the end of each half-life."""
        half_life = self._half_life_us
        period = self._clock.now // half_life
        freshness = (link.freshness >> (period - link.last_tx // half_life)) + attempts
        link.freshness = freshness if freshness < MAX_FRESHNESS else MAX_FRESHNESS
        link.next_halving = (period + 1) * half_life
        link.faded = (period + (link.freshness // FRESH_ATTEMPTS).bit_length()) * half_life

    def etx(self, neighbor: int | None) -> int:
        """A link's ETX, in units of 1/128."""
        link = None if neighbor is None else self.table.get(neighbor)
        return link.etx if link else 2 * ETX_UNIT

    def last_tx(self, neighbor: int) -> int:
        link = self.table.get(neighbor)
        return link.last_tx if link else 0

    def is_fresh(self, neighbor: int) -> bool:
        link = self.table.get(neighbor)
        return link is not None and self._clock.now < link.fresh_until

    def heard_since_tx(self, neighbor: int) -> bool:
        """Whether it has answered the last unicast to it, or has been heard after that."""
        link = self.table.get(neighbor)
        return link is not None and link.heard >= link.last_tx

    def neighbors(self, within_s: float) -> list[int]:
        since = self._clock.now - within_s * SECOND
        return [neighbor for neighbor, link in self.table.items() if link.heard >= since]
