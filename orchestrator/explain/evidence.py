"""Gathers what the findings and a node's story need, as a run's events stream past."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from channel_broker.events import powers_off
from channel_broker.protocol import Event
from orchestrator.explain.assertions import Assertions
from orchestrator.explain.examples import Examples
from orchestrator.explain.liars import Liars
from orchestrator.explain.node_stats import SUCCESS, NodeStats, Overlap
from orchestrator.explain.root_cause import Cause, CauseKind, RootCauseTracker
from orchestrator.results import Results
from orchestrator.results.ledger import ARRIVED, FOUND, LOST, MADE, RELEASED, VANISHED, Packet


class Evidence:
    """Listens to `results`, and keeps the statistics of each node and the cause of each loss."""

    def __init__(self, results: Results) -> None:
        self.results, self.scenario, self.network = results, results.scenario, results.network
        self.stats = {node: NodeStats() for node in self.network.nodes}
        self.causes = RootCauseTracker(self.scenario, self.network, self.stats)
        # With the drop's reason, the flow, and the node that dropped it.
        self.lost: Counter[tuple[Cause, str, str, int]] = Counter()
        self.examples = Examples(self.causes)
        self.refusals: Counter[tuple[int, int]] = Counter()  # by parent and child
        # From the end of the warm-up: failed unicasts, and receptions in broadcast cells.
        self.failed: Counter[Cause] = Counter()
        self.knock_on: Counter[Cause] = Counter()  # those of them to a node that it left scanning
        self.broadcast_heard = self.broadcast_collided = 0
        # Over the whole run:
        self.jammed: Counter[int] = Counter()  # by channel
        self.clashes: Counter[tuple[int, int, int]] = Counter()  # by receiver and two senders
        # By what the scheduler ran out of: its message, and where.
        self.limits: dict[str, tuple[str, set[int]]] = {}
        self.slowest: dict[str, tuple[float, str]] = {}  # by flow: the delay, and the packet
        # The packets made, by flow, source and destination.
        self.offered: dict[tuple[str, int, int | None], int] = defaultdict(int)
        self.peak_ppm: dict[int, float] = defaultdict(float)  # of `rate` events; node 0 is all
        self.assertions = Assertions()
        self._channels_used: set[int] = set()
        self._ebs_seen = False
        self.liars = Liars(self.scenario)
        self._warmup_s, self._inferring = self.scenario.warmup_s, results.ledger.inferring
        results.listen(
            {
                "tx": self._transmitted,
                "packet_received": self._received,
                MADE: self._made,
                RELEASED: self._released,
                ARRIVED: self._arrived,
                LOST: self._lost,
                FOUND: self._found,
                "schedule": self._schedule,
                "synchronised": self._note,
                "desynchronised": self._moved,
                "parent_changed": self._moved,
                "local_repair": self._note,
                "scenario_event": self._scenario_event,
                "gt_refused": self._refused,
                "gt_channels": self._channels,
                "scheduler_limit": self._limit,
                "serial": self.assertions.printed,
            }
        )

    @property
    def tsch(self) -> bool:
        """Whether the network runs TSCH. Without slot timing, only its EBs show that."""
        return self._ebs_seen or self.scenario.timing != "microseconds"

    @property
    def channels(self) -> Sequence[int]:
        """The hopping sequence. Without slot timing, the channels that frames were sent on."""
        if self.scenario.timing == "microseconds":
            return sorted(self._channels_used)
        return self.scenario.tsch.hopping

    def _transmitted(self, event: Event) -> None:
        outcome: str | None = event.get("outcome")
        node_stats = self.stats[event["node"]]
        if "asn" not in event:
            self._channels_used.add(event["channel"])
            self._ebs_seen |= event.get("kind") == "eb"
        if event.get("kind") in self.liars.kinds:
            self.liars.transmitted(event)
        if event.get("cell") in self.causes.broadcast_kinds:
            self._in_broadcast_cell(event, node_stats, outcome)
        if outcome is None or (receiver := self.stats.get(event["to"])) is None:
            return
        measured = event["t"] >= self._warmup_s
        node_stats.recent.append(event)
        node_stats.attempts[event["to"]][outcome] += 1
        if measured:
            node_stats.measured_from += 1
            receiver.measured_to += 1
        if node_stats.missed is not None:
            self._overlap(node_stats.missed, event)
        if outcome not in SUCCESS:
            self._failed(event, measured)
            if outcome == "receiver_sending":
                receiver.missed = event
                if receiver.recent and receiver.recent[-1]["t"] == event["t"]:
                    self._overlap(event, receiver.recent[-1])

    def _overlap(self, missed: Event, sent: Event) -> None:
        """Count it if a node's unicast `sent` made it miss a frame, in cells of the same kind."""
        state, node_stats = self.network.nodes[sent["node"]], self.stats[sent["node"]]
        node_stats.missed, kind = None, missed.get("cell")
        if missed["t"] != sent["t"] or kind != sent.get("cell"):
            return
        for cell in state.cells:
            length = state.lengths[cell["slotframe"]]
            if cell["rx"] and cell["kind"] == kind and missed["asn"] % length == cell["slot"]:
                node_stats.overlaps[Overlap(cell["kind"], cell["slot"], length, sent["to"])] += 1
                return

    def _in_broadcast_cell(self, event: Event, node_stats: NodeStats, outcome: str | None) -> None:
        node_stats.broadcast_sent += 1
        node_stats.broadcast_ebs += event["kind"] == "eb"
        heard: int = event.get("heard", 0) if outcome is None else outcome in SUCCESS
        collided: int = event.get("collided", 0) if outcome is None else outcome == "collision"
        node_stats.broadcast_heard += heard
        node_stats.broadcast_collided += collided
        if event["t"] >= self._warmup_s:
            self.broadcast_heard += heard
            self.broadcast_collided += collided

    def _failed(self, event: Event, measured: bool) -> None:
        cause = self.causes.failure(event)
        self.examples.failed(event, cause)
        if measured:
            self.failed[cause] += 1
            self.knock_on[cause] += event["outcome"] == "receiver_scanning"
        if cause.kind is CauseKind.JAMMED:
            self.jammed[event["channel"]] += 1
        elif cause.kind is CauseKind.COLLISION:
            sender = event["node"]
            for rival in event.get("with", ()):
                self.clashes[event["to"], min(sender, rival), max(sender, rival)] += 1

    def _received(self, event: Event) -> None:
        node_stats = self.stats[event["node"]]
        node_stats.arrivals.add(event["t"])
        if "inferred" in event:
            node_stats.backlog.received(event["packet"])

    def _made(self, packet: Packet) -> None:
        self.offered[packet.flow, packet.source, packet.destination] += 1
        self.stats[packet.source].arrivals.add(packet.last["t"])

    def _released(self, packet: Packet) -> None:
        event = packet.last
        node_stats = self.stats[event["node"]]
        if "inferred" in event:
            node_stats.backlog.released(packet.name, sent="reason" not in event)
        if "reason" in event:
            node_stats.withheld += event["reason"] == VANISHED
            return
        node_stats.passed += event["node"] != packet.source
        receiver, destination = self.network.nodes.get(event["to"]), packet.destination
        if receiver and not (receiver.root if destination is None else receiver.id == destination):
            self.stats[receiver.id].handed += 1

    def _arrived(self, packet: Packet) -> None:
        now, node_stats = packet.last["t"], self.stats[packet.node]
        node_stats.arrivals.never_queued()
        if self._inferring:
            node_stats.backlog.released(packet.name, sent=False)
        if self.causes.outages and (node := self.network.reached_by(packet)):
            self.causes.delivered(node, packet.born, now)
        if self.causes.outages_down and packet.destination is not None:
            self.causes.reached(packet.node, packet.made_s)
        if packet.flow not in self.slowest or now - packet.born > self.slowest[packet.flow][0]:
            self.slowest[packet.flow] = now - packet.born, packet.name

    def _lost(self, packet: Packet) -> None:
        packet.cause = cause = self.causes.loss(packet)
        self.lost[cause, packet.outcome, packet.flow, packet.node] += 1
        self._excuse(packet, 1)
        self.examples.lost(packet, cause, self.stats[packet.node].recent)
        source = self.stats[packet.source]
        source.own_losses[packet.outcome, packet.node] += 1
        source.first_lost = source.first_lost or packet.name

    def _found(self, packet: Packet) -> None:
        self.lost -= Counter([(packet.cause, packet.outcome, packet.flow, packet.node)])
        self._excuse(packet, -1)
        self.examples.found(packet.name)
        source = self.stats[packet.source]
        source.own_losses -= Counter([(packet.outcome, packet.node)])
        if source.first_lost == packet.name:
            source.first_lost = None

    def _excuse(self, packet: Packet, number: int) -> None:
        """Count a loss that its node is not to be suspected of, as its cause is known."""
        known = packet.cause.kind not in (CauseKind.UNSEEN, CauseKind.DISCARDING)
        if known and packet.node != packet.source:
            node_stats = self.stats[packet.node]
            node_stats.excused += number
            if packet.outcome == VANISHED and node_stats.withheld:
                node_stats.withheld -= number

    def _schedule(self, event: Event) -> None:
        for cell in event["cells"]:
            if cell["tx"] and cell["rx"] and cell["neighbor"] is None:
                self.causes.broadcast_kinds.add(cell["kind"])
                self.causes.broadcast_places.add((event["length"], cell["slot"], cell["channel"]))

    def _note(self, event: Event) -> None:
        self.stats[event["node"]].history.add(event)

    def _moved(self, event: Event) -> None:
        node, node_stats = self.network.nodes[event["node"]], self.stats[event["node"]]
        if node.former_parent is not None or event["event"] == "desynchronised":
            self.causes.left_parent(node, event["t"])
        if node.former_parent is None and node.parent is not None:
            node_stats.routed_s = event["t"]
        if node.parent not in (None, node_stats.refused_by):
            node_stats.refused_by = None
        self._note(event)

    def _scenario_event(self, event: Event) -> None:
        node = event["node"]
        if event["action"] == "rate":
            self.peak_ppm[node] = max(self.peak_ppm[node], event["rate_ppm"])
        elif event["action"] == "global_repair":
            self.causes.repaired(node, event["t"])
        elif powers_off(event):
            self.causes.switched_off(node, event["t"])
            self.stats[node].refused_by = None
        if node in self.stats and event["action"] != "command":  # they would crowd out the rest
            self._note(event)

    def _refused(self, event: Event) -> None:
        node, parent = event["node"], event.get("parent")
        if type(parent) is int and parent in self.stats:  # a scheduler's events are not checked
            self.refusals[parent, node] += 1
            if self.stats[node].refused_by != parent:
                self.stats[node].refused_by = parent
                self._note(event)

    def _channels(self, event: Event) -> None:
        if event.get("rx") is not None:
            self.stats[event["node"]].refused_by = None

    def _limit(self, event: Event) -> None:
        _, nodes = self.limits.setdefault(str(event.get("limit")), (event["text"], set()))
        nodes.add(event["node"])
