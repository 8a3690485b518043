"""The wakes to come, in order of time and then of when they were asked for."""

from collections import deque
from heapq import heappop, heappush

from channel_broker.microseconds.transceiver import Transceiver


class Agenda:
    """Holds at most one wake now and one later for each mote. `due` has those of this instant."""

    __slots__ = ("_later", "_times", "due")

    def __init__(self) -> None:
        self.due: deque[Transceiver] = deque()
        self._later: dict[int, dict[Transceiver, None]] = {}
        self._times: list[int] = []  # a heap

    def wake(self, radio: Transceiver) -> None:
        """Ask for a wake in this instant."""
        if not radio.queued:
            radio.queued = True
            self.due.append(radio)

    def book(self, radio: Transceiver, time: int) -> None:
        """Put a mote's later wake behind the others of that time, or with -1 drop it."""
        later = self._later
        if radio.booked >= 0:
            del later[radio.booked][radio]
        radio.booked = time
        if time in later:
            later[time][radio] = None
        elif time >= 0:
            later[time] = {radio: None}
            heappush(self._times, time)

    def remove(self, radio: Transceiver) -> None:
        """Drop a mote's wakes."""
        self.book(radio, -1)
        if radio.queued:
            radio.queued = False
            self.due.remove(radio)

    def next_time(self) -> int:
        """The first time for which a wake has been booked, or -1. It may have been dropped."""
        return self._times[0] if self._times else -1

    def advance(self) -> None:
        """Make the wakes of `next_time` due."""
        for radio in self._later.pop(heappop(self._times)):
            radio.booked, radio.idle = -1, False
            if not radio.queued:
                radio.queued = True
                self.due.append(radio)
