"""Slotframes and their cells."""

from collections.abc import Iterable, Sequence

from node_agent.base.numbers import Integer, plain
from node_agent.mac.cell import Cell


class Schedule:
    """One node's cells. Where they overlap, sending beats listening, then the lower handle wins."""

    def __init__(self) -> None:
        self.lengths: dict[int, int] = {}
        self.changed: set[int] = set()  # handles, until the node has planned with them
        self._cells: dict[int, list[Cell]] = {}
        self._rx: dict[int, dict[int, Cell]] = {}
        self._listened: list[tuple[int, dict[int, Cell]]] = []  # with each slotframe's length
        self._tx: dict[int | None, list[Cell]] = {}

    def add_slotframe(self, handle: Integer, length: Integer) -> None:
        """Make an empty slotframe of `length` slots, in place of any that has this handle."""
        handle, length = plain(handle), plain(length)
        if type(handle) is not int or not 0 <= handle <= 0xFF:
            raise ValueError(f"a slotframe's handle is from 0 to 255, not {handle!r}")
        if type(length) is not int or not 1 <= length <= 0xFFFF:
            raise ValueError(f"a slotframe has 1 to 65535 slots, not {length!r}")
        if handle in self.lengths:
            self.replace(handle, ())
        self.lengths = dict(sorted({**self.lengths, handle: length}.items()))
        self._rx = {each: self._rx.get(each, {}) for each in self.lengths}
        self._cells[handle] = []

    def replace(self, handle: Integer, cells: Iterable[Cell]) -> None:
        """Make `cells` the whole content of one slotframe."""
        handle = plain(handle)
        if handle not in self.lengths:
            raise ValueError(f"there is no slotframe {handle}: call add_slotframe first")
        new, length = list(cells), self.lengths[handle]
        if new == self._cells[handle]:
            return
        for cell in new:
            if cell.slotframe != handle or not 0 <= cell.slot < length:
                raise ValueError(f"{cell} does not fit slotframe {handle}, of {length} slots")
        self._cells[handle] = new
        self._rx[handle] = {cell.slot: cell for cell in reversed(new) if cell.rx}
        self._listened = [(self.lengths[each], rx) for each, rx in self._rx.items() if rx]
        self._tx = {}
        for cell in self.cells():
            if cell.tx:
                self._tx.setdefault(cell.neighbor, []).append(cell)
        self.changed.add(handle)

    def add(self, cell: Cell) -> None:
        """Put a cell in its slotframe."""
        self.replace(cell.slotframe, [*self._cells.get(cell.slotframe, ()), cell])

    def remove(self, cell: Cell) -> None:
        """Take every cell that equals this one out of its slotframe."""
        self.replace(cell.slotframe, [c for c in self._cells[cell.slotframe] if c != cell])

    def cells(self, handle: Integer | None = None) -> list[Cell]:
        """The cells of one slotframe, or of all."""
        if handle is not None:
            return self._cells[handle].copy()
        cells = []
        for each in self.lengths:
            cells += self._cells[each]
        return cells

    def tx_cells(self, neighbor: Integer | None) -> Sequence[Cell]:
        """The Tx cells that name this neighbour; for None, those that name nobody."""
        return self._tx.get(neighbor) or []

    def rx_cell(self, asn: Integer) -> Cell | None:
        """Where the radio listens at `asn`, if it has nothing to send."""
        for length, cells in self._listened:
            if (slot := asn % length) in cells:
                return cells[slot]
        return None

    def listening(self) -> list[tuple[int, list[tuple[int, int]]]]:
        """The Rx cells, in the form of a plan's `slotframes`."""
        return [
            (length, [(slot, cell.channel) for slot, cell in cells.items()])
            for length, cells in self._listened
        ]
