"""Cooja's LogisticLoss: log-distance path loss, Gaussian noise per frame, a logistic PRR."""

import math
import random

from channel_broker.radio.model import MIN_DISTANCE_M, Link, LinkModel
from channel_broker.radio.space import Space

# The normal density at steps of 0.1 standard deviations, for averaging over the noise.
_NORMAL = tuple(
    (n / 10, math.exp(-((n / 10) ** 2) / 2) / math.sqrt(math.tau) / 10) for n in range(-50, 51)
)


class Logistic(LinkModel):
    def __init__(
        self,
        space: Space,
        range_m: float,
        prr: float,
        sensitivity_dbm: float,
        inflection_dbm: float,
        exponent: float,
        sigma_db: float,
        capture_db: float,
    ) -> None:
        self._space = space
        self._range = range_m
        self._prr = prr
        self._sensitivity = sensitivity_dbm
        self._inflection = inflection_dbm
        self._exponent = exponent
        self._sigma = sigma_db
        self.capture_db = capture_db
        space.index(range_m)

    def around(self, node: int) -> list[int]:
        return self._space.near(node)

    def link(self, sender: int, receiver: int, channel: int) -> Link | None:
        distance = max(self._space.distance(sender, receiver), MIN_DISTANCE_M)
        if distance >= self._range:
            return None
        rssi = self._sensitivity - 10 * self._exponent * math.log10(distance / self._range)
        return Link(self._prr_at(rssi), rssi, fades=True)

    def fade(self, link: Link, rng: random.Random) -> Link:
        assert link.rssi is not None
        rssi = rng.gauss(link.rssi, self._sigma)
        return Link(self._prr_at(rssi), rssi)

    def mean_prr(self, link: Link) -> float:
        assert link.rssi is not None
        rssi = link.rssi
        return math.fsum(weight * self._prr_at(rssi + z * self._sigma) for z, weight in _NORMAL)

    def _prr_at(self, rssi: float) -> float:
        return self._prr / (1 + math.exp(self._inflection - rssi))
