"""A quick way round a parent that has died or gone out of range.

RPL alone would wait for the ETX to rise, and then try neighbours that may be long gone.
"""

from collections.abc import Sequence

from node_agent.schedulers import SECOND, Cell, Host
from node_agent.schedulers.gt_tsch.children import Children
from node_agent.schedulers.gt_tsch.formats import Call
from node_agent.wire import UnknownOption

# Attempts in a row that the parent has not acknowledged.
SUSPECT_MISSES = 3
SUSPECT_MISSES_WHEN_BUSY, SHORT_QUEUE = 8, 2  # in the few autonomous cells, a queue would grow
CALL_MISSES, LOST_MISSES = 2, 4  # after those, in the autonomous cells
LOST_CALLS = 3
LOSSY_ETX, LOSSY_MISSES = 1.35, 3  # so many more come first, where chance often gives the others
FIRST_GAP_SLOTFRAMES, LONGEST_GAP_SLOTFRAMES, GAP_FACTOR = 2, 64, 1.4  # between calls
HOLD_US = 30 * SECOND  # for packets to wait for a new parent, and then for the node to keep it
MOST_NEIGHBORS = 22
RECENT_S = 65  # just over the longest EB period, since a walker meets ever more
ANSWERS = 6  # that one call should get in a crowd
LAST_TURN = 2


class Repair:
    """Notices that the parent is silent, calls on the neighbours, and takes one that answers."""

    def __init__(self, node: Host, slotframe_s: float) -> None:
        self._node, self._slotframe_s = node, slotframe_s
        self.options: Sequence[UnknownOption] = ()  # for the DIO that is being built
        self.suspects = False  # the parent is gone, or has dropped the link's cells
        self._lost: int | None = None  # the last parent that fell silent, until it is heard again
        self._misses = self._open_misses = self._calls = self._patience = 0
        self._rank = 0  # from before the misses raised it
        self._hold_until = self._stay_until = 0
        self._has_been_heard = False
        self._answered: list[int] = []
        self._next_call = node.timer(self._call)
        self._choice = node.timer(self._choose)

    def is_calling(self) -> bool:
        return self._next_call.running

    def holds_packets(self) -> bool:
        """Whether a packet that is out of retries should wait for the next parent."""
        return self.suspects and self._node.now < self._hold_until

    def hurries(self) -> bool:
        """Whether backoffs should be short, to learn soon if the parent is there."""
        return self.suspects and self._may_call()

    def _has_just_moved(self) -> bool:
        return self._node.now < self._stay_until

    def allows(self, neighbor: int) -> bool | None:
        """Whether a neighbour may be the parent, or None if no repair has a say."""
        parent = self._node.parent
        if self._has_given_up():
            return neighbor in self._answered
        if parent is not None and (self.is_calling() or self._has_just_moved()):
            return neighbor == parent
        return False if neighbor == self._lost else None

    def ask_for_dio(self, neighbor: int | None) -> None:
        """Send a call to a neighbour, or to all."""
        self.options = (Call(self._rank if self._misses else self._node.rank).to_option(),)
        self._node.send_dio(neighbor)
        self.options = ()

    def attempted(self, parent: int, cell: Cell, acked: bool) -> None:
        """Take the outcome of an attempt to the parent."""
        node = self._node
        if acked:
            self._has_been_heard = True
            if self._misses or self.suspects:
                self._start_over()
            return
        self._misses += 1
        if self._misses == 1:
            self._rank, self._hold_until = node.rank, node.now + int(HOLD_US * node.stretch)
            lossy = node.etx(parent) > LOSSY_ETX and not self._has_just_moved()
            self._patience = LOSSY_MISSES if lossy else 0
        if not self.suspects:
            busy = node.queue_length(parent) > SHORT_QUEUE
            self.suspects = self._misses >= (SUSPECT_MISSES_WHEN_BUSY if busy else SUSPECT_MISSES)
        elif self._patience:
            self._patience -= 1
        elif cell.kind != "data" and self._may_call():
            self._open_misses += 1
            if self._open_misses == CALL_MISSES:
                self._next_call.start(0)

    def heard(self, sender: int) -> None:
        """Take any frame of a neighbour as a sign that it is still there."""
        if sender == self._lost:
            self._lost = None
        if self.suspects and sender == self._node.parent:
            self._stop_calling()

    def heard_dio(self, sender: int) -> None:
        """Take a DIO that is no call itself as an answer."""
        if self.is_calling() and sender not in self._answered:
            self._answered.append(sender)
            if not self._choice.running:
                self._choice.start(self._slotframe_s)

    def parent_changed(self, old: int | None) -> None:
        repaired = self.is_calling()
        self._start_over()
        if repaired:
            self._lost, self.suspects = old, True  # the new one may be on the move too
            self._stay_until = self._node.now + int(HOLD_US * self._node.stretch)

    def _may_call(self) -> bool:
        """Not where silence comes of collisions, to which calls would add.

        That is among many neighbours, and at first, when all who have heard one DIO ask its sender.
        """
        if self.is_calling():
            return True
        recent = self._node.neighbors(RECENT_S * self._node.stretch)
        return self._has_been_heard and len(recent) <= MOST_NEIGHBORS

    def _has_given_up(self) -> bool:
        return self._open_misses >= LOST_MISSES or self._calls >= LOST_CALLS

    def _start_over(self) -> None:
        self._misses, self.suspects = 0, False
        self._stop_calling()

    def _stop_calling(self) -> None:
        self._open_misses = self._calls = 0
        self._answered = []
        self._next_call.stop()
        self._choice.stop()

    def _call(self) -> None:
        node, parent = self._node, self._node.parent
        assert parent is not None
        if self._has_given_up():  # RPL has turned those down, and they may have left since
            self._answered = []
        node.log("gt_call", parent=parent, misses=self._misses)
        self.ask_for_dio(None)
        if not node.queue_length(parent):
            node.send_keepalive(parent)
        gap = min(FIRST_GAP_SLOTFRAMES * GAP_FACTOR ** min(self._calls, 16), LONGEST_GAP_SLOTFRAMES)
        self._next_call.start(gap * self._slotframe_s * node.rng.uniform(0.75, 1.25))
        self._calls += 1

    def _choose(self) -> None:
        if self._has_given_up():
            self._node.reconsider_parent()
        else:
            self._choice.start(self._slotframe_s)


class Answers:
    """Answers the neighbours' calls with a unicast DIO, the lowest ranks first."""

    def __init__(self, node: Host, slotframe_s: float, children: Children) -> None:
        self._node, self._slotframe_s, self._children = node, slotframe_s, children
        self.has_way_up = False  # the parent has acknowledged the last attempt
        self._callers: list[int] = []
        self._timer = node.timer(self._send)

    def consider(self, caller: int, call: Call, crowd: int) -> None:
        """Take a call to all. `crowd` is how many may have heard it."""
        node, parent, children = self._node, self._node.parent, self._children
        if caller in self._callers or caller == parent or node.root is None:
            return
        if crowd > ANSWERS and not node.is_root and node.rng.random() * crowd > ANSWERS:
            return
        self._callers.append(caller)
        if self._timer.running:
            return
        hops = round((node.rank - call.rank) / node.min_hop_rank_increase)
        turn = min(LAST_TURN, max(0, hops + 1))
        self.has_way_up = not turn
        if turn and parent is not None:  # it may hang on the caller's parent too
            node.send_keepalive(parent)
        if len(children.table) >= children.welcome:
            turn += LAST_TURN
        self._timer.start((turn + node.rng.random()) * self._slotframe_s)

    def _send(self) -> None:
        callers, self._callers = self._callers, []
        for caller in callers if self.has_way_up else []:
            self._node.send_dio(caller)
