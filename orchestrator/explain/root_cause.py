"""Traces a failed attempt or a lost packet to its cause, at the moment when it happens.

One fault shows in many ways: a dead parent costs retries, then a full queue, then the route of
every node below. So a node that loses its parent keeps the cause as an *outage* until its packets
arrive again, and what goes wrong there or below it meanwhile is charged to that.
"""

import math
from collections import Counter, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import StrEnum, auto
from itertools import pairwise
from typing import NamedTuple

from channel_broker.protocol import Event
from orchestrator.explain.node_stats import RECENT_ATTEMPTS, SUCCESS, CellSupply, NodeStats
from orchestrator.explain.phrases import places_per_neighbor
from orchestrator.results.ledger import Packet
from orchestrator.results.network import NetworkState, NodeState
from orchestrator.scenario import Scenario

SETTLING_S = 30  # after the first delivery, for the cells to come back and the queue to empty
FAILING = 0.3  # of the recent attempts
HINDERING = 0.15  # enough, with backoff, to fill a queue whose cells would do
RECENT_S = 180
CALM_S = 60  # with no change of parent, which ends the upheaval after a global repair
CONTROL_SHARE = 0.25  # of a node's attempts, from which that upheaval is why they fail
HELD_S = 60  # that a packet may have waited in a node before its loss is inferred
SMALL_QUEUE = 4  # frames for one neighbour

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
    REPAIR = auto()
    DEAF = auto()
    JOINING = auto()
    MISMATCH = auto()
    LOOP = auto()
    DISCARDING = auto()
    UNSEEN = auto()
    UNKNOWN = auto()  # no fault: a node's frames do not show what it does
    OTHER = auto()


# These are never due to another fault.
_PHYSICAL = (CauseKind.DEAD, CauseKind.JAMMED, CauseKind.RANGE, CauseKind.DRIFT)
_CONTENTION = (CauseKind.BROADCAST, CauseKind.COLLISION, CauseKind.DEAF)
# These follow from a flood of RPL messages, and from nodes that look for a parent.
_UPHEAVAL = (
    *_CONTENTION,
    *(CauseKind.STARVED, CauseKind.JOINING, CauseKind.LOOP, CauseKind.UNSEEN, CauseKind.OTHER),
)


class Cause(NamedTuple):
    """A kind of cause, and the node at its centre."""

    kind: CauseKind
    node: int


@dataclass
class _Outage:
    cause: Cause
    since: float
    until: float = math.inf


@dataclass
class Repair:
    """A global repair, and the changes of parent that followed it without a pause."""

    root: int
    at_s: float
    members: set[int]
    last_s: float  # of those changes
    changes: int = 0


class RootCauseTracker:
    """Gives the cause of each failure, from the state of the network at that moment."""

    def __init__(
        self, scenario: Scenario, network: NetworkState, stats: Mapping[int, NodeStats]
    ) -> None:
        self._network, self._stats, self._scenario = network, stats, scenario
        self._slot_s = scenario.tsch.slot_ms / 1000
        self.broadcast_kinds: set[str] = set()  # of the cells in which all send and all listen
        self.broadcast_places: set[tuple[int, int, int]] = set()  # slotframe, slot, channel offset
        self.outages: dict[int, _Outage] = {}
        self.outages_down: dict[int, _Outage] = {}  # until a packet for the node arrives again
        self.repairs: list[Repair] = []
        self._moves: deque[float] = deque(maxlen=max(4, len(stats) // 2))  # the latest times

    def failure(self, event: Event) -> Cause:
        """The first cause of a unicast that has just failed."""
        return self._after_repair(self.attempt(event), event["node"], event["t"])

    def loss(self, packet: Packet) -> Cause:
        """The first cause of a packet's loss."""
        return self._after_repair(self._loss(packet), packet.node, packet.last["t"])

    def attempt(self, event: Event) -> Cause:
        """The direct cause of a failed unicast."""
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
        if outcome == "no_ack" and self.outage(receiver, event["t"]) == (CauseKind.DEAD, receiver):
            return Cause(CauseKind.DEAD, receiver)  # it scans, and happens to be on that channel
        if outcome == "receiver_scanning":
            return self.outage(receiver, event["t"]) or Cause(CauseKind.JOINING, receiver)
        if outcome in ("collision", "receiver_sending") and self._in_broadcast_cell(event):
            return Cause(CauseKind.BROADCAST, receiver)
        return Cause(CauseKind.COLLISION if outcome == "collision" else CauseKind.DEAF, receiver)

    def _in_broadcast_cell(self, event: Event) -> bool:
        """Another stack does not name its cell, but it may be one that our nodes have too."""
        if "cell" in event:
            return event["cell"] in self.broadcast_kinds
        hopping = self._scenario.tsch.hopping
        return any(
            event["asn"] % length == slot
            and event["channel"] == hopping[(event["asn"] + offset) % len(hopping)]
            for length, slot, offset in self.broadcast_places
        )

    def _loss(self, packet: Packet) -> Cause:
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
            cause = self.outage(target.id, now) or self._outage_down(target.id)
            return cause or Cause(CauseKind.JOINING, target.id)
        attempts = list(node_stats.recent)
        if reason == "retries":
            own = [each for each in attempts if each.get("packet") == packet.name]
            attempts = own or attempts[-self._attempts(node) :]
        failing = self._failing(attempts, now)
        if failing and failing.kind in _PHYSICAL:
            return failing
        if node_stats.refused_by is not None:
            return Cause(CauseKind.FULL, node_stats.refused_by)
        outage = self.outage(node, now)
        if silent and reason in _UNSEEN:
            routed = self._network.hops(node) is not None and now - node_stats.routed_s > HELD_S
            kind = CauseKind.UNSEEN if routed or reason == "queue_full" else CauseKind.JOINING
            return outage or failing or Cause(kind, node)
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
                self._begin(each, Cause(CauseKind.DEAD, node), now)

    def repaired(self, root: int, now: float) -> None:
        """Take a global repair. It explains nothing in a network that was restless already."""
        moves, path = self._moves, self._network.path
        if len(moves) != moves.maxlen or now - moves[0] > CALM_S:
            members = {node for node in self._network.nodes if path(node)[-1] == root}
            self.repairs.append(Repair(root, now, members, now))

    def left_parent(self, state: NodeState, now: float) -> None:
        """Begin an outage for a node that has left its parent, if there is a sign of why."""
        node, node_stats, parent = state.id, self._stats[state.id], state.former_parent
        path = [node, *(self._network.path(parent) if parent and parent in self._stats else ())]
        self._moves.append(now)
        if state.pledge and state.refusal and parent is None:
            return  # it has given up waiting for keys, whatever became of its last frames
        if repair := self._repair_around(node, now):
            repair.last_s, repair.changes = now, repair.changes + 1
        failing = self._failing(list(node_stats.recent)[-2 * self._attempts(node) :], now)
        cause = failing if failing and failing.kind in _PHYSICAL else None
        if cause is None and node_stats.refused_by is not None:
            cause = Cause(CauseKind.FULL, node_stats.refused_by)
        if cause := cause or self._outage_on(path, now) or failing:
            self._begin(node, self._after_repair(cause, node, now), now)

    def reached(self, node: int, made_s: float) -> None:
        """Take the arrival of a packet at a node, which shows that a route leads down to it."""
        for each in self._network.path(node):
            if (outage := self.outages_down.get(each)) and made_s >= outage.since:
                del self.outages_down[each]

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

    def _begin(self, node: int, cause: Cause, now: float) -> None:
        self.outages[node] = _Outage(cause, now)
        if not self._network.nodes[node].root:
            self.outages_down[node] = _Outage(cause, now)

    def _outage_down(self, node: int) -> Cause | None:
        outages = (self.outages_down.get(each) for each in self._network.path(node))
        return next((outage.cause for outage in outages if outage), None)

    def _attempts(self, node: int) -> int:
        return self._scenario.settings_of(node).tsch.max_retries + 1

    def _repair_around(self, node: int, now: float) -> Repair | None:
        repair = next((each for each in reversed(self.repairs) if node in each.members), None)
        return repair if repair and now - repair.last_s <= CALM_S else None

    def _after_repair(self, cause: Cause, node: int, now: float) -> Cause:
        """The repair in place of a cause that follows from it, unless packets make the load."""
        if not (self.repairs and cause.kind in _UPHEAVAL):
            return cause
        if (repair := self._repair_around(node, now)) is None:
            return cause
        since = [each for each in self._stats[node].recent if each["t"] >= repair.at_s]
        control = sum("packet" not in each for each in since)
        upheaval = control >= CONTROL_SHARE * len(since) or len(since) < RECENT_ATTEMPTS
        return Cause(CauseKind.REPAIR, repair.root) if upheaval else cause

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
        cause, sender = causes.most_common(1)[0][0], recent[0]["node"]
        # On a weak link, lost 6P messages leave the two ends with different cells.
        if cause.kind is CauseKind.DEAF and self._stats[sender].weak_link_to(cause.node):
            return Cause(CauseKind.LINK, sender)
        return cause

    def _overflow(
        self, node: int, supply: CellSupply, now: float, failing: Cause | None, outage: Cause | None
    ) -> Cause:
        """Why a queue was full: it had too few cells, or enough that were wasted."""
        node_stats = self._stats[node]
        tiny = places_per_neighbor(self._scenario.settings_of(node).tsch.queue) < SMALL_QUEUE
        if tiny and not outage and (failing is None or failing.kind in _CONTENTION):
            node_stats.overflows[supply] += 1  # one retry is enough to fill it
            return Cause(CauseKind.QUEUE, node)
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
        own = [c for c in own if c["kind"] == "periodic"] or own  # OST's others only stand in
        cells = own or [cell for cell in sending if cell["neighbor"] is None]
        lengths = [state.lengths[cell["slotframe"]] for cell in cells]
        length = min(lengths or state.lengths.values(), default=1)
        frames_per_s = node_stats.arrivals.per_second(now) * node_stats.frames_per_packet
        return CellSupply(
            cells=round(math.fsum(length / each for each in lengths)),
            needed=math.ceil(frames_per_s * length * self._slot_s),
            slotframe=length,
            shared=bool(cells) and all(cell["shared"] for cell in cells),
            broadcast=bool(cells) and all(c["kind"] in self.broadcast_kinds for c in cells),
            dedicated=bool(own),
            child=child,
        )
