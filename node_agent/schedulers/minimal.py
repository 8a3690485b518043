"""The minimal 6TiSCH configuration (RFC 8180): one shared cell carries everything."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from node_agent.schedulers.interface import SECOND, Cell, Scheduler, TschSettings, within

if TYPE_CHECKING:
    from node_agent.host import Host

BEACON_SHARE = 0.3  # with the DIOs, a third of the shared cells (RFC 9033, 2)
BEACON_SHARE_WITH_DATA = 0.05
SLOW_BEACONS_S = 16  # Contiki-NG's period in a settled network
NEIGHBOR_FOR_S = 600
_MEAN_GAP = 0.875  # of the period: the MAC draws each gap from 0.75 to 1


def minimal_cell(slot: int = 0) -> Cell:
    return Cell(0, slot, 0, "broadcast", tx=True, rx=True, shared=True)


def thinned_beacon_period_s(node: Host, slots_per_cell: float, with_data: bool) -> float:
    """The EB period at which a neighbourhood leaves its shared cells room for other frames."""
    senders = 1 + len(node.neighbors(NEIGHBOR_FOR_S))
    filling_s = senders * slots_per_cell * node.tsch.slot_us / SECOND / _MEAN_GAP
    for_data_s = min(SLOW_BEACONS_S, filling_s / BEACON_SHARE_WITH_DATA) if with_data else 0
    return max(node.tsch.eb_period_s, filling_s / BEACON_SHARE, for_data_s)


@dataclass(frozen=True)
class MinimalSettings:
    slotframe: int = 7

    def __post_init__(self) -> None:
        within(self, slotframe=(1, 0xFFFF))


class Minimal(Scheduler[MinimalSettings]):
    name = "minimal"
    Settings = MinimalSettings

    @classmethod
    def slotframes(cls, settings: MinimalSettings, tsch: TschSettings) -> dict[str, int]:
        return {"slotframe": settings.slotframe}

    def start(self) -> None:
        self.node.schedule.add_slotframe(0, self.settings.slotframe)
        self.node.schedule.add(minimal_cell())

    def beacon_period_s(self) -> float:
        return thinned_beacon_period_s(self.node, self.settings.slotframe, with_data=True)
