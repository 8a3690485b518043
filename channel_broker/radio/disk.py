"""The unit disk, as Cooja's UDGM has it."""

from dataclasses import dataclass
from typing import Annotated, Any

from channel_broker.radio import model
from channel_broker.radio.model import Link, LinkModel, Metres, Range, Ratio
from channel_broker.radio.space import in_range


class Disk(LinkModel):
    @dataclass(frozen=True)
    class Settings:
        range_m: Metres = 50
        interference_m: Annotated[float, Range(0, model.LONGEST_RANGE_M)] = 100
        prr: Ratio = 1
        edge_ratio: Ratio = 1
        strict_edges: bool = False

    settings: Settings

    def horizon_m(self) -> float:
        return max(self.settings.range_m, self.settings.interference_m)

    def link(self, sender: int, receiver: int, channel: int) -> Link | None:
        keys, distance = self.settings, self.space.distance(sender, receiver)
        if keys.strict_edges and distance >= self.horizon_m():  # Cooja looks only for nearer radios
            return None
        if distance <= keys.range_m if keys.strict_edges else in_range(distance, keys.range_m):
            loss = min(1, distance / keys.range_m) ** 2 * (1 - keys.edge_ratio)
            return Link(keys.prr * (1 - loss))
        return Link(0.0) if in_range(distance, keys.interference_m) else None

    def spans(self, gap_m: float) -> bool:
        return gap_m <= self.settings.range_m

    def weakens(self) -> bool:
        return self.settings.edge_ratio < 1

    def stronger(self, gap_m: float) -> dict[str, Any]:
        margin = model.FADE_MARGIN if self.weakens() else 1
        return model.longer_range(self.settings.range_m, margin * gap_m)
