"""Packet replication and elimination: each packet goes up through two parents."""

from dataclasses import dataclass

from node_agent.rpl.objectives import Objective
from node_agent.rpl.routing import Routing, within


@dataclass(frozen=True)
class ReplicateSettings:
    copies: int = 2

    def __post_init__(self):
        within(self, copies=(1, 8))


class Replicate(Routing):
    name = "replicate"
    Settings = ReplicateSettings  # the table [routing.replicate]

    def forwards(self, packet):
        return not packet.repeated  # or the copies would double at every hop

    def next_hops(self, packet, next_hop):
        if packet.kind != "data" or next_hop != self.node.parent:
            return [next_hop]
        others = [each.id for each in self.node.candidates if each.id != next_hop]
        return [next_hop, *others][: self.settings.copies]


class Hops(Objective):
    """Ranks that count hops, so that every neighbour nearer to the root stays a candidate."""

    name = "hops"
    code_point = 0

    def path_cost(self, neighbor, rank, etx):
        return rank + self.min_hop_rank_increase

    def accepts(self, neighbor, cost, etx):
        return True
