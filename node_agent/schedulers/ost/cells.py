"""The cells that OST agrees on: periodic ones, and those on demand, which are used once."""

from collections.abc import Iterable
from typing import NamedTuple

from node_agent.schedulers import Cell, Host
from node_agent.schedulers.alice import link_hash
from node_agent.schedulers.ost.formats import LOOKAHEAD

# Handles. The periodic cells of 2^N slots are in the slotframe `ON_DEMAND` + N.
AUTONOMOUS, ON_DEMAND = range(3), 3
# A periodic cell's channel offset changes with each use. So that no node need wake for that, this
# many uses are installed as one long slotframe.
USES = 16
_LONGEST = 1 << 15  # a cell on demand is removed before this slotframe comes round


class Position(NamedTuple):
    """One slot in every 2^`n`: a node of the paper's binary tree."""

    n: int
    offset: int

    def meets(self, other: "Position") -> bool:
        """Whether the two ever fall in the same slot: one is then above the other in the tree."""
        return (self.offset - other.offset) % (1 << min(self.n, other.n)) == 0


def busy_bits(cells: Iterable[tuple[int, int]], asn: int) -> int:
    """A bit for each of the slots after `asn` that has one of these (length, slot offset)."""
    busy = 0
    for length, slot in cells:
        for bit in range((slot - asn - 1) % length, LOOKAHEAD, length):
            busy |= 1 << bit
    return busy


class AgreedCells:
    """Keeps them in the node's schedule. A link is a neighbour, and whether we send to it."""

    def __init__(self, node: Host) -> None:
        self._node = node
        self.positions: dict[tuple[int, bool], Position] = {}
        self._uses: dict[tuple[int, bool], list[Cell]] = {}
        self._once: list[tuple[int, Cell]] = []  # each after its ASN
        node.schedule.add_slotframe(ON_DEMAND, _LONGEST)

    def is_free(self, position: Position, link: tuple[int, bool]) -> bool:
        """Whether a link could move there."""
        others = (each for key, each in self.positions.items() if key != link)
        return position.offset < 1 << position.n and not any(map(position.meets, others))

    def choose(self, n: int, link: tuple[int, bool]) -> Position | None:
        """The first free position from a random one on."""
        first = self._node.rng.randrange(1 << n)
        tried = (Position(n, (first + step) % (1 << n)) for step in range(1 << n))
        return next((each for each in tried if self.is_free(each, link)), None)

    def place(self, link: tuple[int, bool], position: Position | None) -> None:
        """Move a link's periodic cell, or with None remove it."""
        schedule = self._node.schedule
        if old := self.positions.pop(link, None):
            del self._uses[link]
        if position:
            n, offset = self.positions[link] = position
            self._uses[link] = [
                self._cell(ON_DEMAND + n, (use << n) + offset, "periodic", link, use)
                for use in range(USES)
            ]
            if ON_DEMAND + n not in schedule.lengths:
                schedule.add_slotframe(ON_DEMAND + n, USES << n)
        for n in sorted({each.n for each in (old, position) if each}):
            links = [key for key, each in self.positions.items() if each.n == n]
            schedule.replace(ON_DEMAND + n, [cell for key in links for cell in self._uses[key]])

    def coming(self, peer: int, asn: int) -> Iterable[tuple[int, Cell]]:
        """The next uses of the periodic cell to a neighbour from `asn` on, each after its ASN."""
        if position := self.positions.get((peer, True)):
            cells, length = self._uses[peer, True], 1 << position.n
            first = asn + (position.offset - asn) % length
            for at in range(first, first + USES * length, length):
                yield at, cells[at // length % USES]

    def reserve(self, link: tuple[int, bool], asn: int) -> None:
        """Add a cell on demand."""
        self._once.append((asn, self._cell(ON_DEMAND, asn % _LONGEST, "on-demand", link, asn)))
        self.remove_past()

    def reserved(self, peer: int, asn: int) -> list[Cell]:
        """The cells on demand to a neighbour, from `asn` on."""
        return [cell for at, cell in self._once if at >= asn and cell.tx and cell.neighbor == peer]

    def remove_past(self) -> None:
        """Take the cells on demand that have gone by out of the schedule."""
        self._once = [(asn, cell) for asn, cell in self._once if asn >= self._node.asn]
        # `tx_cells` offers the others, and the broker needs to know only where the node listens.
        self._node.schedule.replace(ON_DEMAND, [cell for _, cell in self._once if cell.rx])

    def busy_after(self, asn: int) -> int:
        """A bit for each of the slots after `asn` in which the node has a cell of any kind."""
        schedule = self._node.schedule
        cells = [(1 << n, offset) for n, offset in self.positions.values()]
        cells += [(_LONGEST, cell.slot) for _, cell in self._once]
        for handle in AUTONOMOUS:
            cells += [(schedule.lengths[handle], cell.slot) for cell in schedule.cells(handle)]
        return busy_bits(cells, asn)

    def first_uses(self, n: int) -> list[Cell]:
        """The periodic cells of 2^N slots, each as in its first slotframe."""
        return [self._uses[key][0] for key, each in self.positions.items() if each.n == n]

    def _cell(self, handle: int, slot: int, kind: str, link: tuple[int, bool], use: int) -> Cell:
        """The channel offset is a hash of the receiver and `use`, and neither 0 nor 1."""
        node, (peer, tx) = self._node, link
        high, low = node.eui64(peer if tx else node.id)[-2:]
        offsets = max(1, len(node.tsch.hopping) - 2)
        channel = 1 + offsets - link_hash(high, low, use) % offsets
        return Cell(handle, slot, channel, kind, tx, not tx, neighbor=peer)
