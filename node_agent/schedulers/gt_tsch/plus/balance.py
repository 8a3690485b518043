"""Moves that shorten the tree, and that even out the load of its branches."""

from collections.abc import Callable

from node_agent.schedulers import SECOND, Host
from node_agent.schedulers.gt_tsch.formats import Standing
from node_agent.schedulers.gt_tsch.scheduler import remember

# Ranks are compared in hops, that is in units of MinHopRankIncrease.
SHORTER_HOPS, LEVEL_HOPS = 0.75, 0.5
BUSY_BRANCH = 1  # packets a slotframe
LIGHTER = 0.75  # the other branch, with this node's load added, as a share of its own
PROBES, LOST_PROBES = 12, 6  # so many bring an ETX that was guessed at 3 down to 1.3
PROBE_GAP_SLOTFRAMES = 2
# Each neighbour that is probed lengthens the wait for the next, so that the tree comes to rest.
FIRST_WAIT_US, LONGEST_WAIT_US, WAIT_FACTOR = 20 * SECOND, 1800 * SECOND, 3
LARGEST_CROWD = 20  # in a larger one, ranks differ by collisions, and moves would add to those


class Balance:
    """Finds a better parent from the neighbours' EBs, measures the link, and has RPL move."""

    def __init__(self, node: Host, slotframe_s: float, ask_for_dio: Callable[[int], None]) -> None:
        self._ask_for_dio = ask_for_dio
        self._node, self._gap_s = node, PROBE_GAP_SLOTFRAMES * slotframe_s
        self.parent: Standing | None = None  # as its last EB gave it
        self.moving_to: int | None = None  # while RPL chooses
        self._candidate: int | None = None
        self._reason = ""
        self._most_etx = 0.0  # with which the move is still worth making
        self._acked = self._lost = 0
        self._wait_us, self._next_look = FIRST_WAIT_US, 0
        self._probed: dict[int, int] = {}  # when each may be probed again
        self._timer = node.timer(self._go_on)

    def parent_changed(self, repaired: bool) -> None:
        """Start over. A parent that was taken in haste is soon looked at again."""
        self.parent = self._candidate = None
        self._timer.stop()
        if repaired:
            self._wait_us = FIRST_WAIT_US
            self._probed.clear()
        self._rest()

    def is_looking(self, crowd: int) -> bool:
        return (
            crowd <= LARGEST_CROWD and self._candidate is None and self._node.now >= self._next_look
        )

    def consider(self, neighbor: int, theirs: Standing, load: float) -> None:
        """Begin to probe a neighbour that promises more than the parent. `load` is this node's."""
        node, ours = self._node, self.parent
        if ours is None or node.now < self._probed.get(neighbor, 0):
            return
        hop = node.min_hop_rank_increase
        further, even = (theirs.rank - ours.rank) / hop, (node.rank - theirs.rank) / hop
        lighter = ours.branch >= BUSY_BRANCH and theirs.branch + load < LIGHTER * ours.branch
        if further <= -SHORTER_HOPS:
            self._probe(neighbor, "shorter", even - LEVEL_HOPS)
        elif further <= LEVEL_HOPS and lighter:
            self._rest()
            # Many nodes see the same two loads, and together they should move half the difference.
            if node.rng.random() < (ours.branch - theirs.branch - load) / (2 * ours.branch):
                self._probe(neighbor, "lighter", even + LEVEL_HOPS)

    def attempted(self, neighbor: int | None, acked: bool) -> None:
        if neighbor == self._candidate:
            self._acked += acked
            self._lost += not acked

    def _rest(self) -> None:
        self._next_look = self._node.now + int(self._wait_us * self._node.stretch)

    def _probe(self, neighbor: int, reason: str, most_etx: float) -> None:
        node = self._node
        self._candidate, self._reason, self._most_etx = neighbor, reason, most_etx
        self._acked = self._lost = 0
        self._wait_us = min(WAIT_FACTOR * self._wait_us, LONGEST_WAIT_US)
        remember(self._probed, neighbor, node.now + int(LONGEST_WAIT_US * node.stretch))
        self._ask_for_dio(neighbor)  # RPL may never have heard one
        self._timer.start(self._gap_s)

    def _go_on(self) -> None:
        node, neighbor = self._node, self._candidate
        assert neighbor is not None
        if self._acked < PROBES and self._lost < LOST_PROBES:
            node.send_keepalive(neighbor)
            self._timer.start(self._gap_s * node.rng.uniform(0.5, 1.5))
            return
        self._candidate = None
        self._rest()
        if self._acked >= PROBES and (etx := 1 + self._lost / self._acked) <= self._most_etx:
            self.moving_to = neighbor
            node.reconsider_parent()
            self.moving_to = None
            if node.parent == neighbor:
                node.log("gt_move", parent=neighbor, reason=self._reason, etx=round(etx, 2))
