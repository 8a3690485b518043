"""The `[rpl]` table."""

import math
from dataclasses import dataclass
from typing import Literal

from node_agent.base.settings import within

LONGEST_DIO_MIN_S = 3600
MOST_DAO_TARGETS = 3  # in one frame, each with a Transit option of its own


@dataclass(frozen=True)
class RplSettings:
    """The `[rpl]` table: what a root announces, and what a node assumes where a DIO is silent."""

    dio_min_s: float = 4
    dio_doublings: int = 8
    dio_redundancy: int = 10
    mode: Literal["storing", "non-storing"] = "storing"
    objective: str = "mrhof"
    instance: int = 0
    max_rank_increase: int | None = None  # by default the objective's; 0 is no limit
    dao_targets: int | None = None  # by default all that fit, or 1 beside another stack

    def __post_init__(self) -> None:
        within(
            self,
            dio_min_s=(0.008, LONGEST_DIO_MIN_S),
            dio_doublings=(0, 20),
            dio_redundancy=(0, 255),
        )
        within(self, instance=(0, 127), max_rank_increase=(0, 0xFFFF))
        within(self, dao_targets=(1, MOST_DAO_TARGETS))

    @property
    def dio_interval_min(self) -> int:
        """Imin as RFC 6550 carries it: the power of two, in ms."""
        return round(math.log2(self.dio_min_s * 1000))
