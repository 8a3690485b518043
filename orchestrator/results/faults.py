"""How long the network takes to recover from each fault."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from channel_broker.events import ran_out
from channel_broker.protocol import Event
from orchestrator.results.ledger import Packet
from orchestrator.results.network import NetworkState
from orchestrator.scenario import Scenario

_UNROUTED = ("no_route", "not_joined")
_Stream = tuple[str, int, int | None]  # a flow or its replies, from one node to another


@dataclass
class _Fault:
    event: Event
    affected: set[int]  # those whose path to the root it touched
    waiting: dict[int, float]  # not yet delivering again, and since when
    cut_off: set[int]  # had no path at the time, and may get one through what the event mended
    silent: set[int] = field(default_factory=set)  # no packet made since
    rejoined: dict[int, float] = field(default_factory=dict)  # when each one's route came back
    recovered: dict[int, float] = field(default_factory=dict)
    # By node and stream: when the last packet that arrived was made, and the first that was lost.
    flowing: dict[tuple[int, _Stream], float] = field(default_factory=dict)
    broken: dict[tuple[int, _Stream], float] = field(default_factory=dict)
    mended_s: float = 0  # when the last broken stream delivered again

    @property
    def place(self) -> set[int]:
        """The node, or the two ends of the link."""
        return {self.event[key] for key in ("node", "to") if key in self.event}

    def lies_on(self, path: list[int]) -> bool:
        if self.event["action"] == "link":
            return any(set(link) == self.place for link in pairwise(path))
        return self.event["node"] in path

    def wait_for(self, node: int, since: float) -> None:
        self.affected.add(node)
        self.waiting[node] = since
        self.silent.add(node)
        self.recovered.pop(node, None)

    def end(self, node: int, now: float) -> None:
        del self.waiting[node]
        self.recovered[node] = now


class Faults:
    """Times each fault until its nodes' packets arrive again, in every flow that lost some."""

    def __init__(self, network: NetworkState, scenario: Scenario) -> None:
        self._network, self._warmup_s = network, scenario.warmup_s
        self._notice_s = scenario.tsch.desync_s  # by when a node knows that its parent is gone
        self._all: list[_Fault] = []
        self._latest: dict[int, _Fault] = {}  # that affected each node
        self._open: list[_Fault] = []  # those that still wait for a node

    def begin(self, event: Event) -> None:
        """Take a fault's event, before the network does, while the tree is still as it was."""
        network, node, action = self._network, event["node"], event["action"]
        motes = {
            each.id
            for each in network.nodes.values()
            if not (each.root or (each.external and each.joined_s is None))
            and (each.alive or (each.id == node and action == "reboot"))
        }
        fault = _Fault(event, set(), {}, set())
        affected = {each for each in motes if fault.lies_on(network.path(each))}
        if action in ("reboot", "move") or (action == "link" and event["prr"] > 0):
            # It may mend something, for nodes that have no path to show it.
            cut_off = {each for each in motes if network.hops(each) is None}
            affected |= cut_off & fault.place
            for earlier in self._open:
                if earlier.place == fault.place:
                    affected |= motes & earlier.waiting.keys()
            fault.cut_off = cut_off - affected
        if action == "kill":
            affected.discard(node)
            for earlier in self._open:
                earlier.waiting.pop(node, None)
                earlier.broken = {k: at for k, at in earlier.broken.items() if node not in k[1][1:]}
        for each in affected:
            fault.wait_for(each, event["t"])
            self._latest[each] = fault
        self._all.append(fault)
        self._open.append(fault)
        self._close_finished()

    def made(self, packet: Packet) -> None:
        """Take a new packet."""
        origin, now = self._network.far_end(packet), packet.last["t"]
        for fault in self._open:
            if origin in fault.silent and origin in fault.waiting:
                at_s: float = fault.event["t"]
                over = origin in fault.rejoined or now - at_s > self._notice_s
                # The wait for the traffic to begin is no part of a recovery.
                if at_s < self._warmup_s <= now and over and self._network.hops(origin) is not None:
                    fault.end(origin, fault.rejoined.get(origin, at_s))
            fault.silent.discard(origin)

    def arrived(self, packet: Packet) -> None:
        """Take a packet that has arrived for the first time."""
        now, ends = packet.last["t"], self._ends(packet)
        for end in ends:
            if (fault := self._latest.get(end[0])) and packet.made_s >= fault.event["t"]:
                fault.flowing[end] = packet.made_s
        if not self._open:
            return
        origin = self._network.reached_by(packet) or 0
        for fault in self._open:
            if origin in fault.waiting and packet.born >= fault.waiting[origin]:
                fault.end(origin, now)
            for end in ends:
                if packet.made_s >= fault.broken.get(end, math.inf):
                    del fault.broken[end]
                    fault.mended_s = now
        self._close_finished()

    def lost(self, packet: Packet) -> None:
        """Take a lost packet. If a fault is the likely cause, wait for its stream too.

        One direction may work long before the other: a root that reboots forgets its routes down.
        """
        ends, made_s, unrouted = self._ends(packet), packet.made_s, packet.outcome in _UNROUTED
        if not all(self._network.nodes[node].alive for node, _ in ends):
            return
        for end in ends:
            if (fault := self._latest.get(end[0])) is None or made_s < fault.event["t"]:
                continue
            recent = made_s - fault.event["t"] <= self._notice_s
            if end in fault.flowing:  # a route may outlast the fault for a while
                touched = recent and unrouted and made_s > fault.flowing[end]
            else:
                touched = recent or unrouted or end[0] in fault.waiting
            if touched:
                fault.broken.setdefault(end, made_s)
                self._reopen(fault)

    def route_changed(self, event: Event) -> None:
        """Take a node's new parent or its loss of one, after the network has."""
        network, node, now = self._network, event["node"], event["t"]
        if network.hops(node) is None:
            self._relapse(node, now)
            return
        watched = set().union(*(fault.waiting.keys() | fault.cut_off for fault in self._open))
        paths = {each: path for each in watched if node in (path := network.path(each))}
        for fault in self._open:
            for each, path in paths.items():
                if each in fault.cut_off:
                    fault.cut_off.remove(each)
                    if fault.lies_on(path):
                        fault.wait_for(each, fault.event["t"])
                fault.rejoined[each] = now

    def summary(self, now_s: float = math.inf) -> list[dict[str, Any]]:
        """A row for each fault. A node with no packets has recovered once it has a route again.

        At `now_s` in a run that goes on, a node may not have noticed the loss of its route yet.
        """
        rows = []
        for fault in self._all:
            event, hops = fault.event, self._network.hops
            sure = fault.silent
            if now_s - event["t"] <= self._notice_s:
                sure = sure.intersection(fault.rejoined)
            lost = {node for node in fault.waiting if node not in sure or hops(node) is None}
            lost |= {node for node, _ in fault.broken}
            ends = [at_s for node, at_s in fault.rejoined.items() if node in fault.waiting]
            last_s = max([event["t"], fault.mended_s, *ends, *fault.recovered.values()])
            rows.append(
                {
                    "at_s": event["t"],
                    "action": event["action"],
                    "node": event["node"],
                    **({"to": event["to"], "prr": event["prr"]} if "to" in event else {}),
                    **({"cause": event["cause"]} if ran_out(event) else {}),
                    "affected": sorted(fault.affected),
                    "recovery_s": None if lost else round(last_s - event["t"], 3),
                    "unrecovered": sorted(lost),
                }
            )
        return rows

    def _relapse(self, node: int, now: float) -> None:
        """Wait again for those who had recovered, and have now lost their route after all.

        A packet may get through before a fault takes the route, as when only ACKs are lost.
        """
        network = self._network
        for each, fault in self._latest.items():
            recent = now - fault.event["t"] <= self._notice_s
            if recent and each in fault.recovered and node in network.path(each):
                fault.wait_for(each, now)
                self._reopen(fault)

    def _ends(self, packet: Packet) -> list[tuple[int, _Stream]]:
        """Each node at an end of the packet's stream, with that stream."""
        stream = packet.flow, packet.source, packet.destination
        return [(node, stream) for node in stream[1:] if node and node in self._network.nodes]

    def _reopen(self, fault: _Fault) -> None:
        if not any(fault is other for other in self._open):
            self._open.append(fault)

    def _close_finished(self) -> None:
        self._open = [each for each in self._open if each.waiting or each.cut_off or each.broken]


def fault_text(fault: Mapping[str, Any]) -> str:
    """An item of the summary's `faults`, as a line."""
    what = f"{fault['action']} at node {fault['node']}"
    if ran_out(fault):
        what = f"empty battery at node {fault['node']}"
    if "to" in fault:
        what = f"link from node {fault['node']} to {fault['to']} set to a PRR of {fault['prr']:g}"
    if not fault["affected"]:
        outcome = "no other route depended on it"
    elif fault["recovery_s"] is None:
        outcome = f"{len(fault['unrecovered'])} of {len(fault['affected'])} nodes did not recover"
    else:
        outcome = f"recovered in {fault['recovery_s']:,.1f} s"
    return f"At {fault['at_s']:,.0f} s, {what}: {outcome}"
