"""A node's structured log. Events wait here and leave in a batch, with the node's next plan."""

from collections.abc import Mapping
from typing import Any, Protocol

import structlog

from channel_broker.protocol import Event
from node_agent.clock import SECOND, Clock


class Log(Protocol):
    def __call__(self, event: str, /, **fields: Any) -> None: ...


class EventBuffer:
    def __init__(self, node: int, clock: Clock) -> None:
        self._node = node
        self._clock = clock
        self.events: list[Event] = []
        self.log: Log = structlog.BoundLogger(self, [self._stamp], {}).keep

    def _stamp(
        self, _logger: object, _method: str, fields: Mapping[str, Any]
    ) -> tuple[tuple[Event], dict[str, Any]]:
        stamp = {"t": self._clock.now / SECOND, "node": self._node, "event": None}
        return ({**stamp, **fields},), {}

    def keep(self, event: Event) -> None:
        self.events.append(event)

    def take(self) -> list[Event]:
        events, self.events = self.events, []
        return events
