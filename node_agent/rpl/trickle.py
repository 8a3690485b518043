"""The Trickle timer (RFC 6206)."""

import random
from collections.abc import Callable

from node_agent.base.clock import SECOND, Clock
from node_agent.wire import DodagConfig

_LONGEST = 42  # the exponent of an interval in ms: a century, and a slot's number still fits


class Trickle:
    """Calls `send` once in each interval, unless enough consistent DIOs have been heard."""

    def __init__(
        self, clock: Clock, rng: random.Random, config: DodagConfig, send: Callable[[], object]
    ) -> None:
        self.configure(config)
        self._clock, self._rng, self._send = clock, rng, send
        self._interval_s = 0.0
        self._heard = 0
        self._transmit = clock.timer(self._fire)
        self._end = clock.timer(lambda: self._begin(min(2 * self._interval_s, self._maximum_s)))

    def configure(self, config: DodagConfig) -> None:
        """Take a DODAG's parameters (RFC 6550, 8.3.1). They apply from the next interval."""
        longest = min(_LONGEST, config.interval_min + config.interval_doublings)
        self.minimum_s = float(2 ** min(_LONGEST, config.interval_min)) / 1000
        self._maximum_s = float(2**longest) / 1000
        self._redundancy = config.redundancy

    def reset(self) -> None:
        """Start, or go back to Imin. At Imin already, nothing happens (4.2, rule 6)."""
        if self._interval_s != self.minimum_s:
            self._begin(self.minimum_s)

    def heard_consistent(self) -> None:
        self._heard += 1

    def _begin(self, interval_s: float) -> None:
        self._interval_s, self._heard = interval_s, 0
        self._transmit.start(interval_s * self._rng.uniform(0.5, 1))
        self._end.start(interval_s)
        # The next interval is no shorter, and its first half is silent.
        self._end.stay_quiet(self._clock.now + int(1.5 * interval_s * SECOND))

    def _fire(self) -> None:
        if self._redundancy == 0 or self._heard < self._redundancy:
            self._send()
