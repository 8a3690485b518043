"""A run under way."""

import contextlib
import math
import numbers
import time
import weakref
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self, TypeVar

from channel_broker.protocol import Event
from channel_broker.realtime import SHORTEST_STEP_S, Realtime
from orchestrator import folder
from orchestrator.errors import InputError, RunError, printable, quoted
from orchestrator.launch import machine
from orchestrator.launch.inline import start_inline
from orchestrator.launch.listener import Listener, check_external
from orchestrator.launch.processes import start_processes
from orchestrator.launch.setup import node_spec
from orchestrator.scenario import Scenario, load_scenario
from orchestrator.scenario.checking import to_toml
from orchestrator.scenario.event_table import EventEntry
from orchestrator.scenario.load import ScenarioSource
from orchestrator.scenario.tables import SHORTEST_RUN_S
from orchestrator.simulation.log_reader import matching
from orchestrator.simulation.recording import Recording
from orchestrator.simulation.steering import Steering

T = TypeVar("T")

TRANSPORTS = ("zmq", "inline")
TIMEOUT_S = 15
PATIENCE_S = 600


def check_transport(scenario: Scenario, transport: str, listening: bool = False) -> None:
    """Refuse a transport that cannot run this scenario on this machine."""
    if transport not in TRANSPORTS:
        raise InputError(f"the transport is zmq or inline, not {transport!r}")
    check_external(scenario, transport, listening)
    if transport == "zmq":
        machine.allow_open_files(len(scenario.nodes))


class Simulation:
    """A scenario at time 0, with its nodes booted. Use it in `with`, or call `close`.

    The arguments are those of `orchestrator.run`. Each action becomes an event of the scenario that
    is saved in `out`, so that one repeats the run.
    """

    def __init__(
        self,
        scenario: ScenarioSource,
        out: str | Path | None = None,
        transport: str = "zmq",
        *,
        overwrite: bool = False,
        timeout_s: float = TIMEOUT_S,
        progress: Callable[[float], object] | None = None,
        _listener: Listener | None = None,
        _realtime: Realtime | None = None,
        _keeps_log: bool = True,
    ) -> None:
        self.scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
        self._check(transport, _listener)
        self._out = None if out is None else Path(out).absolute()
        self._place, self._transport = "a temporary file" if out is None else out, transport
        self._slot_us, self._steering = self.scenario.slot_us, Steering(self.scenario)
        self._end = self._slot_at(self.scenario.end_s)
        self._slot = self._asked_us = 0  # the next slot to begin, and the time that was asked for
        self._quiet_until = 0  # the broker has nothing to do before this slot, and may lag behind
        self._held: list[Event] | None = None  # see `_catch_up`; None while there may be news
        self._lines: deque[Event] = deque()  # of the last tick, which `next_line` has yet to give
        self._ticks = 0  # played in this instant, if `next_line` has stopped in it
        self._summary: dict[str, Any] | None = None
        self._began, self._loop_s = time.perf_counter(), 0.0
        self._resources = resources = contextlib.ExitStack()
        self._release = weakref.finalize(self, resources.close)  # also if nobody closes it
        with self._ending_on_failure():
            if out is not None:
                resources.enter_context(folder.writing(Path(out), self.scenario.files(), overwrite))
            self._recording = Recording(self.scenario, self._out, resources, _keeps_log, progress)
            self._launched = resources.enter_context(contextlib.ExitStack())
            self._call = self._launch(timeout_s, _listener, _realtime)
            self._call("start")
        self._advance(0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    # Advancing.

    @property
    def now(self) -> float:
        """The virtual time in seconds, which is always the start of a slot."""
        return self._slot * self._slot_us / 1e6

    def run(self, seconds: float) -> None:
        """Advance by `seconds`, but not past the scenario's end. Steps add up without rounding."""
        self._asked_us += round(min(_duration("seconds", seconds), self.scenario.end_s) * 1e6)
        self._advance(min(-(-self._asked_us // self._slot_us), self._end))

    def run_until(self, condition: Callable[[], T | None], within_s: float = PATIENCE_S) -> T:
        """Advance a slot or a millisecond at a time until `condition()` is true, and return that.

        Raises `TimeoutError` after `within_s` or at the scenario's end. The run can go on.
        """
        start, limit_s = self.now, min(_duration("within_s", within_s), self.scenario.end_s)
        end = min(self._slot + self._slot_at(limit_s), self._end)
        while not (result := condition()):
            if self._slot >= end:
                raise TimeoutError(f"the condition was false from {start:g} s to {self.now:g} s")
            self._advance(min(self._slot + self._slot_at(SHORTEST_STEP_S), end))
            self._asked_us = self._slot * self._slot_us
        return result

    def next_line(self, until_s: float = math.inf) -> Event | None:
        """Advance to the next line that firmware prints, and return its `serial` event.

        Returns None at the second `until_s` or at the scenario's end. Needs microsecond timing.
        """
        if self.scenario.has_slots:
            raise InputError('next_line needs timing = "microseconds"')
        end = self._slot_at(min(_duration("until_s", until_s), self.scenario.end_s))
        if not self._lines and self._slot < end:
            began = time.perf_counter()
            with self._ending_on_failure():
                lines, self._slot, self._ticks = self._call("run_to_line", end)
            self._loop_s += time.perf_counter() - began
            self._asked_us = self._quiet_until = self._slot
            self._held = None
            self._lines += lines
        return self._lines.popleft() if self._lines else None

    def finish(self) -> dict[str, Any]:
        """Run to the scenario's end, stop the nodes, write the folder and return the summary."""
        if self._summary is None:
            self._advance(max(self._slot, self._end))
        return self.stop()

    def stop(self) -> dict[str, Any]:
        """As `finish`, but the run ends now. The saved scenario's times are cut to fit."""
        if self._summary is None:
            if self._slot < self._end:
                self._advance(max(self._slot + bool(self._ticks), self._slot_at(SHORTEST_RUN_S)))
            with self._ending_on_failure():
                self._call("run_until", self._slot)
                counts = self._call("finish")
                self._launched.close()
                if self._slot < self._end:
                    self.scenario = self._recording.cut_short(self.now)
                self._summary = self._recording.finish(self._timing(counts))
                self._held = []
                self._release()
        return self._summary

    def close(self) -> None:
        """Stop the nodes where the run is. The folder of an unfinished run opens as partial."""
        if self._release.alive:
            with self._ending_on_failure():
                self._call("run_until", self._slot)
                self._held = self._call("flush", True)
                self._release()

    # Observing.

    def events(self, *names: str, since: float = 0, **fields: object) -> list[Event]:
        """The log so far: the events with one of these names and these fields, from `since` on."""
        held = [event for event in self._catch_up() if event["t"] >= since]
        found = self._recording.log.find(names, fields, _duration("since", since))
        return [*found, *matching(held, names, fields)]

    def parent(self, node: int) -> int | None:
        """A node's RPL parent, if it has one."""
        self._catch_up()
        if (state := self._recording.results.network.nodes.get(node)) is None:
            raise InputError(f"there is no node {printable(repr(node))}")
        return state.parent

    def read(self, node: int, name: str) -> bytes:
        """The bytes of a global C variable of a node's firmware, as they are now."""
        if node not in self.scenario.firmware:
            raise InputError(f"cannot read node {printable(repr(node))}: it runs no firmware")
        step = {"action": "read", "node": int(node), "value": printable(name, 256)}
        with self._ending_on_failure():
            self._call("run_until", self._slot)
            result = self._call("perform", step)
        if "refused" in result:
            raise InputError(f"cannot read node {node}: {result['refused']}")
        return bytes(result["answer"])

    def summary(self) -> dict[str, Any]:
        """The summary of the run so far."""
        if self._summary is not None:
            return self._summary
        self._catch_up()
        with self._ending_on_failure():
            self._call("run_until", self._slot)
            closing = self._call("closing_events")
        return self._recording.results.summary_so_far(self.now, closing)

    # Acting.

    def kill(self, node: int) -> None:
        """Switch a node off."""
        self._act("kill", node=node)

    def reboot(self, node: int) -> None:
        """Start a node afresh, whether it is alive or dead."""
        self._act("reboot", node=node)

    def move(self, node: int, x: float, y: float) -> None:
        """Put a node at a place, in metres."""
        self._act("move", node=node, x=x, y=y)

    def link(self, sender: int, receiver: int, prr: float, *, directed: bool = False) -> None:
        """Set the PRR of a link: both ways, unless `directed`."""
        self._act("link", **{"from": sender, "to": receiver}, prr=prr, directed=directed)

    def rate(self, rate_ppm: float, node: int | None = None) -> None:
        """Set the rate of `[traffic]` in packets a minute, for one node or for all."""
        self._act("rate", rate_ppm=rate_ppm, node=node)

    def command(self, node: int, value: object = None) -> Any:
        """Call `on_command(value)` of a node's plug-in, and return its answer."""
        return self._act("command", node=node, value=value)

    def write(self, node: int, text: str) -> None:
        """Type lines of text on the serial line of a node's firmware."""
        self._act("serial", node=node, text=text)

    def press(self, node: int) -> None:
        """Press the button of a node's firmware, which is released 250 ms later."""
        self._act("press", node=node)

    def add(self, node: int, firmware: str, x: float, y: float) -> None:
        """Put a fresh mote at a place, under microsecond timing. Its id is new or a dead node's."""
        keys = {"node": node, "firmware": firmware, "x": x, "y": y}
        step = to_toml(self._steering.event(self.now, "add", keys))
        if grown := self._steering.make_room(step):
            (new,) = (each for each in grown.nodes if each.id == step["node"])
            with self._ending_on_failure():
                if all(each.id != new.id for each in self.scenario.nodes):
                    self._call("introduce", node_spec(grown, new), new.x, new.y)
                self._recording.grow(grown)
            self.scenario = grown
        self._act("add", **keys)

    def _act(self, action: str, **keys: object) -> Any:
        step = to_toml(self._event(action, keys))
        self._recording.check_room(step)
        with self._ending_on_failure():
            self._call("run_until", self._slot)
            result = self._call("perform", step)
            self._quiet_until, self._held = self._slot, None
            if "refused" not in result:
                if action == "rate":
                    nodes = self._steering.senders(step.get("node"))
                    self._call("set_rate", nodes, step["at_s"], step["rate_ppm"])
                self._recording.save_event(step)
                return result.get("answer")
        raise InputError(f"{action} at node {step['node']} is refused: {result['refused']}")

    def _event(self, action: str, keys: Mapping[str, object]) -> EventEntry:
        """An action as a checked event of this instant."""
        event = self._steering.event(self.now, action, {**keys, "after_ticks": self._ticks or None})
        self._steering.check(event)
        return event

    # The broker.

    def _check(self, transport: str, listener: Listener | None) -> None:
        check_transport(self.scenario, transport, listener is not None)

    def _launch(
        self, timeout_s: float, listener: Listener | None, realtime: Realtime | None
    ) -> Callable[..., Any]:
        """Start the broker, and return a function that calls its methods by name."""
        scenario, emit = self.scenario, self._recording.add
        capture = self._out and self._out / folder.CAPTURE
        return self._launched.enter_context(
            start_inline(scenario, capture, emit, realtime)
            if self._transport == "inline"
            else start_processes(scenario, capture, emit, timeout_s, listener, realtime)
        )

    def _slot_at(self, seconds: float) -> int:
        return -(-round(seconds * 1e6) // self._slot_us)

    def _advance(self, slot: int) -> None:
        """Play every slot before this one."""
        if self._summary is None and (slot >= self._quiet_until or not self._release.alive):
            began = time.perf_counter()
            with self._ending_on_failure():
                self._quiet_until, self._held = self._call("run_until", slot), None
            self._loop_s += time.perf_counter() - began
        if slot != self._slot:
            self._slot, self._ticks = slot, 0
            self._lines.clear()

    def _catch_up(self) -> list[Event]:
        """Bring the log and the results up to now. Returns the events that the broker holds."""
        if self._held is None and self._release.alive:
            with self._ending_on_failure():
                self._held = self._call("flush")
        return self._held or []

    @contextlib.contextmanager
    def _ending_on_failure(self) -> Iterator[None]:
        """End the run if this block fails, even by Ctrl-C: the broker may be within a slot."""
        if not self._release.alive:
            raise InputError(f"the run is over: it ended at {self.now:g} s")
        try:
            yield
        except BaseException:
            self._release.detach()
            try:
                with self._resources:
                    raise
            except OSError as failure:
                place = printable(self._place)
                raise RunError(f"cannot write to {place}: {failure.strerror}") from None

    def _timing(self, counts: Mapping[str, Any]) -> dict[str, Any]:
        started = sum(not node.external for node in self.scenario.nodes) + 1
        return {
            "wall_s": round(time.perf_counter() - self._began, 3),
            "loop_s": round(self._loop_s, 3),
            "simulated_s": self.scenario.end_s,
            "speed": round(self.scenario.end_s / self._loop_s, 2),
            "processes": started if self._transport == "zmq" else 1,
            "transport": self._transport,
            **counts,
        }


def run(
    scenario: ScenarioSource,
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

    `scenario` is a `Scenario`, or what `load_scenario` takes. `timeout_s` is how long a node may
    take to answer, in real time; 0 is no limit. `progress` is called now and then with the virtual
    time reached, in seconds.
    """
    return Simulation(
        scenario,
        out,
        transport,
        overwrite=overwrite,
        timeout_s=timeout_s,
        progress=progress,
        _keeps_log=False,
        _listener=_listener,
        _realtime=_realtime,
    ).finish()


def _duration(name: str, seconds: object) -> float:
    if not (isinstance(seconds, numbers.Real) and float(seconds) >= 0):
        raise InputError(f"{name} must be a number of seconds, 0 or more, not {quoted(seconds)}")
    return float(seconds)
