"""A run's frames, and their counts by node and interval, from its capture and its log together."""

import math
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from channel_broker.events import powers_off
from channel_broker.protocol import Event
from node_agent.wire import frame_kind
from orchestrator.explain.captured import DioReader, records
from orchestrator.explain.stored_run import StoredRun
from orchestrator.export.run_tables import ARRIVED, Table
from orchestrator.results.summary import FRAME_KINDS

INTERVAL_S = 10
_KINDS = (*FRAME_KINDS, "other")
_LOGGED_WITHIN_S = 1  # of its start, beside the length of its slot


class Frame(NamedTuple):
    """A row of the table `frames`."""

    frame: int
    time_s: float
    sender: int | None
    receiver: int | None
    kind: str
    channel: int | None
    bytes: int
    outcome: str | None
    rssi: float | None
    rank: int | None
    version: int | None
    behavior: str | None


@dataclass(slots=True)
class _Logged:
    """What the log says of a frame."""

    sender: int | None = None
    receiver: int | None = None
    kind: str | None = None
    outcome: str | None = None
    rssi: float | None = None
    behavior: str | None = None


class _Frames:
    """Reads the log a little ahead of the capture."""

    def __init__(self, run: StoredRun) -> None:
        self._run, self._log_s = run, 0.0
        self._logged: dict[int, _Logged] = {}  # by number, until the capture is there
        self._acks: dict[int, tuple[float, _Logged]] = {}  # each node's last, with its time
        run.results.listen({"tx": self._transmitted, "behavior_dropped": self._dropped})

    def __iter__(self) -> Iterator[Frame]:
        scenario, batches = self._run.results.scenario, self._run.follow()
        reader, lead_s = DioReader(scenario), _LOGGED_WITHIN_S + scenario.slot_us / 1e6
        for record in records(self._run.capture):
            assert record.time is not None
            while self._log_s < record.time + lead_s:
                if next(batches, True):
                    self._log_s = math.inf
            logged = self._logged.pop(record.number, None) or _Logged()
            kind = logged.kind or frame_kind(record.data)
            dio = reader.read(record) if kind in ("dio", "eb") else None
            yield Frame(
                *(record.number, record.time, logged.sender, logged.receiver, kind),
                *(record.channel, len(record.data), logged.outcome, logged.rssi),
                *(dio.rank if dio else None, dio.version if dio else None, logged.behavior),
            )
        for _ in batches:  # others may listen to the rest
            pass

    def _transmitted(self, event: Event) -> None:
        self._log_s, node, to = event["t"], event["node"], event.get("to")
        outcome = event.get("outcome")
        self._logged[event["frame"]] = _Logged(
            node, to, event.get("kind"), outcome, event.get("rssi"), event.get("behavior")
        )
        for number in event.get("acks", ()):
            fate = "received" if outcome == "acked" else event.get("cause")
            self._logged[number] = ack = _Logged(to, node, "ack", fate)
            if to is not None:
                self._acks[to] = event["t"], ack

    def _dropped(self, event: Event) -> None:
        sent_s, ack = self._acks.get(event["node"], (None, None))
        if ack and (sent_s, ack.receiver) == (event["t"], event["sender"]):
            ack.behavior = event["behavior"]


def frames(run: StoredRun) -> Table:
    """A row for each frame of the capture, in its order."""
    return Table(Frame._fields, _checked(run))


def _checked(run: StoredRun) -> Iterator[Frame]:
    """The frames. A missing capture is refused now, before any row is written."""
    next(records(run.capture), None)
    return iter(_Frames(run))


class _Behaviors:
    """Which behaviours ran on each node, an interval at a time."""

    def __init__(self, run: StoredRun) -> None:
        self._changes: deque[Event] = deque()
        self._running: dict[int, set[str]] = {}
        names = "behavior_started", "behavior_stopped", "desynchronised", "scenario_event"
        run.results.listen(dict.fromkeys(names, self._changes.append))

    def between(self, start_s: float, stop_s: float) -> dict[int, set[str]]:
        """Those that ran at any time in the next interval."""
        while self._changes and self._changes[0]["t"] <= start_s:
            self._take(self._changes.popleft())
        ran = {node: set(names) for node, names in self._running.items()}
        while self._changes and self._changes[0]["t"] < stop_s:
            self._take(event := self._changes.popleft())
            ran.setdefault(event["node"], set()).update(self._running.get(event["node"], ()))
        return ran

    def _take(self, event: Event) -> None:
        if event["event"] == "behavior_started":
            self._running.setdefault(event["node"], set()).add(event["behavior"])
        elif event["event"] == "behavior_stopped":
            self._running[event["node"]].discard(event["behavior"])
        elif event["event"] == "desynchronised" or powers_off(event):
            self._running.pop(event["node"], None)


def counts(run: StoredRun) -> Table:
    """A row for each interval and node."""
    columns = "time_s", "node", *_KINDS, "data_received", "rank", "version", "labelled", "behavior"
    return Table(columns, _counts(run, _Behaviors(run), _checked(run)))


def _counts(
    run: StoredRun, behaviors: _Behaviors, rows: Iterator[Frame]
) -> Iterator[Sequence[Any]]:
    scenario, frame = run.results.scenario, next(rows, None)
    for start_s in range(0, math.ceil(scenario.end_s), INTERVAL_S):
        stop_s, seen = start_s + INTERVAL_S, Counter[tuple[int | None, str]]()
        advertised: dict[int | None, tuple[int | None, int | None]] = {}
        while frame and (frame.time_s < stop_s or stop_s >= scenario.end_s):
            seen[frame.sender, frame.kind if frame.kind in _KINDS else "other"] += 1
            seen[frame.sender, "labelled"] += frame.behavior is not None
            seen[frame.receiver, "received"] += frame.kind == "data" and frame.outcome in ARRIVED
            if frame.rank is not None:
                advertised[frame.sender] = frame.rank, frame.version
            frame = next(rows, None)
        ran = behaviors.between(start_s, stop_s)
        for node in (each.id for each in scenario.nodes):
            yield (
                *(start_s, node, *(seen[node, key] for key in (*_KINDS, "received"))),
                *advertised.get(node, (None, None)),
                *(seen[node, "labelled"], "+".join(sorted(ran.get(node, ()))) or None),
            )
