"""How long the network takes to recover from each fault."""

from dataclasses import dataclass, field
from typing import Any

from channel_broker.protocol import Event
from orchestrator.results.network import Network


@dataclass
class _Fault:
    event: Event
    affected: list[int]  # those whose path to the root it touched
    waiting: set[int]  # not yet delivering again
    recovered_s: float = 0.0
    silent: set[int] = field(default_factory=set)  # no packet made since


class Faults:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._all: list[_Fault] = []
        self.open: list[_Fault] = []

    def begin(self, event: Event) -> None:
        """Call before the network takes the event, while the tree is still as it was."""
        network, node = self._network, event["node"]
        if event["action"] == "rate":
            return
        touched = {node}
        if event["action"] == "link":
            ends = {node: event["to"], event["to"]: node}
            touched = {end for end, other in ends.items() if network.nodes[end].parent == other}
        if event["action"] == "reboot":  # those that its death cut off have no path through it
            for earlier in self.open:
                if earlier.event["node"] == node:
                    touched |= earlier.waiting
        affected = [
            each.id
            for each in network.nodes.values()
            if not (each.root or each.external)
            and touched.intersection(network.path(each.id))
            and (each.alive or (each.id == node and event["action"] == "reboot"))
        ]
        fault = _Fault(event, affected, set(affected), silent=set(affected))
        self._all.append(fault)
        self.open.append(fault)
        if event["action"] == "kill":
            if node in affected:
                affected.remove(node)
            for each in self.open:
                each.waiting.discard(node)
        self._close_finished()

    def generated(self, origin: int) -> None:
        for fault in self.open:
            fault.silent.discard(origin)

    def delivered(self, origin: int, born: float, now: float) -> None:
        for fault in self.open:
            if origin in fault.waiting and born >= fault.event["t"]:
                fault.waiting.remove(origin)
                fault.recovered_s = now - fault.event["t"]
        self._close_finished()

    def rejoined(self, node: int, now: float) -> None:
        """Without traffic, a node has recovered once its parents lead to a root again."""
        network = self._network
        for fault in self.open:
            for each in fault.waiting & fault.silent:
                if node in network.path(each) and network.hops(each) is not None:
                    fault.recovered_s = now - fault.event["t"]

    def summary(self) -> list[dict[str, Any]]:
        rows = []
        for fault in self._all:
            event = fault.event
            lost = sorted(
                node
                for node in fault.waiting
                if node not in fault.silent or self._network.hops(node) is None
            )
            rows.append(
                {
                    "at_s": event["t"],
                    "action": event["action"],
                    "node": event["node"],
                    "affected": fault.affected,
                    "recovery_s": None if lost else round(fault.recovered_s, 3),
                    "unrecovered": lost,
                }
            )
        return rows

    def _close_finished(self) -> None:
        self.open = [fault for fault in self.open if fault.waiting]
