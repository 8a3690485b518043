"""Which of the waiting frames has the first cell."""

from collections.abc import Iterable

from node_agent.mac.cell import Cell
from node_agent.mac.hooks import CellPolicy
from node_agent.mac.queues import Outgoing
from node_agent.mac.schedule import Schedule


class CellSearch:
    """The best `frame` and `cell` offered since `begin`: by `asn`, slotframe handle and order."""

    __slots__ = (
        "_avoided", "_handle", "_hopping", "_order", "_schedule", "_scheduler", "asn", "cell",
        "frame",
    )  # fmt: skip

    def __init__(
        self,
        schedule: Schedule,
        scheduler: CellPolicy,
        hopping: list[int],
        avoided: dict[int, frozenset[int]],
    ) -> None:
        self._schedule, self._scheduler = schedule, scheduler
        self._hopping, self._avoided = hopping, avoided
        self.frame: Outgoing | None = None
        self.cell: Cell | None = None
        self.asn = self._handle = self._order = 0

    def begin(self, limit: int) -> None:
        """Look for a cell before the ASN `limit`."""
        self.asn, self._handle, self.frame = limit, -1, None

    def offer(self, frame: Outgoing, order: int, asn: int, backoff_until: int) -> None:
        """Consider a frame: from `asn` on, and in a shared cell from `backoff_until` on."""
        cell: Cell
        lengths = self._schedule.lengths
        if self._avoided and (clear := self._avoiding(frame, asn, backoff_until)):
            for at, cell in clear:
                self._compare(frame, cell, at, order)
            return
        for cell in self._scheduler.tx_cells(frame):
            if (at := asn + (cell.slot - asn) % lengths[cell.slotframe]) > self.asn:
                continue
            if at < backoff_until and cell.shared:
                at = backoff_until + (cell.slot - backoff_until) % lengths[cell.slotframe]
            if at < self.asn:
                self.asn, self._handle, self._order = at, cell.slotframe, order
                self.frame, self.cell = frame, cell
            elif at == self.asn:
                self._compare(frame, cell, at, order)

    def earliest(self, frame: Outgoing, asn: int, limit: int) -> int:
        """The first ASN from `asn` on with a cell for a frame, with no backoff, or else `limit`."""
        cell: Cell
        if self._avoided and (clear := self._avoiding(frame, asn, 0)):
            return min(limit, *[at for at, _ in clear])
        lengths = self._schedule.lengths
        for cell in self._scheduler.tx_cells(frame):
            if (at := asn + (cell.slot - asn) % lengths[cell.slotframe]) < limit:
                limit = at
        return limit

    def skip(self, cells: Iterable[Cell], asn: int, count: int) -> int:
        """The ASN after the first `count` slots, from `asn` on, that hold one of `cells`."""
        lengths = self._schedule.lengths
        places = {(cell.slot, lengths[cell.slotframe]) for cell in cells}
        if not (count and places):
            return asn
        end = asn + count * min([length for _, length in places])  # one cell alone has enough
        slots: set[int] = set()
        for slot, length in places:
            slots.update(range(asn + (slot - asn) % length, end, length))
        return sorted(slots)[count - 1] + 1

    def _compare(self, frame: Outgoing, cell: Cell, at: int, order: int) -> None:
        if (at, cell.slotframe, order) < (self.asn, self._handle, self._order):
            self.asn, self._handle, self._order = at, cell.slotframe, order
            self.frame, self.cell = frame, cell

    def _avoiding(self, frame: Outgoing, asn: int, backoff_until: int) -> list[tuple[int, Cell]]:
        """When each cell is next on a channel that the frame's link does not avoid, if ever."""
        if frame.neighbor is None or not (avoided := self._avoided.get(frame.neighbor)):
            return []
        hopping, clear = self._hopping, []
        for cell in self._scheduler.tx_cells(frame):
            length = self._schedule.lengths[cell.slotframe]
            start = max(asn, backoff_until) if cell.shared else asn
            first = start + (cell.slot - start) % length
            for at in range(first, first + length * len(hopping), length):
                if hopping[(at + cell.channel) % len(hopping)] not in avoided:
                    clear.append((at, cell))
                    break
        return clear
