"""Gathers what the findings and a node's story need, as a run's events stream past."""

from collections import Counter, OrderedDict
from collections.abc import Callable

from channel_broker.protocol import Event
from node_agent.base.packet_names import flow_of, is_reply
from orchestrator.explain.examples import Examples
from orchestrator.explain.node_stats import NodeStats
from orchestrator.explain.root_cause import SUCCESS, Cause, RootCauseTracker
from orchestrator.results.inference import watched
from orchestrator.results.ledger import RECALLED, is_traffic, origin_of
from orchestrator.results.network import Network
from orchestrator.results.summary import Handler, Results


class Evidence:
    """It takes the events that are added to `results`. Its own network lags by one event."""

    def __init__(
        self, results: Results, on_arrival: Callable[[int, float, float], None] | None = None
    ) -> None:
        """`on_arrival` takes the origin, birth and arrival time of each packet delivered."""
        self.scenario = scenario = results.scenario
        self.network = Network(scenario.nodes)
        self.stats = {node.id: NodeStats() for node in scenario.nodes}
        self.causes = RootCauseTracker(scenario, self.network, self.stats)
        self.lost: Counter[tuple[Cause, str]] = Counter()  # with the reason for the drop
        self.examples = Examples(self.causes)
        self.refusals: Counter[tuple[int, int]] = Counter()  # by parent and child
        # From the end of the warm-up: failed unicasts, and receptions in broadcast cells.
        self.failed: Counter[Cause] = Counter()
        self.broadcast_heard = self.broadcast_collided = 0
        # Over the whole run:
        self.jammed: Counter[int] = Counter()  # by channel
        self.clashes: Counter[tuple[int, int, int]] = Counter()  # by receiver, sender and rival
        # By what the scheduler ran out of: its message, and where.
        self.limits: dict[str, tuple[str, set[int]]] = {}
        self._inferring = bool(watched(scenario))
        self._ledger, self._on_arrival = results.ledger, on_arrival
        self._losses: list[tuple[str, str, int]] = []  # that the current event has made final
        self._ledger.on_loss = self._lost
        self.flows = self._ledger.flows
        self.slowest: dict[str, tuple[float, str]] = {}  # by flow: the delay, and the packet
        self.flow_packets: Counter[tuple[int, int]] = Counter()  # by source and destination
        # The latest losses, with their reason and node, in case a packet is found again.
        self._charged: OrderedDict[str, tuple[Cause, str, int]] = OrderedDict()
        self._warmup_s = scenario.warmup_s
        handlers: dict[str, Handler] = {
            "tx": self._transmitted,
            "packet_generated": self._generated,
            "packet_received": self._received,
            "packet_found": self._found,
            "packet_sent": self._sent,
            "packet_dropped": self._dropped,
            "packet_delivered": self._delivered,
            "schedule": self._schedule,
            "synchronised": self._synchronised,
            "desynchronised": self._moved,
            "parent_changed": self._moved,
            "join_refused": self.network.update,
            "local_repair": self._note,
            "scenario_event": self._scenario_event,
            "gt_refused": self._refused,
            "gt_channels": self._channels,
            "scheduler_limit": self._limit,
            "final_links": self._links,
        }
        results.watch(handlers)

    def _transmitted(self, event: Event) -> None:
        node_stats, outcome = self.stats[event["node"]], event.get("outcome")
        if event.get("cell") in self.causes.broadcast_kinds:
            self._in_broadcast_cell(event, node_stats, outcome)
        if outcome is None or (receiver := self.stats.get(event["to"])) is None:
            return
        measured = event["t"] >= self._warmup_s
        node_stats.recent.append(event)
        node_stats.attempts[event["to"], outcome] += 1
        if measured:
            node_stats.measured_from += 1
            receiver.measured_to += 1
        if outcome not in SUCCESS:
            self._failed(event, measured)

    def _in_broadcast_cell(self, event: Event, node_stats: NodeStats, outcome: str | None) -> None:
        measured = event["t"] >= self._warmup_s
        node_stats.broadcast_sent += 1
        if heard := event.get("heard", 0) if outcome is None else outcome in SUCCESS:
            node_stats.broadcast_heard += heard
            self.broadcast_heard += heard * measured
        if collided := event.get("collided", 0) if outcome is None else outcome == "collision":
            node_stats.broadcast_collided += collided
            self.broadcast_collided += collided * measured

    def _failed(self, event: Event, measured: bool) -> None:
        cause = self.causes.attempt(event)
        self.examples.failed(event, cause)
        if measured:
            self.failed[cause] += 1
        if cause.kind == "jammed":
            self.jammed[event["channel"]] += 1
        elif cause.kind == "collision":
            for rival in event.get("with", ()):
                self.clashes[event["to"], event["node"], rival] += 1

    def _generated(self, event: Event) -> None:
        if "flow" in event:
            self.flow_packets[event["node"], event["destination"]] += 1
        self.stats[event["node"]].arrivals.add(event["t"])

    def _received(self, event: Event) -> None:
        self.stats[event["node"]].arrivals.add(event["t"])

    def _found(self, event: Event) -> None:
        if (charged := self._charged.pop(packet := event["packet"], None)) is None:
            return
        cause, reason, node = charged
        self.lost -= Counter([(cause, reason)])
        self.examples.found(packet)
        origin = self.stats[origin_of(packet)]
        origin.own_losses -= Counter([(reason, node)])
        if origin.first_lost == packet:
            origin.first_lost = None

    def _sent(self, event: Event) -> None:
        if is_traffic(packet := event["packet"]):
            self.stats[event["node"]].passed += origin_of(packet) != event["node"]
            if receiver := self.stats.get(event["to"]):
                receiver.handed += 1
        if self._losses:
            self._charge(event["t"])

    def _dropped(self, event: Event) -> None:
        self.stats[event["node"]].withheld += event["reason"] == "not_forwarded"
        self._charge(event["t"])

    def _lost(self, packet: str, reason: str, node: int) -> None:
        self._losses.append((packet, reason, node))

    def _charge(self, now: float) -> None:
        for packet, reason, node in self._losses:
            cause = self.causes.loss(reason, node, now)
            self.lost[cause, reason] += 1
            self.examples.lost(packet, cause, reason, node, self.stats[node].recent)
            if origin := self.stats.get(origin_of(packet)):
                origin.own_losses[reason, node] += 1
                origin.first_lost = origin.first_lost or packet
                if self._inferring:
                    self._charged[packet] = cause, reason, node
                    if len(self._charged) > RECALLED:
                        self._charged.popitem(last=False)
        self._losses.clear()

    def _delivered(self, event: Event) -> None:
        if self._ledger.arrived is None:
            return
        packet, origin, born = self._ledger.arrived
        if is_traffic(packet):
            if self.causes.outages:
                self.causes.delivered(origin, born, event["t"])
            if self._on_arrival:
                self._on_arrival(origin, born, event["t"])
        elif not is_reply(packet) and (flow := flow_of(packet)):
            delay = event["t"] - born, packet
            self.slowest[flow] = max(delay, self.slowest.get(flow, delay))

    def _schedule(self, event: Event) -> None:
        self.network.update(event)
        self.stats[event["node"]].lengths[event["slotframe"]] = event["length"]
        self.causes.broadcast_kinds.update(
            c["kind"] for c in event["cells"] if c["tx"] and c["rx"] and c["neighbor"] is None
        )

    def _note(self, event: Event) -> None:
        self.stats[event["node"]].history.add(event)
        self.network.update(event)

    def _synchronised(self, event: Event) -> None:
        node_stats = self.stats[event["node"]]
        if node_stats.synchronised_s is None:
            node_stats.synchronised_s = event["t"]
        self._note(event)

    def _moved(self, event: Event) -> None:
        node, node_stats = event["node"], self.stats[event["node"]]
        if self.network.nodes[node].parent is not None or event["event"] == "desynchronised":
            self.causes.left_parent(node, event["t"])
        if event.get("parent") not in (None, node_stats.refused_by):
            node_stats.refused_by = None
        self._note(event)

    def _scenario_event(self, event: Event) -> None:
        node = event["node"]
        if node not in self.stats:
            return
        if event["action"] in ("kill", "reboot"):
            self.causes.switched_off(node, event["t"])
            self.stats[node].refused_by = None
            self._charge(event["t"])
        self._note(event)

    def _refused(self, event: Event) -> None:
        node, parent = event["node"], event["parent"]
        self.refusals[parent, node] += 1
        if self.stats[node].refused_by != parent:
            self.stats[node].refused_by = parent
            self._note(event)

    def _channels(self, event: Event) -> None:
        if event["rx"] is not None:
            self.stats[event["node"]].refused_by = None

    def _limit(self, event: Event) -> None:
        _, nodes = self.limits.setdefault(str(event.get("limit")), (event["text"], set()))
        nodes.add(event["node"])

    def _links(self, event: Event) -> None:
        self.stats[event["node"]].links = [(node, prr) for node, prr in event["hears"]]
