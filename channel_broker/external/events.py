"""What an external node may log.

The results are worked out from the log. So a node speaks only for itself, the events that count
must have their fields, and anything else is kept as a note that nothing reads.
"""

import math
from collections.abc import Sequence
from typing import Any

from channel_broker.events import NODE_EVENTS, NOTE, REPLY, SCHEDULER_EVENTS, PacketName
from channel_broker.protocol import Event
from channel_broker.schema import ProtocolError, invalid, mapping, number, word

MAX_DEPTH = 4
_named = mapping({"event": word})


class EventChecker:
    """Checks one node's events, and accepts those that agree with what the broker has seen."""

    def __init__(self, node: int, root: bool) -> None:
        self._node, self._root = node, root
        self._last_number = -1

    def check(self, events: Sequence[Any], t: float, arrived: str | None) -> list[Event]:
        """A plan's events, as they go in the log. `arrived` names the packet just received."""
        accepted: list[Event] = []
        for index, raw in enumerate(events):
            name = f"plan.events[{index}]"
            kind = _named(raw, name)["event"]
            stamp = {"t": t, "node": self._node}
            if kind in NODE_EVENTS:
                event = {**stamp, "event": kind, **NODE_EVENTS[kind](raw, name)}
                if kind == "packet_generated" and not event["packet"].endswith(REPLY):
                    event["born"] = number(0, t)(raw.get("born", t), f"{name}.born")
                if kind == "schedule" and any(c["slot"] >= event["length"] for c in event["cells"]):
                    raise ProtocolError(f"{name} has a cell beyond its slotframe's length")
                if self._is_consistent(event, accepted, arrived):
                    accepted.append(event)
                    continue
            fields = {key: value for key, value in raw.items() if key not in (*stamp, "event")}
            fields = _plain(fields, name, 0)
            if kind in SCHEDULER_EVENTS:
                accepted.append({**stamp, "event": kind, **fields})
            else:
                accepted.append({**stamp, "event": NOTE, "name": kind, "fields": fields})
        return accepted

    def _is_consistent(self, event: Event, before: Sequence[Event], arrived: str | None) -> bool:
        def logged(kind: str, packet: str) -> bool:
            return any((each["event"], each.get("packet")) == (kind, packet) for each in before)

        kind, name = event["event"], event.get("packet", "")
        if kind == "parent_changed":
            return event["parent"] is None or not self._root
        if kind == "packet_received":
            return name == arrived and not logged(kind, name)
        if kind not in ("packet_generated", "packet_delivered"):
            return True
        packet = PacketName.parse(name)
        if packet.flow or logged(kind, name):  # an external node only forwards a flow's packets
            return False
        if kind == "packet_delivered":
            its_end = packet.origin == self._node if packet.reply else self._root
            return its_end and logged("packet_received", name)
        if packet.reply:
            return logged("packet_delivered", name.removesuffix(REPLY))
        if self._root or packet.origin != self._node or packet.number <= self._last_number:
            return False
        self._last_number = packet.number
        return True


def _plain(value: Any, name: str, depth: int) -> Any:
    """As JSON can hold it: bytes become hex, and what is not a finite number becomes nil."""
    if type(value) is bytes:
        return value.hex()
    if type(value) is float:
        return value if math.isfinite(value) else None
    if value is None or type(value) in (str, int, bool):
        return value
    if depth < MAX_DEPTH and type(value) is list:
        return [_plain(each, name, depth + 1) for each in value]
    if depth < MAX_DEPTH and type(value) is dict and all(type(key) is str for key in value):
        return {key: _plain(each, name, depth + 1) for key, each in value.items()}
    raise invalid(name, f"plain data with text keys, at most {MAX_DEPTH} deep", value)
