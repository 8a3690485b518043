"""How a plug-in logs, counts and measures. Each call is an event."""

import re

from channel_broker.events import check_event
from node_agent.base.clock import SECOND, Clock
from node_agent.base.exceptions import Misuse
from node_agent.base.log import Log
from node_agent.base.numbers import as_json, plain

COUNTED, MEASURED = "metric_counted", "metric_measured"
_NAME = re.compile(r"[\w-]{1,60}", re.ASCII)  # a part of a dotted path, and of a file's name
_LARGEST = 1e18  # a whole number fits in the 64 bits of an event's field


class Measuring:
    """The part of every plug-in's `self.node` that writes to the log."""

    id: int
    _log: Log
    _clock: Clock

    def log(self, event: object, /, **fields: object) -> None:
        """Add an event to the run's log. Its fields must be values that JSON can hold."""
        name, fields = str(event), as_json(fields)
        if "t" in fields or "node" in fields or "event" in fields:
            for key, own in ("t", self._clock.now / SECOND), ("node", self.id), ("event", name):
                if fields.pop(key, own) != own:
                    raise Misuse(f"every event has a field {key!r}: give yours another name")
        try:
            check_event(name, fields)
        except ValueError as error:
            raise Misuse(str(error)) from None
        self._log(name, **fields)

    def count(self, name: str, amount: float = 1) -> None:
        """Add to a total, which the summary has as `metrics.NAME`."""
        self._record(COUNTED, name, amount)

    def measure(self, name: str, value: float) -> None:
        """Take a sample. `metrics.NAME` then has the samples' `count`, `mean`, `min` and `max`."""
        self._record(MEASURED, name, value)

    def _record(self, event: str, name: str, value: float) -> None:
        if not (isinstance(name, str) and _NAME.fullmatch(name)):
            raise ValueError(f"a metric's name is up to 60 letters, digits, - and _, not {name!r}")
        if not (isinstance(number := plain(value), int | float) and abs(number) <= _LARGEST):
            raise ValueError(f"the metric {name} takes a number within ±1e18, not {value!r}")
        self._log(event, name=str(name), value=+number)  # True counts as 1
