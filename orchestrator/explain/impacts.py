"""Adds up the harm done by each kind of cause, once the whole run is known."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from orchestrator.explain import radio
from orchestrator.explain.evidence import Evidence
from orchestrator.explain.record import Cause

CROWDED_COLLISIONS = 0.3  # of the receptions in broadcast cells
CROWDED_LOAD = 0.8  # frames per broadcast cell, from a node and those that it hears
ENOUGH_RECEPTIONS = 100
TELLING_SHARE = 0.25  # of the failed attempts at the place with the most
JAMMED_SHARE = 0.2  # from which a jammer is why a node missed the beacons


@dataclass
class Impact:
    reasons: Counter[str] = field(default_factory=Counter)  # for the drops
    # By the node at the centre of the cause:
    lost: Counter[int] = field(default_factory=Counter)
    failed: Counter[int] = field(default_factory=Counter)
    cut_off: dict[int, int] = field(default_factory=dict)  # unjoined node -> that centre
    examples: dict[int, str] = field(default_factory=dict)

    @property
    def places(self) -> list[int]:
        """The worst first."""
        cut_off = Counter(self.cut_off.values())
        return sorted(
            {*self.lost, *self.failed, *cut_off},
            key=lambda node: (-self.lost[node], -cut_off[node], -self.failed[node], node),
        )

    @property
    def failing_places(self) -> list[int]:
        """As `places`, but led by one whose failed attempts show the cause.

        A few failures in the warm-up can cost a parent, and so many packets later.
        """
        places, most = self.places, max(self.failed.values(), default=0)
        first = next(node for node in places if self.failed[node] >= TELLING_SHARE * most)
        return [first, *(node for node in places if node != first)]


def impacts(evidence: Evidence) -> dict[str, Impact]:
    resolver = _Resolver(evidence)
    found: defaultdict[str, Impact] = defaultdict(Impact)
    for (cause, reason), count in evidence.lost.items():
        kind, node = resolver.resolve(cause)
        found[kind].lost[node] += count
        found[kind].reasons[reason] += count
        if cause in evidence.examples:
            found[kind].examples.setdefault(node, evidence.examples[cause])
    for cause, count in evidence.failed.items():
        kind, node = resolver.resolve(cause)
        found[kind].failed[node] += count
    for node, cause in resolver.cut_off.items():
        found[cause.kind].cut_off[node] = cause.node
    # Adding nothing gives these a finding, though they may have cost nothing.
    for step in evidence.scenario.timeline():
        if step["action"] in ("kill", "reboot") and step["at_s"] <= evidence.scenario.end_s:
            found["dead"].lost[step["node"]] += 0
    for parent, _ in evidence.refusals:
        found["full"].lost[parent] += 0
    if evidence.jammed:
        found.setdefault("jammed", Impact())
    if crowded(evidence.broadcast_heard, evidence.broadcast_collided):
        found.setdefault("broadcast", Impact())
    return found


def crowded(heard: int, collided: int) -> bool:
    total = heard + collided
    return total >= ENOUGH_RECEPTIONS and collided >= CROWDED_COLLISIONS * total


def broadcast_load(evidence: Evidence, node: int) -> float:
    """Frames per broadcast cell, from a node and those that it hears."""
    scenario, shares = evidence.scenario, []
    for each in (node, *(sender for sender, _ in evidence.records[node].links)):
        record = evidence.records[each]
        per_slot = math.fsum(
            1 / record.lengths[cell["slotframe"]]
            for cell in evidence.network.nodes[each].cells
            if cell["tx"] and cell["kind"] in evidence.blame.broadcast_kinds
        )
        slots = (scenario.end_s - (record.synchronised_s or 0)) * 1000 / scenario.tsch.slot_ms
        if per_slot * slots >= 1:
            shares.append(record.broadcast_sent / (per_slot * slots))
    return math.fsum(shares)


class _Resolver:
    """Settles the causes that depend on who hears whom."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        network, scenario = evidence.network, evidence.scenario
        self._links = links = {node: record.links for node, record in evidence.records.items()}
        roots = [node.id for node in scenario.nodes if node.root]
        self._dead = {node.id for node in network.nodes.values() if not node.alive}
        self._in_range = self._unjammed = radio.reachable(links, roots)
        jammers = scenario.radio_spec()["jammers"]
        self._exposed = {node.id: node for node in scenario.nodes if jammers}
        if jammers and len(self._in_range) < len(links):
            self._unjammed = radio.reachable(radio.final_links(scenario, jammers=False), roots)
        self._alive = radio.reachable(links, roots, self._dead)
        self._rivals: dict[int, tuple[int, int]] = {}
        for (receiver, sender, rival), _ in evidence.clashes.most_common():
            self._rivals.setdefault(receiver, (sender, rival))
        self.cut_off: dict[int, Cause] = {}  # `resolve` reads it while it is being worked out
        self.cut_off = self._cut_off()

    def resolve(self, cause: Cause) -> Cause:
        kind, node = cause
        if kind == "joining":
            return self.cut_off.get(node) or self._why_late(node)
        if kind == "starved":
            return Cause("broadcast" if self._crowded(node) else "queue", node)
        if kind == "collision" and node in self._rivals:
            sender, rival = self._rivals[node]
            if all(heard != rival for heard, _ in self._links[sender]):
                return Cause("hidden", node)
        return cause

    def _cut_off(self) -> dict[int, Cause]:
        network = self._evidence.network
        causes = {
            node.id: self._why_cut_off(node.id)
            for node in network.nodes.values()
            if node.alive and not node.external and network.hops(node.id) is None
        }
        # A node that hears only unjoined nodes waits for whatever they wait for.
        waiting = {
            node
            for node, cause in causes.items()
            if cause.kind == "joining" and all(n in causes for n, _ in self._links[node])
        }
        frontier = [node for node, cause in causes.items() if cause.kind != "joining"]
        for node in frontier:
            for other, _ in self._links[node]:
                if other in waiting:
                    waiting.remove(other)
                    causes[other] = causes[node]
                    frontier.append(other)
        return causes

    def _why_cut_off(self, node: int) -> Cause:
        evidence = self._evidence
        if node not in self._in_range:
            return Cause("jammed" if node in self._unjammed else "range", node)
        trouble = evidence.blame.trouble(node, evidence.scenario.end_s)
        if node not in self._alive and not (trouble and trouble.kind == "dead"):
            return Cause("dead", self._nearest_dead(node))
        if (parent := evidence.records[node].refused_by) is not None:
            return Cause("full", parent)
        return self.resolve(trouble) if trouble else self._why_late(node)

    def _nearest_dead(self, node: int) -> int:
        frontier, seen = [node], {node}
        for each in frontier:
            if each in self._dead:
                break
            fresh = [other for other, _ in self._links[each] if other not in seen]
            seen.update(fresh)
            frontier += fresh
        return each

    def _why_late(self, node: int) -> Cause:
        evidence = self._evidence
        if evidence.records[node].synchronised_s is None:
            # A refused node sends no beacons, so those behind it cannot join.
            joined = [n for n, _ in self._links[node] if evidence.network.hops(n) is not None]
            refusers = [evidence.records[n].refused_by for n in joined]
            if refusers and refusers[0] is not None and None not in refusers:
                return Cause("full", refusers[0])
        if node in self._exposed:
            state, scenario = evidence.network.nodes[node], evidence.scenario
            until_s = state.joined_s or scenario.end_s
            if radio.jammed_share(scenario, self._exposed[node], until_s) >= JAMMED_SHARE:
                return Cause("jammed", node)
        return Cause("broadcast" if self._crowded(node) else "joining", node)

    def _crowded(self, node: int) -> bool:
        records = self._evidence.records
        around = [records[node], *(records[sender] for sender, _ in self._links[node])]
        heard = sum(record.broadcast_heard for record in around)
        collided = sum(record.broadcast_collided for record in around)
        return crowded(heard, collided) or broadcast_load(self._evidence, node) >= CROWDED_LOAD
