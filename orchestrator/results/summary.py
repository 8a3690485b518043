"""Takes a run's events, and gives `summary.json`."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from functools import partial
from typing import Any

from channel_broker.events import FAULTS, powers_off
from channel_broker.protocol import Event
from node_agent.apps.traffic import TrafficSettings
from node_agent.base.metrics import COUNTED, MEASURED
from node_agent.base.packet_names import reply_flow
from node_agent.wire import frame_kind
from orchestrator.results.delays import distribution_ms
from orchestrator.results.energy import EnergyUse
from orchestrator.results.faults import Faults
from orchestrator.results.headline import ratio, totals
from orchestrator.results.inference import watched
from orchestrator.results.ledger import (
    ARRIVED,
    LOST,
    MADE,
    REPLIES,
    TRAFFIC,
    Ledger,
    Listener,
    Listeners,
)
from orchestrator.results.metrics import Metrics
from orchestrator.results.network import CHANGES, NetworkState, NodeState
from orchestrator.results.secure_join import mean_steps, steps_of
from orchestrator.results.settling import Settling
from orchestrator.results.stuck import note_wrong_key, why_stuck
from orchestrator.scenario import Scenario

FORMAT = 1
FRAME_KINDS = ("eb", "ack", "sixp", "dio", "dis", "dao", "data", "keepalive")


def periods_until(scenario: Scenario, now_s: float) -> dict[str, Any]:
    """How much of `warmup_s`, `duration_s` and `drain_s` has run by `now_s`."""
    periods = {}
    for key in ("warmup_s", "duration_s", "drain_s"):
        whole_s = getattr(scenario, key)
        periods[key] = whole_s if now_s >= whole_s - 1e-9 else now_s
        now_s = max(0.0, now_s - whole_s)
    return periods


class Results:
    """Keeps the model of the network and the ledger of packets, for all who listen."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._listeners: dict[str | int, list[Listener]] = {}
        self.network = network = NetworkState(scenario.nodes)
        self.ledger = Ledger(self._listeners, inferring=bool(watched(scenario)))
        self.flows: dict[str, TrafficSettings] = {TRAFFIC: scenario.traffic}  # by name
        for flow in scenario.flows:
            self.flows[flow.entry.name] = flow.entry.traffic()
            self.ledger.tallies[flow.entry.name].deadline_ms = flow.entry.deadline_ms
        self._faults = faults = Faults(network, scenario)
        self._settling, self._energy = Settling(scenario), EnergyUse(network, scenario)
        self._metrics = Metrics()
        self._frames = defaultdict(int, dict.fromkeys(FRAME_KINDS, 0))
        self._limits: dict[str, dict[int, None]] = {}
        self._learned: dict[str, dict[str, Any]] = {}  # by plug-in and node
        self._inferred: dict[str, set[int]] = {"tx": set(), "serial": set()}  # makers, by `source`
        self._uncounted = self._ignored_acks = 0
        self.listen({"scenario_event": self._scenario_event})  # it needs the tree as it was
        self.listen(dict.fromkeys(CHANGES, network.update))
        self.listen(self.ledger.steps)
        if watched(scenario):
            self.listen({"packet_generated": self._generated, "ack_ignored": self._ack_ignored})
        for follower in faults, self._energy:
            self.listen(dict.fromkeys(("parent_changed", "desynchronised"), follower.route_changed))
        self.listen(
            {
                "tx": self._transmitted,
                "scenario_event": self._energy.switched,
                "parent_changed": self._settling.parent_changed,
                "frame_rejected": partial(note_wrong_key, network),
                "scheduler_limit": self._limit,
                "plugin_finished": self._plugin_finished,
                COUNTED: self._metrics.add,
                MEASURED: self._metrics.add,
            }
        )

    def listen(self, listeners: Listeners) -> None:
        """Call each listener with every event of its name, once `network` has taken the event.

        A listener for one of the ledger's numbers, such as `LOST`, is called with the `Packet`.
        """
        for kind, listener in listeners.items():
            self._listeners.setdefault(kind, []).append(listener)

    def add(self, events: Iterable[Event]) -> None:
        """Take the next events of the log."""
        listeners = self._listeners
        for event in events:
            if wanted := listeners.get(event["event"]):
                for listener in wanted:
                    listener(event)

    def summary(self) -> dict[str, Any]:
        """The summary of a run that has ended."""
        return self._summary(self.network, self.scenario.duration_s, math.inf)

    def summary_so_far(self, now_s: float, closing: Iterable[Event]) -> dict[str, Any]:
        """The summary of a run that is still going, with rates over the part that has run.

        `closing` has the `radio_time` and `final_links` events that would be logged if it ended
        now. A node logs its present rank only at the end, so only a root's is given.
        """
        network = self.network.closed(closing)
        for node in network.nodes.values():
            if node.candidates is None and not node.root:
                node.rank = None
        return self._summary(network, periods_until(self.scenario, now_s)["duration_s"], now_s)

    def over_all_flows(self, summary: Mapping[str, Any]) -> dict[str, Any]:
        """The summary with every flow and reply in its counts and in `per_node`."""
        flows = list(self.ledger.tallies)
        rows = [row | self.ledger.counts_at(row["id"], flows) for row in summary["per_node"]]
        return {**summary, **totals(summary), "per_node": rows}

    def _transmitted(self, event: Event) -> None:
        self._frames[event.get("kind") or frame_kind(bytes.fromhex(event["hex"]))] += 1
        if "acks" in event:
            self._frames["ack"] += len(event["acks"])

    def _generated(self, event: Event) -> None:
        if "source" in event and "born" in event:
            self._inferred[event["source"]].add(event["node"])
            self._uncounted += not event["counted"]

    def _ack_ignored(self, _: Event) -> None:
        self._ignored_acks += 1

    def _scenario_event(self, event: Event) -> None:
        if event["action"] in FAULTS:
            self._settling.fault(event)
            faults = self._faults
            if not self.network.faults:  # until the first, no packet concerns it
                self.listen({MADE: faults.made, ARRIVED: faults.arrived, LOST: faults.lost})
            faults.begin(event)
        if powers_off(event):
            self.ledger.powered_off(event)

    def _limit(self, event: Event) -> None:
        self._limits.setdefault(event["text"], {})[event["node"]] = None

    def _plugin_finished(self, event: Event) -> None:
        self._learned.setdefault(event["plugin"], {})[str(event["node"])] = event["state"]

    def _summary(self, network: NetworkState, duration_s: float, now_s: float) -> dict[str, Any]:
        per_node = [self._node(network, node, duration_s) for node in network.nodes.values()]
        motes = [row for row in per_node if not row["root"]]
        traffic = self._figures([TRAFFIC])
        flows = {name: self._flow(name) for name in self.flows if name != TRAFFIC}
        overall = self._figures(list(self.flows)) if flows else traffic
        replied = self.scenario.traffic.reply or any(
            self.ledger.tallies[REPLIES].generated.values()
        )
        return {
            "format": FORMAT,
            "nodes": len(per_node),
            "joined": sum(row["hops"] is not None for row in per_node),
            **mean_steps(network.nodes.values()),
            **traffic,
            **self._counting(),
            **({"acks_ignored": self._ignored_acks} if self._ignored_acks else {}),
            "lost_per_min": ratio(sum(traffic["dropped"].values()), duration_s / 60),
            "throughput_ppm": ratio(traffic["delivered"], duration_s / 60),
            "duty_cycle_pct": _mean([row["duty_cycle_pct"] for row in motes]),
            "queue_loss_per_node": _mean([row["dropped"].get("queue_full", 0) for row in motes]),
            "frames": {**self._frames, "total": sum(self._frames.values())},
            "downward": self._figures([REPLIES], "rtt_ms") if replied else None,
            **({"flows": flows} if flows else {}),
            "all": {key: copy(value) for key, value in overall.items() if key != "in_flight"},
            "energy": {
                "mean_current_ma": _mean([row["mean_current_ma"] for row in motes]),
                **self._energy.lifetime(per_node),
            },
            "faults": self._faults.summary(now_s),
            "unsettled": self._settling.summary(now_s),
            "limits": [{"text": text, "nodes": sorted(at)} for text, at in self._limits.items()],
            **self._metrics.summary(),
            **({"learned": self._learned} if self._learned else {}),
            "per_node": per_node,
        }

    def _figures(self, flows: Sequence[str], delay_key: str = "delay_ms") -> dict[str, Any]:
        delays = [self.ledger.tallies[flow].delays for flow in flows]
        return {**self.ledger.counts(flows), delay_key: distribution_ms(delays)}

    def _flow(self, name: str) -> dict[str, Any]:
        figures, tally = self._figures([name]), self.ledger.tallies[name]
        figures["on_time"] = None
        if figures["generated"] and tally.deadline_ms is not None:
            figures["on_time"] = (figures["delivered"] - tally.late) / figures["generated"]
        if self.flows[name].reply:
            figures["reply"] = self._figures([reply_flow(name)], "rtt_ms")
        return figures

    def _counting(self) -> dict[str, Any]:
        """How the packets of nodes that log none were counted, if there are any."""
        by_frame, by_line = sorted(self._inferred["tx"]), sorted(self._inferred["serial"])
        counted = {"by_frame": by_frame, "by_line": by_line, "left_out": self._uncounted}
        return {"counted": counted} if by_frame or by_line else {}

    def _node(self, network: NetworkState, node: NodeState, duration_s: float) -> dict[str, Any]:
        return {
            "id": node.id,
            "root": node.root,
            "parent": node.parent,
            "rank": node.rank,
            "hops": network.hops(node.id),
            "joined_s": node.joined_s,
            **steps_of(node),
            "stuck": why_stuck(network, node),
            **self.ledger.counts_at(node.id, [TRAFFIC]),
            **self._energy.of_node(node, duration_s),
            **self._metrics.summary(node.id),
            "cells": [dict(cell) for cell in node.cells],
        }


def _mean(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return ratio(math.fsum(known), len(known))
