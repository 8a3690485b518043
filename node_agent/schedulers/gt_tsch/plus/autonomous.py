"""The two cells in which a node listens for anyone."""

import functools
import hashlib
from collections.abc import Sequence

from node_agent.schedulers import Cell
from node_agent.schedulers.gt_tsch.formats import BROADCAST_CHANNEL
from node_agent.schedulers.gt_tsch.scheduler import SLOTFRAME
from node_agent.schedulers.gt_tsch.settings import PlusSettings

JITTER = 3  # slots by which the second cell may lie off the opposite of the first


@functools.lru_cache(maxsize=4096)
def towards(node: int, neighbor: int, settings: PlusSettings) -> Sequence[Cell]:
    """A neighbour's cells, less the node's own: a busy sender would not hear the answer."""
    own = [cell.slot for cell in cells(node, False, settings)]
    return [c for c in cells(neighbor, True, settings) if c.slot not in own]


@functools.lru_cache(maxsize=4096)
def cells(node: int, tx: bool, settings: PlusSettings) -> Sequence[Cell]:
    """Where a node listens for anyone, known from its address as in MSF.

    The broadcast channel is idle in these slots, so no data cell can collide with them.
    """
    broadcast = settings.broadcast_slots()
    slots = [slot for slot in range(settings.slotframe) if slot not in broadcast]
    digest = hashlib.sha256(node.to_bytes(8, "big")).digest()
    first = int.from_bytes(digest[:4], "big")
    jitter = min(JITTER, len(slots) // 2 - 1)
    second = first + len(slots) // 2 + digest[6] % (2 * jitter + 1) - jitter
    return [
        Cell(
            SLOTFRAME,
            slots[index % len(slots)],
            BROADCAST_CHANNEL,
            "autonomous",
            tx=tx,
            rx=not tx,
            shared=True,
            neighbor=node if tx else None,
        )
        for index in (first, second)
    ]
