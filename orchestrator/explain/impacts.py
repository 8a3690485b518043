"""Adds up the harm done by each kind of cause, once the whole run is known."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from channel_broker.events import POWER_OFF
from orchestrator.explain.evidence import Evidence
from orchestrator.explain.resolver import CauseResolver, crowded
from orchestrator.explain.root_cause import CauseKind

SIGNIFICANT_SHARE = 0.25  # of the failed attempts at the node with the most


@dataclass
class Impact:
    """The harm done by one kind of cause: packets lost, attempts failed and nodes left out."""

    reasons: Counter[str] = field(default_factory=Counter)  # for the drops
    flows: Counter[str] = field(default_factory=Counter)  # of the packets lost
    places: Counter[int] = field(default_factory=Counter)  # the nodes that dropped them
    # By the node at the centre of the cause:
    lost: Counter[int] = field(default_factory=Counter)
    failed: Counter[int] = field(default_factory=Counter)
    failed_directly: Counter[int] = field(default_factory=Counter)  # not at a node left scanning
    cut_off: dict[int, int] = field(default_factory=dict)  # unjoined node -> that centre

    @property
    def nodes(self) -> list[int]:
        """The nodes at the centre of the cause, the worst first."""
        cut_off = Counter(self.cut_off.values())
        return sorted(
            {*self.lost, *self.failed, *cut_off},
            key=lambda node: (-self.lost[node], -cut_off[node], -self.failed[node], node),
        )

    @property
    def concerned(self) -> set[int]:
        """The nodes whose settings matter: those at the centre, and those that dropped packets."""
        return {*self.nodes, *self.places}

    @property
    def failing_nodes(self) -> list[int]:
        """As `nodes`, but led by one whose failed attempts show the cause.

        A few failures in the warm-up can cost a parent, and so many packets later.
        """
        nodes, most = self.nodes, max(self.failed.values(), default=0)
        first = next(node for node in nodes if self.failed[node] >= SIGNIFICANT_SHARE * most)
        return [first, *(node for node in nodes if node != first)]


def impacts(evidence: Evidence, resolver: CauseResolver) -> dict[CauseKind, Impact]:
    """The harm done by each kind of cause."""
    found: defaultdict[CauseKind, Impact] = defaultdict(Impact)
    for (cause, reason, flow, place), count in evidence.lost.items():
        kind, node = resolver.resolve(cause)
        found[kind].lost[node] += count
        found[kind].reasons[reason] += count
        found[kind].flows[flow] += count
        found[kind].places[place] += count
    for cause, count in evidence.failed.items():
        kind, node = resolver.resolve(cause)
        found[kind].failed[node] += count
        found[kind].failed_directly[node] += count - evidence.knock_on[cause]
    for node, cause in resolver.cut_off.items():
        found[cause.kind].cut_off[node] = cause.node
    # Adding nothing gives these a finding, though they may have cost nothing.
    for step in evidence.network.faults:
        if step["action"] in POWER_OFF:
            found[CauseKind.DEAD].lost[step["node"]] += 0
    for parent, _ in evidence.refusals:
        found[CauseKind.FULL].lost[parent] += 0
    for node in resolver.unknown:
        found[CauseKind.UNKNOWN].lost[node] += 0
    if evidence.jammed:
        found.setdefault(CauseKind.JAMMED, Impact())
    if crowded(evidence.broadcast_heard, evidence.broadcast_collided):
        found.setdefault(CauseKind.BROADCAST, Impact())
    return found


def power_faults(summary: Mapping[str, Any], node: int) -> list[Mapping[str, Any]]:
    """The summary's entries for the times that a node was killed or rebooted."""
    return [f for f in summary["faults"] if f["node"] == node and f["action"] in POWER_OFF]


def lost_routes_down(evidence: Evidence, node: int) -> bool:
    """Whether it is a root, and its reboot mostly cost packets that it had no route for."""
    lost = Counter[bool]()
    for (cause, reason, _, place), number in evidence.lost.items():
        if cause == (CauseKind.DEAD, node):
            lost[(reason, place) == ("no_route", node)] += number
    return evidence.network.nodes[node].root and lost[True] > lost[False]


def nodes_below(summary: Mapping[str, Any], node: int) -> list[int]:
    """The other nodes that its kills and reboots affected."""
    faults = power_faults(summary, node)
    return sorted({each for fault in faults for each in fault["affected"]} - {node})
