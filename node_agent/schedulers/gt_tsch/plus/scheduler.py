"""Where gt-tsch-plus's slotframe, beacons and choice of parent differ from GT-TSCH's."""

import functools
import hashlib
from collections.abc import Callable, Sequence

from node_agent.schedulers import SECOND, Cell, Outgoing, Place, Scheduler
from node_agent.schedulers.gt_tsch.formats import Call, Offer, Standing
from node_agent.schedulers.gt_tsch.plus import autonomous
from node_agent.schedulers.gt_tsch.plus.alignment import Alignment
from node_agent.schedulers.gt_tsch.plus.balance import Balance
from node_agent.schedulers.gt_tsch.plus.children import WELCOME, PlusChildren
from node_agent.schedulers.gt_tsch.plus.repair import Answers, Repair
from node_agent.schedulers.gt_tsch.plus.uplink import HEAVY_LOAD, LIGHT_LOAD, PlusUplink
from node_agent.schedulers.gt_tsch.scheduler import (
    BROADCAST_TIMEOUT_FACTOR,
    TIMEOUT_SLOTFRAMES,
    GameScheduler,
)
from node_agent.schedulers.gt_tsch.settings import PlusSettings
from node_agent.wire import CELL_RX, SixpRequest, UnknownOption, VendorIE

NEIGHBOR_MEMORY_S = 300
QUIET_NEIGHBORHOOD = 8  # (neighbours + 1) squared, up to which EBs keep their period
MAX_BEACON_PERIOD_S = 60
CLEAN_ETX, GOOD_ETX = 1.2, 3
LOST_FRAME_ETX = 2  # one lost frame adds nearly this to an ETX
GOOD_ETX_IN_A_CROWD = 5  # there, and under a heavy load, collisions spoil every link alike
SPREAD = 3  # in a crowd, a node that moves looks at one neighbour in so many
SUSPECT_BE = 2
SECOND_ROUND = "again"  # a frame's mark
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
        node, slotframe_s = self.node, self.slotframe.duration_us / SECOND
        children = PlusChildren(self.slotframe)
        self._repair = Repair(node, slotframe_s)
        self._balance = Balance(node, slotframe_s, self._repair.ask_for_dio)
        self._alignment = Alignment(self.slotframe)
        self._answers = Answers(node, slotframe_s, children)
        return children, PlusUplink(self.slotframe, children, self, self.settings.reserve_ppm)

    def _each_period(self) -> None:
        self._crowd = len(self.node.neighbors(NEIGHBOR_MEMORY_S * self.node.stretch)) + 1
        self._idle = True
        super()._each_period()
        if self._idle:
            self._period.stay_quiet(min(self.children.idle_until(), self.uplink.idle_until()))

    # EBs and DIOs.

    def beacon_period_s(self) -> float:
        period, stretch = self.node.tsch.eb_period_s, self.node.stretch
        thinned = min(MAX_BEACON_PERIOD_S, period * self._crowd**2 / QUIET_NEIGHBORHOOD)
        return max(period, thinned * stretch)

    def _standing(self) -> Standing | None:
        node, above = self.node, self._balance.parent
        if node.is_root:
            return Standing(node.root_rank, 0)
        if node.parent is not None and node.parent == node.root:
            return Standing(node.rank, self.uplink.reserved())
        return None if above is None else Standing(node.rank, above.branch)

    def on_beacon(self, sender: int, ies: Sequence[VendorIE]) -> None:
        super().on_beacon(sender, ies)
        node, balance, uplink = self.node, self._balance, self.uplink
        self._repair.heard(sender)
        if (standing := Standing.from_ies(ies)) is None:
            return
        if node.is_root:
            self.children.note_branch(sender, standing.branch)
        elif sender == node.parent:
            balance.parent = standing
            self._update_ies()
        elif balance.is_looking(self._crowd) and uplink.can_move() and super().welcomes(sender):
            balance.consider(sender, standing, uplink.reserved())

    def dio_options(self) -> Sequence[UnknownOption]:
        """The offer, with the channels too, since EBs are rare."""
        offer = self.children.offer()._replace(channels=self.slotframe.channels())
        return offer.to_option(), *self._repair.options

    def on_dio(self, sender: int, options: Sequence[UnknownOption]) -> None:
        super().on_dio(sender, options)
        if (offer := Offer.from_options(options)) and offer.channels:
            self.learn_channels(sender, offer.channels)
        if (call := Call.from_options(options)) is None:
            self._repair.heard_dio(sender)
        elif sender in self.children.table or self._answering == (sender, self.node.now):
            self.node.send_dio(sender)  # the call is a child's, or for this node alone
        else:
            self._answers.consider(sender, call, self._crowd)
        self._repair.heard(sender)

    # The parent.

    def welcomes(self, neighbor: int) -> bool:
        """Whether to consider a move.

        It would cost a loaded node every cell, and in a crowd all would make it at once.
        """
        node, parent = self.node, self.node.parent
        if (allowed := self._repair.allows(neighbor)) is not None:
            return allowed
        if self._balance.moving_to is not None:
            return neighbor == self._balance.moving_to
        if neighbor != parent and parent is not None:
            crowded, load = self._crowd > WELCOME, self.uplink.measured()
            good = GOOD_ETX_IN_A_CROWD if crowded or load > HEAVY_LOAD else GOOD_ETX
            works = node.etx(parent) < good and super().welcomes(parent)
            loaded = self.uplink.has_place and load > LIGHT_LOAD
            if works and (crowded or loaded):
                return False
            if crowded and not _is_drawn(node.id, neighbor):
                return False
        return super().welcomes(neighbor)

    def switch_cost(self, neighbor: int) -> float:
        """A cost for lossy links, where a lost frame starts a move and its fading another."""
        lossy = self.node.etx(neighbor) > CLEAN_ETX
        return LOST_FRAME_ETX * self.node.min_hop_rank_increase if lossy else 0

    def on_parent(self, old: int | None) -> None:
        repaired = self._repair.is_calling()
        if repaired:
            self.uplink.had_place = False  # so the frames for the old parent are given up
        self._repair.parent_changed(old)
        self._balance.parent_changed(repaired)
        self._update_ies()
        super().on_parent(old)

    # Cells.

    def choose_cells(
        self, neighbor: int, request: SixpRequest, candidates: Sequence[Place]
    ) -> Sequence[Place]:
        if neighbor == self.node.parent and request.options == CELL_RX:  # it gives or moves ours
            return Scheduler.choose_cells(self, neighbor, request, candidates)
        return super().choose_cells(neighbor, request, candidates)

    def on_cells(self, neighbor: int) -> None:
        super().on_cells(neighbor)
        self._alignment.cells_changed(neighbor)

    def sixp_timeout_s(self, neighbor: int) -> float:
        """A long time-out: half of each transaction is in autonomous cells, and may back off."""
        return TIMEOUT_SLOTFRAMES * BROADCAST_TIMEOUT_FACTOR * self.slotframe.duration_us / SECOND

    def open_cells(self, neighbor: int) -> Sequence[Cell]:
        return autonomous.towards(self.node.id, neighbor, self.settings) or self._broadcast

    def _fixed_cells(self) -> list[Cell]:
        return [*super()._fixed_cells(), *autonomous.cells(self.node.id, False, self.settings)]

    # Frames.

    def on_generated(self) -> None:
        self.uplink.count_packet()

    def on_forwarding(self) -> None:
        self.uplink.count_packet()

    def on_received(self, sender: int, cell: Cell | None) -> None:
        super().on_received(sender, cell)
        self._repair.heard(sender)

    def queue_priority(self, frame: Outgoing) -> int:
        """A call may take a packet's buffer, as the packets that wait for it can fill them all."""
        return len(self._repair.options)

    def on_queued(self, frame: Outgoing) -> None:
        # A parent has no cell to its child, so where it is heard says nothing about the link.
        if frame.neighbor != self.node.parent:
            super().on_queued(frame)

    def link_cells(self, frame: Outgoing) -> Sequence[Cell]:
        suspect = self._repair.suspects and frame.neighbor == self.node.parent
        return () if suspect else super().link_cells(frame)

    def max_be(self, frame: Outgoing) -> int:
        if frame.neighbor == self.node.parent and self._repair.hurries():
            return min(SUSPECT_BE, self.node.tsch.max_be)
        return super().max_be(frame)

    def on_attempt(self, frame: Outgoing, cell: Cell, acked: bool) -> None:
        super().on_attempt(frame, cell, acked)
        parent = self.node.parent
        if parent is not None and frame.neighbor == parent:
            self._answers.has_way_up = acked
            self._repair.attempted(parent, cell, acked)
            self.uplink.attempted(cell, acked)
        else:
            self._balance.attempted(frame.neighbor, acked)

    def try_again(self, frame: Outgoing) -> bool:
        """Give an answer to a child a second round, since giving up costs the link its cells."""
        if frame.kind == "sixp" and frame.neighbor in self.children.table:
            first, frame.mark = frame.mark != SECOND_ROUND, SECOND_ROUND
            return first
        if frame.kind == "data" and frame.neighbor == self.node.parent:
            return self._repair.holds_packets()
        return super().try_again(frame)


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
