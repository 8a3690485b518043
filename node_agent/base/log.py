"""A node's structured log. Events wait here and leave in a batch, with the node's next plan."""

from typing import Any, Protocol

from structlog import BoundLoggerBase

from channel_broker.protocol import Event
from node_agent.base.clock import SECOND, Clock


class Log(Protocol):
    def __call__(self, event: str, /, **fields: Any) -> None: ...


class EventBuffer:
    __slots__ = ("_clock", "_process", "events")

    def __init__(self, node: int, clock: Clock) -> None:
        # The context puts these three keys first in every event.
        logger = BoundLoggerBase(None, [], {"t": 0.0, "node": node, "event": ""})
        # structlog offers this method to wrappers. A compiled class could not inherit it.
        self._process: Any = logger._process_event
        self._clock = clock
        self.events: list[Event] = []

    def log(self, event: str, /, **fields: Any) -> None:
        logged: Event = self._process("info", event, fields)[1]
        logged["t"] = self._clock.now / SECOND
        self.events.append(logged)

    def take(self) -> list[Event]:
        events, self.events = self.events, []
        return events
