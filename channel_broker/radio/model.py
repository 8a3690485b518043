"""What every link model provides."""

import math
import random
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Final

from channel_broker.radio.space import Space

MIN_DISTANCE_M = 0.01  # path loss takes the logarithm of the distance
LONGEST_RANGE_M = 100_000
FADE_MARGIN = 1.5  # a link that weakens with its length needs a range of this many times that
_RANGE_MARGIN = 1.1
STRONG_DBM: Final = -10  # what Cooja's motes read beside a sender,
WEAK_DBM: Final = -95  # and at the edge of its range
_MIDDLING_DBM = -60


@dataclass(frozen=True)
class Range:
    """The inclusive limits of a key of `Settings`, as in `Annotated[float, Range(0, 1)]`."""

    low: float
    high: float


Ratio = Annotated[float, Range(0, 1)]
Metres = Annotated[float, Range(MIN_DISTANCE_M, LONGEST_RANGE_M)]
CaptureDb = Annotated[float, Range(0.1, 200)]


@dataclass(slots=True)
class Link:
    """One direction of a pair on one channel. With a `prr` of 0 it only interferes."""

    prr: float
    rssi: float | None = None
    fades: bool = False  # `LinkModel.fade` gives each frame its own values


class LinkModel(ABC):
    """Says what link two nodes have, and how to make its links reach further."""

    Settings: ClassVar[type]  # a frozen dataclass of its keys in `[radio]`
    positional = True  # whether links follow from where the nodes are
    shadowing = False  # whether each pair of nodes has a loss of its own, beside its distance's
    per_channel = False
    next_change_us = math.inf
    tx_ratio: float = 1  # a factor of every PRR, which microsecond timing draws once for a frame

    def __init__(self, space: Space, seed: int, **keys: Any) -> None:
        self.space, self.seed, self.settings = space, seed, self.Settings(**keys)
        # How far a frame must stand above the others' sum to survive them.
        self.capture_db: float = keys.get("capture_db", math.inf)
        space.index(self.horizon_m())

    @abstractmethod
    def link(self, sender: int, receiver: int, channel: int) -> Link | None:
        """The link; None if `receiver` neither hears `sender` nor is disturbed by it."""

    def horizon_m(self) -> float:
        """The distance beyond which there is no link."""
        return math.inf

    def around(self, node: int) -> Iterable[int]:
        """At least every node that has a link to or from `node`."""
        return self.space.near(node)

    def fade(self, link: Link, rng: random.Random) -> Link:
        """The link as one frame finds it."""
        return link

    def strength(self, sender: int, receiver: int) -> int:
        """The signal strength that firmware reads over a link without `rssi`, in dBm."""
        return _MIDDLING_DBM

    def mean_prr(self, link: Link) -> float:
        """The mean of `fade`'s PRR."""
        return link.prr

    def advance(self, now_us: int) -> Iterable[int]:
        """Apply the changes that are due, and return the nodes at both ends of each."""
        return ()

    def spans(self, gap_m: float) -> bool:
        """Whether any two nodes this far apart are sure to have a link."""
        return False

    def weakens(self) -> bool:
        """Whether a link is the worse for being longer, so that `stronger` improves it."""
        return True

    def stronger(self, gap_m: float) -> dict[str, Any]:
        """New values of its keys that would bridge `gap_m`, or for 0, make all links longer."""
        return {}

    def warnings(self, overridden: Collection[str]) -> list[str]:
        """What to tell a user who has set these dotted keys from outside the scenario's file."""
        return []


def longer_range(range_m: float, needed_m: float) -> dict[str, Any]:
    """A `range_m` that is longer than this one and covers `needed_m`, if that can be set."""
    wanted_m = _RANGE_MARGIN * needed_m if needed_m > range_m else FADE_MARGIN * range_m
    whole_m = math.ceil(round(wanted_m, 6))
    return {"range_m": whole_m} if whole_m <= LONGEST_RANGE_M else {}
