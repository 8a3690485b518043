"""Pister-hack: free-space loss, and up to 40 dB more that is drawn at random."""

import math
import random
from dataclasses import dataclass
from typing import Any, Literal

from channel_broker.radio.model import MIN_DISTANCE_M, CaptureDb, Link, LinkModel

_SPREAD_DB = 40
_STEPS = 400  # of the spread, for averaging over it
_LOSS_AT_1_M_DB = 20 * math.log10(4 * math.pi * 2.4e9 / 299_792_458)  # Friis, at 2.4 GHz
_FLOOR_DBM = -100  # a weaker signal disturbs nobody

# PRR at each whole dBm from -97 to -79: the 6TiSCH Simulator's table, from Berkeley's "dust" data.
_LOWEST_DBM = -97
_PRR = (
    *(0.0, 0.1494, 0.2340, 0.4071, 0.6359, 0.6866, 0.7476, 0.8603, 0.8702, 0.9324),
    *(0.9427, 0.9562, 0.9611, 0.9739, 0.9745, 0.9844, 0.9854, 0.9903, 1.0),
)


class PisterHack(LinkModel):
    @dataclass(frozen=True)
    class Settings:
        capture_db: CaptureDb = 3
        draw: Literal["pair", "place", "frame"] = "pair"

    settings: Settings
    shadowing = True

    def horizon_m(self) -> float:
        return 10 ** ((self.most_power_dbm - _LOSS_AT_1_M_DB - _FLOOR_DBM) / 20)

    def link(self, sender: int, receiver: int, channel: int) -> Link | None:
        distance = max(self.space.distance(sender, receiver), MIN_DISTANCE_M)
        free_space = self.power_dbm(sender) - _LOSS_AT_1_M_DB - 20 * math.log10(distance)
        fades = self.settings.draw == "frame"
        rssi = free_space - _SPREAD_DB * (0.5 if fades else self._draw(sender, receiver))
        if rssi < _FLOOR_DBM:
            return None
        return Link(_prr_at(rssi + _SPREAD_DB / 2 if fades else rssi), rssi, fades)

    def fade(self, link: Link, rng: random.Random) -> Link:
        assert link.rssi is not None
        rssi = link.rssi + _SPREAD_DB * (rng.random() - 0.5)
        return Link(_prr_at(rssi), rssi)

    def mean_prr(self, link: Link) -> float:
        if link.rssi is None or not link.fades:
            return link.prr
        lowest, step = link.rssi - _SPREAD_DB / 2, _SPREAD_DB / _STEPS
        return math.fsum(_prr_at(lowest + (n + 0.5) * step) for n in range(_STEPS)) / _STEPS

    def stronger(self, gap_m: float) -> dict[str, Any]:
        return self.more_power()

    def _draw(self, a: int, b: int) -> float:
        if self.settings.draw != "place":
            return self.pair_draw("pister-hack", a, b)
        (xa, ya), (xb, yb) = self.space.positions[min(a, b)], self.space.positions[max(a, b)]
        return self.pair_draw("pister-hack", a, b, f"/{xa:.2f}/{ya:.2f}/{xb:.2f}/{yb:.2f}")


def _prr_at(rssi: float) -> float:
    step, fraction = divmod(rssi - _LOWEST_DBM, 1)
    if step < 0:
        return 0.0
    if step >= len(_PRR) - 1:
        return 1.0
    low, high = _PRR[int(step)], _PRR[int(step) + 1]
    return low + (high - low) * fraction
