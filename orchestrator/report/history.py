"""What the time slider replays: each node's state, parent, channel, place and cells.

Only the last change in each step of time is kept. When the history outgrows its budget the steps
double in length, so its size does not depend on the length of the run.
"""

import math
from collections.abc import Iterable
from typing import Any

from channel_broker.protocol import Event
from orchestrator.explain import radio
from orchestrator.explain.record import Ends
from orchestrator.scenario import Scenario

STEPS = 4096
BUDGET = 900_000  # numbers, of about 3 bytes each in the page
ENTRY_COST = 6
PLACES = 40_000  # samples of moving nodes, in all
DECISIONS = 8_000  # in all
MOST_PER_NODE = 120

# A node's state, and a cell's flags, as `page/model.js` reads them.
SCANNING, SYNCHRONISED, DEAD = range(3)
TX, RX, SHARED = 1, 2, 4

Track = dict[int, tuple[float, list[Any]]]  # by step: the time of the change, and the new value


class History:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._step_s = max(scenario.end_s, 1) / STEPS
        self._size = 0
        self._tracks: dict[int, dict[str, Track]] = {node.id: {} for node in scenario.nodes}
        self._kinds: dict[str, int] = {}
        self._schedules: dict[int, dict[int, Event]] = {node: {} for node in self._tracks}
        # By TX or RX, node, slotframe, slot and channel offset: how many, and when the first was.
        self._collisions: dict[tuple[int, ...], list[float]] = {}
        self._games: dict[int, Ends] = {}

    def add(self, events: Iterable[Event]) -> None:
        for event in events:
            kind = event["event"]
            if kind == "tx":
                if event.get("collided") or event.get("outcome") == "collision":
                    self._collided(event)
            elif not kind.startswith("packet_") and event["node"] in self._tracks:
                self._changed(kind, event)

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
            "collisions": [[*cell, *found] for cell, found in self._collisions.items()],
            "games": {
                node: {"total": games.total, "kept": [_numbers(game) for game in games]}
                for node, games in self._games.items()
            },
        }

    def _changed(self, kind: str, event: Event) -> None:
        node = event["node"]
        if kind == "schedule":
            self._schedules[node][event["slotframe"]] = event
            self._set(event, f"cells{event['slotframe']}", self._pack(event))
        elif kind == "parent_changed":
            self._set(event, "parent", [event["parent"]])
        elif kind == "gt_channels":
            self._set(event, "channel", [event["rx"]])
        elif kind == "synchronised":
            self._set(event, "state", [SYNCHRONISED])
        elif kind == "desynchronised":
            self._forget(event, SCANNING)
        elif kind == "scenario_event" and event["action"] in ("kill", "reboot"):
            self._forget(event, DEAD if event["action"] == "kill" else SCANNING)
        elif kind == "gt_game":
            if node not in self._games:
                size = max(2, min(MOST_PER_NODE, DECISIONS // len(self._tracks)))
                self._games[node] = Ends(size)
            self._games[node].add(event)

    def _pack(self, event: Event) -> list[int]:
        """The slotframe's length, then each cell's slot, offset, kind, flags and neighbour."""
        packed = [event["length"]]
        for cell in event["cells"]:
            kind = self._kinds.setdefault(cell["kind"], len(self._kinds))
            flags = TX * cell["tx"] + RX * cell["rx"] + SHARED * cell["shared"]
            packed += cell["slot"], cell["channel"], kind, flags, cell["neighbor"] or 0
        return packed

    def _forget(self, event: Event, state: int) -> None:
        self._schedules[event["node"]].clear()
        for name in list(self._tracks[event["node"]]):
            self._set(event, name, [])
        self._set(event, "state", [state])

    def _set(self, event: Event, name: str, value: list[Any]) -> None:
        track = self._tracks[event["node"]].setdefault(name, {})
        step = int(event["t"] / self._step_s)
        if step in track:
            self._size -= ENTRY_COST + len(track[step][1])
        track[step] = round(event["t"], 3), value
        self._size += ENTRY_COST + len(value)
        while self._size > BUDGET and self._step_s < self._scenario.end_s:
            self._coarsen()

    def _coarsen(self) -> None:
        self._step_s *= 2
        self._size = 0
        for named in self._tracks.values():
            for name, track in named.items():
                named[name] = merged = {step // 2: change for step, change in track.items()}
                self._size += sum(ENTRY_COST + len(value) for _, value in merged.values())

    def _collided(self, event: Event) -> None:
        hopping, asn, node = self._scenario.tsch.hopping, event["asn"], event["node"]
        for handle, schedule in self._schedules[node].items():
            slot = asn % schedule["length"]
            for cell in schedule["cells"]:
                if (
                    cell["slot"] == slot
                    and cell["tx"]
                    and cell["kind"] == event.get("cell")
                    and hopping[(asn + cell["channel"]) % len(hopping)] == event["channel"]
                ):
                    place = handle, slot, cell["channel"] % len(hopping)
                    for end in (TX, node), (RX, event.get("to")):
                        if end[1] is not None:
                            fresh = [0, round(event["t"], 3)]
                            self._collisions.setdefault((*end, *place), fresh)[0] += 1
                    return

    def _places(self) -> dict[int, list[tuple[float, list[Any]]]]:
        scenario = self._scenario
        times = {step["at_s"] for step in scenario.timeline() if step["action"] == "move"}
        if scenario.radio_spec()["mobility"]:
            samples = max(2, min(400, PLACES // len(self._tracks)))
            times.update(scenario.end_s * n / samples for n in range(samples + 1))
        places = {node.id: [(0.0, [node.x, node.y])] for node in scenario.nodes}
        if ordered := sorted(time for time in times if time <= scenario.end_s):
            for now, medium in zip(ordered, radio.replay(scenario, ordered), strict=True):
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
