"""Measured links: a table whose rows change over time."""

import heapq
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from struct import Struct
from typing import Annotated, Literal

from channel_broker.radio.links import Links
from channel_broker.radio.model import CaptureDb, Range
from channel_broker.radio.space import Space

# From when in µs, sender, receiver, channel (as in a `Row`), PRR (0 ends the link), RSSI.
Change = tuple[int, int, int, int | None, float, float | None]
_CHANGE = Struct("<qHHBdd")  # a run may have millions, and a tuple is eight times as large


def pack(
    at_us: int, sender: int, receiver: int, channel: int | None, prr: float, rssi: float | None
) -> bytes:
    """One `Change`. A series is several of them, joined in time order."""
    return _CHANGE.pack(
        at_us, sender, receiver, channel or 0, prr, math.nan if rssi is None else rssi
    )


def unpack(series: Iterable[bytes]) -> Iterator[Change]:
    """The changes of several series, in time order."""
    for at_us, a, b, channel, prr, rssi in heapq.merge(*map(_CHANGE.iter_unpack, series)):
        yield at_us, a, b, channel or None, prr, None if math.isnan(rssi) else rssi


class Trace(Links):
    @dataclass(frozen=True, kw_only=True)
    class Settings:
        capture_db: CaptureDb = 3
        trace: str
        trace_start_s: Annotated[float, Range(0, 366 * 86_400)] = 0
        missing_rows: Literal["auto", "dead", "unchanged"] = "auto"
        mirror: bool = False

    def __init__(
        self, space: Space, seed: int, changes: Iterable[bytes], capture_db: float
    ) -> None:
        super().__init__(space, seed, (), capture_db)
        self.per_channel = True
        self._changes = unpack(changes)
        self._next = next(self._changes, None)
        self.next_change_us = 0

    def advance(self, now_us: int) -> set[int]:
        touched = set()
        while self._next and self._next[0] <= now_us:
            _, sender, receiver, channel, prr, rssi = self._next
            if prr > 0:
                self._put(sender, receiver, channel, prr, rssi)
            else:
                self._links[sender, receiver, channel] = None
            touched |= {sender, receiver}
            self._next = next(self._changes, None)
        self.next_change_us = self._next[0] if self._next else math.inf
        return touched
