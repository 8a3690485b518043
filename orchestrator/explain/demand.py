"""The traffic that the nodes offer to each link, whether or not it got that far."""

import math
from collections import Counter, defaultdict
from functools import cached_property
from typing import NamedTuple

from node_agent.base.packet_names import reply_flow
from orchestrator.explain.evidence import Evidence
from orchestrator.explain.node_stats import CellSupply, succeeded
from orchestrator.results.ledger import REPLIES, TRAFFIC

FULL_USE = 0.85  # of a node's cells: above it a longer queue adds delay, and saves little
UNFRAGMENTED_BYTES, FRAGMENT_BYTES, HEADER_BYTES = 64, 96, 56  # roughly
MAX_ETX = 4  # RPL leaves a worse link
HEAVY = 0.25  # of the heaviest flow's frames, from which another has a part in an overload


class LinkLoad:
    """What one node is to send to one neighbour."""

    def __init__(self) -> None:
        self.packets_per_s = self.frames_per_s = 0.0  # the second with fragments and retries
        self.by_flow: defaultdict[str, float] = defaultdict(float)  # frames, with its replies
        self.sources: set[int] = set()
        self.makers: set[int] = set()  # the same, but for a reply the source of its request


class CellLoad(NamedTuple):
    """What is asked of the cells in which a node sends, and what they carry."""

    supply: CellSupply
    senders: list[int]  # all who use them
    packets_per_s: float
    frames_per_s: float  # with fragments, and with retries after link loss
    cells_per_s: float

    @property
    def overloaded(self) -> bool:
        """Whether the cells are too few on average, so that no queue is long enough.

        Firmware's are not known.
        """
        return self.frames_per_s >= FULL_USE * self.cells_per_s > 0


class Demand:
    """The load that every flow and its replies put on each link of the tree.

    A node that has no parent at the end counts under the one that it sent to most.
    """

    def __init__(self, evidence: Evidence) -> None:
        self._evidence, scenario, flows = evidence, evidence.scenario, evidence.results.flows
        self.slots_per_s = 1000 / scenario.tsch.slot_ms
        self.parents = self._usual_parents()
        self.children: dict[int, list[int]] = {}
        for node, parent in self.parents.items():
            self.children.setdefault(parent, []).append(node)
        self.links: defaultdict[tuple[int, int], LinkLoad] = defaultdict(LinkLoad)  # from, to
        self.burst = self.fragments = 1  # the most of any flow that made packets
        requests = {REPLIES: TRAFFIC} | {reply_flow(flow): flow for flow in flows}
        etx = {node: self._etx(node) for node in evidence.stats}
        for (name, source, destination), made in evidence.offered.items():
            flow, rate = requests.get(name, name), made / (scenario.duration_s or math.inf)
            if name == TRAFFIC:
                rate = max(rate, evidence.peak_ppm[0] / 60, evidence.peak_ppm[source] / 60)
            settings = flows[flow]
            size, fragments = settings.payload_bytes, 1
            if size > UNFRAGMENTED_BYTES:
                fragments = math.ceil((size + HEADER_BYTES) / FRAGMENT_BYTES)
            self.fragments = max(self.fragments, fragments)
            self.burst = max(self.burst, settings.burst_size * (settings.pattern == "burst"))
            for link in self._route(source, destination):
                load, frames = self.links[link], rate * fragments * etx[link[0]]
                load.packets_per_s += rate
                load.frames_per_s += frames
                load.by_flow[flow] += frames
                load.sources.add(source)
                load.makers.add(destination or source if name in requests else source)

    @property
    def busiest_link(self) -> float:
        """The most frames a second on one link."""
        return max((load.frames_per_s for load in self.links.values()), default=0)

    @property
    def busiest_link_down(self) -> float:
        """The same, from a parent to a child."""
        down = (load for (a, b), load in self.links.items() if self.parents.get(b) == a)
        return max((load.frames_per_s for load in down), default=0)

    @property
    def busiest_sender(self) -> float:
        """The most frames a second from one node."""
        return max(self._frames_at(0).values())

    @property
    def busiest_radio(self) -> float:
        """The share of all slots that the busiest node needs, to receive and to send."""
        sent, received = self._frames_at(0), self._frames_at(1)
        return max(sent[node] + received[node] for node in sent) / self.slots_per_s

    @property
    def busiest_neighbourhood(self) -> float:
        """The most frames a second from a node and those that it hears."""
        sent, nodes = self._frames_at(0), self._evidence.network.nodes.values()
        return max(sum(sent[each] for each in (node.id, *node.hears)) for node in nodes)

    @property
    def heavy_flows(self) -> set[str]:
        """The flows that make the load of the busiest link, if any of our nodes do."""
        busiest = max(self.links.values(), key=lambda load: load.frames_per_s, default=LinkLoad())
        nodes = [self._evidence.network.nodes[node] for node in busiest.makers]
        if all(node.firmware or node.external for node in nodes):
            return set()
        least = HEAVY * max(busiest.by_flow.values(), default=0)
        return {flow for flow, frames in busiest.by_flow.items() if frames >= least}

    def load(self, node: int) -> CellLoad:
        """The load on the cells that a node mostly had when its queue overflowed, or has now."""
        evidence = self._evidence
        overflows = evidence.stats[node].overflows.most_common(1)
        supply = (
            overflows[0][0] if overflows else evidence.causes.supply(node, evidence.scenario.end_s)
        )
        receiver = supply.child or self.parents.get(node)
        if supply.broadcast:
            around = {node, *evidence.network.nodes[node].hears}
            links = [link for link in self.links if link[0] in around]
        elif supply.shared and receiver and self._cells_are_the_receivers:
            links = [link for link in self.links if link[1] == receiver]
        else:
            links = [link for link in self.links if link[0] == node]
            links = [link for link in links if link[1] == receiver or not supply.dedicated]
        return CellLoad(
            supply,
            sorted({node, *(sender for sender, _ in links)}),
            sum(self.links[link].packets_per_s for link in links),
            sum(self.links[link].frames_per_s for link in links),
            supply.cells * self.slots_per_s / supply.slotframe,
        )

    def _frames_at(self, end: int) -> dict[int, float]:
        """The frames a second that each node sends (end 0) or receives (end 1)."""
        frames = dict.fromkeys(self._evidence.stats, 0.0)
        for link, load in self.links.items():
            frames[link[end]] += load.frames_per_s
        return frames

    @cached_property
    def _cells_are_the_receivers(self) -> bool:
        """Whether a parent listens for all its children in the same cells."""
        return not any(
            cell["rx"] and cell["kind"] != "eb" and cell["neighbor"] is not None
            for node in self._evidence.network.nodes.values()
            for cell in node.cells
        )

    def _usual_parents(self) -> dict[int, int]:
        """A tree grown from the roots, along the links that were used most."""
        stats, network = self._evidence.stats, self._evidence.network
        used = Counter[tuple[int, int]]()
        for node, node_stats in stats.items():
            used.update({(node, peer): 0 for peer in network.nodes[node].hears})
            used.update({(node, peer): n.total() for peer, n in node_stats.attempts.items()})
        parents = {
            node.id: node.parent
            for node in network.nodes.values()
            if node.parent is not None and network.hops(node.id) is not None
        }
        placed = {*parents, *(node.id for node in network.nodes.values() if node.root)}
        links = [link for link, _ in used.most_common() if link[0] not in placed]
        while link := next((each for each in links if each[1] in placed), None):
            parents[link[0]] = link[1]
            placed.add(link[0])
            links = [each for each in links if each[0] != link[0]]
        return parents

    def _route(self, source: int, destination: int | None) -> list[tuple[int, int]]:
        """The links of a packet's way. In storing mode it turns at the first common ancestor."""
        up, down = self._links_above(source), self._links_above(destination)
        if self._evidence.scenario.rpl.mode == "storing" or set(down) <= set(up):
            up, down = [each for each in up if each not in down], [x for x in down if x not in up]
        return up + [(parent, child) for child, parent in down]

    def _links_above(self, node: int | None) -> list[tuple[int, int]]:
        links = []
        while node in self.parents:
            links.append((node, self.parents[node]))
            node = self.parents[node]
        return links

    def _etx(self, node: int) -> float:
        """A node's attempts for each frame, without collisions, which other cells would end."""
        outcomes = sum(self._evidence.stats[node].attempts.values(), Counter[str]())
        good = succeeded(outcomes)
        faded = sum(outcomes[outcome] for outcome in ("link_loss", "ack_lost", "jammed"))
        return min(MAX_ETX, 1 + faded / good) if good else 1
