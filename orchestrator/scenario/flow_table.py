"""A `[[flow]]` as the user writes it. `docs/guides/flows.md` describes each key."""

import dataclasses
import re
from dataclasses import dataclass
from typing import Literal

from channel_broker.events import FLOW_NAME
from node_agent.apps.traffic import TrafficSettings
from node_agent.base.settings import SettingError, within
from orchestrator.inputs import limits

Ends = int | tuple[int, ...] | str  # ids, "root" or "all"; or as a destination, "host"

_TAKEN = ("traffic", "reply")  # what exported tables call the packets of `[traffic]`
_RATE_KEYS = ("rate_ppm", "pattern", "burst_size")


@dataclass(frozen=True)
class FlowEntry:
    """A key of `[traffic]` that is None has that table's default."""

    name: str
    from_: Ends = "all"
    to: Ends = "root"
    deadline_ms: float | None = None
    application: str | None = None
    file: str | None = None
    rate_ppm: float | None = None
    payload_bytes: int | None = None
    pattern: Literal["periodic", "poisson", "burst"] | None = None
    burst_size: int | None = None
    reply: bool | None = None
    port: int | None = None
    source_port: int | None = None

    def __post_init__(self) -> None:
        if not re.fullmatch(FLOW_NAME, self.name):
            raise SettingError("name", "must be a letter, then up to 39 letters, digits, - and _")
        if self.name in _TAKEN:
            raise SettingError("name", f'"{self.name}" is kept for the packets of [traffic]')
        for key, ends in ("from_", self.from_), ("to", self.to):
            words = ("root", "all") if key == "from_" else ("root", "host", "all")
            if ends == () or (isinstance(ends, str) and ends not in words):
                others = ", ".join(f'"{word}"' for word in words[:-1])
                raise SettingError(key, f'must be an id, a list of ids, {others} or "all"')
        if self.to == "host" and self.reply:
            raise SettingError("reply", "cannot be asked of the host; remove it")
        within(self, deadline_ms=(0.001, limits.RUN_S * 1000))
        for key, why in self.unread().items():
            if getattr(self, key) is not None:
                raise SettingError(key, f"has no effect {why}; remove it")
        self.traffic()

    def unread(self) -> dict[str, str]:
        """The keys that mean nothing in this flow, and why."""
        if self.application is not None:
            keys = ("file", *_RATE_KEYS, "payload_bytes", "reply", "source_port")
            return dict.fromkeys(keys, "beside application")
        if self.file is not None:
            return dict.fromkeys(_RATE_KEYS, "beside file")
        return {} if self.pattern == "burst" else {"burst_size": 'unless pattern is "burst"'}

    def traffic(self) -> TrafficSettings:
        """The keys that it shares with `[traffic]`."""
        given = {key.name: getattr(self, key.name) for key in dataclasses.fields(TrafficSettings)}
        if self.application is not None:
            given["source_port"] = self.port  # its packets go both ways
        return TrafficSettings(**{key: v for key, v in given.items() if v is not None})
