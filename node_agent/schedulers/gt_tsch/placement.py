"""Where data cells go (section V). Slots are offsets in a slotframe that wraps round."""

import bisect
import random
from collections.abc import Collection, Iterable, Mapping, Sequence


def crowded(tx: Collection[int], rx: Collection[int]) -> list[int]:
    """The Rx slots that follow another with no Tx slot between them (rule 2)."""
    if len(rx) < 2:
        return []
    order = sorted([*tx, *rx])
    return [s for i, s in enumerate(order) if s in rx and order[i - 1] in rx]


def shortfall(tx: Collection[int], rx: Collection[int]) -> int:
    """How many more Tx cells rules 1 and 2 need at least."""
    return max(len(rx) + 1 - len(tx), len(crowded(tx, rx))) if rx else 0


class Layout:
    """A node's data cells: its Tx slots, its Rx slots with their children, and what they allow."""

    def __init__(self, tx: list[int], rx: dict[int, int]) -> None:
        self.tx, self.rx, self.shortfall = tx, rx, shortfall(tx, rx)
        self._free: list[int] | None = None
        self._grantable = 0

    def grantable(self, free: list[int]) -> int:
        """How many of these slots could become Rx cells."""
        if free != self._free:
            self._free, self._grantable = free, grantable(self.tx, self.rx, free)
        return self._grantable


def grantable(tx: Collection[int], rx: Collection[int], free: Iterable[int]) -> int:
    """How many more Rx cells the rules allow: one for each empty gap between Tx cells."""
    if not tx or shortfall(tx, rx):
        return 0
    order = sorted(tx)

    def gaps(slots: Iterable[int]) -> set[int]:
        return {bisect.bisect(order, slot) % len(order) for slot in slots}

    return min(len(tx) - 1 - len(rx), len(gaps(free) - gaps(rx)))


def wait(slot: int, tx: Iterable[int], length: int) -> int:
    """How long a packet that arrives in `slot` waits for a Tx slot."""
    return min(((each - slot) % length for each in tx), default=0)


def delay(slots: Sequence[int], waits: Sequence[int]) -> float:
    """The mean wait of a packet for the next of `slots`, and then for as long as `waits` says."""
    order, length, total = sorted(slots), len(waits), 0.0
    for index, slot in enumerate(order):
        gap = (slot - order[index - 1]) % length or length
        total += gap * (gap / 2 + waits[slot])
    return total / length


def distance(slot: int, others: Iterable[int], length: int) -> int:
    """How far `slot` is from the nearest of `others`, either way round."""
    nearest = length
    for other in others:
        ahead = (other - slot) % length
        nearest = min(nearest, ahead if 2 * ahead < length else length - ahead)
    return nearest


def repeats(slot: int, child: int, owners: Mapping[int, int]) -> int:
    """How many of the Rx cells on either side of `slot` are this child's (rule 3)."""
    if all(owner == child for owner in owners.values()):
        return 0
    order = sorted(owners)
    after = bisect.bisect(order, slot)
    return (owners[order[after - 1]] == child) + (owners[order[after % len(order)]] == child)


def best_first(
    free: Sequence[int],
    tx: Collection[int],
    rx: Collection[int],
    length: int,
    count: int,
    rng: random.Random,
) -> list[int]:
    """Candidates for Tx cells: first those that part two Rx cells, then the most spread out."""
    left, taken = rng.sample(free, len(free)), list(tx)
    room = {slot: distance(slot, taken, length) for slot in left}
    while left and len(taken) < len(tx) + count:
        parting: list[int] = []
        for late in crowded(taken, rx):
            gap = min((late - other) % length for other in rx if other != late)
            parting += [slot for slot in left if (late - slot) % length < gap]
        slot = max(parting or left, key=room.__getitem__)
        left.remove(slot)
        taken.append(slot)
        for each in left:
            room[each] = min(room[each], distance(each, (slot,), length))
    return taken[len(tx) :]


def spare(tx: Collection[int], rx: Collection[int], length: int, count: int) -> list[int]:
    """Up to `count` Tx slots to give back, the most cramped first, with the rules kept."""
    kept, going = sorted(tx), []
    for _ in range(count):
        rests = {slot: [other for other in kept if other != slot] for slot in kept}
        allowed = [slot for slot, rest in rests.items() if not shortfall(rest, rx)]
        if not allowed:
            break
        slot = min(allowed, key=lambda each: distance(each, rests[each], length))
        going.append(slot)
        kept = rests[slot]
    return going
