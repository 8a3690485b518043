"""Nodes whose EBs destroy each other, since a hash gave them the same cell."""

from collections import defaultdict
from typing import NamedTuple

from orchestrator.explain import radio
from orchestrator.explain.evidence import Evidence


class EbCell(NamedTuple):
    """A cell that is for EBs alone."""

    slotframe: int  # its length
    slot: int
    channel: int  # the offset


class EbClash(NamedTuple):
    """`sender`'s EBs are destroyed by those of `rival`."""

    sender: int
    rival: int
    cell: EbCell


def eb_clashes(evidence: Evidence) -> dict[int, EbClash]:
    """Find the clash for each node that is still scanning, and can hear no neighbour's EBs."""
    network, scenario = evidence.network, evidence.scenario
    cells = {
        node.id: EbCell(node.lengths[c["slotframe"]], c["slot"], c["channel"])
        for node in network.nodes.values()
        for c in node.cells
        if c["kind"] == "eb" and c["tx"] and network.hops(node.id) is not None
    }
    owners = defaultdict(set)
    for node, cell in cells.items():
        owners[cell].add(node)
    if len(owners) == len(cells) or all(node.synchronised for node in network.nodes.values()):
        return {}
    [medium] = radio.replay(scenario, [scenario.end_s], network.faults, jammers=False)
    channel = scenario.tsch.hopping[0]

    def clash(listener: int, sender: int) -> EbClash | None:
        for rival in sorted(owners[cells[sender]] - {sender, listener} if sender in cells else ()):
            heard = medium.resolve(listener, channel, [sender], {sender, rival})
            if heard.cause == "collision":
                return EbClash(sender, rival, cells[sender])
        return None

    found = {}
    for node, state in network.nodes.items():
        clashes = [
            clash(node, sender) if node in medium.reach(sender, channel) else None
            for sender in state.hears
            if network.hops(sender) is not None and not state.synchronised
        ]
        if clashes and all(clashes) and clashes[0]:
            found[node] = clashes[0]
    return found
