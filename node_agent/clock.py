"""A node's sense of time: the instant it was told, and the timers it has set."""

import heapq
import itertools
from collections.abc import Callable

SECOND = 1_000_000
NEVER = 1 << 62  # later than any instant or slot


class Clock:
    """Time moves in whole slots: `slot` is the next one to begin, and `now` its start in µs."""

    def __init__(self, slot_us: int, slot: int = 0) -> None:
        self.slot_us = slot_us
        self._heap: list[tuple[int, int, Timer]] = []
        self._tickets = itertools.count(1)
        self.move_to(slot)

    def move_to(self, slot: int) -> None:
        self.slot = slot
        self.now = slot * self.slot_us

    def slot_at(self, instant: int) -> int:
        """The first slot that begins at or after `instant`."""
        return -(-instant // self.slot_us)

    def timer(self, action: Callable[[], object]) -> "Timer":
        return Timer(self, action)

    def arm(self, timer: "Timer", deadline: int) -> int:
        ticket = next(self._tickets)
        heapq.heappush(self._heap, (deadline, ticket, timer))
        return ticket

    def run_timers(self) -> int:
        """Fire every timer that is due, and return the next deadline."""
        heap = self._heap
        while heap:
            deadline, ticket, timer = heap[0]
            live = timer.ticket == ticket
            if live and deadline > self.now:
                return deadline
            heapq.heappop(heap)
            if live:
                timer.stop()
                timer.action()
        return NEVER

    def cancel_all(self) -> None:
        self._heap.clear()


class Timer:
    """Calls `action` once, at the first slot boundary after its delay."""

    __slots__ = ("_clock", "action", "ticket")

    def __init__(self, clock: Clock, action: Callable[[], object]) -> None:
        self._clock = clock
        self.action = action
        self.ticket = 0

    @property
    def running(self) -> bool:
        return self.ticket != 0

    def start(self, seconds: float) -> None:
        """Set the timer, in place of any earlier deadline."""
        self.ticket = self._clock.arm(self, self._clock.now + max(1, round(seconds * SECOND)))

    def stop(self) -> None:
        self.ticket = 0
