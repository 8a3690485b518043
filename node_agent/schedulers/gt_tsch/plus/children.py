"""A parent that takes any number of children, and shares its slots by their loads."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

from node_agent.schedulers.gt_tsch import placement
from node_agent.schedulers.gt_tsch.children import Children
from node_agent.schedulers.gt_tsch.formats import BROADCAST_CHANNEL, Kind, cells_needed
from node_agent.schedulers.interface import Place
from node_agent.wire import CELL_TX, Command, SixpRequest

if TYPE_CHECKING:
    from node_agent.schedulers.gt_tsch.scheduler import AnyGame

PLACES = 48
KEPT_FREE = 1 / 4  # of the slotframe: given only for load, never for comfort


class PlusChildren(Children):
    def __init__(self, scheduler: AnyGame) -> None:
        super().__init__(scheduler)
        self.places = PLACES  # past n - 3, siblings share the least used channel
        self._reported = False

    def l_rx(self) -> int:
        return max(0, len(self._scheduler.unused_slots()) - round(KEPT_FREE * self._length))

    def choose(
        self, neighbor: int, request: SixpRequest, candidates: Sequence[Place]
    ) -> list[Place]:
        # A cell keeps the channel on which it was agreed, so an outdated one does no harm.
        offered = {slot: channel for slot, channel in candidates if channel != BROADCAST_CHANNEL}
        free = set(self._scheduler.free_slots())
        open_slots = [slot for slot in offered if slot in free]
        self._child(neighbor)
        if list(offered) == [slot for slot, _ in request.relocate]:
            return list(offered.items())
        if Kind.of(request.metadata) is Kind.DATA and request.options == CELL_TX:
            open_slots = self._choose_data(neighbor, request, open_slots)
        return [(slot, offered[slot]) for slot in open_slots[: request.num_cells]]

    def _give_up(self, neighbor: int) -> None:
        if self._node.sixtop.cells(neighbor):
            super()._give_up(neighbor)
        else:  # a light sender, with nothing to reclaim but a channel that others may share
            del self.table[neighbor]

    def _choose_data(self, neighbor: int, request: SixpRequest, slots: list[int]) -> list[int]:
        child, owners, tx = self.table[neighbor], self.rx_slots(), self._scheduler.tx_slots()
        own = [slot for slot, owner in owners.items() if owner == neighbor]
        count, child.needed = request.num_cells, cells_needed(request.metadata)
        if request.command == Command.ADD:
            lacking = max(0, child.needed - len(own))
            count = min(count, max(lacking, self.l_rx(), not own))
            child.wanted, child.asked = max(0, lacking - min(count, len(slots))), self._node.now
        gap = self._length / max(1, len(own) + count)

        def cost(slot: int) -> float:
            """In slots of delay: the wait for our next Tx cell, and bunching the child's cells."""
            bunching = max(0.0, gap - placement.distance(slot, own, self._length))
            return placement.wait(slot, tx, self._length) + bunching

        chosen: list[int] = []
        while len(chosen) < count and (left := [slot for slot in slots if slot not in own]):
            chosen.append(min(left, key=cost))
            own.append(chosen[-1])
        return chosen

    def _mend(self) -> None:
        """With no slot left, take one from the child that has most for its load."""
        node, owners = self._node, self.rx_slots()
        if not self.wanted or len(self._scheduler.unused_slots()) > 1:
            return
        held = Counter(owners.values())
        poorest = min((held[n] + 1) / c.needed for n, c in self.table.items() if c.wanted)

        def left_with(neighbor: int) -> float:
            return (held[neighbor] - 1) / max(1, self.table[neighbor].needed)

        richer = [n for n in held if left_with(n) >= poorest and not node.sixtop.busy(n)]
        for neighbor in sorted(richer, key=left_with)[-self.wanted :]:
            slots = [slot for slot, owner in owners.items() if owner == neighbor]
            self.take_back(neighbor, placement.spare(slots, (), self._length, 1)[0])
        if not richer and not self._reported:
            self._reported = True
            self._scheduler.ran_out("cells", child=None)
