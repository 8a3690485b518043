"""What every link model provides."""

import hashlib
import math
import random
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Final

from channel_broker.protocol import TX_POWER_DBM
from channel_broker.radio.space import Point, Space

MIN_DISTANCE_M = 0.01  # path loss takes the logarithm of the distance
LONGEST_RANGE_M = 100_000
FADE_MARGIN = 1.5  # a link that weakens with its length needs a range of this many times that
_RANGE_MARGIN = 1.1
STRONG_DBM: Final = -10  # what Cooja's motes read beside a sender,
WEAK_DBM: Final = -95  # and at the edge of its range
_MIDDLING_DBM = -60
USUAL_FRAME: Final = 50  # bytes: what a link's PRR stands for, where the length matters
_POWER_STEP_DB = 10
# The normal density at steps of 0.1 standard deviations, for averaging over noise.
NORMAL = tuple(
    (n / 10, math.exp(-((n / 10) ** 2) / 2) / math.sqrt(math.tau) / 10) for n in range(-50, 51)
)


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


@dataclass(frozen=True)
class _NoSettings:
    pass


class LinkModel(ABC):
    """Says what link two nodes have, and how to make its links reach further."""

    name: ClassVar[str]  # of a plug-in, for `radio.model`
    Settings: ClassVar[type] = _NoSettings  # a frozen dataclass of its keys in `[radio]`
    positional = True  # whether links follow from where the nodes are
    shadowing = False  # whether each pair of nodes has a loss of its own, beside its distance's
    per_channel = False
    next_change_us = math.inf
    tx_ratio: float = 1  # a factor of every PRR, which microsecond timing draws once for a frame
    # With a noise floor, a frame's fate follows from its length and the RSSI of all on the air.
    noise_dbm: float | None = None
    adjacent_rejection_db = math.inf
    most_power_dbm: float = 0  # the greatest that any node has had
    _common_dbm: float = 0
    _own_dbm: Mapping[int, float] = {}

    def __init__(self, space: Space, seed: int, **keys: Any) -> None:
        self.space, self.seed, self.settings = space, seed, self.Settings(**keys)
        # How far a frame must stand above the others' sum to survive them.
        self.capture_db: float = keys.get("capture_db", math.inf)
        space.index(self.horizon_m())

    @abstractmethod
    def link(self, sender: int, receiver: int, channel: int) -> Link | None:
        """The link; None if `receiver` neither hears `sender` nor is disturbed by it."""

    def horizon_m(self) -> float:
        """The distance beyond which there is no link, even at `most_power_dbm`."""
        return math.inf

    def power_dbm(self, node: int) -> float:
        """A node's transmit power."""
        return self._own_dbm.get(node, self._common_dbm)

    def set_powers(self, common_dbm: float, own_dbm: Mapping[int, float]) -> None:
        """Take the transmit power of some nodes, and that of all others."""
        self._common_dbm, self._own_dbm = common_dbm, own_dbm
        most = max([common_dbm, *own_dbm.values()])
        if self.positional and most > self.most_power_dbm:
            self.most_power_dbm = most
            self.space.index(self.horizon_m())

    def set_power(self, node: int, dbm: float) -> None:
        """Change one node's transmit power."""
        self.set_powers(self._common_dbm, {**self._own_dbm, node: dbm})

    def path_loss_db(self, a: Point, b: Point) -> float:
        """What a jammer's signal loses between two places."""
        return 0

    def pair_draw(self, name: str, a: int, b: int, more: str = "") -> float:
        """A number from 0 up to 1 for two nodes, the same for the same texts, and both ways."""
        # Pairs are many, and a hash is far cheaper than seeding a generator.
        text = f"{self.seed}/{name}/{min(a, b)}/{max(a, b)}{more}"
        return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=6).digest()) / 2**48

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

    def more_power(self) -> dict[str, Any]:
        """An answer for `stronger`: a higher `tx_power_dbm`, if there is one."""
        power = min(TX_POWER_DBM[1], self._common_dbm + _POWER_STEP_DB)
        return {"tx_power_dbm": power} if power > self._common_dbm else {}

    def warnings(self, overridden: Collection[str]) -> list[str]:
        """What to tell a user who has set these dotted keys from outside the scenario's file."""
        return []


def longer_range(range_m: float, needed_m: float) -> dict[str, Any]:
    """A `range_m` that is longer than this one and covers `needed_m`, if that can be set."""
    wanted_m = _RANGE_MARGIN * needed_m if needed_m > range_m else FADE_MARGIN * range_m
    whole_m = math.ceil(round(wanted_m, 6))
    return {"range_m": whole_m} if whole_m <= LONGEST_RANGE_M else {}
