"""`summary.json`."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from channel_broker.protocol import Event
from node_agent.base.metrics import COUNTED, MEASURED
from node_agent.wire import frame_kind
from orchestrator.results.faults import Faults
from orchestrator.results.flows import flows_summary
from orchestrator.results.inference import watched
from orchestrator.results.ledger import Ledger, distribution_ms, is_traffic
from orchestrator.results.metrics import Metrics
from orchestrator.results.network import Network, NodeState, node_names
from orchestrator.results.settling import Settling
from orchestrator.scenario import Scenario

FORMAT = 1
FRAME_KINDS = ("eb", "ack", "sixp", "dio", "dis", "dao", "data", "keepalive")

Handler = Callable[[Event], object]


class Metric(NamedTuple):
    label: str
    unit: str
    scale: float  # from the stored value to the one shown
    digits: int

    def show(self, value: float | None) -> str:
        return "n/a" if value is None else f"{value * self.scale:,.{self.digits}f}"


# The paper's six, by their columns in `results.csv`.
METRICS = {
    "pdr": Metric("Delivery ratio", "%", 100, 2),
    "delay_ms": Metric("Mean delay", "ms", 1, 1),
    "lost_per_min": Metric("Lost packets", "a minute", 1, 1),
    "duty_cycle_pct": Metric("Duty cycle", "%", 1, 2),
    "queue_loss_per_node": Metric("Queue loss", "per node", 1, 1),
    "throughput_ppm": Metric("Throughput", "packets a minute", 1, 1),
}


def headline(summary: Mapping[str, Any]) -> dict[str, float | None]:
    """The six metrics of a summary."""
    return {key: summary[key] for key in METRICS} | {"delay_ms": summary["delay_ms"]["mean"]}


def counting_note(summary: Mapping[str, Any]) -> str | None:
    """In words, how the packets of nodes that log none were counted."""
    if not (counted := summary.get("counted")):
        return None
    sentences = []
    if nodes := counted["by_line"]:
        sentences.append(f"Packets of {node_names(nodes)} count from their printed lines.")
    if nodes := counted["by_frame"]:
        sentences.append(
            f"Packets of {node_names(nodes)} count from their first frame, "
            "so any that never reached the air are missing."
        )
    if left_out := counted["left_out"]:
        sentences.append(f"Not counted: {left_out:,} made in the warm-up or the drain.")
    return " ".join(sentences)


class Results:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.ledger = Ledger(inferring=bool(watched(scenario)))
        self._inferred: dict[str, set[int]] = {"tx": set(), "serial": set()}  # makers, by `source`
        self._uncounted = 0
        self.network = Network(scenario.nodes)
        self._faults = Faults(self.network, scenario)
        self._settling = Settling(scenario)
        self._metrics = Metrics()
        self._frames = defaultdict(int, dict.fromkeys(FRAME_KINDS, 0))
        self._limits: dict[str, dict[int, None]] = {}
        handlers: dict[str, Handler] = {
            "tx": self._transmitted,
            "packet_generated": self._generated,
            "packet_received": self.ledger.received,
            "packet_found": self.ledger.found,
            "packet_sent": self.ledger.sent,
            "packet_dropped": self.ledger.dropped,
            "packet_delivered": self._delivered,
            "scenario_event": self._scenario_event,
            "parent_changed": self._parent_changed,
            "desynchronised": self._desynchronised,
            "scheduler_limit": self._limit,
            COUNTED: self._metrics.add,
            MEASURED: self._metrics.add,
        }
        self._handlers = {kind: [handler] for kind, handler in handlers.items()}
        self._others: list[Handler] = [self.network.update]
        self.listeners: list[Callable[[Sequence[Event]], object]] = []  # each takes every batch

    def watch(self, handlers: Mapping[str, Handler]) -> None:
        """Pass on each event of these kinds, once it is counted and before the next one is."""
        for kind, handler in handlers.items():
            self._handlers[kind] = [*self._handlers.get(kind, self._others), handler]

    def add(self, events: Sequence[Event]) -> None:
        handlers, others = self._handlers, self._others
        for event in events:
            for handler in handlers.get(event["event"], others):
                handler(event)
        for listener in self.listeners:
            listener(events)

    def _transmitted(self, event: Event) -> None:
        self._frames[event.get("kind") or frame_kind(bytes.fromhex(event["hex"]))] += 1
        if "acks" in event:
            self._frames["ack"] += len(event["acks"])

    def _generated(self, event: Event) -> None:
        self.ledger.generated(event)
        if "source" in event and "born" in event:
            self._inferred[event["source"]].add(event["node"])
            if not event["counted"]:
                self._uncounted += 1
                return
        if self._faults.open and "flow" not in event:
            self._faults.generated(event["node"], event["t"])

    def _delivered(self, event: Event) -> None:
        self.ledger.delivered(event)
        if self._faults.open and self.ledger.arrived:
            packet, origin, born = self.ledger.arrived
            if is_traffic(packet):
                self._faults.delivered(origin, born, event["t"])

    def _scenario_event(self, event: Event) -> None:
        self._faults.begin(event)
        self.network.update(event)
        if event["action"] in ("kill", "reboot"):
            self.ledger.node_died(event["node"])

    def _parent_changed(self, event: Event) -> None:
        self.network.update(event)
        self._faults.route_changed(event["node"], event["t"])
        self._settling.parent_changed(event)

    def _desynchronised(self, event: Event) -> None:
        self.network.update(event)
        self._faults.route_changed(event["node"], event["t"])

    def _limit(self, event: Event) -> None:
        self._limits.setdefault(event["text"], {})[event["node"]] = None

    def summary(self) -> dict[str, Any]:
        scenario, up = self.scenario, self.ledger.up
        per_node = [self._node(node) for node in self.network.nodes.values()]
        motes = [row for row in per_node if not row["root"]]
        traffic = self.ledger.fates(up)
        lives = [row["battery_days"] for row in motes if row["battery_days"] is not None]
        minutes = scenario.duration_s / 60
        return {
            "format": FORMAT,
            "nodes": len(per_node),
            "joined": sum(row["hops"] is not None for row in per_node),
            **traffic,
            **self._counting(),
            "delay_ms": distribution_ms(up.delays_s),
            "lost_per_min": _ratio(up.dropped.total(), minutes),
            "throughput_ppm": _ratio(traffic["delivered"], minutes),
            "duty_cycle_pct": _mean([row["duty_cycle_pct"] for row in motes]),
            "queue_loss_per_node": _mean([row["dropped"].get("queue_full", 0) for row in motes]),
            "frames": {**self._frames, "total": sum(self._frames.values())},
            "downward": self._replies(),
            **self._flows(),
            "energy": {
                "mean_current_ma": _mean([row["mean_current_ma"] for row in motes]),
                "shortest_battery_days": min(lives, default=None),
            },
            "faults": self._faults.summary(),
            "unsettled": self._settling.summary(),
            "limits": [{"text": text, "nodes": sorted(at)} for text, at in self._limits.items()],
            **self._metrics.summary(),
            "per_node": per_node,
        }

    def _flows(self) -> dict[str, Any]:
        flows = self.scenario.flows
        return {"flows": flows_summary(flows, self.ledger)} if flows else {}

    def _counting(self) -> dict[str, Any]:
        """How the packets of nodes that log none were counted, if there are any."""
        if not any(self._inferred.values()):
            return {}
        return {
            "counted": {
                "by_frame": sorted(self._inferred["tx"]),
                "by_line": sorted(self._inferred["serial"]),
                "left_out": self._uncounted,
            }
        }

    def _replies(self) -> dict[str, Any] | None:
        if not (self.scenario.traffic.reply or self.ledger.down.generated):
            return None
        down = self.ledger.down
        return {**self.ledger.fates(down), "rtt_ms": distribution_ms(down.delays_s)}

    def _node(self, node: NodeState) -> dict[str, Any]:
        up = self.ledger.up
        drops = {reason: n for (reason, where), n in up.dropped.items() if where == node.id}
        delivered, delay_s = up.delivered[node.id], up.total_delay_s[node.id]
        return {
            "id": node.id,
            "root": node.root,
            "parent": node.parent,
            "rank": node.rank,
            "hops": self.network.hops(node.id),
            "joined_s": node.joined_s,
            "stuck": self.network.why_stuck(node),
            "generated": up.generated[node.id],
            "delivered": delivered,
            "delay_ms": round(delay_s * 1000 / delivered, 3) if delivered else None,
            "dropped": dict(sorted(drops.items())),
            **self._energy(node),
            **self._metrics.summary(node.id),
            "cells": node.cells,
        }

    def _energy(self, node: NodeState) -> dict[str, float | None]:
        table, window_s = self.scenario.energy, self.scenario.duration_s
        if node.radio_us is None or not window_s:
            return dict.fromkeys(("duty_cycle_pct", "charge_mc", "mean_current_ma", "battery_days"))
        tx_s, rx_s = (time_us / 1e6 for time_us in node.radio_us)
        asleep_s = max(0.0, window_s - tx_s - rx_s)
        charge_mc = tx_s * table.tx_ma + rx_s * table.rx_ma + asleep_s * table.sleep_ma
        return {
            "duty_cycle_pct": _ratio(100 * min(tx_s + rx_s, window_s), window_s),
            "charge_mc": round(charge_mc, 6),
            "mean_current_ma": _ratio(charge_mc, window_s),
            "battery_days": _ratio(table.battery_mah / 24 * window_s, charge_mc),
        }


def _ratio(amount: float, per: float) -> float | None:
    return round(amount / per, 6) if per else None


def _mean(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return _ratio(math.fsum(known), len(known))
