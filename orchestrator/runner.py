"""One run, from a checked scenario to its folder."""

import contextlib
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import orjson

from channel_broker.broker import Stats
from channel_broker.protocol import Event
from channel_broker.realtime import Realtime
from orchestrator import folder
from orchestrator.errors import InputError, RunError, printable
from orchestrator.launch import machine, serial_log
from orchestrator.launch.inline import run_inline
from orchestrator.launch.listener import Listener, check_external
from orchestrator.launch.processes import run_processes
from orchestrator.report import RunReport
from orchestrator.results import Inference, Results
from orchestrator.scenario import Scenario

_LINE_BREAK = orjson.Fragment(b"\n")
TRANSPORTS = ("zmq", "inline")
TIMEOUT_S = 15

_Emit = Callable[[list[Event]], None]


def check_transport(scenario: Scenario, transport: str, listening: bool = False) -> None:
    if transport not in TRANSPORTS:
        raise InputError(f"the transport is zmq or inline, not {transport!r}")
    check_external(scenario, transport, listening)
    if transport == "zmq":
        machine.allow_open_files(len(scenario.nodes))


def run(
    scenario: Scenario,
    out: str | Path | None = None,
    *,
    transport: str = "zmq",
    overwrite: bool = False,
    timeout_s: float = TIMEOUT_S,
    progress: Callable[[float], object] | None = None,
    _listener: Listener | None = None,
    _realtime: Realtime | None = None,
) -> dict[str, Any]:
    """Run a scenario and return its summary. With `out`, also write the run's folder there.

    `timeout_s` is how long a node may take to answer, in real time; 0 is no limit. `progress` is
    called now and then with the virtual time reached, in seconds.
    """
    check_transport(scenario, transport, _listener is not None)

    def launch(capture: Path | None, take: _Emit) -> Stats:
        inference = Inference(scenario)

        def emit(events: list[Event]) -> None:
            take(inference.add(events))

        ordered = serial_log.InTimeOrder(emit, scenario.tsch.slot_us) if scenario.firmware else None

        def advance(events: list[Event], now_s: float) -> None:
            if ordered:
                ordered.add(events, now_s)
            else:
                emit(events)
            if progress:
                progress(now_s)

        with contextlib.closing(ordered) if ordered else contextlib.nullcontext():
            if transport == "inline":
                return run_inline(scenario, capture, advance, _realtime)
            return run_processes(scenario, capture, advance, timeout_s, _listener, _realtime)

    if out is None:
        results = Results(scenario)
        launch(None, results.add)
        return results.summary()
    with folder.writing(Path(out), scenario.files(), overwrite):
        try:
            return _record(scenario, Path(out), transport, launch)
        except OSError as error:
            raise RunError(f"cannot write to {printable(out)}: {error.strerror}") from None


def _lines(events: list[Event]) -> memoryview:
    """One call for all is twice as fast. No other line break can be in its output."""
    items: list[object] = [_LINE_BREAK] * (2 * len(events) + 1)
    items[:-1:2] = events
    try:
        array = orjson.dumps(items, repr)
    except TypeError:  # to allow for keys that are not strings slows every event down
        array = orjson.dumps(items, repr, orjson.OPT_NON_STR_KEYS)
    return memoryview(array.replace(b",\n,", b"\n"))[1:-2]  # without the brackets and the spare


def _record(
    scenario: Scenario, place: Path, transport: str, launch: Callable[[Path, _Emit], Stats]
) -> dict[str, Any]:
    scenario.save(place)
    began, results = time.perf_counter(), Results(scenario)
    report = RunReport(results)
    with contextlib.ExitStack() as files:
        log = files.enter_context((place / folder.EVENTS).open("wb"))
        serial = (
            files.enter_context((place / folder.SERIAL).open("wb")) if scenario.firmware else None
        )

        def emit(events: list[Event]) -> None:
            log.write(_lines(events))  # one write, so that a reader meets whole lines
            log.flush()
            if serial:
                serial.write(serial_log.lines(events))
                serial.flush()
            results.add(events)

        stats = launch(place / folder.CAPTURE, emit)
    summary = results.summary()
    started = sum(not node.external for node in scenario.nodes) + 1
    timing = {
        "wall_s": round(time.perf_counter() - began, 3),
        "loop_s": round(stats["loop_s"], 3),
        "simulated_s": scenario.end_s,
        "speed": round(scenario.end_s / stats["loop_s"], 2),
        "processes": started if transport == "zmq" else 1,
        "transport": transport,
        "wakes": stats["wakes"],
        **{key: value for key, value in stats.items() if key in ("behind_ms", "border")},
    }
    folder.write_json(place / folder.SUMMARY, summary)
    folder.write_json(place / folder.TIMING, timing)
    report.write(place, summary)
    return summary
