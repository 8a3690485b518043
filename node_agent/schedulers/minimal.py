"""The minimal 6TiSCH configuration (RFC 8180): one shared cell carries everything."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from node_agent.schedulers import SECOND, Cell, Host, Outgoing, Scheduler, TschSettings, within

S = TypeVar("S")

BEACON_SHARE = 0.3  # with the DIOs, a third of the shared cells (RFC 9033, 2)
BEACON_SHARE_WITH_DATA = 0.03  # where unicasts contend too,
BEACON_GAP_S = 4  # unless a neighbourhood's EBs would then be further apart than this
NEIGHBOR_FOR_S = 600
QUIET_S, LONGEST_QUIET_S, BETWEEN_QUIET_S = 20, 90, 30
_MEAN_GAP = 0.875  # of the period: the MAC draws each gap from 0.75 to 1


def minimal_cell(slot: int = 0) -> Cell:
    return Cell(0, slot, 0, "broadcast", tx=True, rx=True, shared=True)


def has_cells(
    lengths: Mapping[int, int],
    cells: Sequence[Cell],
    length: int,
    slots: Collection[int],
    channel: int = 0,
) -> bool:
    """Whether each cell that an EB advertises is one of a scheduler's own broadcast cells."""
    return all(
        lengths[cell.slotframe] == length and cell.slot in slots and cell.channel == channel
        for cell in cells
    )


def can_send_and_listen(cells: Sequence[Cell]) -> bool:
    """Whether these cells are enough for a node to take part."""
    return any(cell.tx for cell in cells) and any(cell.rx for cell in cells)


def thinned_beacon_period_s(node: Host, slots_per_cell: float, with_data: bool) -> float:
    """The EB period at which a neighbourhood leaves its shared cells room for other frames."""
    cell_gap_s = slots_per_cell * node.tsch.slot_us / SECOND
    gap_s = cell_gap_s / BEACON_SHARE
    if with_data:
        gap_s = max(gap_s, min(BEACON_GAP_S * node.stretch, cell_gap_s / BEACON_SHARE_WITH_DATA))
    senders = 1 + len(node.neighbors(NEIGHBOR_FOR_S * node.stretch))
    return max(node.tsch.eb_period_s, senders * gap_s / _MEAN_GAP)


class Contending(Scheduler[S]):
    """Holds its broadcasts back for a while when a unicast fails twice in a broadcast cell.

    Otherwise nodes join faster than the cell carries their DAOs, the collisions pass for bad
    links, and the changes of parent that follow keep the cell jammed. A silent child is the
    exception: it may be scanning, and then it needs the EBs.
    """

    def start(self) -> None:
        self._quiet = self.node.timer(lambda: None)
        self._quiet_limit = -math.inf
        self._quiet_for: int | None = None  # the neighbour of the last unicast that failed

    def advertises(self) -> bool:
        return not self._quiet.running

    def on_attempt(self, frame: Outgoing, cell: Cell, acked: bool) -> None:
        if acked or frame.attempts < 2 or cell.kind != "broadcast":
            return
        if self._may_be_scanning(frame):
            if frame.neighbor == self._quiet_for:
                self._quiet.stop()
            return
        self._quiet_for = frame.neighbor
        now, stretch = self.node.now, self.node.stretch
        if now >= self._quiet_limit + BETWEEN_QUIET_S * stretch * SECOND:
            self._quiet_limit = now + LONGEST_QUIET_S * stretch * SECOND
        if now < self._quiet_limit:
            self._quiet.start(min(QUIET_S * stretch, (self._quiet_limit - now) / SECOND))

    def _may_be_scanning(self, frame: Outgoing) -> bool:
        """Whether a packet goes down to a neighbour that was silent for `keepalive_s`."""
        node = self.node
        down = frame.kind == "data" and frame.neighbor != node.parent
        return down and frame.neighbor not in node.neighbors(node.tsch.keepalive_s)


@dataclass(frozen=True)
class MinimalSettings:
    slotframe: int = 7
    thin_broadcasts: bool = True

    def __post_init__(self) -> None:
        within(self, slotframe=(1, 0xFFFF))


class Minimal(Contending[MinimalSettings]):
    name = "minimal"
    Settings = MinimalSettings
    skips_routine_wakes = True

    @classmethod
    def slotframes(cls, settings: MinimalSettings, tsch: TschSettings) -> dict[str, int]:
        return {"slotframe": settings.slotframe}

    @classmethod
    def follows(
        cls, settings: MinimalSettings, lengths: Mapping[int, int], cells: Sequence[Cell]
    ) -> bool:
        return can_send_and_listen(cells)

    def start(self) -> None:
        """Install the EB's schedule, if it has one, or else the minimal cell (RFC 8180, 4.1)."""
        super().start()
        node = self.node
        lengths = node.beacon_lengths or {0: self.settings.slotframe}
        self._cells = node.beacon_cells or [minimal_cell()]
        for handle, length in lengths.items():
            node.schedule.add_slotframe(handle, length)
            node.schedule.replace(handle, [c for c in self._cells if c.slotframe == handle])
        self._slots_per_cell = max(lengths.values()) / len(self._cells)

    def advertised_cells(self) -> Sequence[Cell]:
        return self._cells

    def on_attempt(self, frame: Outgoing, cell: Cell, acked: bool) -> None:
        if self.settings.thin_broadcasts:
            super().on_attempt(frame, cell, acked)

    def beacon_period_s(self) -> float:
        if not self.settings.thin_broadcasts:
            return super().beacon_period_s()
        return thinned_beacon_period_s(self.node, self._slots_per_cell, with_data=True)
