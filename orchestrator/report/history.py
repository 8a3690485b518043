"""What the time slider replays of the log: each node's state, parent, channel and cells.

Every change is kept until the history outgrows its budget. Then only the last in each step of time
is, and the steps double in length, so the page's size does not depend on the length of the run.
"""

import math
from typing import Any

from channel_broker.events import powers_off
from channel_broker.protocol import Event
from orchestrator.explain.node_stats import HeadAndTail
from orchestrator.results import Results

FIRST_STEP_S = 0.001
# In numbers, of about 3 bytes each in the page: for any run, more for each node, and at most.
BUDGET, BUDGET_PER_NODE, LARGEST_BUDGET = 50_000, 1_500, 900_000
ENTRY_COST = 6
DECISIONS = 4_000  # in all
FEWEST_PER_NODE, MOST_PER_NODE = 8, 120

# A node's state, and a cell's flags, as `page/model.js` reads them.
SCANNING, SYNCHRONISED, DEAD = range(3)
TX, RX, SHARED = 1, 2, 4

Track = dict[int, tuple[float, list[Any]]]  # by step: the time of the change, and the new value


class Tracks:
    """Values that change in time, by node and name, within a budget."""

    def __init__(self, budget: int, end_s: float) -> None:
        self.nodes: dict[int, dict[str, Track]] = {}
        self.step_s = FIRST_STEP_S
        self._budget, self._end_s = budget, end_s
        self._size = 0

    def set(self, event: Event, name: str, value: list[Any]) -> None:
        """Give a track of the event's node this value from the event's time on."""
        track = self.nodes.setdefault(event["node"], {}).setdefault(name, {})
        step = int(event["t"] / self.step_s)
        if step in track:
            self._size -= ENTRY_COST + len(track[step][1])
        track[step] = round(event["t"], 6), value
        self._size += ENTRY_COST + len(value)
        while self._size > self._budget and self.step_s < self._end_s:
            self._coarsen()

    def clear(self, event: Event) -> None:
        """Empty every track of the event's node from the event's time on."""
        for name in list(self.nodes.get(event["node"], {})):
            self.set(event, name, [])

    def _coarsen(self) -> None:
        self.step_s *= 2
        self._size = 0
        for named in self.nodes.values():
            for name, track in named.items():
                named[name] = merged = {step // 2: change for step, change in track.items()}
                self._size += sum(ENTRY_COST + len(value) for _, value in merged.values())


class History:
    """Listens to `results`, and keeps the changes of its network."""

    def __init__(self, results: Results) -> None:
        scenario, self._network = results.scenario, results.network
        budget = min(BUDGET + BUDGET_PER_NODE * len(scenario.nodes), LARGEST_BUDGET)
        # Apart, so that a restless schedule does not blur the map.
        self._tree, self._cells = (
            Tracks(budget // 3, scenario.end_s),
            Tracks(budget, scenario.end_s),
        )
        self._hopping = scenario.tsch.hopping
        self._kinds: dict[str, int] = {}
        # By TX or RX, node, slotframe, slot and channel offset: how many, and when the first was.
        self._collisions: dict[tuple[int, ...], list[Any]] = {}
        self._games: dict[int, HeadAndTail] = {}
        changes = ("schedule", "parent_changed", "gt_channels", "synchronised", "desynchronised")
        results.listen(dict.fromkeys((*changes, "scenario_event"), self._changed))
        results.listen({"tx": self._transmitted, "gt_game": self._played})

    def data(self) -> dict[str, Any]:
        tracks: dict[int, dict[str, Any]] = {node: {} for node in self._network.nodes}
        steps: dict[str, float] = {}
        for part, kept in (("map", self._tree), ("schedule", self._cells)):
            for node, named in kept.nodes.items():
                tracks[node].update({name: list(track.values()) for name, track in named.items()})
            steps[part] = kept.step_s if kept.step_s > FIRST_STEP_S else 0.0
        return {
            "tracks": tracks,
            "steps": steps,
            "kinds": list(self._kinds),
            "collisions": [[*cell, n, round(t, 3)] for cell, (n, t) in self._collisions.items()],
            "games": {
                node: {
                    "total": games.total,
                    "first": len(games.first),
                    "kept": list(map(_numbers, games)),
                }
                for node, games in self._games.items()
            },
        }

    def _changed(self, event: Event) -> None:
        kind, node = event["event"], self._network.nodes.get(event["node"])
        if node is None:
            return
        if kind == "schedule":
            self._cells.set(event, f"cells{event['slotframe']}", self._pack(event))
        elif kind == "parent_changed":
            self._tree.set(event, "parent", [node.parent])
        elif kind == "gt_channels":
            self._tree.set(event, "channel", [event.get("rx")])
        elif kind == "synchronised":
            self._tree.set(event, "state", [SYNCHRONISED])
        elif kind == "desynchronised" or powers_off(event):
            self._cells.clear(event)
            self._tree.clear(event)
            self._tree.set(event, "state", [SCANNING if node.alive else DEAD])

    def _played(self, event: Event) -> None:
        if (node := event["node"]) not in self._games:
            share = DECISIONS // len(self._network.nodes)
            self._games[node] = HeadAndTail(max(FEWEST_PER_NODE, min(MOST_PER_NODE, share)))
        self._games[node].add(event)

    def _pack(self, event: Event) -> list[int]:
        """The slotframe's length, then each cell's slot, offset, kind, flags and neighbour."""
        packed = [event["length"]]
        for cell in event["cells"]:
            kind = self._kinds.setdefault(cell["kind"], len(self._kinds))
            flags = TX * cell["tx"] + RX * cell["rx"] + SHARED * cell["shared"]
            packed += cell["slot"], cell["channel"], kind, flags, cell["neighbor"] or 0
        return packed

    def _transmitted(self, event: Event) -> None:
        if not (event.get("collided") or event.get("outcome") == "collision") or "asn" not in event:
            return
        asn: int = event["asn"]
        hopping, node = self._hopping, self._network.nodes[event["node"]]
        for handle, cells in node.slotframes.items():
            slot = asn % node.lengths[handle]
            for cell in cells:
                if cell["slot"] == slot and cell["tx"] and cell["kind"] == event.get("cell"):
                    offset: int = cell["channel"] % len(hopping)
                    if hopping[(asn + offset) % len(hopping)] == event["channel"]:
                        self._count((TX, node.id, handle, slot, offset), event)
                        if event.get("to") is not None:
                            self._count((RX, event["to"], handle, slot, offset), event)
                        return

    def _count(self, cell: tuple[int, ...], event: Event) -> None:
        self._collisions.setdefault(cell, [0, event["t"]])[0] += 1


def _numbers(event: Event) -> dict[str, float]:
    return {
        key: value
        for key, value in event.items()
        if key not in ("node", "parent") and isinstance(value, int | float) and math.isfinite(value)
    }
