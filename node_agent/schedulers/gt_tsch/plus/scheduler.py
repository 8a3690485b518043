"""Where gt-tsch-plus's slotframe, beacons and choice of parent differ from GT-TSCH's."""

import functools
import hashlib
from collections.abc import Callable, Sequence

from node_agent.schedulers import SECOND, Cell, Outgoing
from node_agent.schedulers.gt_tsch.formats import BROADCAST_CHANNEL, Offer
from node_agent.schedulers.gt_tsch.plus.children import WELCOME, PlusChildren
from node_agent.schedulers.gt_tsch.plus.uplink import LIGHT_LOAD, PlusUplink
from node_agent.schedulers.gt_tsch.scheduler import (
    BROADCAST_TIMEOUT_FACTOR,
    IN_OPEN_CELLS,
    SLOTFRAME,
    TIMEOUT_SLOTFRAMES,
    GameScheduler,
)
from node_agent.schedulers.gt_tsch.settings import PlusSettings
from node_agent.wire import UnknownOption

NEIGHBOR_MEMORY_S = 300
QUIET_NEIGHBORHOOD = 8  # (neighbours + 1) squared, up to which EBs keep their period
MAX_BEACON_PERIOD_S = 60
CLEAN_ETX, GOOD_ETX = 1.2, 3
LOST_FRAME_ETX = 2  # one lost frame adds nearly this to an ETX
GOOD_ETX_IN_A_CROWD = 5  # there, collisions spoil every link alike
SPREAD = 3  # in a crowd, a node that moves looks at one neighbour in so many
SUSPECT_FAILURES, SHORT_QUEUE = 3, 2
SECOND_ROUND = "again"  # a frame's mark
JITTER = 3  # slots by which the second autonomous cell may lie off the opposite of the first
# Whatever a period could act on comes through one of these. Without them, only time passes.
_ENDS_IDLING = (
    "on_generated", "on_queued", "on_attempt", "on_received", "on_dio", "on_parent", "_install",
)  # fmt: skip


class GtTschPlus(GameScheduler[PlusSettings]):
    name = "gt-tsch-plus"
    Settings = PlusSettings
    skips_routine_wakes = True
    sfid = 0xF1
    advice = "the load is more than one node's slots can carry: add a root, or send less"
    children: PlusChildren
    uplink: PlusUplink
    _crowd = 1  # this node and its neighbours
    _idle = False  # nothing has happened since the last period began

    def _roles(self) -> tuple[PlusChildren, PlusUplink]:
        children = PlusChildren(self.slotframe)
        return children, PlusUplink(self.slotframe, children, self, self.settings.reserve_ppm)

    def _each_period(self) -> None:
        self._crowd = len(self.node.neighbors(NEIGHBOR_MEMORY_S * self.node.stretch)) + 1
        self._idle = True
        super()._each_period()
        if self._idle:
            self._period.stay_quiet(min(self.children.idle_until(), self.uplink.idle_until()))

    def beacon_period_s(self) -> float:
        period, stretch = self.node.tsch.eb_period_s, self.node.stretch
        thinned = min(MAX_BEACON_PERIOD_S, period * self._crowd**2 / QUIET_NEIGHBORHOOD)
        return max(period, thinned * stretch)

    def dio_options(self) -> Sequence[UnknownOption]:
        """The offer, with the channels too, since EBs are rare."""
        return (self.children.offer()._replace(channels=self.slotframe.channels()).to_option(),)

    def on_dio(self, sender: int, options: Sequence[UnknownOption]) -> None:
        super().on_dio(sender, options)
        if (offer := Offer.from_options(options)) and offer.channels:
            self.learn_channels(sender, offer.channels)

    def welcomes(self, neighbor: int) -> bool:
        """Whether to consider a move.

        It would cost a loaded node every cell, and in a crowd all would make it at once.
        """
        node, parent = self.node, self.node.parent
        if neighbor != parent and parent is not None:
            crowded = self._crowd > WELCOME
            good = GOOD_ETX_IN_A_CROWD if crowded else GOOD_ETX
            works = node.etx(parent) < good and super().welcomes(parent)
            loaded = self.uplink.has_place and self.uplink.measured() > LIGHT_LOAD
            if works and (crowded or loaded):
                return False
            if crowded and not _is_drawn(node.id, neighbor):
                return False
        return super().welcomes(neighbor)

    def switch_cost(self, neighbor: int) -> float:
        """A cost for lossy links, where a lost frame starts a move and its fading another."""
        lossy = self.node.etx(neighbor) > CLEAN_ETX
        return LOST_FRAME_ETX * self.node.min_hop_rank_increase if lossy else 0

    def on_generated(self) -> None:
        self.uplink.count_packet()

    def on_forwarding(self) -> None:
        self.uplink.count_packet()

    def on_attempt(self, frame: Outgoing, cell: Cell, acked: bool) -> None:
        super().on_attempt(frame, cell, acked)
        parent = self.node.parent
        if parent is not None and frame.neighbor == parent:
            self.uplink.attempted(cell, acked)
            suspect = not acked and frame.kind == "data" and frame.attempts >= SUSPECT_FAILURES
            if suspect and self.node.queue_length(parent) <= SHORT_QUEUE:
                frame.mark = IN_OPEN_CELLS  # the parent may have dropped the link's cells

    def try_again(self, frame: Outgoing) -> bool:
        """Give an answer to a child a second round, since giving up costs the link its cells."""
        if frame.kind == "sixp" and frame.neighbor in self.children.table:
            first, frame.mark = frame.mark != SECOND_ROUND, SECOND_ROUND
            return first
        return super().try_again(frame)

    def sixp_timeout_s(self, neighbor: int) -> float:
        """A long time-out: half of each transaction is in autonomous cells, and may back off."""
        return TIMEOUT_SLOTFRAMES * BROADCAST_TIMEOUT_FACTOR * self.slotframe.duration_us / SECOND

    def open_cells(self, neighbor: int) -> Sequence[Cell]:
        """A neighbour's autonomous cells, less ours: a busy sender would not hear the answer."""
        return _towards(self.node.id, neighbor, self.settings) or self._broadcast

    def _fixed_cells(self) -> list[Cell]:
        return [*super()._fixed_cells(), *_autonomous(self.node.id, False, self.settings)]


def _ending_idling(hook: Callable[..., None]) -> Callable[..., None]:
    """The same hook, but after it the node is woken for its next period."""

    @functools.wraps(hook)
    def call(self: GtTschPlus, *arguments: object) -> None:
        if self._idle:
            self._idle = False
            self._period.stay_quiet(0)
        hook(self, *arguments)

    return call


for _name in _ENDS_IDLING:
    setattr(GtTschPlus, _name, _ending_idling(getattr(GtTschPlus, _name)))


@functools.lru_cache(maxsize=4096)
def _is_drawn(node: int, neighbor: int) -> bool:
    """Whether a node may move to this neighbour, so that siblings do not all go to one."""
    return hashlib.sha256(f"{node}/{neighbor}".encode()).digest()[0] % SPREAD == 0


@functools.lru_cache(maxsize=4096)
def _towards(node: int, neighbor: int, settings: PlusSettings) -> Sequence[Cell]:
    own = [cell.slot for cell in _autonomous(node, False, settings)]
    return [c for c in _autonomous(neighbor, True, settings) if c.slot not in own]


@functools.lru_cache(maxsize=4096)
def _autonomous(node: int, tx: bool, settings: PlusSettings) -> Sequence[Cell]:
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
