"""Runs a script in QuickJS, which has no files, network or processes of its own to offer it."""

import json
import re
import threading
import time
from collections.abc import Callable, Sequence
from importlib import resources
from typing import Any, BinaryIO, Literal, NamedTuple

import orjson
import quickjs

from channel_broker.protocol import Event
from orchestrator.cooja_test.macros import Program
from orchestrator.errors import InputError, printable
from orchestrator.explain.assertions import Assertions
from orchestrator.inputs.limits import MB
from orchestrator.simulation import Simulation

STALL_S = 5  # of CPU time, while virtual time stands still
MEMORY_BYTES = 256 * MB
LOG_BYTES = 256 * MB
_WATCH_S = 0.1
_FRAME = re.compile(r"^ +at .*<input>:(\d+)", re.MULTILINE)
_ACTIONS = ("add", "kill", "move", "press", "write")


class Verdict(NamedTuple):
    """How a test ended. It is an `error` if it could not be judged."""

    kind: Literal["pass", "failure", "error"]
    reason: str = ""


def check_syntax(program: Program) -> None:
    """Refuse a script that is no JavaScript, without running any of it."""
    try:
        _context().eval(f"throw 'compiled'; {program.code}")
    except quickjs.JSException as error:
        if (problem := str(error).partition("\n")[0]) != "compiled":
            raise InputError(_placed(program, problem, str(error))) from None


class ScriptRun:
    """A script that drives a simulation. `types` names the firmware, in the file's order."""

    def __init__(
        self,
        program: Program,
        sim: Simulation,
        types: Sequence[str],
        log: BinaryIO,
        allows_asserts: bool,
    ) -> None:
        self._program, self._sim, self._types, self._log = program, sim, types, log
        self._assertions = None if allows_asserts else Assertions()
        self._verdict: Verdict | None = None
        self._raised: BaseException | None = None
        self._room = LOG_BYTES
        self._timed_out = False
        self._now_us = 0
        self._advancing = False
        self._in_python = threading.Lock()

    def run(self, stalled: Callable[[Verdict], object]) -> Verdict:
        """Run the script to its verdict.

        Nothing can interrupt an endless one. Another thread then calls `stalled`, which may use the
        simulation and must end the process.
        """
        context = _context()
        context.add_callable("$nextLine", self._guarded(self._next_line))
        context.add_callable("$request", self._guarded(self._request))
        # Our own code gets line numbers beyond the script's, which tells them apart in a stack.
        padding = "\n" * (self._program.code.count("\n") + 1)
        random, main = (context.eval(padding + _source(name)) for name in ("java.js", "cooja.js"))
        done = threading.Event()
        threading.Thread(target=self._watch, args=(done, stalled), daemon=True).start()
        try:
            main(context.eval(self._program.code), random, self._settings())
        except quickjs.JSException as error:  # too bad for our JavaScript to report
            problem = str(error).partition("\n")[0]
            self._end("failure", "out of memory" if problem == "null" else problem, str(error))
        finally:
            with self._in_python:
                done.set()
        if self._raised:
            raise self._raised
        assert self._verdict is not None
        return self._verdict

    def _settings(self) -> str:
        scenario = self._sim.scenario
        nodes = sorted(scenario.nodes, key=lambda node: node.order)  # as in the file
        motes = [{"id": n.id, "x": n.x, "y": n.y, "firmware": n.firmware} for n in nodes]
        return json.dumps(
            {
                "seed": str(scenario.seed),
                "timeoutUs": self._program.timeout_ms * 1000,
                "types": self._types,
                "motes": motes,
                "mobile": scenario.mobility.model != "none",
            }
        )

    def _guarded(self, function: Callable[[Any], str]) -> Callable[[Any], str | None]:
        """The function as JavaScript calls it: it raises nothing, and gives None after the end."""

        def call(argument: object) -> str | None:
            with self._in_python:
                try:
                    if not (self._verdict or self._raised):
                        answer = function(argument)
                        return None if self._verdict else answer
                except BaseException as error:
                    self._raised = error
                return None

        return call

    def _next_line(self, until_us: float) -> str:
        if self._timed_out:
            self._end("failure", "the script waits again after its time-out", "")
            return ""
        if (event := self._advance(until_us / 1e6)) is None:
            self._now_us = int(until_us)
            return ""
        self._now_us = round(event["t"] * 1e6)
        return orjson.dumps((self._now_us, event["node"], event["text"])).decode()

    def _advance(self, until_s: float) -> Event | None:
        """The next printed line before that time. A failed assertion ends the test."""
        self._advancing = True
        event = self._sim.next_line(until_s)
        self._advancing = False
        if event is not None and self._assertions:
            self._assertions.printed(event)
            for file, line in self._assertions.failed:
                problem = f"node {event['node']} failed an assert: {printable(file)}, line {line}"
                advice = "If the test means it to fail, add --allow-asserts"
                self._verdict = Verdict("failure", f"{problem}\n{advice}")
        return event

    def _request(self, text: str) -> str:
        match json.loads(text):
            case ["log", str(text)]:
                self._room -= len(data := text.encode(errors="replace"))
                if self._room < 0:
                    self._end("failure", f"the script logged more than {LOG_BYTES // MB} MB", "")
                else:
                    self._log.write(data)
            case ["act", stack, action, *values] if action in _ACTIONS:
                try:
                    getattr(self._sim, action)(*values)
                except InputError as error:
                    self._end("failure", str(error), stack)
            case ["time_out"]:
                self._timed_out = True
            case ["end", "pass", *_]:
                # The script has not yet seen the rest of what this instant printed.
                while not self._verdict and self._advance(self._sim.now):
                    pass
                self._end("pass", "", "")
            case ["end", "failure" | "error" as kind, reason, stack]:
                if self._timed_out and not reason.startswith("the script timed out"):
                    reason = f"at the time-out, {reason}"
                self._end(kind, reason, stack)
            case _:
                self._end("failure", "the script has damaged JavaScript's own objects", "")
        return ""

    def _end(self, kind: Literal["pass", "failure", "error"], reason: str, stack: object) -> None:
        """Give the verdict, unless there is one."""
        self._verdict = self._verdict or Verdict(kind, _placed(self._program, reason, str(stack)))

    def _watch(self, done: threading.Event, stalled: Callable[[Verdict], object]) -> None:
        """Add up the CPU time that the script takes at one instant of virtual time."""
        instant, used_s, before = 0, 0.0, time.process_time()
        while used_s < STALL_S:
            if done.wait(_WATCH_S):
                return
            step_s = time.process_time() - before
            before += step_s
            if instant != self._now_us:
                instant, used_s = self._now_us, 0
            elif not self._advancing:
                used_s += min(step_s, 2 * _WATCH_S)  # firmware may have kept this thread waiting
        with self._in_python:
            if not done.is_set():
                reason = f"the script ran for {STALL_S} s of CPU time without letting time pass"
                stalled(self._verdict or Verdict("failure", reason))


def _context() -> Any:
    context = quickjs.Context()
    context.set_memory_limit(MEMORY_BYTES)
    return context


def _source(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text("utf-8")


def _placed(program: Program, problem: str, stack: str) -> str:
    """The problem, with the innermost line of the script that is in JavaScript's stack."""
    problem = printable(problem, 500)
    for found in map(int, _FRAME.findall(stack)):
        if 0 < found <= program.code.count("\n") + 1:
            line = program.script_line(found)
            code = printable(program.script.text.split("\n")[line - 1].strip())
            return f"{problem}\n{program.script.where(line)}: {code}"
    return problem
