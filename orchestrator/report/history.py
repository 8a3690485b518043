"""What the time slider replays: each node's state, parent, channel, place and cells.

Only the last change in each step of time is kept. When the history outgrows its budget the steps
double in length, so its size does not depend on the length of the run.
"""

import math
from typing import Any

from channel_broker.events import powers_off
from channel_broker.protocol import Event
from orchestrator.explain import radio
from orchestrator.explain.node_stats import HeadAndTail
from orchestrator.results import Results

STEPS = 2048
# In numbers, of about 3 bytes each in the page: for any run, more for each node, and at most.
BUDGET, BUDGET_PER_NODE, LARGEST_BUDGET = 50_000, 1_500, 900_000
ENTRY_COST = 6
PLACES = 40_000  # samples of moving nodes, in all
DECISIONS = 4_000  # in all
FEWEST_PER_NODE, MOST_PER_NODE = 8, 120

# A node's state, and a cell's flags, as `page/model.js` reads them.
SCANNING, SYNCHRONISED, DEAD = range(3)
TX, RX, SHARED = 1, 2, 4

Track = dict[int, tuple[float, list[Any]]]  # by step: the time of the change, and the new value


class History:
    """Listens to `results`, and keeps the changes of its network."""

    def __init__(self, results: Results) -> None:
        self._scenario = scenario = results.scenario
        self._network = results.network
        self._step_s = max(scenario.end_s, 1) / STEPS
        self._size = 0
        self._budget = min(BUDGET + BUDGET_PER_NODE * len(scenario.nodes), LARGEST_BUDGET)
        self._hopping = scenario.tsch.hopping
        self._tracks: dict[int, dict[str, Track]] = {node.id: {} for node in scenario.nodes}
        self._kinds: dict[str, int] = {}
        # By TX or RX, node, slotframe, slot and channel offset: how many, and when the first was.
        self._collisions: dict[tuple[int, ...], list[Any]] = {}
        self._games: dict[int, HeadAndTail] = {}
        changes = ("schedule", "parent_changed", "gt_channels", "synchronised", "desynchronised")
        results.listen(dict.fromkeys((*changes, "scenario_event"), self._changed))
        results.listen({"tx": self._transmitted, "gt_game": self._played})

    def data(self) -> dict[str, Any]:
        tracks = {
            node: {name: list(track.values()) for name, track in named.items()}
            for node, named in self._tracks.items()
        }
        for node, places in self._places().items():
            tracks[node]["place"] = places
        return {
            "tracks": tracks,
            "kinds": list(self._kinds),
            "collisions": [[*cell, n, round(t, 3)] for cell, (n, t) in self._collisions.items()],
            "games": {
                node: {"total": games.total, "kept": list(map(_numbers, games))}
                for node, games in self._games.items()
            },
        }

    def _changed(self, event: Event) -> None:
        kind, node = event["event"], self._network.nodes.get(event["node"])
        if node is None:
            return
        if kind == "schedule":
            self._set(event, f"cells{event['slotframe']}", self._pack(event))
        elif kind == "parent_changed":
            self._set(event, "parent", [node.parent])
        elif kind == "gt_channels":
            self._set(event, "channel", [event.get("rx")])
        elif kind == "synchronised":
            self._set(event, "state", [SYNCHRONISED])
        elif kind == "desynchronised" or powers_off(event):
            for name in list(self._tracks[node.id]):
                self._set(event, name, [])
            self._set(event, "state", [SCANNING if node.alive else DEAD])

    def _played(self, event: Event) -> None:
        if (node := event["node"]) not in self._games:
            size = max(FEWEST_PER_NODE, min(MOST_PER_NODE, DECISIONS // len(self._tracks)))
            self._games[node] = HeadAndTail(size)
        self._games[node].add(event)

    def _pack(self, event: Event) -> list[int]:
        """The slotframe's length, then each cell's slot, offset, kind, flags and neighbour."""
        packed = [event["length"]]
        for cell in event["cells"]:
            kind = self._kinds.setdefault(cell["kind"], len(self._kinds))
            flags = TX * cell["tx"] + RX * cell["rx"] + SHARED * cell["shared"]
            packed += cell["slot"], cell["channel"], kind, flags, cell["neighbor"] or 0
        return packed

    def _set(self, event: Event, name: str, value: list[Any]) -> None:
        track = self._tracks[event["node"]].setdefault(name, {})
        step = int(event["t"] / self._step_s)
        if step in track:
            self._size -= ENTRY_COST + len(track[step][1])
        track[step] = round(event["t"], 3), value
        self._size += ENTRY_COST + len(value)
        while self._size > self._budget and self._step_s < self._scenario.end_s:
            self._coarsen()

    def _coarsen(self) -> None:
        self._step_s *= 2
        self._size = 0
        for named in self._tracks.values():
            for name, track in named.items():
                named[name] = merged = {step // 2: change for step, change in track.items()}
                self._size += sum(ENTRY_COST + len(value) for _, value in merged.values())

    def _transmitted(self, event: Event) -> None:
        if not (event.get("collided") or event.get("outcome") == "collision"):
            return
        hopping, asn, node = self._hopping, event["asn"], self._network.nodes[event["node"]]
        for handle, cells in node.slotframes.items():
            slot = asn % node.lengths[handle]
            for cell in cells:
                if cell["slot"] == slot and cell["tx"] and cell["kind"] == event.get("cell"):
                    offset = cell["channel"] % len(hopping)
                    if hopping[(asn + offset) % len(hopping)] == event["channel"]:
                        self._count((TX, node.id, handle, slot, offset), event)
                        if event.get("to") is not None:
                            self._count((RX, event["to"], handle, slot, offset), event)
                        return

    def _count(self, cell: tuple[int, ...], event: Event) -> None:
        self._collisions.setdefault(cell, [0, event["t"]])[0] += 1

    def _places(self) -> dict[int, list[tuple[float, list[Any]]]]:
        scenario, faults = self._scenario, self._network.faults
        times = {fault["t"] for fault in faults if fault["action"] == "move"}
        if scenario.radio_spec()["mobility"]:
            samples = max(2, min(400, PLACES // len(self._tracks)))
            times.update(scenario.end_s * n / samples for n in range(samples + 1))
        places = {node.id: [(0.0, [node.x, node.y])] for node in scenario.nodes}
        if ordered := sorted(time for time in times if time <= scenario.end_s):
            for now, medium in zip(ordered, radio.replay(scenario, ordered, faults), strict=True):
                for node, track in places.items():
                    place = list(medium.position(node))
                    if math.dist(place, track[-1][1]) > 0.1:
                        track.append((now, [round(value, 1) for value in place]))
        return places


def _numbers(event: Event) -> dict[str, float]:
    return {
        key: value
        for key, value in event.items()
        if key not in ("node", "parent") and isinstance(value, int | float) and math.isfinite(value)
    }
