"""A node as a parent: its children's channels (Algorithm 1), and the cells that it grants them."""

from collections.abc import Sequence

from node_agent.schedulers import SECOND, Place
from node_agent.schedulers.gt_tsch import placement
from node_agent.schedulers.gt_tsch.formats import BROADCAST_CHANNEL, FULL, CellKind, Offer
from node_agent.schedulers.gt_tsch.load import RateMeter
from node_agent.schedulers.gt_tsch.slotframe import Slotframe
from node_agent.wire import CELL_RX, CELL_TX, Command, SixpRequest

SILENCE_US = 120 * SECOND
WISH_US = 60 * SECOND  # a child that still lacks cells asks again sooner than this
PAUSE_US = 60 * SECOND  # twice the longest backoff, so that the child asks again in time
RENEWAL_US = PAUSE_US // 4
FREEING_PERIODS = 20
MENDING_PERIODS = 10
PER_SHARED_CELL = 2


class Child:
    def __init__(self) -> None:
        self.heard = 0
        self.channel: int | None = None
        self.wanted = 0  # data cells that it asked for and did not get
        self.asked = 0
        self.refused_since: int | None = None  # of the requests in a row that got nothing
        self.needed = 0  # gt-tsch-plus: all the data cells that its load needs
        self.branch: float | None = None  # gt-tsch-plus, on a root: the load that its EB gave
        self.arrivals: RateMeter | None = None  # and the frames that have come in its cells
        self.offered: Sequence[int] = ()  # gt-tsch-plus: the slots that it last offered


class Children:
    def __init__(self, slotframe: Slotframe) -> None:
        self.table: dict[int, Child] = {}
        self.blocked = False  # a child has just been turned away by the placement rules
        self._slotframe, self._node = slotframe, slotframe.node
        self._length = slotframe.length
        self._wish_us = WISH_US * self._node.stretch
        self._silence_us = SILENCE_US * self._node.stretch
        self._layout = placement.Layout([], {})
        self._basis: object = None  # all that the layout was worked out from
        self._announced = 0
        self._broken_periods = 0
        self._paused_until = self._freed_by = self._next_pause = 0
        self.must_release = False  # a pause has asked this node to give cells back
        self.sending_pause = False  # the DIO being built passes a pause on
        self.places = len(self._node.tsch.hopping) - 3
        self.welcome = self.places  # a node with so many children is a parent of last resort

    def wanted(self) -> int:
        """The data cells that children have lately asked for in vain: the paper's l_children."""
        return sum([self.table[neighbor].wanted for neighbor in self._waiting()])

    @property
    def paused(self) -> bool:
        """Whether this node asks only for what Equation 1 needs."""
        return self._node.now < self._paused_until

    def pause_game(self) -> None:
        """Pause the game here and below: a node lacks cells that others may hold for payoff."""
        node, period_us = self._node, self._slotframe.period_us
        if not self.paused:
            self._freed_by = node.now + FREEING_PERIODS * period_us
        self._paused_until = node.now + int(PAUSE_US * node.stretch)
        if node.now >= self._next_pause:
            # Once the spare cells have been given back, the DIOs only have to keep the pause going.
            wait_us = period_us if node.now <= self._freed_by else int(RENEWAL_US * node.stretch)
            self._next_pause, self.must_release = node.now + wait_us, True
            node.timer(self._send_pause).start(0)

    def _send_pause(self) -> None:
        self.sending_pause = True
        for neighbor in self.table:
            self._node.send_dio(neighbor)
        self.sending_pause = False

    def offer(self) -> Offer:
        count = sum(child.channel is not None for child in self.table.values())
        if self._slotframe.rx_channel is None:
            return Offer(0, FULL)
        self._announced = self.l_rx()
        return Offer(self._announced, min(count, FULL - 1))

    def l_rx(self) -> int:
        free = self._slotframe.unused_slots()
        if self._node.is_root:
            return len(free)
        return self.layout().grantable(free)

    def layout(self) -> placement.Layout:
        """The data cells of both roles, worked out again only when 6P's state has changed."""
        sixtop = self._slotframe.sixtop
        basis = sixtop.revision, sixtop.pending(), self._node.parent, list(self.table)
        if basis != self._basis:
            self._basis = basis
            self._layout = placement.Layout(self._slotframe.tx_slots(), self.rx_slots())
        return self._layout

    def rx_slots(self) -> dict[int, int]:
        """The data cells granted, or about to be, each with its child."""
        return {slot: child for child, slot in self._granted(CellKind.DATA)}

    def heard(self, neighbor: int) -> None:
        if child := self.table.get(neighbor):
            child.heard = self._node.now

    def assign_channel(self, neighbor: int) -> int | None:
        node, slotframe = self._node, self._slotframe
        barred = (BROADCAST_CHANNEL, slotframe.rx_channel, slotframe.tx_channel)
        allowed = [c for c in range(len(node.tsch.hopping)) if c not in barred]
        siblings = [
            child.channel
            for each, child in self.table.items()
            if each != neighbor and child.channel is not None
        ]
        if len(siblings) >= self.places:
            slotframe.ran_out("child places", neighbor)
            return None
        child = self._child(neighbor)
        if child.channel is None and len(siblings) + 1 >= self.welcome:
            node.timer(node.send_dio).start(0)
        if child.channel not in allowed:
            child.channel = min(node.rng.sample(allowed, len(allowed)), key=siblings.count)
        return child.channel

    def choose(
        self, neighbor: int, request: SixpRequest, candidates: Sequence[Place]
    ) -> list[Place]:
        channel = self._slotframe.rx_channel
        slots = list(dict.fromkeys(slot for slot, offered in candidates if offered == channel))
        child, kind = self._child(neighbor), CellKind.of(request.metadata)
        free = set(self._slotframe.free_slots())
        if kind is CellKind.SHARED:
            chosen = self._choose_shared(request, slots, free)
        elif kind is CellKind.DATA and request.options == CELL_TX:
            chosen = self._choose_data(neighbor, request, [s for s in slots if s in free])
            if request.command == Command.ADD:
                child.wanted, child.asked = request.num_cells - len(chosen), self._node.now
                self.blocked |= not chosen and len(candidates) == len(request.cells)
        else:
            chosen = [slot for slot in slots if slot in free][: request.num_cells]
        if chosen:
            child.refused_since = None
        elif request.num_cells:
            self._refuse(neighbor, kind)
        return [] if channel is None else [(slot, channel) for slot in chosen]

    def _refuse(self, neighbor: int, kind: CellKind) -> None:
        """Note a refusal, and pause the game or report a limit if this node has no room.

        A child asks only when it needs a cell. A relay with room can still get one for it.
        """
        slotframe, child, now = self._slotframe, self.table[neighbor], self._node.now
        full = not slotframe.unused_slots()
        if not (full or (self._node.is_root and kind is CellKind.DATA)):
            return
        if slotframe.settings.game:
            self.pause_game()
        if child.refused_since is None:
            child.refused_since = now
        # A root's last slots are of no use to a child that has cells in them.
        stuck = now - child.refused_since > FREEING_PERIODS * slotframe.period_us
        if stuck or (full and now > self._freed_by):
            slotframe.ran_out("cells", neighbor)

    def _choose_shared(self, request: SixpRequest, slots: list[int], free: set[int]) -> list[int]:
        holders = [slot for _, slot in self._granted(CellKind.SHARED)]
        chosen = [slot for slot in slots if 0 < holders.count(slot) < PER_SHARED_CELL]
        if len(set(holders)) * PER_SHARED_CELL < self.places:
            chosen += [slot for slot in slots if slot in free]
        return chosen[:1]

    def _choose_data(self, neighbor: int, request: SixpRequest, slots: list[int]) -> list[int]:
        tx, owners = self._slotframe.tx_slots(), self.rx_slots()
        chosen: list[int] = []
        while len(chosen) < request.num_cells:
            allowed = [
                slot
                for slot in slots
                if slot not in owners
                and (self._node.is_root or not placement.shortfall(tx, {*owners, slot}))
            ]
            if not allowed:
                break
            slot = min(
                allowed,
                key=lambda each: (
                    placement.repeats(each, neighbor, owners),
                    placement.wait(each, tx, self._length),
                ),
            )
            owners[slot] = neighbor
            chosen.append(slot)
        return chosen

    def each_period(self) -> None:
        if not self.table:
            return
        now = self._node.now
        for neighbor, child in list(self.table.items()):
            if now - child.heard > self._silence_us:
                self._give_up(neighbor)
        if self.table:
            self._mend()
            self.announce_room()

    def announce_room(self) -> None:
        """Tell the children as soon as more can be granted than they last heard."""
        l_rx = self.l_rx()
        if l_rx > self._announced and (self.wanted() or not self._announced):
            self._node.send_dio()
        self._announced = min(self._announced, l_rx)

    def release_all(self) -> None:
        for neighbor in list(self.table):
            self._node.sixtop.clear(neighbor, "no_channel")

    def _give_up(self, neighbor: int) -> None:
        self._node.sixtop.clear(neighbor, "silent")

    def _mend(self) -> None:
        """If a new parent cannot give the Tx cells that the rules need, take back an Rx cell."""
        layout = self.layout()
        broken = not self._node.is_root and layout.shortfall
        self._broken_periods = self._broken_periods + 1 if broken else 0
        if self._broken_periods > MENDING_PERIODS:
            slot = (placement.crowded(layout.tx, layout.rx) or sorted(layout.rx))[0]
            self.take_back(layout.rx[slot], [slot])

    def _waiting(self) -> list[int]:
        waiting = []
        for neighbor, child in self.table.items():
            if child.wanted and child.asked > self._node.now - self._wish_us:
                waiting.append(neighbor)
        return waiting

    def take_back(self, neighbor: int, slots: Sequence[int]) -> None:
        cells = [cell for cell in self._node.sixtop.cells(neighbor) if cell.slot in slots]
        self._slotframe.delete(neighbor, CELL_RX, cells)

    def _child(self, neighbor: int) -> Child:
        if (child := self.table.get(neighbor)) is None:
            child = self.table[neighbor] = Child()
        child.heard = self._node.now
        return child

    def _granted(self, kind: CellKind) -> list[tuple[int, int]]:
        """Each child and slot in which we listen to it, with the grants still under way."""
        sixtop = self._node.sixtop
        granted = [
            (neighbor, cell.slot)
            for neighbor in self.table
            for cell in sixtop.cells(neighbor)
            if cell.options & CELL_RX and CellKind.of(cell.metadata) is kind
        ]
        for neighbor, request, cells in sixtop.pending():
            adding = request.command != Command.DELETE and request.options & CELL_TX
            if neighbor in self.table and adding and CellKind.of(request.metadata) is kind:
                granted += [(neighbor, slot) for slot, _ in cells]
        return granted
