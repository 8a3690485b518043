"""A link model: the PRR falls in a straight line, from 1 to 0 at the end of the range.

Run it with `--plugin linear.py --set radio.model=linear`.
"""

from dataclasses import dataclass
from typing import Annotated

from channel_broker.radio import Link, LinkModel, Range


class Linear(LinkModel):
    name = "linear"

    @dataclass(frozen=True)
    class Settings:
        range_m: Annotated[float, Range(1, 1000)] = 80

    def horizon_m(self):
        return self.settings.range_m

    def link(self, sender, receiver, channel):
        prr = 1 - self.space.distance(sender, receiver) / self.settings.range_m
        return Link(prr) if prr > 0 else None

    def stronger(self, gap_m):
        range_m = round(2 * max(gap_m, self.settings.range_m))
        return {"range_m": range_m} if range_m <= 1000 else {}
