"""A parent that takes any number of children, and shares its slots by their loads."""

from collections import Counter
from collections.abc import Sequence

from node_agent.schedulers import NEVER, Place
from node_agent.schedulers.gt_tsch import placement
from node_agent.schedulers.gt_tsch.children import Children
from node_agent.schedulers.gt_tsch.formats import BROADCAST_CHANNEL, CellKind, cells_needed
from node_agent.schedulers.gt_tsch.plus.uplink import UTILISATION
from node_agent.schedulers.gt_tsch.slotframe import Slotframe
from node_agent.wire import CELL_TX, Command, SixpRequest

PLACES = 48
WELCOME = 10  # children, for whom two autonomous cells are enough
KEPT_FREE = 1 / 4  # of the slotframe: given only for load, never for headroom


class PlusChildren(Children):
    def __init__(self, slotframe: Slotframe) -> None:
        super().__init__(slotframe)
        self.places = PLACES  # past n - 3, siblings share the least used channel
        self.welcome = WELCOME
        self._reported = False

    def l_rx(self) -> int:
        return max(0, len(self._slotframe.unused_slots()) - round(KEPT_FREE * self._length))

    def choose(
        self, neighbor: int, request: SixpRequest, candidates: Sequence[Place]
    ) -> list[Place]:
        # A cell keeps the channel on which it was agreed, so an outdated one does no harm.
        offered = {slot: channel for slot, channel in candidates if channel != BROADCAST_CHANNEL}
        free = set(self._slotframe.free_slots())
        open_slots = [slot for slot in offered if slot in free]
        child = self._child(neighbor)
        if list(offered) == [slot for slot, _ in request.relocate]:
            return list(offered.items())
        if CellKind.of(request.metadata) is CellKind.DATA and request.options == CELL_TX:
            open_slots = self._choose_data(neighbor, request, open_slots)
            child.offered = list(offered)
        return [(slot, offered[slot]) for slot in open_slots[: request.num_cells]]

    def idle_until(self) -> int:
        """After a period that has done nothing: when one could next act, if nothing happens."""
        if self._waiting():
            return 0
        silence_us = int(self._silence_us)
        return min([child.heard + silence_us for child in self.table.values()], default=NEVER)

    def _give_up(self, neighbor: int) -> None:
        if self._node.sixtop.cells(neighbor):
            super()._give_up(neighbor)
        else:  # a light sender, with nothing to reclaim but a channel that others may share
            del self.table[neighbor]

    def _choose_data(self, neighbor: int, request: SixpRequest, slots: list[int]) -> list[int]:
        child, owners, tx = self.table[neighbor], self.rx_slots(), self._slotframe.tx_slots()
        own = [slot for slot, owner in owners.items() if owner == neighbor]
        count, child.needed = request.num_cells, cells_needed(request.metadata)
        held = Counter(owners.values())
        for other in self._waiting():  # what a poorer child can use is kept for it
            if self._share(other, held) < self._share(neighbor, held):
                slots = [slot for slot in slots if slot not in self.table[other].offered]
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

    def _share(self, neighbor: int, held: Counter[int], change: int = 0) -> float:
        """How much of its need a child has."""
        return (held[neighbor] + change) / max(1, self.table[neighbor].needed)

    def _mend(self) -> None:
        """Free slots that the poorest child can use, from those that have most for their load."""
        if not (waiting := self._waiting()):
            return
        owners = self.rx_slots()
        held = Counter(owners.values())
        poorest = min(waiting, key=lambda neighbor: self._share(neighbor, held))
        child = self.table[poorest]
        freed = len(set(child.offered).intersection(self._slotframe.unused_slots()))
        held[poorest] += freed
        idle = [n for n in held if n != poorest and not self._node.sixtop.busy(n)]
        slots = [slot for slot in child.offered if owners.get(slot) in idle]
        taken: dict[int, list[int]] = {}
        for _ in range(min(child.wanted - freed, len(slots))):
            slot = max(slots, key=lambda each: self._share(owners[each], held, -1))
            if self._share(owners[slot], held, -1) < self._share(poorest, held, 1):
                break
            slots.remove(slot)
            taken.setdefault(owners[slot], []).append(slot)
            held[owners[slot]] -= 1
            held[poorest] += 1
        for neighbor, going in taken.items():
            self.take_back(neighbor, going)
        stuck = not (taken or freed) and len(self._slotframe.unused_slots()) <= 1
        if stuck and self._share(poorest, held) < UTILISATION and not self._reported:
            self._reported = True
            self._slotframe.ran_out("cells", poorest)
