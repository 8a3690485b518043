"""Keeping time with the time source: corrections, learning the drift, and keep-alives."""

import math
from collections import deque
from collections.abc import Callable
from typing import Final

from node_agent.base.clock import SECOND
from node_agent.base.context import Context
from node_agent.mac.settings import TschSettings

DRIFT_SAMPLES: Final = 8
MIN_SAMPLE_US: Final = 4 * SECOND
MIN_JITTER = 0.9
CALM_FACTOR = 5  # keep-alives are this much rarer once the drift is known


class Sync:
    __slots__ = (
        "_calm_us", "_clock", "_heard", "_keepalive", "_lost", "_period_s", "_rng", "_sample_count",
        "_sample_start", "_sample_us", "_samples", "_settings", "_timer", "adjust_us", "exact",
        "source", "trim_ppm",
    )  # fmt: skip

    def __init__(
        self,
        context: Context,
        settings: TschSettings,
        keepalive: Callable[[int], object],
        lost: Callable[[str], None],
    ) -> None:
        self.source: int | None = None
        self.adjust_us = 0  # owed to the clock, until the node has planned with it
        self.trim_ppm = 0.0
        self.exact = True  # no correction has been needed yet
        self._clock, self._rng = context.clock, context.rng
        self._settings = settings
        self._keepalive, self._lost = keepalive, lost
        self._timer = self._clock.timer(self._check)
        self._heard = self._clock.now
        self._sample_start: int | None = None
        self._sample_us = 0
        self._samples: deque[float] = deque(maxlen=DRIFT_SAMPLES)
        self._sample_count = 0
        self._set_period(self._settings.keepalive_s)

    def follow(self, source: int) -> None:
        self.source = source
        self._sample_start, self._sample_us, self._sample_count = None, 0, 0
        self._set_period(self._settings.keepalive_s)
        self._timer.start(self._period_s * self._rng.uniform(MIN_JITTER, 1))

    def correct(self, late_us: int) -> None:
        """Correct the clock: the time source's slots begin `late_us` after ours."""
        self._heard = now = self._clock.now
        if late_us:
            self.adjust_us += late_us
            self.exact = False
        if self._sample_start is None:  # the first correction is an offset, and shows no drift
            self._sample_start = now
        else:
            self._sample_us += late_us
            span = now - self._sample_start
            if span >= MIN_SAMPLE_US and self._settings.learn_drift:
                self._learn(self._sample_us * SECOND / span)
                self._sample_start, self._sample_us = now, 0
        self._timer.stay_quiet(now + self._calm_us)

    def _learn(self, residual_ppm: float) -> None:
        self._samples.append(self.trim_ppm + residual_ppm)
        if not self.exact:
            self.trim_ppm = math.fsum(self._samples) / len(self._samples)
        self._sample_count += 1
        if self._sample_count == DRIFT_SAMPLES + 1:
            period = self._settings.keepalive_s
            self._set_period(max(period, min(CALM_FACTOR * period, self._settings.desync_s / 2)))

    def _set_period(self, seconds: float) -> None:
        self._period_s = seconds
        self._calm_us = int(min(MIN_JITTER * seconds, self._settings.desync_s) * SECOND)

    def _check(self) -> None:
        assert self.source is not None
        silent = (self._clock.now - self._heard) / SECOND
        left = self._settings.desync_s - silent
        if left <= 0:
            self._lost("time_source_silent")
            return
        jitter = self._rng.uniform(MIN_JITTER, 1)
        wait = self._period_s * jitter - silent
        if wait <= 0:
            self._keepalive(self.source)
            wait = self._settings.keepalive_s * jitter
        self._timer.start(min(wait, left))
