"""Settles the causes that depend on who hears whom, which is known only when the run ends."""

import math
from collections import Counter
from functools import cached_property
from itertools import pairwise

from orchestrator.explain import radio
from orchestrator.explain.beacons import EbClash, eb_clashes
from orchestrator.explain.evidence import Evidence
from orchestrator.explain.node_stats import WEAK_LINK, Overlap
from orchestrator.explain.root_cause import Cause, CauseKind
from orchestrator.explain.scripted import ScriptedFaults
from orchestrator.results.stuck import UNKNOWN, why_stuck

CROWDED_COLLISIONS = 0.3  # of the receptions in broadcast cells
CROWDED_LOAD = 0.8  # frames per broadcast cell, from a node and those that it hears
ENOUGH_RECEPTIONS = 100
JAMMED_SHARE = 0.2  # from which a jammer is why a node missed the beacons
ENOUGH_WITHHELD, WITHHELD_SHARE = 5, 0.05  # of the packets that a node was handed


def crowded(heard: int, collided: int) -> bool:
    """Whether so many receptions in broadcast cells collided that it matters."""
    total = heard + collided
    return total >= ENOUGH_RECEPTIONS and collided >= CROWDED_COLLISIONS * total


def broadcast_load(evidence: Evidence, node: int) -> float:
    """Frames per broadcast cell, from a node and those that it hears."""
    scenario, shares = evidence.scenario, []
    for each in (node, *evidence.network.nodes[node].hears):
        state, node_stats = evidence.network.nodes[each], evidence.stats[each]
        per_slot = math.fsum(
            1 / state.lengths[cell["slotframe"]]
            for cell in state.cells
            if cell["tx"] and cell["kind"] in evidence.causes.broadcast_kinds
        )
        slots = (scenario.end_s - (state.synchronised_s or 0)) * 1000 / scenario.tsch.slot_ms
        if per_slot * slots >= 1:
            shares.append(node_stats.broadcast_sent / (per_slot * slots))
    return math.fsum(shares)


def beacon_share(evidence: Evidence, node: int) -> float:
    """The share of EBs in what a node and those that it hears sent in broadcast cells."""
    around = [evidence.stats[each] for each in (node, *evidence.network.nodes[node].hears)]
    sent = sum(node_stats.broadcast_sent for node_stats in around)
    return sum(node_stats.broadcast_ebs for node_stats in around) / (sent or 1)


class CauseResolver:
    """`resolve` refines a cause; `cut_off` has the cause for each node outside every DODAG."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence = evidence
        network, scenario = evidence.network, evidence.scenario
        self._links = links = {node.id: node.hears for node in network.nodes.values()}
        self._roots = roots = [node.id for node in scenario.nodes if node.root]
        self.scripted = ScriptedFaults(network.faults)
        moved = any(step["action"] == "move" for step in network.faults)
        self.moving = moved or bool(scenario.radio_spec()["mobility"])
        self._dead = {node.id for node in network.nodes.values() if not node.alive}
        # Those whose frames cannot show whether they have joined.
        stuck = {node.id: why_stuck(network, node) for node in network.nodes.values()}
        self.unknown = {node for node, why in stuck.items() if why and why["step"] == UNKNOWN}
        self._in_range = self._unjammed = radio.reachable(links, roots)
        jammers = scenario.radio_spec()["jammers"]
        self._exposed = {node.id: node for node in scenario.nodes if jammers}
        if jammers and len(self._in_range) < len(links):
            unjammed = radio.final_links(scenario, network.faults, jammers=False)
            self._unjammed = radio.reachable(unjammed, roots)
        self._alive = radio.reachable(links, roots, self._dead)
        self.eb_clashes = eb_clashes(evidence)
        self._rivals: dict[int, tuple[int, int]] = {}
        for (receiver, sender, rival), _ in evidence.clashes.most_common():
            self._rivals.setdefault(receiver, (sender, rival))
        self.cut_off: dict[int, Cause] = {}  # `resolve` reads it while it is being worked out
        self.cut_off = self._cut_off()

    def resolve(self, cause: Cause) -> Cause:
        """The cause as the whole run shows it."""
        kind, node = cause
        if kind in (CauseKind.JOINING, CauseKind.UNSEEN) and node in self.unknown:
            return Cause(CauseKind.UNKNOWN, node)
        if kind in (CauseKind.JOINING, CauseKind.UNSEEN) and self._defers_to_jammer(node):
            return Cause(CauseKind.JAMMED, node)
        if kind is CauseKind.JOINING:
            return self.cut_off.get(node) or self._why_late(node)
        if kind is CauseKind.STARVED:
            return Cause(CauseKind.BROADCAST if self._crowded(node) else CauseKind.QUEUE, node)
        if kind is CauseKind.COLLISION and node in self._rivals:
            return Cause(CauseKind.HIDDEN if self.hidden(*self._rivals[node]) else kind, node)
        if kind is CauseKind.UNSEEN and (weak := self._held_up_by_link(node)):
            return Cause(CauseKind.LINK, weak.child)  # it may have had a parent, and no route
        if kind is CauseKind.UNSEEN and self._discards(node):
            return Cause(CauseKind.DISCARDING, node)
        if kind is CauseKind.RANGE:
            return self._link_outage(node) or cause
        return cause

    @cached_property
    def busiest_broadcast(self) -> tuple[float, int]:
        """The highest `broadcast_load`, and the node that has it."""
        loads = {node: broadcast_load(self.evidence, node) for node in self._links}
        node = max(loads, key=loads.__getitem__)
        return loads[node], node

    @property
    def filled_by_beacons(self) -> bool:
        """Whether the busiest broadcast cells are full, and mostly of EBs."""
        load, node = self.busiest_broadcast
        return load >= CROWDED_LOAD and beacon_share(self.evidence, node) > 0.5

    def hidden(self, sender: int, rival: int) -> bool:
        """Whether the first cannot hear the second."""
        return rival not in self._links[sender]

    def lossy_peer(self, node: int) -> int | None:
        """The other end of the link that makes this node the centre of a cause of kind "link"."""
        node_stats = self.evidence.stats[node]
        faded = Counter({peer: node_stats.faded(peer) for peer in node_stats.attempts})
        for peer, _ in (+faded).most_common(1):
            return peer
        weak = self._weakest_links.get(node)
        return weak.parent if weak else None

    def overlap(self, node: int) -> Overlap | None:
        """The cell in which the node missed frames by sending, if it did so mostly in one."""
        stats = self.evidence.stats
        tries = (each.attempts[node] for each in stats.values() if node in each.attempts)
        missed = sum(outcomes["receiver_sending"] for outcomes in tries)
        for overlap, number in stats[node].overlaps.most_common(1):
            if 2 * number > missed and overlap.kind not in self.evidence.causes.broadcast_kinds:
                return overlap
        return None

    def eb_clash_of(self, sender: int) -> EbClash:
        """The clash at the centre of a cause of the kind "beacons"."""
        return next(clash for clash in self.eb_clashes.values() if clash.sender == sender)

    def _defers_to_jammer(self, node: int) -> bool:
        """Whether CSMA has often found the channel busy. It then sends nothing to be lost."""
        evidence, scenario = self.evidence, self.evidence.scenario
        if evidence.tsch or node not in self._exposed:
            return False
        # If no frame shows the channel, the jammer may well be the reason.
        channels = evidence.channels or scenario.radio_spec()["jammers"][0]["channels"]
        share = radio.jammed_share(scenario, channels, self._exposed[node], scenario.end_s)
        return share >= JAMMED_SHARE

    def _discards(self, node: int) -> bool:
        """Whether a node that logs nothing kept back more than a full queue would explain."""
        node_stats = self.evidence.stats[node]
        if node_stats.backlog.waited > node_stats.passed / 2:
            return False  # its queue is long most of the time
        missing = node_stats.handed - node_stats.passed - node_stats.excused
        least = max(ENOUGH_WITHHELD, WITHHELD_SHARE * node_stats.handed)
        # Its own packets, sent meanwhile, can make a discarded one look as if it had queued.
        return missing >= least and (node_stats.withheld > missing / 4 or not node_stats.passed)

    def _link_outage(self, node: int) -> Cause | None:
        """If an event cut the link on which most of the node's frames reached nobody."""
        missed = Counter[int]()
        for peer, outcomes in self.evidence.stats[node].attempts.items():
            cut = bool(self.scripted.outages_between(node, peer))
            missed[peer] = outcomes["out_of_range"] + outcomes["ack_lost"] * cut
        for peer, _ in (+missed).most_common(1):
            for outage in self.scripted.outages_between(node, peer):
                return Cause(CauseKind.OUTAGE, outage.ends[0])
        return None

    @cached_property
    def _behind_cut_links(self) -> dict[int, Cause]:
        """The nodes that would have a path to a root, but for links that stay down."""
        found: dict[int, Cause] = {}
        links = {node: list(heard) for node, heard in self._links.items()}
        cuts = [outage.ends for outage in self.scripted.outages if outage.up_s is None]
        for one, other in cuts:
            links[one].append(other)
            links[other].append(one)
            for node in radio.reachable(links, self._roots) - self._in_range:
                found.setdefault(node, Cause(CauseKind.OUTAGE, one))
        return found

    def _cut_off(self) -> dict[int, Cause]:
        network = self.evidence.network
        causes = {
            node.id: self._why_cut_off(node.id)
            for node in network.nodes.values()
            if node.alive and not node.external and network.hops(node.id) is None
            if node.id not in self.unknown
        }
        # A node that hears only unjoined nodes waits for whatever they wait for.
        waiting = {
            node
            for node, cause in causes.items()
            if cause.kind is CauseKind.JOINING and all(n in causes for n in self._links[node])
        }
        explained = [node for node, cause in causes.items() if cause.kind is not CauseKind.JOINING]
        behind = radio.search(
            explained, lambda node: (n for n in self._links[node] if n in waiting)
        )
        return causes | {node: causes[first] for node, first in behind.items()}

    def _why_cut_off(self, node: int) -> Cause:
        evidence = self.evidence
        if node in self._unjammed and self._defers_to_jammer(node):
            return Cause(CauseKind.JAMMED, node)
        if node not in self._in_range:
            unreached = Cause(CauseKind.JAMMED if node in self._unjammed else CauseKind.RANGE, node)
            return self._behind_cut_links.get(node, unreached)
        outage = evidence.causes.outage(node, evidence.scenario.end_s)
        if node not in self._alive and not (outage and outage.kind is CauseKind.DEAD):
            nearest = radio.search([node], self._links.__getitem__)
            return Cause(CauseKind.DEAD, next(each for each in nearest if each in self._dead))
        if (parent := evidence.stats[node].refused_by) is not None:
            return Cause(CauseKind.FULL, parent)
        return self.resolve(outage) if outage else self._why_late(node)

    def _why_late(self, node: int) -> Cause:
        evidence = self.evidence
        if evidence.network.nodes[node].refusal:
            return Cause(CauseKind.MISMATCH, node)
        if evidence.network.nodes[node].synchronised_s is None:
            # A refused node sends no beacons, so those behind it cannot join.
            joined = [n for n in self._links[node] if evidence.network.hops(n) is not None]
            refusers = [evidence.stats[n].refused_by for n in joined]
            if refusers and refusers[0] is not None and None not in refusers:
                return Cause(CauseKind.FULL, refusers[0])
        if cause := self._held_up_by_event(node):
            return cause
        if clash := self.eb_clashes.get(node):
            return Cause(CauseKind.BEACONS, clash.sender)
        if node in self._exposed:
            state, scenario = evidence.network.nodes[node], evidence.scenario
            until_s = state.joined_s or scenario.end_s
            share = radio.jammed_share(scenario, evidence.channels, self._exposed[node], until_s)
            if share >= JAMMED_SHARE:
                return Cause(CauseKind.JAMMED, node)
        if weak := self._held_up_by_link(node):
            return Cause(CauseKind.LINK, weak.child)
        return Cause(CauseKind.BROADCAST if self._crowded(node) else CauseKind.JOINING, node)

    @cached_property
    def _weakest_links(self) -> dict[int, radio.WeakestLink]:
        """The weakest link of each node's best path at the end, as it is without jammers."""
        scenario, links = self.evidence.scenario, self._links
        if self._exposed:
            links = radio.final_links(scenario, self.evidence.network.faults, jammers=False)
        return radio.weakest_links(links, scenario.nodes)

    def _held_up_by_link(self, node: int) -> radio.WeakestLink | None:
        """A weak link that every path of the node has, if it had that while it tried to join."""
        network, weak = self.evidence.network, self._weakest_links.get(node)
        if weak is None or weak.success >= WEAK_LINK:
            return None
        joined_s = network.nodes[node].joined_s or math.inf
        changed = self.moving or any(step["t"] > joined_s for step in network.faults)
        return weak if network.hops(node) is None or not changed else None

    def _held_up_by_event(self, node: int) -> Cause | None:
        """A fault on its path that began before it joined, and ended too late for the traffic."""
        network, scripted = self.evidence.network, self.scripted
        path, joined_s = network.path(node), network.nodes[node].joined_s
        late_s = self.evidence.scenario.warmup_s / 2
        if joined_s is None:
            return None
        for link in pairwise(path):
            for outage in scripted.outages_between(*link):
                if late_s < (outage.up_s or 0) <= joined_s:
                    return Cause(CauseKind.OUTAGE, outage.ends[0])
        for step in network.faults:
            kind = {"reboot": CauseKind.DEAD, "move": CauseKind.RANGE}.get(step["action"])
            if kind and step["node"] in path and late_s < step["t"] <= joined_s:
                return Cause(kind, step["node"])
        return None

    def _crowded(self, node: int) -> bool:
        stats = self.evidence.stats
        around = [stats[each] for each in (node, *self._links[node])]
        heard = sum(node_stats.broadcast_heard for node_stats in around)
        collided = sum(node_stats.broadcast_collided for node_stats in around)
        return crowded(heard, collided) or broadcast_load(self.evidence, node) >= CROWDED_LOAD
