"""One node's radio as the broker knows it: its plan, its crystal and the time that it is on."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Final

from channel_broker.protocol import Listening, Transmission

_CHUNK = 1 << 20  # slots counted at a time
WINDOW: Final = 4096  # slots whose channels are worked out at a time


class Radio(ABC):
    """A node's radio. `tx_us` and `rx_us` are its radio-on time, as far as it has been counted."""

    __slots__ = ("alive", "id", "rx_us", "tx_us")

    def __init__(self, node: int) -> None:
        self.id = node
        self.alive = False
        self.tx_us = 0
        self.rx_us = 0

    @abstractmethod
    def count_listening(self, until: int) -> None:
        """Bring `rx_us` up to this slot."""


class Station(Radio):
    """A radio under slot timing. `tx_slot` and `timer_slot` are -1 when nothing is planned."""

    __slots__ = (
        "_asn_offset",
        "_counted_to",
        "_drift_ppm",
        "_dwell",
        "_guard_us",
        "_hopping",
        "_late_at",
        "_late_per_slot",
        "_late_us",
        "_once_channel",
        "_once_slot",
        "_slot_us",
        "_slotframes",
        "drifts",
        "firmware",
        "overheard",
        "promiscuous",
        "scan",
        "timer_slot",
        "tx",
        "tx_slot",
        "window",
        "window_start",
    )  # fmt: skip

    def __init__(self, node: int, drift_ppm: float, slot_us: int, guard_us: int) -> None:
        super().__init__(node)
        self.firmware = False  # which reads a signal strength under every link model
        self.tx: Transmission | None = None
        self.tx_slot = -1
        self.timer_slot = -1
        self.promiscuous = False
        self.overheard = -1  # the last slot in which it got a frame for another node
        self.scan: Sequence[int] = ()
        self._slot_us, self._guard_us = slot_us, guard_us
        self._slotframes: list[tuple[int, dict[int, int]]] = []
        self._hopping: Sequence[int] = ()
        self._asn_offset = 0
        self._dwell = 1
        self._once_slot, self._once_channel = -1, 0
        self.window, self.window_start = bytearray(), -1  # the channel in each slot, or 0
        self._counted_to = 0
        self._drift_ppm = drift_ppm
        self._late_us, self._late_at = 0.0, 0
        self._late_per_slot = -drift_ppm * slot_us / 1e6
        self.drifts = drift_ppm != 0  # whether `late_us` may be other than 0

    def power_off(self, slot: int) -> None:
        """Drop the plan and the clock's trim from `slot` on."""
        self.listen({}, slot)
        self.trim(0, slot)
        self.alive, self.tx = False, None
        self.tx_slot = self.timer_slot = self._once_slot = -1

    def listen(self, listening: Listening, slot: int) -> None:
        """Replace the cells or the scan from `slot` on."""
        self.count_listening(slot)
        slotframes: Any = listening.get("slotframes", ())  # msgpack makes lists of its tuples
        self._slotframes = [(size, dict(cells)) for size, cells in slotframes]
        self._hopping = listening.get("hopping", ())
        self._asn_offset = listening.get("asn_offset", 0)
        self.scan = listening.get("scan", ())
        self._dwell = listening.get("dwell", 1)
        self.promiscuous = listening.get("promiscuous", False)
        self.window_start = -1

    def listen_once(self, channel: int, slot: int) -> None:
        """Listen on `channel` in this slot alone, whatever the cells say."""
        if self.channel_at(slot) is None:
            self.rx_us += self._guard_us
        self._once_slot, self._once_channel = slot, channel
        self.window[slot % WINDOW] = channel

    def channel_at(self, slot: int) -> int | None:
        """Where it listens, unless it sends."""
        index = slot % WINDOW
        if self.window_start != slot - index:
            self.fill_window(slot - index)
        return self.window[index] or None

    def fill_window(self, start: int) -> None:
        """Work out `window` from `start` on, which is a multiple of `WINDOW`."""
        self.window = self._scanned(start) if self.scan else self._scheduled(start)
        self.window_start = start
        if start <= self._once_slot < start + WINDOW:
            self.window[self._once_slot - start] = self._once_channel

    def _scanned(self, start: int) -> bytearray:
        scan, dwell, window = self.scan, self._dwell, bytearray()
        size = min(WINDOW, len(scan) * dwell)  # after which it repeats
        while len(window) < size:
            turn, spent = divmod(start + len(window), dwell)
            window += bytes([scan[turn % len(scan)]]) * min(dwell - spent, size - len(window))
        return (window * -(-WINDOW // size))[:WINDOW]

    def _scheduled(self, start: int) -> bytearray:
        window, asn, hops = bytearray(WINDOW), start + self._asn_offset, len(self._hopping)
        channels = bytes(self._hopping) * (WINDOW // (hops or 1) + 2)
        for length, cells in reversed(self._slotframes):  # the first slotframe wins
            for position, offset in cells.items():
                first, turn = (position - asn) % length, (asn + offset) % hops
                window[first::length] = channels[turn + first : turn + WINDOW : length]
        return window

    def late_us(self, slot: int) -> float:
        """How long after true time this node's slot begins."""
        return self._late_us + (slot - self._late_at) * self._late_per_slot

    def adjust(self, late_us: int) -> None:
        """Start every slot from now on this much later."""
        self._late_us += late_us
        self.drifts = True

    def trim(self, ppm: float, slot: int) -> None:
        """Slow the clock by `ppm` from `slot` on, in place of any earlier trim."""
        self._late_us, self._late_at = self.late_us(slot), slot
        self._late_per_slot = (ppm - self._drift_ppm) * self._slot_us / 1e6
        self.drifts = self.drifts or ppm != 0

    def charge_sending(self, slot: int, air_us: int) -> None:
        """Count a frame sent in `slot` as radio-on time."""
        self.tx_us += air_us
        if self.channel_at(slot) is not None:  # counted as listening, which it did not do
            self.rx_us -= self._slot_us if self.scan else self._guard_us

    def charge_receiving(self, air_us: int) -> None:
        """A frame begins in the middle of the guard time, and the radio stays on to its end."""
        if not self.scan:
            self.rx_us += air_us - self._guard_us // 2

    def count_listening(self, until: int) -> None:
        """Charge every listening slot so far as idle; frames correct that as they come."""
        since, self._counted_to = self._counted_to, until
        if self.scan:
            self.rx_us += (until - since) * self._slot_us
            return
        for start in range(since, until, _CHUNK):
            span, slots = min(_CHUNK, until - start), 0
            for length, cells in self._slotframes:  # as bit masks, so that overlaps count once
                phase = (start + self._asn_offset) % length
                pattern, covered = sum(1 << slot for slot in cells), length
                while covered < phase + span:
                    pattern |= pattern << covered
                    covered *= 2
                slots |= pattern >> phase
            self.rx_us += (slots & ((1 << span) - 1)).bit_count() * self._guard_us
