"""What a radio senses beside its frames. Each kind is a transport that adds to the wakes of the
nodes that want it, so that other runs pay nothing."""

import re
from collections.abc import Container, Mapping
from typing import Any, cast

from channel_broker.protocol import Plan, Wake, air_time_us
from channel_broker.radio import Medium
from channel_broker.radio.interference import Signal
from channel_broker.radio.model import USUAL_FRAME
from channel_broker.radio.space import Point
from channel_broker.station import WINDOW, Station
from channel_broker.transport import Relay, Transport

_NO_PLAN = "read", "rate"
_LISTENING = re.compile(b"[^\0]")  # a slot of a station's window that has a channel


class JammerSensing(Relay):
    """Tells firmware of the jammers that reach it, as it boots and once it has moved."""

    def __init__(self, transport: Transport, medium: Medium) -> None:
        super().__init__(transport)
        self._medium = medium
        self._places: dict[int, Point | None] = {}

    def exchange(self, wakes: list[tuple[int, Wake]]) -> list[Plan]:
        for node, message in wakes:
            if message["type"] == "boot" and "firmware" in message["settings"]:
                self._places[node] = None
            if node not in self._places or message["type"] in _NO_PLAN:
                continue
            if (place := self._medium.position(node)) != self._places[node]:
                self._places[node] = place
                cast(Any, message)["jammers"] = self._medium.jamming.sensed(node)
        return super().exchange(wakes)


class CellWatch(Relay):
    """Tells the nodes that have asked what was on the air in each slot in which they listened."""

    def __init__(self, transport: Transport, medium: Medium, slot_us: int, offset_us: int) -> None:
        """A frame begins `offset_us` into its slot."""
        super().__init__(transport)
        self._medium, self._slot_us, self._offset_us = medium, slot_us, offset_us
        self._stations: dict[int, Station] = {}
        self._since: dict[int, int] = {}  # the first slot that each has yet to be told of
        self._seen: dict[int, list[tuple[int, str]]] = {}

    def watch(self, station: Station, slot: int) -> None:
        """Begin with this slot."""
        if station.id not in self._stations:
            self._stations[station.id], self._since[station.id] = station, slot
            self._seen[station.id] = []

    def stop(self, node: int) -> None:
        self._stations.pop(node, None)
        super().stop(node)

    def note(self, slot: int, senders: Mapping[int, int], receivers: Container[int]) -> None:
        """Take a slot with frames. `senders` have their channels."""
        jammed = bool(self._medium.jamming.jammers)  # then it matters where a node was
        for node, station in self._stations.items():
            channel = station.channel_at(slot)
            if channel is None and not jammed and node not in senders:
                continue
            self._note_quiet(station, slot)
            self._since[node] = slot + 1
            if channel is None or station.scan or node in senders:
                continue
            if node in receivers or station.overheard == slot:
                state = "received" if node in receivers else "overheard"
            elif self._medium.is_disturbed(node, channel, senders):
                state = "busy"
            else:
                state = self._quiet_state(node, channel, slot)
            self._seen[node].append((slot, state))

    def exchange(self, wakes: list[tuple[int, Wake]]) -> list[Plan]:
        for node, message in wakes:
            if node in self._stations and message["type"] not in _NO_PLAN:
                self._note_quiet(self._stations[node], message["slot"])
                if self._seen[node]:
                    cast(Any, message)["cells"], self._seen[node] = self._seen[node], []
        return super().exchange(wakes)

    def _note_quiet(self, station: Station, until: int) -> None:
        node = station.id
        since, seen = self._since[node], self._seen[node]
        self._since[node] = max(since, until)
        while since < until and not station.scan:
            station.channel_at(since)  # which moves its window there
            start = station.window_start
            for found in _LISTENING.finditer(station.window, since - start, until - start):
                slot = start + found.start()
                seen.append((slot, self._quiet_state(node, found[0][0], slot)))
            since = start + WINDOW

    def _quiet_state(self, node: int, channel: int, slot: int) -> str:
        if not self._medium.jamming.jammers:
            return "idle"
        start_us = slot * self._slot_us + self._offset_us
        frame = Signal(channel, start_us, start_us + air_time_us(USUAL_FRAME))
        return "busy" if self._medium.jamming.is_busy(node, frame) else "idle"
