"""A node's sense of time: the instant it was told, and the timers it has set."""

from bisect import insort
from collections.abc import Callable
from typing import Final

from node_agent.base.numbers import Integer

SECOND: Final = 1_000_000
NEVER: Final = 1 << 61  # later than any instant or slot


class Clock:
    """Keeps a node's time and timers. `slot` is the next to begin, and `now` its start in µs."""

    __slots__ = ("_first", "_queue", "_tickets", "now", "shortcuts", "slot", "slot_us", "stretch")

    def __init__(
        self, slot_us: int, slot: int = 0, stretch: float = 1.0, shortcuts: bool = True
    ) -> None:
        self.shortcuts = shortcuts  # whether a timer may be quiet
        self.slot_us = slot_us
        self.stretch = stretch  # what the stack's fixed waits are multiplied by, on a slow schedule
        self._queue: list[tuple[int, int, Timer]] = []  # by deadline, then in the order set
        self._first = NEVER  # the deadline at its head, even if that timer has been stopped
        self._tickets = 0
        self.slot, self.now = slot, slot * slot_us

    def move_to(self, slot: int) -> None:
        """Advance to a slot. Quiet timers of earlier slots fire on the way, each in its own."""
        now = slot * self.slot_us
        while self._first < now and (due := self.slot_at(self._first)) < slot:
            self.slot, self.now = due, due * self.slot_us
            self._fire()
        self.slot = slot
        self.now = now

    def slot_at(self, instant: int) -> int:
        """The first slot that begins at or after `instant`."""
        return (instant - 1) // self.slot_us + 1

    def timer(self, action: Callable[[], object]) -> "Timer":
        return Timer(self, action)

    def arm(self, timer: "Timer", deadline: int) -> int:
        self._tickets = ticket = self._tickets + 1
        insort(self._queue, (deadline, ticket, timer))
        if deadline < self._first:
            self._first = deadline
        return ticket

    def run_timers(self) -> int:
        """Fire every timer that is due, and return when the next one needs the node awake."""
        if self._first <= self.now:
            self._fire()
        alarm = NEVER
        for deadline, ticket, timer in self._queue:
            if deadline >= alarm:
                break
            if timer.ticket == ticket:
                if timer.quiet_until <= deadline:
                    return deadline
                if timer.quiet_until < alarm:
                    alarm = timer.quiet_until
        return alarm

    def cancel_all(self) -> None:
        self._queue.clear()
        self._first = NEVER

    def _fire(self) -> None:
        queue = self._queue
        while queue:
            deadline, ticket, timer = queue[0]
            live = timer.ticket == ticket
            if live and deadline > self.now:
                self._first = deadline
                return
            del queue[0]
            if live:
                timer.stop()
                timer.action()
        self._first = NEVER


class Timer:
    """Calls `action` once, at the first slot boundary after its delay."""

    __slots__ = ("_clock", "action", "quiet_until", "ticket")

    def __init__(self, clock: Clock, action: Callable[[], object]) -> None:
        self._clock = clock
        self.action = action
        self.ticket = self.quiet_until = 0

    @property
    def running(self) -> bool:
        """Whether it is started, and has not fired yet."""
        return self.ticket != 0

    def start(self, seconds: float) -> None:
        """Set the timer, in place of any earlier deadline."""
        self.quiet_until = 0
        delay = round(seconds * SECOND)
        self.ticket = self._clock.arm(self, self._clock.now + (delay if delay > 0 else 1))

    def stay_quiet(self, until: Integer) -> None:
        """Spare the node the wakes for this timer before the instant `until`, in µs.

        This promises that no firing before then does anything that the air or the log would show.
        Each then runs during the node's next wake, with the clock set back to its own slot.
        `start` withdraws the promise, and so does 0.
        """
        if self._clock.shortcuts:
            self.quiet_until = int(until)

    def stop(self) -> None:
        """Cancel it, if it is running."""
        self.ticket = 0
