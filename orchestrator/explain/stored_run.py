"""A run's folder, read back: finished, or cut short."""

import contextlib
import dataclasses
from collections.abc import Iterator
from pathlib import Path

import orjson

from channel_broker.protocol import Event
from channel_broker.radio.links import Row
from orchestrator import folder
from orchestrator.errors import InputError, printable
from orchestrator.explain import radio
from orchestrator.results import Results
from orchestrator.results.summary import periods_until
from orchestrator.scenario import load_scenario
from orchestrator.scenario.radio import with_links

BATCH_BYTES = 1 << 18
TAIL_BYTES = (1 << 14, 1 << 22)  # the first holds a usual line, and the second the longest


class StoredRun:
    """A run's folder. Its `results` are empty until `replay` has read the log."""

    def __init__(self, path: Path) -> None:
        self._log, self.capture = path / folder.EVENTS, path / folder.CAPTURE
        try:
            _check(path)
            reached_s = self._last_time()
        except OSError as error:
            raise InputError(f"cannot read {printable(path)}: {error.strerror}") from None
        scenario = load_scenario(path / folder.SCENARIO, load_code=False)
        self.partial: str | None = None  # what to tell the user, if it is
        if not (path / folder.SUMMARY).exists() or reached_s < scenario.end_s - 1e-6:
            self.partial = (
                f"This run is partial: its log ends at {reached_s:,.0f} s of "
                f"{scenario.end_s:,.0f} s. The figures cover only that part."
            )
            # So that rates are per minute of the traffic that ran.
            scenario = dataclasses.replace(scenario, **periods_until(scenario, reached_s))
        if scenario.radio.kind is None:  # a plug-in's link model, which is not run here
            spec = with_links(scenario.radio_spec(), self._links())
            scenario = dataclasses.replace(scenario, _radio=spec)
        self.results = Results(scenario)

    def replay(self) -> None:
        """Give the log to `results`, in batches, as the run did."""
        for _ in self.follow():
            pass

    def follow(self) -> Iterator[None]:
        """`replay`, with a pause after each batch."""
        with self._reading():
            for events in self._logged():
                self.results.add(events)
                yield
            if self.partial:
                scenario = self.results.scenario
                closing = {"t": scenario.end_s, "event": "final_links"}
                links = radio.final_links(scenario, self.results.network.faults)
                self.results.add({**closing, "node": n, "hears": links[n].items()} for n in links)
                yield

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        self._taken = 0  # lines
        try:
            yield
        except OSError as error:
            raise InputError(f"cannot read {printable(self._log)}: {error.strerror}") from None
        except (LookupError, TypeError, ValueError, AttributeError):
            raise InputError(
                f"{printable(self._log)} does not fit {folder.SCENARIO}: "
                f"an event after line {self._taken:,} has a missing or wrong field"
            ) from None

    def _logged(self) -> Iterator[list[Event]]:
        number = 0
        with self._log.open("rb") as file:
            while lines := file.readlines(BATCH_BYTES):
                events = []
                for line in lines:
                    number += 1
                    if (event := _parse(line)) is not None:
                        events.append(event)
                    elif line.endswith(b"\n") and line.strip():  # only the last may be cut
                        raise InputError(f"{printable(self._log)}, line {number}: not an event")
                yield events
                self._taken += len(events)

    def _links(self) -> list[Row]:
        """Those at the end of the run. In a partial log, every link that has carried an ACK."""
        final: list[Row] = []
        acked: set[tuple[int, int]] = set()
        with self._reading():
            for events in self._logged():
                for event in events:
                    if event["event"] == "final_links":
                        final += [(n, event["node"], None, prr, None) for n, prr in event["hears"]]
                    elif event.get("outcome") == "acked" and event["event"] == "tx":
                        acked |= {(event["node"], event["to"]), (event["to"], event["node"])}
        return final or [(*link, None, 1.0, None) for link in sorted(acked)]

    def _last_time(self) -> float:
        with self._log.open("rb") as file:
            for size in TAIL_BYTES:
                file.seek(max(0, self._log.stat().st_size - size))
                for event in filter(None, map(_parse, reversed(file.readlines()))):
                    return float(event["t"])
        return 0.0


def _check(path: Path) -> None:
    name = printable(path)
    if not path.is_dir():
        raise InputError(f"{name} is not a folder" if path.exists() else f"there is no {name}")
    for needed in (folder.SCENARIO, folder.EVENTS):
        if not (path / needed).is_file():
            raise InputError(f"{name} is not a run's folder: it has no {needed}")


def _parse(line: bytes) -> Event | None:
    try:
        event: Event = orjson.loads(line)
        sound = type(event["node"]) is int and type(event["event"]) is str
        return event if sound and 0 <= event["t"] < 1e12 else None
    except (ValueError, LookupError, TypeError):
        return None
