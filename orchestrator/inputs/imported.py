"""What an importer makes: a scenario's content, and notes on how it differs from the original."""

import math
import os
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from node_agent.apps.traffic import MAX_PAYLOAD, MAX_RATE_PPM
from orchestrator.errors import printable
from orchestrator.inputs.text import Source

N = TypeVar("N", int, float)

# IEEE 802.15.4's default for 16 channels.
DEFAULT_HOPPING = (16, 17, 23, 18, 26, 15, 25, 22, 19, 11, 12, 13, 24, 14, 20, 21)
# The other simulators, like Contiki-NG, do not thin their broadcasts on the minimal cell.
PLAIN_MINIMAL = {"thin_broadcasts": False}
_ONE_FRAME_BYTES = 70  # about what a forwarded frame leaves for the UDP payload


@dataclass
class Imported:
    values: dict[str, Any] = field(default_factory=dict)  # the path of a file in it is absolute
    notes: list[str] = field(default_factory=list)  # what was guessed, or not carried over

    def lose(self, what: str) -> None:
        """Say, once, that something was not carried over."""
        if (note := f"not carried over: {what}") not in self.notes:
            self.notes.append(note)

    def lose_keys(self, keys: Iterable[str], where: str = "") -> None:
        if names := sorted(keys):
            self.lose(printable(", ".join(names), 1000) + where)

    def nearest(self, key: str, value: N, low: N, high: N) -> N:
        """The value for one of our keys, or with a note the nearest that the key allows."""
        if (allowed := min(max(value, low), high)) != value:
            wanted = "never" if value == math.inf else f"{value:g}"
            self.lose(f"{key} = {wanted}; {allowed:g} is the nearest that is allowed")
        return allowed

    def keepalive(self, keepalive_s: float, desync_s: float) -> dict[str, float]:
        """Those two keys of `[tsch]`. In the simulators, 0 means never."""
        keepalive_s = self.nearest("tsch.keepalive_s", keepalive_s or math.inf, 1, 3600)
        if (desync_s := desync_s or math.inf) <= keepalive_s:
            self.lose("leaving the network before a keep-alive is due; tsch.desync_s is longer")
            desync_s = 2 * keepalive_s
        desync_s = self.nearest("tsch.desync_s", desync_s, 2, 86_400)
        return {"keepalive_s": keepalive_s, "desync_s": desync_s}

    def rate_ppm(self, period_s: float) -> float:
        """A period of 0 means no packets."""
        return self.nearest("rate_ppm", 60 / period_s, 0.0, MAX_RATE_PPM) if period_s else 0

    def payload_bytes(self, size: int) -> int:
        if size > _ONE_FRAME_BYTES:
            self.notes.append(
                f"frames have real headers here, so a payload of {size} bytes may take more of "
                f"them; traffic.payload_bytes = {_ONE_FRAME_BYTES} fits one"
            )
        return self.nearest("traffic.payload_bytes", size, 4, MAX_PAYLOAD)


def check_roots(source: Source, asked: Sequence[int], ids: Collection[int]) -> None:
    """`asked` are the ids given with --root."""
    for id in asked:
        if id not in ids:
            raise source.error(None, f"--root {id}: no mote has that id")


def find_file(simulation: Path, named: str) -> str | None:
    """A file that a simulation names. It has often travelled along, away from where it was."""
    named = named.replace("\\", "/")
    for path in (named, named.rpartition("/")[2]):
        if os.path.isfile(found := simulation.absolute().parent / path):  # noqa: PTH113 (no raise)
            return str(found)
    return None


def find_trace(source: Source, simulation: Path, named: str) -> dict[str, Any]:
    """The `[radio]` of a simulator that replays a K7 trace, each row changing only its link."""
    if not (path := find_file(simulation, named)):
        raise source.error(
            None, f"its trace {printable(named)} is not there; put it beside this file"
        )
    return {"model": "trace", "trace": path, "missing_rows": "unchanged"}
