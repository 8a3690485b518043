"""The model of the network: the state of every node, as its events tell it."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from channel_broker.events import FAULTS, powers_off, ran_out
from channel_broker.protocol import Event
from orchestrator.results.ledger import Packet
from orchestrator.scenario import CheckedNode

# The events that change the model.
CHANGES = (
    *("schedule", "parent_changed", "synchronised", "desynchronised", "join_refused"),
    *("cojp_requested", "cojp_joined", "cojp_rejected"),
    *("scenario_event", "radio_time", "final_state", "final_links"),
)


@dataclass
class NodeState:
    """One node, after the latest event."""

    id: int
    root: bool
    external: bool
    firmware: bool = False
    secured: bool = False
    alive: bool = True
    synchronised: bool = False
    time_source: int | None = None
    parent: int | None = None
    former_parent: int | None = None  # before it last changed parent or lost synchronisation
    rank: int | None = None
    synchronised_s: float | None = None  # the first time
    joined_s: float | None = None  # the first time
    # Of secure joining, with the first time of each step:
    pledge: bool = False
    has_keys: bool = False
    requested_s: float | None = None
    keys_s: float | None = None
    requests: int = 0
    slotframes: dict[int, list[dict[str, Any]]] = field(default_factory=dict)  # their cells
    lengths: dict[int, int] = field(default_factory=dict)  # of every slotframe that it has had
    refusal: Event | None = None  # the last frame that it could not follow, until it has one
    radio_us: tuple[int, int] | None = None  # sending and listening
    tx_ma: float | None = None  # its mean current for sending, if its power has changed
    ran_out: bool = False  # it is dead, of an empty battery
    # Known only at the end:
    candidates: Sequence[int] | None = None  # for its parent
    unknown: str | None = None  # why its frames cannot show whether it has one
    hears: dict[int, float] = field(default_factory=dict)  # the PRR from each node in range

    def reset(self) -> None:
        """Forget the network, as a node does that loses synchronisation or power."""
        self.synchronised, self.former_parent = False, self.parent
        self.time_source = self.parent = self.rank = None
        self.slotframes, self.has_keys = {}, False

    @property
    def cells(self) -> list[dict[str, Any]]:
        return [cell for _, cells in sorted(self.slotframes.items()) for cell in cells]


class NetworkState:
    """`nodes` has each node's state by id, and `faults` the `scenario_event` of each fault."""

    def __init__(self, nodes: Sequence[CheckedNode]) -> None:
        self.nodes = {
            node.id: NodeState(
                node.id,
                node.root,
                node.external,
                bool(node.firmware),
                bool(node.security),
                not node.absent,
                pledge=bool(node.psk),
            )
            for node in nodes
        }
        self.faults: list[Event] = []

    def update(self, event: Event) -> None:
        """Take one of the `CHANGES`."""
        node, kind = self.nodes.get(event["node"]), event["event"]
        if node is None:
            return
        if kind == "schedule":
            node.slotframes[event["slotframe"]] = event["cells"]
            node.lengths[event["slotframe"]] = event["length"]
        elif kind == "parent_changed":
            node.former_parent, node.parent = node.parent, event["parent"]
            node.rank, node.refusal = event["rank"] if event["root"] else None, None
            if node.joined_s is None:
                node.joined_s = event["t"]
        elif kind == "synchronised":
            node.synchronised, node.time_source = True, event["time_source"]
            if node.synchronised_s is None:
                node.synchronised_s = event["t"]
            if node.refusal and node.refusal["kind"] == "eb":
                node.refusal = None
        elif kind == "join_refused":
            if node.refusal is None or node.refusal["kind"] == "eb":  # a DIO is the later step
                node.refusal = event
        elif kind == "cojp_requested":
            node.requests += 1
            if node.requested_s is None:
                node.requested_s = event["t"]
        elif kind == "cojp_joined":
            node.has_keys, node.refusal = True, None
            if node.keys_s is None:
                node.keys_s = event["t"]
        elif kind == "cojp_rejected":
            pledge = self.nodes.get(event["pledge"] or 0)
            if pledge and pledge.pledge and not pledge.has_keys and event["cause"] == "key":
                text = f"the registrar at node {node.id} has another security.psk for it"
                pledge.refusal = {"sender": node.id, "kind": "join", "cause": "key", "text": text}
        elif kind == "desynchronised":
            node.reset()
        elif kind == "scenario_event" and event["action"] in FAULTS:
            self.faults.append(event)
            if powers_off(event):
                node.reset()
                node.alive, node.ran_out = event["action"] == "reboot", ran_out(event)
        elif kind == "radio_time":
            node.radio_us = event["tx_us"], event["rx_us"]
            node.tx_ma = event.get("tx_ma")
        elif kind == "final_state":
            node.rank, node.candidates = event["rank"], event["candidates"]
            node.unknown = event.get("unknown")
            node.synchronised |= "heard" in event  # without slots, no event says that it sends
        elif kind == "final_links":
            node.hears = dict(event["hears"])

    def closed(self, closing: Iterable[Event]) -> "NetworkState":
        """A copy that has also taken these `radio_time` and `final_links` events."""
        network = copy.copy(self)
        network.nodes = {id: NodeState(**vars(node)) for id, node in self.nodes.items()}
        for event in closing:
            network.update(event)
        return network

    def path(self, node: int) -> list[int]:
        """The node and its ancestors, up to a root, a node with no parent, or a loop."""
        path = [node]
        while (parent := self.nodes[path[-1]].parent) in self.nodes and parent not in path:
            assert parent is not None
            path.append(parent)
        return path

    def hops(self, node: int) -> int | None:
        """How far a node is from its root; None unless its parents lead to a live one."""
        path = self.path(node)
        top = self.nodes[path[-1]]
        return len(path) - 1 if top.root and top.alive else None

    def far_end(self, packet: Packet) -> int:
        """The node whose route a packet takes: its source, or its destination if a root made it."""
        target = self.nodes.get(packet.destination or 0)
        return target.id if target and self.nodes[packet.source].root else packet.source

    def reached_by(self, packet: Packet) -> int | None:
        """The node whose route works, to judge by a packet's arrival.

        None if the packet went between nodes that are both cut off from the roots.
        """
        node = self.far_end(packet)
        return node if packet.destination is None or self.hops(node) is not None else None
