"""Turns what is done to a run as it goes into events like a scenario's."""

from collections.abc import Mapping
from typing import Any

from node_agent.base import numbers
from orchestrator.errors import InputError
from orchestrator.scenario import Scenario, load_scenario
from orchestrator.scenario.checking import check, to_toml
from orchestrator.scenario.document import plain
from orchestrator.scenario.event_table import EventEntry
from orchestrator.scenario.events import check_event
from orchestrator.scenario.firmware import copy_name


class Steering:
    """Checks actions against one scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._nodes = scenario, {node.id: node for node in scenario.nodes}
        self._planned_s = {round(step["at_s"] * 1e6): step["at_s"] for step in scenario.timeline()}

    def event(self, now_s: float, action: str, keys: Mapping[str, object]) -> EventEntry:
        """An action as an event, whose values are sound."""
        # It must come after the scenario's events of this instant, however those are rounded.
        values = {"at_s": max(now_s, self._planned_s.get(round(now_s * 1e6), 0)), "action": action}
        for key, value in keys.items():
            if value is not None:
                values[key] = plain(_from_numpy(value), f"{action}.{key}")
        if action == "reboot" and self._scenario.applications:
            values["steered"] = True  # see `_first_number` in `node_agent/apps/application.py`
        return check(EventEntry, values, action, (), [])

    def check(self, event: EventEntry) -> None:
        """Refuse an event that cannot be, or that would have no effect."""
        why = check_event(event.action, event, self._nodes, self._scenario)
        if event.action == "rate" and not self.senders(event.node):
            why = "only a node that runs our stack sends [traffic]"
        if why:
            raise InputError(f"{event.action} would have no effect: {why}")

    def make_room(self, add: Mapping[str, Any]) -> Scenario | None:
        """The scenario with the node and the firmware of an `add`, unless it has both."""
        scenario = self._scenario
        if scenario.has_slots or add["at_s"] >= scenario.end_s:
            self.check(check(EventEntry, add, "add", (), []))
        if add["node"] in self._nodes and copy_name(add["firmware"]) in scenario.files():
            return None
        self._scenario = load_scenario(scenario, {"event": [*to_toml(scenario.event), add]})
        self._nodes = {node.id: node for node in self._scenario.nodes}
        return self._scenario

    def senders(self, node: int | None) -> list[int]:
        """The nodes that a change of this node's rate concerns, or with None of everyone's."""
        nodes = self._nodes.values() if node is None else [self._nodes[node]]
        return [each.id for each in nodes if not (each.root or each.firmware or each.external)]


def _from_numpy(value: object) -> object:
    """NumPy's numbers and arrays as Python's own, also within a dict."""
    if isinstance(value, Mapping):
        return {key: numbers.plain(item) for key, item in value.items()}
    return numbers.plain(value)
