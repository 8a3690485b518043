"""What an importer makes: a scenario's content, and notes on how it differs from the original."""

import math
import os
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from node_agent.apps.traffic import MAX_RATE_PPM
from orchestrator.errors import printable
from orchestrator.inputs.frames import frames_of, payload_for
from orchestrator.inputs.text import Source

N = TypeVar("N", int, float)

# IEEE 802.15.4's default for 16 channels.
DEFAULT_HOPPING = (16, 17, 23, 18, 26, 15, 25, 22, 19, 11, 12, 13, 24, 14, 20, 21)
# The other simulators, like Contiki-NG, do not thin their broadcasts on the minimal cell.
PLAIN_MINIMAL = {"thin_broadcasts": False}
UNKNOWN_EFFECT = "the effect is unknown"


@dataclass
class Imported:
    values: dict[str, Any] = field(default_factory=dict)  # the path of a file in it is absolute
    notes: list[str] = field(default_factory=list)  # what was guessed, or not carried over
    # Sets what depends on how many nodes a node hears, once the network has been built.
    with_neighbors: Callable[[float], None] | None = None

    def note(self, text: str) -> None:
        """Say something once."""
        if text not in self.notes:
            self.notes.append(text)

    def lose(self, what: str) -> None:
        """Say that something was not carried over."""
        self.note(f"not carried over: {what}")

    def lose_keys(self, keys: Iterable[str], where: str = "", effect: str = UNKNOWN_EFFECT) -> None:
        if names := sorted(keys):
            self.lose(f"{printable(', '.join(names), 1000)}{where}; {effect}")

    def stand_in(self, theirs: str, ours: str, effect: str = UNKNOWN_EFFECT) -> None:
        """Say that something of ours takes the place of what the file asks for."""
        self.lose(f"{theirs}; {ours} stands in for it, and {effect}")

    def note_early_packets(self) -> None:
        """For a simulator in which only a node that has joined makes packets."""
        self.lose(
            "holding packets back until a node has joined; here they are lost as not_joined or "
            "no_route, so delivery is lower unless warmup_s lets the network form"
        )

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
            self.lose(
                "leaving the network before a keep-alive is due; tsch.desync_s is longer, so "
                "fewer nodes leave"
            )
            desync_s = 2 * keepalive_s
        desync_s = self.nearest("tsch.desync_s", desync_s, 2, 86_400)
        return {"keepalive_s": keepalive_s, "desync_s": desync_s}

    def rate_ppm(self, period_s: float) -> float:
        """A period of 0 means no packets."""
        return self.nearest("rate_ppm", 60 / period_s, 0.0, MAX_RATE_PPM) if period_s else 0

    def payload_bytes(self, size: int, frame_bytes: int) -> int:
        """The payload that takes as many frames as `size` does at `frame_bytes` a frame."""
        frames = max(math.ceil(size / frame_bytes), 1)
        secured = "security" in self.values
        payload = payload_for(frames, size, secured)
        if (fewer := frames_of(payload, secured)) < frames:
            self.lose(f"packets of {frames} frames; the longest here has {fewer}, so load is lower")
        elif payload != size:
            self.note(
                f"a packet of {size} bytes has a payload of {payload} here: beside real headers it "
                f"then takes {frames} frame{'s' * (frames > 1)}, as it does there"
            )
        return payload

    def queue(self, frames: int, payload_bytes: int) -> int:
        """`tsch.queue` for a queue in which each fragment takes a place."""
        if (each := frames_of(payload_bytes, "security" in self.values)) > 1:
            self.note(f"tsch.queue counts packets and not their {each} fragments, so it is smaller")
        return self.nearest("tsch.queue", math.ceil(frames / each), 1, 1024)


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
