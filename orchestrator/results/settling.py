"""Whether the tree has settled: parent changes late in a run that no event accounts for."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from channel_broker.events import FAULTS
from channel_broker.protocol import Event
from orchestrator.scenario import Scenario

WATCHED_S = 300  # the end of the traffic, and never more than the run's second half
SHORTEST_WATCH_S = 60
REPAIR_S = 180  # after an event, in which nodes have reason to move
FEWEST_CHANGES = 10


class Settling:
    """Counts late parent changes. One for each node, and ten at least, make the tree unsettled."""

    def __init__(self, scenario: Scenario) -> None:
        self._until_s = scenario.warmup_s + scenario.duration_s
        self._since_s = max(self._until_s - WATCHED_S, self._until_s / 2)
        self._slot_us = slot_us = scenario.slot_us
        # The log has a fault's slot, and the summary has the time that a scenario gave for it.
        times = sorted((e.at_s for e in scenario.event if e.action in FAULTS), reverse=True)
        self._written_s = {-(-round(at_s * 1e6) // slot_us): at_s for at_s in times}
        self._motes = sum(not node.root for node in scenario.nodes)
        self._mobile = bool(scenario.radio_spec()["mobility"])
        self._joined: set[int] = set()
        self._changes = Counter[int]()

    def fault(self, event: Event) -> None:
        """Begin the watch anew, once the nodes have had time to get over a fault."""
        at_s = self._written_s.get(round(event["t"] * 1e6) // self._slot_us, float(event["t"]))
        if self._since_s < at_s + REPAIR_S and at_s < self._until_s:
            self._since_s = at_s + REPAIR_S
            self._changes.clear()

    def parent_changed(self, event: Event) -> None:
        """Count a change of parent. Losing a parent is one, and a node's first parent is none."""
        node = event["node"]
        if node in self._joined and self._since_s <= event["t"] <= self._until_s:
            self._changes[node] += 1
        self._joined.add(node)

    def summary(self, now_s: float) -> dict[str, Any] | None:
        """The changes up to `now_s`; None if the tree settled, or if the run cannot tell."""
        changes, until_s = self._changes.total(), min(self._until_s, now_s)
        watched = not self._mobile and until_s - self._since_s >= SHORTEST_WATCH_S
        if not watched or changes < max(FEWEST_CHANGES, self._motes):
            return None
        return {
            "parent_changes": changes,
            "from_s": self._since_s,
            "to_s": until_s,
            "nodes": [node for node, _ in self._changes.most_common()],
        }


def unsettled_text(unsettled: Mapping[str, Any]) -> str:
    """The summary's `unsettled` as a sentence, with no full stop."""
    return (
        f"From {unsettled['from_s']:,.0f} s to {unsettled['to_s']:,.0f} s there were still "
        f"{unsettled['parent_changes']:,} parent changes"
    )
