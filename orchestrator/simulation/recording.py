"""What becomes of a run's events: its results, its log and the other files of its folder."""

import contextlib
import dataclasses
import os
import tempfile
import tomllib
import weakref
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import IO, Any, BinaryIO, cast

import orjson
import tomli_w

from channel_broker.protocol import Event
from orchestrator import folder
from orchestrator.errors import InputError
from orchestrator.inputs import limits
from orchestrator.report import RunReport
from orchestrator.results import Inference, Results
from orchestrator.results.summary import periods_until
from orchestrator.scenario import Scenario
from orchestrator.scenario.tables import SHORTEST_RUN_S
from orchestrator.simulation.log_reader import LogReader

SPOOL_BYTES = 1 << 22  # with no folder, a longer log goes to a temporary file
_LINE_BREAK = orjson.Fragment(b"\n")


class Recording:
    """Takes the broker's batches. `log` reads them back, if they are kept."""

    def __init__(
        self,
        scenario: Scenario,
        out: Path | None,
        files: contextlib.ExitStack,
        keeps_log: bool,
        progress: Callable[[float], object] | None,
    ) -> None:
        """The files that it opens in `out` go on `files`. With an `out`, the log is always kept."""
        self.inference, self._scenario = Inference(scenario), scenario
        self._results: Results | None = None  # if they have taken the whole log
        self._out, self._files, self._progress = out, files, progress
        self._log: IO[bytes] | None = None
        self._serial: IO[bytes] | None = None
        self._saved: IO[bytes] | None = None  # `scenario.toml`, once an event has been added
        if out:
            scenario.save(out)
            path = out.absolute() / folder.EVENTS
            self._log = files.enter_context(path.open("wb"))
            self.log = LogReader(lambda: path.open("rb"))
            if scenario.firmware:
                self._serial = files.enter_context((out / folder.SERIAL).open("wb"))
        elif keeps_log:
            self._log = spool = tempfile.SpooledTemporaryFile(SPOOL_BYTES)  # noqa: SIM115
            weakref.finalize(self, spool.close)  # it can be read after the run's end
            self.log = LogReader(lambda: contextlib.nullcontext(cast(BinaryIO, spool)))
        self._new_results()

    @property
    def results(self) -> Results:
        """The results so far. Once the scenario has changed, they are worked out again."""
        if self._results is None:
            self._new_results().add(self.log.replay())
        assert self._results is not None
        return self._results

    def grow(self, scenario: Scenario) -> None:
        """Go on with this scenario, which has more nodes or more firmware."""
        for node in set(scenario.nodes).difference(self._scenario.nodes):
            self.inference.introduce(node)
        if self._out:
            for name in scenario.files().keys() - self._scenario.files().keys():
                folder.write_whole(self._out / name, scenario.files()[name])
        self._scenario, self._results = scenario, None

    def cut_short(self, now_s: float) -> Scenario:
        """Have the scenario end now, also where it is saved, and return it."""
        periods = periods_until(self._scenario, now_s)
        if periods["duration_s"] < SHORTEST_RUN_S:
            periods |= {"warmup_s": max(0, now_s - SHORTEST_RUN_S), "duration_s": SHORTEST_RUN_S}
        self._scenario, self._results = dataclasses.replace(self._scenario, **periods), None
        if self._out:
            document = tomllib.loads((path := self._out / folder.SCENARIO).read_bytes().decode())
            folder.write_whole(path, tomli_w.dumps(document | periods).encode())
        return self._scenario

    def add(self, events: list[Event], now_s: float) -> None:
        """Take a batch, and the virtual time reached."""
        events = self.inference.add(events)
        if self._log:
            _append(self._log, _lines(events))
        if self._serial:
            _append(self._serial, _serial_lines(events))
        if self._results:
            self._results.add(events)
        if self._progress:
            self._progress(now_s)

    def check_room(self, event: Mapping[str, Any]) -> None:
        """Refuse an event with which the saved scenario would be too large to load."""
        if self._saved and self._saved.tell() + len(_event_table(event)) > limits.SCENARIO_BYTES:
            most = limits.SCENARIO_BYTES // limits.MB
            raise InputError(
                f"{folder.SCENARIO} has no room for this event: its limit is {most} MB"
            )

    def save_event(self, event: Mapping[str, Any]) -> None:
        """Add an `[[event]]` to the saved scenario, so that it repeats the run."""
        if self._out and not self._saved:
            # Only tables of this form can be followed by more, so write its own events so too.
            document = tomllib.loads((path := self._out / folder.SCENARIO).read_bytes().decode())
            tables = b"".join(map(_event_table, document.pop("event", ())))
            folder.write_whole(path, tomli_w.dumps(document).encode() + tables)
            self._saved = self._files.enter_context(path.open("ab"))
        if self._saved:
            _append(self._saved, _event_table(event))

    def finish(self, timing: Mapping[str, Any]) -> dict[str, Any]:
        """Write the rest of the folder, and return the summary."""
        summary = self.results.summary()
        if self._out:
            folder.write_json(self._out / folder.SUMMARY, summary)
            folder.write_json(self._out / folder.TIMING, timing)
            self._report.write(self._out, summary)
        return summary

    def _new_results(self) -> Results:
        self._results = Results(self._scenario)
        if self._out:
            self._report = RunReport(self._results)
        return self._results


def _append(file: IO[bytes], data: bytes | memoryview) -> None:
    """Write at once, so that a reader meets whole lines."""
    file.seek(0, os.SEEK_END)  # a `LogReader` may have moved it
    file.write(data)
    file.flush()


def _lines(events: list[Event]) -> memoryview:
    """The events as JSON Lines. One call for all is twice as fast, and makes no other break."""
    items: list[object] = [_LINE_BREAK] * (2 * len(events) + 1)
    items[:-1:2] = events
    try:
        array = orjson.dumps(items, repr)
    except TypeError:  # to allow for keys that are not strings slows every event down
        array = orjson.dumps(items, repr, orjson.OPT_NON_STR_KEYS)
    lines = b"\n".join(array.split(b",\n,"))  # `replace` would search it twice
    return memoryview(lines)[1:-2]  # without the brackets and the spare


def _serial_lines(events: Iterable[Event]) -> bytes:
    """What firmware has printed, as Cooja saves it: the time in ms, the mote and the text."""
    return "".join(
        f"{round(event['t'] * 1e6) // 1000}\tID:{event['node']}\t{event['text']}\n"
        for event in events
        if event["event"] == "serial"
    ).encode()


def _event_table(event: Mapping[str, Any]) -> bytes:
    return tomli_w.dumps({"event": event}).replace("[event]", "\n[[event]]", 1).encode()
