"""Traces a failed attempt or a lost packet to its cause, at the moment when it happens.

One fault shows in many ways: a dead parent costs retries, then a full queue, then the route of
every node below. So a node that loses its parent keeps the cause as an *outage* until its packets
arrive again, and what goes wrong there or below it meanwhile is charged to that.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import StrEnum, auto
from itertools import pairwise
from typing import NamedTuple

from channel_broker.protocol import Event
from orchestrator.explain.node_stats import SUCCESS, CellSupply, NodeStats
from orchestrator.results.ledger import Packet
from orchestrator.results.network import NetworkState, NodeState
from orchestrator.scenario import Scenario

SETTLING_S = 30  # after the first delivery, for the cells to come back and the queue to empty
FAILING = 0.3  # of the recent attempts
HINDERING = 0.15  # enough, with backoff, to fill a queue whose cells would do
RECENT_S = 180

_UNSEEN = ("queue_full", "not_sent", "not_forwarded")  # whose cause only the node's log could show


class CauseKind(StrEnum):
    """The kinds of cause. `causes.py` has the words and the advice for each."""

    QUEUE = auto()
    STARVED = auto()  # a queue with only broadcast cells; resolved to another kind at the end
    HIDDEN = auto()
    COLLISION = auto()
    BROADCAST = auto()
    BEACONS = auto()
    JAMMED = auto()
    LINK = auto()
    RANGE = auto()
    OUTAGE = auto()
    DRIFT = auto()
    FULL = auto()
    DEAD = auto()
    DEAF = auto()
    JOINING = auto()
    MISMATCH = auto()
    LOOP = auto()
    DISCARDING = auto()
    UNSEEN = auto()
    OTHER = auto()


# These are never due to another fault.
_PHYSICAL = (CauseKind.DEAD, CauseKind.JAMMED, CauseKind.RANGE, CauseKind.DRIFT)


class Cause(NamedTuple):
    """A kind of cause, and the node at its centre."""

    kind: CauseKind
    node: int


@dataclass
class _Outage:
    cause: Cause
    since: float
    until: float = math.inf


class RootCauseTracker:
    """Gives the cause of each failure, from the state of the network at that moment."""

    def __init__(
        self, scenario: Scenario, network: NetworkState, stats: Mapping[int, NodeStats]
    ) -> None:
        self._network, self._stats = network, stats
        self._slot_s, self._attempts = scenario.tsch.slot_ms / 1000, scenario.tsch.max_retries + 1
        self.broadcast_kinds: set[str] = set()  # of the cells in which all send and all listen
        self.outages: dict[int, _Outage] = {}

    def attempt(self, event: Event) -> Cause:
        """Why a unicast failed."""
        outcome = event["cause"] if event["outcome"] == "ack_lost" else event["outcome"]
        sender, receiver = event["node"], event["to"]
        if outcome == "receiver_dead":
            return Cause(CauseKind.DEAD if receiver in self._stats else CauseKind.RANGE, receiver)
        if outcome in ("jammed", "drift"):
            return Cause(CauseKind(outcome), sender)
        if outcome == "out_of_range":
            return Cause(CauseKind.RANGE, sender)
        if outcome == "link_loss":
            return Cause(CauseKind.LINK, sender)
        if outcome == "no_ack" and self._network.nodes[sender].refusal:
            return Cause(CauseKind.JOINING, sender)
        if outcome == "receiver_scanning":
            return self.outage(receiver, event["t"]) or Cause(CauseKind.JOINING, receiver)
        if outcome in ("collision", "receiver_sending") and (
            event.get("cell") in self.broadcast_kinds
        ):
            return Cause(CauseKind.BROADCAST, receiver)
        return Cause(CauseKind.COLLISION if outcome == "collision" else CauseKind.DEAF, receiver)

    def loss(self, packet: Packet) -> Cause:
        """Why a packet was lost."""
        reason, node, now = packet.outcome, packet.node, packet.last["t"]
        node_stats = self._stats[node]
        if reason == "node_killed":
            return Cause(CauseKind.DEAD, node)
        state = self._network.nodes[node]
        silent = (state.external or state.firmware) and not state.slotframes
        if reason == "not_forwarded" and node_stats.withheld and not silent:
            return Cause(CauseKind.DISCARDING, node)
        target = self._network.nodes.get(packet.destination or 0)
        if target and reason == "no_route" and self._network.hops(node) is not None:  # none down
            return self.outage(target.id, now) or Cause(CauseKind.JOINING, target.id)
        attempts = list(node_stats.recent)
        failing = self._failing(
            attempts[-self._attempts :] if reason == "retries" else attempts, now
        )
        if failing and failing.kind in _PHYSICAL:
            return failing
        if node_stats.refused_by is not None:
            return Cause(CauseKind.FULL, node_stats.refused_by)
        outage = self.outage(node, now)
        if silent and reason in _UNSEEN:
            return outage or failing or Cause(CauseKind.UNSEEN, node)
        if reason == "queue_full":
            below = self._network.path(target.id) if target else []
            child = next((lower for lower, upper in pairwise(below) if upper == node), None)
            return self._overflow(node, self.supply(node, now, child), now, failing, outage)
        if reason == "retries":
            direct = failing and failing.kind in (CauseKind.LINK, CauseKind.COLLISION)
            return (failing if direct else outage or failing) or Cause(CauseKind.OTHER, node)
        if reason in ("no_route", "not_joined", "desync"):
            return outage or Cause(CauseKind.JOINING, node)
        if reason in ("loop", "hop_limit"):
            return outage or Cause(CauseKind.LOOP, node)
        return Cause(CauseKind.OTHER, node)

    def switched_off(self, node: int, now: float) -> None:
        """Begin an outage for a node that is killed or rebooted, and for those below it."""
        for each in self._network.nodes:
            if node in self._network.path(each):
                self.outages[each] = _Outage(Cause(CauseKind.DEAD, node), now)

    def left_parent(self, state: NodeState, now: float) -> None:
        """Begin an outage for a node that has left its parent, if there is a sign of why."""
        node, node_stats, parent = state.id, self._stats[state.id], state.former_parent
        path = [node, *(self._network.path(parent) if parent and parent in self._stats else ())]
        failing = self._failing(list(node_stats.recent)[-2 * self._attempts :], now)
        cause = failing if failing and failing.kind in _PHYSICAL else None
        if cause is None and node_stats.refused_by is not None:
            cause = Cause(CauseKind.FULL, node_stats.refused_by)
        if cause := cause or self._outage_on(path, now) or failing:
            self.outages[node] = _Outage(cause, now)

    def delivered(self, origin: int, born: float, now: float) -> None:
        """Let the outages end on the path that a packet has taken."""
        for node in self._network.path(origin):
            if outage := self.outages.get(node):
                if now > outage.until:
                    del self.outages[node]
                elif born >= outage.since:
                    outage.until = min(outage.until, now + SETTLING_S)

    def outage(self, node: int, now: float) -> Cause | None:
        """The cause of the node's own outage, or else of the nearest one on its way to the root."""
        return self._outage_on(self._network.path(node), now) if self.outages else None

    def _outage_on(self, path: list[int], now: float) -> Cause | None:
        for node in path:
            if (outage := self.outages.get(node)) and now <= outage.until:
                return outage.cause
        return None

    def _failing(
        self, attempts: Iterable[Event], now: float, share: float = FAILING
    ) -> Cause | None:
        recent = [event for event in attempts if now - event["t"] < RECENT_S]
        causes = Counter(self.attempt(e) for e in recent if e["outcome"] not in SUCCESS)
        if not causes or causes.total() < share * len(recent):
            return None
        return causes.most_common(1)[0][0]

    def _overflow(
        self, node: int, supply: CellSupply, now: float, failing: Cause | None, outage: Cause | None
    ) -> Cause:
        """Why a queue was full: it had too few cells, or enough that were wasted."""
        node_stats = self._stats[node]
        if supply.broadcast:
            cause = outage or failing
        elif supply.needed > supply.cells:
            # An outage explains a shortage only while cells are being won back.
            cause = None if supply.shared or node_stats.overflows else outage
        else:
            cause = failing or outage or self._failing(node_stats.recent, now, HINDERING)
        if cause is None:
            node_stats.overflows[supply] += 1
        return cause or Cause(CauseKind.STARVED if supply.broadcast else CauseKind.QUEUE, node)

    def supply(self, node: int, now: float, child: int | None = None) -> CellSupply:
        """The cells in which the node can send to its parent, or to `child`."""
        state, node_stats = self._network.nodes[node], self._stats[node]
        sending = [cell for cell in state.cells if cell["tx"] and cell["kind"] != "eb"]
        own = [c for c in sending if c["neighbor"] == (child or state.parent or 0)]
        cells = own or [cell for cell in sending if cell["neighbor"] is None]
        lengths = [state.lengths[cell["slotframe"]] for cell in cells]
        length = min(lengths or state.lengths.values(), default=1)
        return CellSupply(
            cells=round(math.fsum(length / each for each in lengths)),
            needed=math.ceil(node_stats.arrivals.per_second(now) * length * self._slot_s),
            slotframe=length,
            shared=bool(cells) and all(cell["shared"] for cell in cells),
            broadcast=bool(cells) and all(c["kind"] in self.broadcast_kinds for c in cells),
            dedicated=bool(own),
            child=child,
        )
