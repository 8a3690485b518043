"""When a jammer is busy. That follows from the time alone, so firmware's host knows it too."""

import math
import random
import zlib
from bisect import bisect_right
from collections.abc import Sequence
from typing import Final

_CYCLES: Final = 256  # of a burst and a pause, in one span
_SAMPLE_US: Final = 128  # the length of a CCA


class Bursts:
    """Busy for the share `duty` of the time from `start_us` to `stop_us`.

    Bursts and pauses have exponential lengths, the bursts with the mean `burst_us`. Time is cut
    into spans that each have their own random stream, so any time can be looked up.
    """

    def __init__(
        self, stream: str, duty: float, burst_us: float | None, start_us: int, stop_us: int | None
    ) -> None:
        self.stream, self.duty, self.burst_us, self.start_us = stream, duty, burst_us, start_us
        self.stop_us = math.inf if stop_us is None else stop_us
        self._spans: dict[int, list[float]] = {}

    def busy(self, start_us: int, end_us: int) -> bool:
        """Whether it is busy at any time between these two. With no bursts, that is one draw."""
        if end_us < self.start_us or start_us >= self.stop_us:
            return False
        if self.duty in (0, 1):
            return self.duty == 1
        if self.burst_us is None:
            name = f"{self.stream}/{start_us // _SAMPLE_US}"
            return random.Random(zlib.crc32(name.encode())).random() < self.duty
        start, end = max(start_us, self.start_us), min(end_us, self.stop_us)
        span_us = _CYCLES * self.burst_us / self.duty
        for span in range(int(start // span_us), int(end // span_us) + 1):
            edges = self._edges(span, span_us, self.burst_us)
            index = bisect_right(edges, start)
            if index % 2 or (index < len(edges) and edges[index] <= end):
                return True
        return False

    def clear_chance(self, length_us: int) -> float:
        """The chance that it is never busy during a frame of this length."""
        if self.burst_us is None or self.duty in (0, 1):
            return 1 - self.duty
        return (1 - self.duty) * math.exp(-length_us / self._pause_us(self.burst_us))

    def _pause_us(self, burst_us: float) -> float:
        return burst_us * (1 - self.duty) / self.duty

    def _edges(self, span: int, span_us: float, burst_us: float) -> Sequence[float]:
        """When each burst of a span begins and ends, in turn."""
        if span not in self._spans:
            if len(self._spans) > 2:
                self._spans.clear()
            rng, time, end = (
                random.Random(f"{self.stream}/{span}"),
                span * span_us,
                (span + 1) * span_us,
            )
            edges = self._spans[span] = [time] if rng.random() < self.duty else []
            means = self._pause_us(burst_us), burst_us
            while (time := time + rng.expovariate(1 / means[len(edges) % 2])) < end:
                edges.append(time)
            if len(edges) % 2:
                edges.append(end)
        return self._spans[span]
