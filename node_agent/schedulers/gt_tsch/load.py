"""Measuring a packet rate."""

from collections import deque

from node_agent.schedulers.interface import SECOND

FORGET_US = 300 * SECOND


class RateMeter:
    """The rate over the last `packets` packets or the last `window_us`, whichever is longer."""

    def __init__(self, packets: int, window_us: int) -> None:
        self._times: deque[int] = deque()
        self._packets, self._window_us = packets, window_us

    def count(self, now: int) -> None:
        times = self._times
        times.append(now)
        while len(times) > self._packets and now - times[1] > self._window_us:
            times.popleft()

    def per(self, span_us: int, now: int) -> float:
        """Packets in `span_us`."""
        times = self._times
        if not times or now - times[-1] > FORGET_US:
            return 0.0
        return max(1, len(times) - 1) * span_us / max(now - times[0], self._window_us)
