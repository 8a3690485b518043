"""Cooja's LogisticLoss: log-distance path loss, Gaussian noise per frame, a logistic PRR."""

import math
import random
from collections.abc import Collection
from dataclasses import dataclass
from typing import Annotated, Any

from channel_broker.radio import model
from channel_broker.radio.model import CaptureDb, Link, LinkModel, Metres, Range, Ratio

_Dbm = Annotated[float, Range(-200, 30)]


class Logistic(LinkModel):
    @dataclass(frozen=True)
    class Settings:
        range_m: Metres = 50
        prr: Ratio = 1
        sensitivity_dbm: _Dbm = -100
        inflection_dbm: _Dbm = -92
        exponent: Annotated[float, Range(1, 10)] = 3
        sigma_db: Annotated[float, Range(0, 30)] = 3
        capture_db: CaptureDb = 3

    settings: Settings

    def horizon_m(self) -> float:
        return self.settings.range_m * self._gain(self.most_power_dbm)

    def link(self, sender: int, receiver: int, channel: int) -> Link | None:
        keys = self.settings
        distance = max(self.space.distance(sender, receiver), model.MIN_DISTANCE_M)
        distance /= self._gain(self.power_dbm(sender))
        if distance >= keys.range_m:
            return None
        rssi = keys.sensitivity_dbm - 10 * keys.exponent * math.log10(distance / keys.range_m)
        return Link(self._prr_at(rssi), rssi, fades=True)

    def fade(self, link: Link, rng: random.Random) -> Link:
        assert link.rssi is not None
        rssi = rng.gauss(link.rssi, self.settings.sigma_db)
        return Link(self._prr_at(rssi), rssi)

    def mean_prr(self, link: Link) -> float:
        assert link.rssi is not None
        rssi, sigma = link.rssi, self.settings.sigma_db
        return math.fsum(weight * self._prr_at(rssi + z * sigma) for z, weight in model.NORMAL)

    def stronger(self, gap_m: float) -> dict[str, Any]:
        margin = model.FADE_MARGIN * self._range_per_half()
        return model.longer_range(self.settings.range_m, margin * gap_m)

    def warnings(self, overridden: Collection[str]) -> list[str]:
        # A disk's range gives far worse links here, which is easy to miss.
        if "radio.model" not in overridden or "radio.range_m" in overridden:
            return []
        range_m = self.settings.range_m
        return [
            f"with radio.range_m = {range_m:g}, the logistic model loses half the frames at "
            f"{range_m / max(1, self._range_per_half()):.0f} m; set it higher for longer links"
        ]

    def _gain(self, dbm: float) -> float:
        """How many times further than at 0 dBm a signal gets."""
        return 10 ** (dbm / (10 * self.settings.exponent))

    def _range_per_half(self) -> float:
        """The range, over the distance at which half the frames are lost."""
        keys = self.settings
        return 10 ** ((keys.inflection_dbm - keys.sensitivity_dbm) / (10 * keys.exponent))

    def _prr_at(self, rssi: float) -> float:
        return self.settings.prr / (1 + math.exp(self.settings.inflection_dbm - rssi))
