"""What each node has drawn while it was alive, and how long the network has lasted."""

import math
from collections import defaultdict
from typing import Any

from channel_broker.events import POWER_OFF, ran_out
from channel_broker.protocol import Event
from orchestrator.results.headline import ratio
from orchestrator.results.network import NetworkState, NodeState
from orchestrator.scenario import Scenario

_KEYS = "duty_cycle_pct", "charge_mc", "mean_current_ma", "battery_days"


class EnergyUse:
    """Follows the times at which nodes are switched off and on. `died_s` is by node."""

    def __init__(self, network: NetworkState, scenario: Scenario) -> None:
        self._network, self._warmup_s = network, scenario.warmup_s
        self._nodes = {node.id: node for node in scenario.nodes}
        # By node, the start and end of each time that it was off.
        self._off = {node.id: [[0.0, math.inf]] * node.absent for node in scenario.nodes}
        self.died_s: dict[int, float] = {}  # when its battery first ran out
        self._half_cut_off_s: float | None = None

    def switched(self, event: Event) -> None:
        """Take a `scenario_event`, after the network has."""
        if event["action"] in POWER_OFF and event["node"] in self._off:
            off = self._off[event["node"]]
            if event["action"] == "kill":
                off.append([event["t"], math.inf])
            elif off:
                off[-1][1] = min(off[-1][1], event["t"])
            if ran_out(event):
                self.died_s.setdefault(event["node"], event["t"])
            self.route_changed(event)

    def route_changed(self, event: Event) -> None:
        """Take any event that may have changed who has a route, after the network has."""
        if not self.died_s:
            return
        children, connected = defaultdict(list), []
        for node in self._network.nodes.values():
            if not node.root:
                children[node.parent].append(node.id)
            elif node.alive:
                connected.append(node.id)
        live_roots, motes = len(connected), sum(map(len, children.values()))
        for each in connected:
            connected += children[each]
        if 2 * (len(connected) - live_roots) > motes:
            self._half_cut_off_s = None
        elif self._half_cut_off_s is None:
            self._half_cut_off_s = event["t"]

    def of_node(self, node: NodeState, window_s: float) -> dict[str, float | None]:
        """Its keys of `per_node`, over the time that it was alive within `duration_s`."""
        start_s, own = self._warmup_s, self._nodes[node.id]
        spans = ((max(a, start_s), min(b, start_s + window_s)) for a, b in self._off[node.id])
        alive_s = window_s - math.fsum(b - a for a, b in spans if b > a)
        died = {"died_s": self.died_s.get(node.id)}
        if node.radio_us is None or alive_s < 1e-6:
            return dict.fromkeys(_KEYS) | died
        table, (tx_s, rx_s) = own.energy, (time_us / 1e6 for time_us in node.radio_us)
        tx_ma = table.tx_ma_at(own.tx_power_dbm) if node.tx_ma is None else node.tx_ma
        asleep_s = max(0.0, alive_s - tx_s - rx_s)
        charge_mc = tx_s * tx_ma + rx_s * table.rx_ma + asleep_s * table.sleep_ma
        charge_mc += alive_s * table.cpu_ma
        net_mc = max(0.0, charge_mc - alive_s * table.harvest_ma)
        return {
            "duty_cycle_pct": ratio(100 * min(tx_s + rx_s, alive_s), alive_s),
            "charge_mc": round(charge_mc, 6),
            "mean_current_ma": ratio(charge_mc, alive_s),
            "battery_days": ratio(table.battery_mah / 24 * alive_s, net_mc),
            **died,
        }

    def lifetime(self, rows: list[dict[str, Any]]) -> dict[str, float | None]:
        """The keys of the summary's `energy` on how long batteries last. `rows` are `per_node`."""
        on_battery = (r for r in rows if not self._nodes[r["id"]].energy.on_mains(r["root"]))
        lives = [row["battery_days"] for row in on_battery if row["battery_days"] is not None]
        return {
            "shortest_battery_days": min(lives, default=None),
            "first_death_s": min(self.died_s.values(), default=None),
            "half_cut_off_s": self._half_cut_off_s,
        }


def deaths(summary: Any) -> list[tuple[float, int]]:
    """When each battery first ran out, and its node; the earliest first."""
    return sorted((row["died_s"], row["id"]) for row in summary["per_node"] if row["died_s"])


def lifetime_text(summary: Any) -> str | None:
    """In words, when batteries ran out, if any did."""
    if not (dead := deaths(summary)):
        return None
    (first_s, node), half_s = dead[0], summary["energy"]["half_cut_off_s"]
    text = f"The battery of node {node} ran out at {first_s:,.1f} s"
    text += f", and {len(dead) - 1:,} more by {dead[-1][0]:,.1f} s." if len(dead) > 1 else "."
    return text + (f" Half the nodes were cut off from {half_s:,.1f} s on." if half_s else "")
