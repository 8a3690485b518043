"""An `[[event]]` as the user writes it. `docs/guides/faults.md` describes each key."""

import json
from dataclasses import dataclass, field
from typing import Any, Literal

from node_agent.apps.traffic import MAX_RATE_PPM
from node_agent.base.settings import SettingError, within
from orchestrator.inputs import limits

MAX_TEXT_BYTES = 2048  # the buffer of a Cooja mote's serial line

# The keys that each action reads.
ACTIONS = {
    "kill": ("node",),
    "reboot": ("node", "steered"),
    "move": ("node", "x", "y"),
    "link": ("from_", "to", "prr", "directed"),
    "global_repair": ("node",),
    "rate": ("node", "rate_ppm"),
    "command": ("node", "value"),
    "serial": ("node", "text"),
    "press": ("node",),
    "add": ("node", "firmware", "x", "y"),
}


@dataclass(frozen=True)
class EventEntry:
    """One thing that is done to the network at a given time."""

    at_s: float
    action: Literal[*ACTIONS]  # type: ignore[valid-type]
    node: int | None = None
    x: float | None = None
    y: float | None = None
    from_: int | None = None
    to: int | None = None
    prr: float | None = None
    directed: bool = False
    rate_ppm: float | None = None
    value: Any = field(default=None, hash=False)
    text: str | None = None
    firmware: str | None = None
    after_ticks: int | None = None  # of its instant, under microsecond timing
    steered: bool | None = None  # the node was not told of it beforehand

    def __post_init__(self) -> None:
        place = -limits.COORDINATE_M, limits.COORDINATE_M
        within(self, at_s=(0, limits.RUN_S), x=place, y=place)
        within(self, prr=(0, 1), rate_ppm=(0, MAX_RATE_PPM), after_ticks=(0, 1 << 31))
        optional = ("value", "steered", "node" if self.action == "rate" else None)
        for key in ACTIONS[self.action]:
            if key not in optional and getattr(self, key) is None:
                raise SettingError(key, f'is missing, and action "{self.action}" needs it')
        if self.action == "link" and self.from_ == self.to:
            raise SettingError("to", "must be another node than from")
        if self.text is not None and not 0 < len(self.text.encode()) <= MAX_TEXT_BYTES:
            raise SettingError("text", f"must have 1 to {MAX_TEXT_BYTES} bytes")
        # TOML keeps no order among a table's keys, and the log must be the same once it is saved.
        if isinstance(self.value, dict | list):
            object.__setattr__(self, "value", json.loads(json.dumps(self.value, sort_keys=True)))
