"""The `[scheduler.gt-tsch]` and `[scheduler.gt-tsch-plus]` tables."""

from collections.abc import Sequence
from dataclasses import dataclass

from node_agent.schedulers import SettingError, within

MIN_FREE_SLOTS = 4  # for a link's two 6P cells, its shared cell and one data cell


@dataclass(frozen=True)
class GameSettings:
    """What gt-tsch and gt-tsch-plus have in common."""

    slotframe: int = 32
    broadcast: int | None = None  # the paper's k
    game: bool = True
    alpha: float = 24
    beta: float = 1
    gamma: float = 2
    zeta: float = 0.7
    period: int = 4  # slotframes

    def __post_init__(self) -> None:
        within(self, slotframe=(MIN_FREE_SLOTS + 1, 1024), zeta=(0, 1), period=(1, 1000))
        within(self, alpha=(0, 1e6), beta=(0, 1e6), gamma=(0, 1e6))
        within(self, broadcast=(1, min(254, self.slotframe)))
        free = self.slotframe - len(self.broadcast_slots())
        if free < MIN_FREE_SLOTS:
            raise SettingError(
                "slotframe" if self.broadcast is None else "broadcast",
                f"leaves {free} of {self.slotframe} slots beside the broadcast cells, "
                f"and a link needs {MIN_FREE_SLOTS}",
            )

    @property
    def k(self) -> int:
        return self.broadcast or self.slotframe // 5

    def broadcast_slots(self) -> Sequence[int]:
        """Section IV: the slots x with x % floor(m / k) == 0."""
        return range(0, self.slotframe, self.slotframe // self.k)


@dataclass(frozen=True)
class GtTschSettings(GameSettings):
    data_in_6p_cells: bool = True


@dataclass(frozen=True)
class PlusSettings(GameSettings):
    slotframe: int = 47  # a prime, so that cells hop over any sequence
    alpha: float = 16  # it already takes cells to cut delay
    period: int = 2
    reserve_ppm: float = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        within(self, reserve_ppm=(0, 60_000))
        # A released node has another default, so its boot settings must give the number.
        object.__setattr__(self, "broadcast", self.k)

    @property
    def k(self) -> int:
        return self.broadcast or max(1, round(self.slotframe / 16))

    def broadcast_slots(self) -> Sequence[int]:
        return [each * self.slotframe // self.k for each in range(self.k)]
