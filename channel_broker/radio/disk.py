"""The unit disk, as Cooja's UDGM has it."""

from dataclasses import dataclass
from typing import Annotated, Any

from channel_broker.radio import model
from channel_broker.radio.model import Link, LinkModel, Metres, Range, Ratio
from channel_broker.radio.space import Space, in_range

_EXPONENT = 3  # of the path loss, by which both radii follow the transmit power


class Disk(LinkModel):
    @dataclass(frozen=True)
    class Settings:
        range_m: Metres = 50
        interference_m: Annotated[float, Range(0, model.LONGEST_RANGE_M)] = 100
        prr: Ratio = 1
        edge_ratio: Ratio = 1
        strict_edges: bool = False
        constant_loss: bool = False

    settings: Settings

    def __init__(self, space: Space, seed: int, **keys: Any) -> None:
        super().__init__(space, seed, **keys)
        self.tx_ratio = self.settings.prr

    def horizon_m(self) -> float:
        return self._radius_m() * _gain(self.most_power_dbm)

    def link(self, sender: int, receiver: int, channel: int) -> Link | None:
        keys, distance = self.settings, self._distance(sender, receiver)
        if keys.strict_edges and distance >= self._radius_m():  # Cooja looks only for nearer radios
            return None
        if distance <= keys.range_m if keys.strict_edges else in_range(distance, keys.range_m):
            share = 1 if keys.constant_loss else min(1, distance / keys.range_m) ** 2
            return Link(keys.prr * (1 - share * (1 - keys.edge_ratio)))
        return Link(0.0) if in_range(distance, keys.interference_m) else None

    def strength(self, sender: int, receiver: int) -> int:
        share = min(1, self._distance(sender, receiver) / self.settings.range_m)
        return int(model.STRONG_DBM + share * (model.WEAK_DBM - model.STRONG_DBM))

    def spans(self, gap_m: float) -> bool:
        return gap_m <= self.settings.range_m

    def weakens(self) -> bool:
        return self.settings.edge_ratio < 1 and not self.settings.constant_loss

    def stronger(self, gap_m: float) -> dict[str, Any]:
        margin = model.FADE_MARGIN if self.weakens() else 1
        return model.longer_range(self.settings.range_m, margin * gap_m)

    def _radius_m(self) -> float:
        return max(self.settings.range_m, self.settings.interference_m)

    def _distance(self, sender: int, receiver: int) -> float:
        """That at which a signal of 0 dBm would be as strong."""
        distance, dbm = self.space.distance(sender, receiver), self.power_dbm(sender)
        return distance / _gain(dbm) if dbm else distance


def _gain(dbm: float) -> float:
    return 10 ** (dbm / (10 * _EXPONENT))
