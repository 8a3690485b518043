"""What every link model provides."""

import math
import random
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass

MIN_DISTANCE_M = 0.01  # path loss takes the logarithm of the distance


@dataclass(slots=True)
class Link:
    """One direction of a pair on one channel. With a `prr` of 0 it only interferes."""

    prr: float
    rssi: float | None = None
    fades: bool = False  # `LinkModel.fade` gives each frame its own values


class LinkModel(ABC):
    per_channel = False
    capture_db = math.inf  # how far a frame must stand above the others' sum to survive them
    next_change_us = math.inf

    @abstractmethod
    def around(self, node: int) -> Iterable[int]:
        """At least every node that has a link to or from `node`."""

    @abstractmethod
    def link(self, sender: int, receiver: int, channel: int) -> Link | None:
        """None if `receiver` neither hears `sender` nor is disturbed by it."""

    def fade(self, link: Link, rng: random.Random) -> Link:
        """The link as one frame finds it."""
        return link

    def mean_prr(self, link: Link) -> float:
        """The mean of `fade`'s PRR."""
        return link.prr

    def advance(self, now_us: int) -> Iterable[int]:
        """Apply the changes that are due, and return the nodes at both ends of each."""
        return ()
