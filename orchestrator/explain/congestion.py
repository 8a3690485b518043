"""How crowded the broadcast cells are."""

import math

from orchestrator.explain.evidence import Evidence

CROWDED_COLLISIONS = 0.3  # of the receptions in broadcast cells
CROWDED_LOAD = 0.8  # frames per broadcast cell, from a node and those that it hears
ENOUGH_RECEPTIONS = 100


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
