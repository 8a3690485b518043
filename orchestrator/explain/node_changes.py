"""Changes to single nodes: their pinned parents, their keys and their schedulers."""

from collections.abc import Collection

from orchestrator.explain.change import Change
from orchestrator.explain.evidence import Evidence
from orchestrator.explain.fitting import Fitter
from orchestrator.explain.node_stats import WEAK_LINK
from orchestrator.explain.phrases import named
from orchestrator.scenario import Scenario


class NodeChanges:
    """Proposes keys of `[[node]]`, for our own nodes."""

    def __init__(self, scenario: Scenario, evidence: Evidence, fitter: Fitter) -> None:
        self._scenario, self._network, self._fitter = scenario, evidence.network, fitter
        self._ours = {n.id: n for n in scenario.nodes if not (n.firmware or n.external)}

    def unpinned(self, one: int, other: int) -> Change | None:
        """Another parent for the end of a weak link that is pinned to the other end."""
        for node, parent in (one, other), (other, one):
            if node in self._ours and self._ours[node].parent == parent:
                return self._pin({node: self._other_parent(node, [parent])})
        return None

    def parents_around(self, avoided: Collection[int]) -> Change | None:
        """Parents for the children of these nodes, where another path is in range."""
        nodes = self._network.nodes
        children = [node for node in self._ours if nodes[node].parent in avoided]
        return self._pin({child: self._other_parent(child, avoided) for child in children})

    def same_keys(self) -> Change | None:
        """The network's keys for the nodes that have others. It shows no key."""
        nodes = [
            n
            for n, node in self._ours.items()
            if node.security != self._scenario.security
            or (node.psk and node.psk.own != node.psk.registered)
        ]
        keys = [key for node in nodes for key in self._fitter.written_at(node, "security")]
        purpose = f"Give {named('node', nodes)} the network's keys"
        return Change(purpose, {key: {} for key in keys}) if keys else None

    def same_scheduler(self) -> Change | None:
        """The network's scheduler for the nodes that have another."""
        name, settings_of = self._scenario.scheduler, self._scenario.settings_of
        nodes = [node for node in self._ours if settings_of(node).scheduler != name]
        keys = self._fitter.at_nodes((node, "scheduler.name", name) for node in nodes)
        return (
            Change(f"Give {named('node', nodes)} the network's scheduler", keys) if keys else None
        )

    def _pin(self, parents: dict[int, int | None]) -> Change | None:
        pins = [(node, "parent", parent) for node, parent in parents.items() if parent]
        purpose = f"Give {named('node', (pin[0] for pin in pins))} another parent"
        return Change(purpose, self._fitter.at_nodes(pins)) if pins else None

    def _other_parent(self, node: int, avoided: Collection[int]) -> int | None:
        """The joined neighbour with the best link, whose path has neither it nor those nodes."""
        network = self._network
        links = {
            other: prr * network.nodes[other].hears.get(node, 0)
            for other, prr in network.nodes[node].hears.items()
            if network.hops(other) is not None and {node, *avoided}.isdisjoint(network.path(other))
        }
        good = [other for other, success in links.items() if success >= WEAK_LINK]
        return max(good, key=lambda other: (links[other], -len(network.path(other))), default=None)
