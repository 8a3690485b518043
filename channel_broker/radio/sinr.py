"""Path loss with shadowing and walls, and a noise floor, above which bit errors decide."""

import math
import random
from dataclasses import dataclass
from statistics import NormalDist
from typing import Annotated, Any

from channel_broker.protocol import air_time_us
from channel_broker.radio import model, oqpsk
from channel_broker.radio.model import Link, LinkModel, Range
from channel_broker.radio.space import Point, Space, crosses

_Db = Annotated[float, Range(0, 30)]
_DEVIATIONS = 3  # at which shadowing and fading are cut off, so that there is a horizon
_FAINT_DB = -10  # a signal this far below the noise adds under 0.5 dB to it, and is left out
_LOCK_DB = -5  # below this, not even one ACK in ten would arrive, and no radio tries


@dataclass(frozen=True)
class Wall:
    """An item of `radio.walls`, or a row of its file."""

    from_: tuple[float, float]
    to: tuple[float, float]
    loss_db: float


class Sinr(LinkModel):
    @dataclass(frozen=True)
    class Settings:
        exponent: Annotated[float, Range(1, 10)] = 3.4
        reference_loss_db: Annotated[float, Range(0, 200)] = 40
        shadowing_db: _Db = 0
        sigma_db: _Db = 0
        noise_dbm: Annotated[float, Range(-130, -30)] = -98
        adjacent_rejection_db: Annotated[float, Range(0, 200)] = 44
        walls: tuple[Wall, ...] | str = ()

    settings: Settings

    def __init__(self, space: Space, seed: int, walls: Any = (), **keys: Any) -> None:
        """The broker reads no file, so `walls` are always a list."""
        super().__init__(space, seed, **keys)
        self._walls = [Wall(**wall) for wall in walls]
        self.noise_dbm = self.settings.noise_dbm
        self.adjacent_rejection_db = self.settings.adjacent_rejection_db
        self.shadowing = self.settings.shadowing_db > 0

    def horizon_m(self) -> float:
        keys = self.settings
        luck_db = _DEVIATIONS * (keys.shadowing_db + keys.sigma_db)
        spare_db = self.most_power_dbm - keys.reference_loss_db - keys.noise_dbm - _FAINT_DB
        return 10 ** ((spare_db + luck_db) / (10 * keys.exponent))

    def link(self, sender: int, receiver: int, channel: int) -> Link | None:
        keys, places = self.settings, self.space.positions
        rssi = self.power_dbm(sender) - self.path_loss_db(places[sender], places[receiver])
        if keys.shadowing_db:
            share = min(max(self.pair_draw("sinr", sender, receiver), 1e-9), 1 - 1e-9)
            rssi += keys.shadowing_db * _cut(NormalDist().inv_cdf(share))
        best_db = rssi + _DEVIATIONS * keys.sigma_db - keys.noise_dbm
        if best_db < _FAINT_DB:
            return None
        if not keys.sigma_db or best_db < _LOCK_DB:
            return Link(self._prr_at(rssi), rssi)
        return Link(self._prr_at(rssi + _DEVIATIONS * keys.sigma_db), rssi, fades=True)

    def path_loss_db(self, a: Point, b: Point) -> float:
        keys, distance = self.settings, max(math.dist(a, b), model.MIN_DISTANCE_M)
        loss = keys.reference_loss_db + 10 * keys.exponent * math.log10(distance)
        for wall in self._walls:
            if crosses(a, b, wall.from_, wall.to):
                loss += wall.loss_db
        return loss

    def fade(self, link: Link, rng: random.Random) -> Link:
        assert link.rssi is not None
        rssi = link.rssi + self.settings.sigma_db * _cut(rng.gauss(0, 1))
        return Link(self._prr_at(rssi), rssi)

    def mean_prr(self, link: Link) -> float:
        assert link.rssi is not None
        rssi, sigma = link.rssi, self.settings.sigma_db
        return math.fsum(share * self._prr_at(rssi + sigma * _cut(z)) for z, share in model.NORMAL)

    def stronger(self, gap_m: float) -> dict[str, Any]:
        return self.more_power()

    def _prr_at(self, rssi: float) -> float:
        snr_db = rssi - self.settings.noise_dbm
        if snr_db < _LOCK_DB:
            return 0.0
        return oqpsk.success(10 ** (snr_db / 10), air_time_us(model.USUAL_FRAME) / oqpsk.BIT_US)


def _cut(deviations: float) -> float:
    return max(-_DEVIATIONS, min(_DEVIATIONS, deviations))
