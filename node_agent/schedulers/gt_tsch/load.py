"""Measuring a packet rate."""

from collections import deque

from node_agent.schedulers import NEVER, SECOND

FORGET_US = 300 * SECOND
SETTLING_US = 8 * SECOND


class RateMeter:
    """The rate over the last `packets` packets or the last `window_us`, whichever is longer."""

    def __init__(self, packets: int, window_us: int, stretch: float) -> None:
        self._forget_us, self._settling_us = FORGET_US * stretch, SETTLING_US * stretch
        self._times: deque[int] = deque()
        self._packets, self._window_us = packets, window_us
        self._began = 0

    def count(self, now: int) -> None:
        times = self._times
        if not times or now - times[-1] > self._forget_us:
            times.clear()
            self._began = now
        times.append(now)
        while len(times) > self._packets and now - times[1] > self._window_us:
            times.popleft()

    def settled(self, now: int) -> bool:
        """Whether traffic has flowed for long enough that its rate can be trusted."""
        flowing = bool(self._times) and now - self._times[-1] <= self._forget_us
        return flowing and now - self._began > self._settling_us

    def next_change(self, now: int) -> int:
        """When `settled` would change with no more packets. Until then the rate can only fall."""
        if not self._times:
            return NEVER
        edges = self._began + self._settling_us, self._times[-1] + self._forget_us
        return min([int(edge) for edge in edges if edge >= now], default=NEVER)

    def per(self, span_us: int, now: int) -> float:
        """Packets in `span_us`."""
        times = self._times
        if not times or now - times[-1] > self._forget_us:
            return 0.0
        return max(1, len(times) - 1) * span_us / max(now - times[0], self._window_us)
