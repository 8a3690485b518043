"""A child that sizes its link by the whole load that it measures, and moves cells that collide."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any, ClassVar

from node_agent.schedulers import NEVER, SECOND, Cell
from node_agent.schedulers.gt_tsch import placement
from node_agent.schedulers.gt_tsch.children import Children
from node_agent.schedulers.gt_tsch.formats import MAX_CANDIDATES, metadata
from node_agent.schedulers.gt_tsch.game import Game
from node_agent.schedulers.gt_tsch.load import RateMeter
from node_agent.schedulers.gt_tsch.slotframe import DATA, RequestKind, Slotframe
from node_agent.schedulers.gt_tsch.uplink import (
    SURPLUS_MARGIN,
    SURPLUS_PERIODS,
    ChannelListener,
    Uplink,
)
from node_agent.wire import Command

# Loads are in packets a slotframe.
LIGHT_LOAD = 0.05  # below this, the parent's autonomous cells are enough
HEAVY_LOAD = 1  # above this, they could not carry a node through a move
UTILISATION = 0.6  # a queue of 8 then overflows for under 1 packet in 1,000 (M/D/1)
# Idle cells cost energy and save delay. The sum is least at this many times the load's square root.
HEADROOM = 5
RATE_PACKETS = 24
STEADY_PERIODS = 10
GROWTH = 1.5  # of a load, beyond its noise
LONGEST_BACKOFF_US = 120 * SECOND
URGENT_QUEUE = 2
CROWDED_ETX = 1.5
HISTORY = 12  # attempts, per cell
MIN_FAILURES = 4
WORSE_BY = 0.25


def steady_meter(slotframe: Slotframe) -> RateMeter:
    return RateMeter(RATE_PACKETS, STEADY_PERIODS * slotframe.period_us, slotframe.node.stretch)


class PlusUplink(Uplink):
    # The autonomous cells carry 6P and light traffic.
    basics: ClassVar[Sequence[RequestKind]] = ()
    # A parent remembers what it has refused, and each answer costs a busy root a slot.
    max_backoff_us: ClassVar[int] = LONGEST_BACKOFF_US

    def __init__(
        self,
        slotframe: Slotframe,
        children: Children,
        listener: ChannelListener,
        reserve_ppm: float,
    ) -> None:
        super().__init__(slotframe, children, listener)
        self._reserve_ppm = reserve_ppm
        self.load = RateMeter(RATE_PACKETS, slotframe.period_us, self._node.stretch)
        self._outcomes: dict[int, deque[bool]] = {}
        self._crowded = False  # too many light senders share the parent's autonomous cells
        self._steady = steady_meter(slotframe)
        self._told = 0.0  # the load at the last request
        self._hurry = self._node.timer(self._catch_up)

    def count_packet(self) -> None:
        """Count a packet for the parent. A growing queue does not wait for the period's end."""
        node = self._node
        self.load.count(node.now)
        self._steady.count(node.now)
        urgent = node.parent is not None and node.queue_length(node.parent) >= URGENT_QUEUE
        if urgent and not self._hurry.running:
            self._hurry.start(0)

    def attempted(self, cell: Cell, acked: bool) -> None:
        self._outcomes.setdefault(cell.slot, deque(maxlen=HISTORY)).append(acked)

    def measured(self) -> float:
        """The load over the last seconds, or over its last packets if it has just changed."""
        span_us, now = self._slotframe.duration_us, self._node.now
        latest, steady = self.load.per(span_us, now), self._steady.per(span_us, now)
        return latest if latest > GROWTH * steady else steady

    def can_move(self) -> bool:
        """Whether a move to another parent would lose no packets."""
        return self.has_place and self.measured() < HEAVY_LOAD

    def idle_until(self) -> int:
        """After a period that has done nothing: when one could next act, if nothing happens."""
        node, parent, now = self._node, self._node.parent, self._node.now
        if parent is None:
            return NEVER
        if node.queue_length(parent) or not (self._ready() and self.has_place):
            return 0
        instants = [instant for _, instant in self._refusals.values() if instant > now]
        instants.append(self.load.next_change(now))
        if node.sixtop.cells(parent):
            instants.append(self._used + self._keepalive_us)
            periods = SURPLUS_PERIODS
            for surplus in self._surplus:  # it takes that many in a row to give a cell back
                periods = periods - 1 if surplus > 0 else SURPLUS_PERIODS
            instants.append(now + periods * self._slotframe.period_us)
        return min(instants)

    def reserved(self) -> float:
        """The load, or that of this node and all below it at `reserve_ppm` if that is more."""
        each = self._reserve_ppm * self._slotframe.duration_us / (60 * SECOND)
        return max(self.measured(), each * (self._node.descendants + 1))

    def _expected(self) -> float:
        # Traffic that sets in everywhere at once would outrun the negotiation.
        return self.measured() if self.load.settled(self._node.now) else self.reserved()

    def _may(self, request_kind: RequestKind) -> bool:
        grown = request_kind == DATA and self.reserved() > GROWTH * self._told
        return grown or super()._may(request_kind)

    def _catch_up(self) -> None:
        parent = self._node.parent
        if parent is not None and self._ready() and self.has_place and self._may(DATA):
            game = self._game(parent)
            if (demand := self._demand(game, 1))["l_min"] > 0:
                self._ask_for_more(game, demand)

    def _demand(self, game: Game, margin: float) -> dict[str, Any]:
        node, held = self._node, len(self._slotframe.data_cells())
        load = self._expected()
        l_g = 0 if load * margin < LIGHT_LOAD else math.ceil(load * game.etx * margin / UTILISATION)
        self._crowded |= (
            not held and load > 0 and game.etx > CROWDED_ETX and self.load.settled(node.now)
        )
        l_g = max(l_g, int(self._crowded))
        if game.q > game.q_max / 2:
            l_g = max(l_g, held + 1)
        return {"load": round(load, 4), "l_g": l_g, "l_free": held, "l_min": l_g - held}

    def _surplus_now(self, game: Game) -> int:
        beyond_headroom = len(self._slotframe.data_cells()) - self._with_headroom(SURPLUS_MARGIN)
        return min(super()._surplus_now(game), beyond_headroom)

    def _has_traffic(self, demand: dict[str, Any]) -> bool:
        return bool(demand["load"] >= LIGHT_LOAD)

    def _with_headroom(self, margin: float) -> int:
        load = self.reserved() * margin
        return 0 if load < LIGHT_LOAD else round(load + HEADROOM * math.sqrt(load))

    def _balance(self, parent: int) -> None:
        super()._balance(parent)
        if self._ready():
            self._relocate()
        if self._ready() and self._may(DATA):
            lacking = self._with_headroom(1) - len(self._slotframe.data_cells())
            # A root makes room by its children's loads.
            offered = lacking if parent == self._node.root else self.l_rx
            if (count := min(lacking, offered)) > 0 and (room := self._children.l_rx()) > 0:
                self._add(DATA, min(count, room))

    def _metadata(self, request_kind: RequestKind) -> int:
        assert self._node.parent is not None
        self._told = self.reserved()
        return metadata(request_kind[0], self._demand(self._game(self._node.parent), 1)["l_g"])

    def _spare(self, count: int) -> list[int]:
        return placement.spare(self._slotframe.tx_slots(), (), self._settings.slotframe, count)

    def _relocate(self) -> None:
        """Move each cell that fails far more than the link's others, as it collides."""
        if not self._outcomes:
            return
        cells = self._slotframe.data_cells()
        held = {cell.slot for cell in cells}
        outcomes = self._outcomes = {s: o for s, o in self._outcomes.items() if s in held}
        failures = {slot: history.count(False) for slot, history in outcomes.items()}
        all_failures, all_tries = sum(failures.values()), sum(map(len, outcomes.values()))
        bad = []
        for cell in cells:
            if (failed := failures.get(cell.slot, 0)) >= MIN_FAILURES:
                tries = len(outcomes[cell.slot])
                elsewhere = (all_failures - failed) / max(1, all_tries - tries)
                if failed / tries > elsewhere + WORSE_BY:
                    bad.append((cell.slot, cell.channel))
        if bad := bad[: MAX_CANDIDATES // 2]:
            for slot, _ in bad:
                del outcomes[slot]
            # Another channel in the same slot needs no free slot, and keeps the cells' order.
            channels, rng = range(1, len(self._node.tsch.hopping)), self._node.rng
            moved = [(slot, rng.choice([c for c in channels if c != old])) for slot, old in bad]
            self._request(Command.RELOCATE, DATA, relocate=tuple(bad), cells=tuple(moved))
