"""Keeps a relay's Rx cells just before its Tx cells, which change after they were placed."""

from node_agent.schedulers.gt_tsch import placement
from node_agent.schedulers.gt_tsch.formats import CellKind
from node_agent.schedulers.gt_tsch.slotframe import Slotframe
from node_agent.wire import CELL_RX, Command, SixpRequest

SETTLED_S, NEXT_S = 20, 3  # from a change of the Tx cells to the first move, and between moves
LEAST_GAIN = 0.5  # slots of mean delay, for a child's packets
CANDIDATES = 6


class Alignment:
    """Moves the children's cells by RELOCATE, one at a time, while that shortens their delay."""

    def __init__(self, slotframe: Slotframe) -> None:
        self._slotframe, self._node = slotframe, slotframe.node
        self._tx: list[int] = []
        self._children: list[int] = []  # whose cells are still to be looked at
        self._tried: set[int] = set()  # the slots that a request has named
        self._timer = self._node.timer(self._go_on)

    def cells_changed(self, neighbor: int) -> None:
        node = self._node
        if neighbor != node.parent:
            if neighbor not in self._children:
                self._children.append(neighbor)
            if not self._timer.running:
                self._timer.start(SETTLED_S * node.stretch)
        elif (tx := sorted(self._slotframe.tx_slots())) != self._tx:
            self._tx, self._tried = tx, set()
            self._children = [each for each in node.sixtop.neighbors() if each != neighbor]
            self._timer.start(SETTLED_S * node.stretch)

    def _go_on(self) -> None:
        node = self._node
        while self._children and self._tx:
            child = self._children[0]
            if node.sixtop.busy(child) or (child != node.parent and self._move(child)):
                self._timer.start(NEXT_S * node.stretch)
                return
            self._children.pop(0)

    def _move(self, child: int) -> bool:
        """Ask to move the cell that gains most, if any gains enough."""
        length = self._slotframe.length
        cells = {cell.slot: cell.channel for cell in self._node.sixtop.cells(child)}
        waits = [placement.wait(slot, self._tx, length) for slot in range(length)]
        free = self._slotframe.free_slots()
        worthwhile = placement.delay(list(cells), waits) - LEAST_GAIN
        best: list[tuple[float, int]] = []
        going = 0
        for slot in sorted(cells.keys() - self._tried):
            kept = [other for other in cells if other != slot]
            moves = sorted([(placement.delay([*kept, to], waits), to) for to in free])
            moves = [move for move in moves[:CANDIDATES] if move[0] < worthwhile]
            if moves and (not best or moves[0] < best[0]):
                best, going = moves, slot
        if not best:
            return False
        self._tried.add(going)
        request = SixpRequest(
            Command.RELOCATE,
            metadata=CellKind.DATA,
            options=CELL_RX,
            relocate=((going, cells[going]),),
            cells=tuple([(to, cells[going]) for _, to in best]),
        )
        return self._node.sixtop.request(child, request)
