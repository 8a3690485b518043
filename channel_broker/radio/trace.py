"""Measured links: a table whose rows change over time."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Literal

from channel_broker.radio.links import Links
from channel_broker.radio.model import CaptureDb, Range
from channel_broker.radio.space import Space

# From when in µs, sender, receiver, channel, PRR (0 ends the link), RSSI.
Change = tuple[int, int, int, int, float, float | None]


class Trace(Links):
    @dataclass(frozen=True, kw_only=True)
    class Settings:
        capture_db: CaptureDb = 3
        trace: str
        trace_start_s: Annotated[float, Range(0, 366 * 86_400)] = 0
        missing_rows: Literal["auto", "dead", "unchanged"] = "auto"
        mirror: bool = False

    def __init__(
        self, space: Space, seed: int, changes: Iterable[Change], capture_db: float
    ) -> None:
        super().__init__(space, seed, (), capture_db)
        self.per_channel = True
        self._changes = deque(changes)
        self.next_change_us = 0

    def advance(self, now_us: int) -> set[int]:
        changes, touched = self._changes, set()
        while changes and changes[0][0] <= now_us:
            _, sender, receiver, channel, prr, rssi = changes.popleft()
            if prr > 0:
                self._put(sender, receiver, channel, prr, rssi)
            else:
                self._links.pop((sender, receiver, channel), None)
            touched |= {sender, receiver}
        self.next_change_us = changes[0][0] if changes else math.inf
        return touched
