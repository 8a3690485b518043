"""A parent that takes any number of children, and shares its slots by their loads."""

from collections import Counter
from collections.abc import Sequence

from node_agent.schedulers import NEVER, SECOND, Place
from node_agent.schedulers.gt_tsch import placement
from node_agent.schedulers.gt_tsch.children import Children
from node_agent.schedulers.gt_tsch.formats import BROADCAST_CHANNEL, CellKind, cells_needed
from node_agent.schedulers.gt_tsch.plus.uplink import (
    LIGHT_LOAD,
    LONGEST_BACKOFF_US,
    UTILISATION,
    steady_meter,
)
from node_agent.schedulers.gt_tsch.slotframe import Slotframe
from node_agent.wire import CELL_RX, CELL_TX, Command, SixpRequest

PLACES = 48
WELCOME = 10  # children, for whom two autonomous cells are enough
KEPT_FREE = 1 / 4  # of a relay's slotframe: given only for load, never for headroom
OPEN_SHARE = 1 / 4  # of a cell: what the autonomous cells are worth to each child
POORER = 0.9  # a slot changes hands only for such a gain, since loads are noisy
CALM_US = 15 * SECOND  # between such changes, unless a child's cells are nearly all in use


class PlusChildren(Children):
    def __init__(self, slotframe: Slotframe) -> None:
        super().__init__(slotframe)
        self.places = PLACES  # past n - 3, siblings share the least used channel
        self.welcome = WELCOME
        self._wish_us = 2 * LONGEST_BACKOFF_US * self._node.stretch
        self._kept_free = 0 if self._node.is_root else round(KEPT_FREE * self._length)
        self._calm_until = 0
        self._reported = False

    def l_rx(self) -> int:
        return max(0, len(self._slotframe.unused_slots()) - self._kept_free)

    def note_branch(self, neighbor: int, load: float) -> None:
        if child := self.table.get(neighbor):
            child.branch = load

    def heard(self, neighbor: int) -> None:
        super().heard(neighbor)
        if self._node.is_root and (child := self.table.get(neighbor)):
            if child.arrivals is None:
                child.arrivals = steady_meter(self._slotframe)
            child.arrivals.count(self._node.now)

    def announce_room(self) -> None:
        if not self._waiting():  # or else the room is theirs
            super().announce_room()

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
            # A root has no other use for its slots, so it shares them all.
            lacking = count if self._node.is_root else max(0, child.needed - len(own))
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
        """How much of its need a child has.

        A request gives only whole cells, and a child that has enough sends none. So a root, whose
        every slot counts, goes by the child's EBs and by what arrives.
        """
        child = self.table[neighbor]
        needed = child.needed if child.branch is None else child.branch / UTILISATION
        if child.arrivals is not None:
            arriving = child.arrivals.per(self._slotframe.duration_us, self._node.now)
            needed = max(needed, arriving / UTILISATION)
        return (held[neighbor] + change + OPEN_SHARE) / max(LIGHT_LOAD, needed)

    def _mend(self) -> None:
        """Give the poorest child the slots that are free, or else free some for it."""
        channel = self._slotframe.rx_channel
        if channel is None or not (waiting := self._waiting()):
            return
        node, held = self._node, Counter(self.rx_slots().values())
        poorest = min(waiting, key=lambda neighbor: self._share(neighbor, held))
        if node.sixtop.busy(poorest):
            return
        unlocked, share = self._slotframe.free_slots(), self._share(poorest, held)
        if free := [slot for slot in self.table[poorest].offered if slot in unlocked]:
            self._give(poorest, free, channel)
        elif POORER * share >= UTILISATION and node.now < self._calm_until:
            return
        elif self._free_for(poorest, held):
            self._calm_until = node.now + int(CALM_US * node.stretch)
        elif share < UTILISATION and len(self._slotframe.unused_slots()) <= 1:
            self._report(poorest)

    def _give(self, neighbor: int, slots: list[int], channel: int) -> None:
        """Offer a child slots, so that it need not keep asking."""
        child = self.table[neighbor]
        count = min(child.wanted, len(slots))
        cells = tuple([(slot, channel) for slot in slots])
        request = SixpRequest(
            Command.ADD, metadata=CellKind.DATA, options=CELL_RX, num_cells=count, cells=cells
        )
        self._node.sixtop.request(neighbor, request)
        child.wanted -= count
        child.offered = [slot for slot in child.offered if slot not in slots[:count]]

    def _free_for(self, poorest: int, held: Counter[int]) -> bool:
        """Take back slots that a child can use, from those that have most for their load."""
        child, owners = self.table[poorest], self.rx_slots()
        idle = [n for n in held if n != poorest and not self._node.sixtop.busy(n)]
        slots = [slot for slot in child.offered if owners.get(slot) in idle]
        taken: dict[int, list[int]] = {}
        for _ in range(min(child.wanted, len(slots))):
            slot = max(slots, key=lambda each: self._share(owners[each], held, -1))
            if POORER * self._share(owners[slot], held, -1) < self._share(poorest, held):
                break
            slots.remove(slot)
            taken.setdefault(owners[slot], []).append(slot)
            held[owners[slot]] -= 1
            held[poorest] += 1
        for neighbor, going in taken.items():
            self.take_back(neighbor, going)
        return bool(taken)

    def _report(self, neighbor: int) -> None:
        if not self._reported:
            self._reported = True
            self._slotframe.ran_out("cells", neighbor)
