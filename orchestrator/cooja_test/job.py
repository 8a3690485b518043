"""One run of a test: a scenario with its seed, a script and a folder."""

import os
import time
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from orchestrator.cooja_test.macros import Program
from orchestrator.cooja_test.script import ScriptRun, Verdict
from orchestrator.errors import InputError, RunError, printable
from orchestrator.inputs.cooja_test import CoojaTest
from orchestrator.scenario import Scenario, load_scenario
from orchestrator.scenario.importing import convert
from orchestrator.simulation import Simulation

LOG = "COOJA.testlog"
_LAST_LINES = 20
_LAST_BYTES = 1 << 14
# What an import cannot carry over, but a test has.
_RESTORED = ("the duration", "the test script", "a new seed")


@dataclass(frozen=True)
class Job:
    file: Path
    program: Program
    types: list[str]
    scenario: Scenario
    transport: str
    folder: Path
    keeps_pass: bool  # whether the folder is wanted if the test passes
    allows_asserts: bool


@dataclass(frozen=True)
class Outcome:
    verdict: Verdict
    simulated_s: float | None = None  # None if that is not known
    wall_s: float = 0


def scenario_of(
    test: CoojaTest, program: Program, libraries: Mapping[str, Path], overrides: Mapping[str, Any]
) -> tuple[Scenario, list[str]]:
    """The scenario, which lasts until the time-out, and how it differs from the simulation."""
    text, notes = convert(test.path, (), None, firmware=libraries)
    own = {
        "name": printable(test.path.name.partition(".")[0]) or "test",
        "timing": "microseconds",
        "warmup_s": 0,
        "duration_s": program.timeout_ms / 1000,
        "drain_s": 0,
    }
    scenario = load_scenario(tomllib.loads(text) | own, overrides, firmware=libraries)
    if scenario.end_s != own["duration_s"] or scenario.timing != own["timing"]:
        raise InputError("--set cannot change a test's length or timing")
    lost = [note for note in notes if note.startswith("not carried over: ")]
    return scenario, [note for note in lost if not note.partition(": ")[2].startswith(_RESTORED)]


def execute(job: Job, answer: Callable[[Outcome], object]) -> None:
    """Run the test and answer once. After an endless script, this ends the process."""
    began, sim = time.perf_counter(), None

    def conclude(sim: Simulation, log: BinaryIO, verdict: Verdict) -> None:
        log.write(b"TEST OK\n" if verdict.kind == "pass" else b"TEST FAILED\n")
        log.write(b"Test ended at simulation time: %d\n" % round(sim.now * 1e6))
        log.flush()
        if job.keeps_pass or verdict.kind != "pass":
            sim.stop()
        sim.close()
        answer(Outcome(verdict, sim.now, time.perf_counter() - began))

    def give_up(verdict: Verdict) -> None:
        try:
            assert sim is not None
            conclude(sim, log, verdict)
        finally:
            os._exit(1)

    try:
        with (
            Simulation(job.scenario, job.folder, job.transport, _keeps_log=False) as sim,
            (job.folder / LOG).open("wb") as log,
        ):
            log.write(b"Random seed: %d\n" % job.scenario.seed)
            script = ScriptRun(job.program, sim, job.types, log, job.allows_asserts)
            conclude(sim, log, script.run(give_up))
        return
    except RunError as error:  # such as a crash of the firmware
        verdict = Verdict("failure", str(error))
    except InputError as error:
        verdict = Verdict("error", str(error))
    except OSError as error:
        verdict = Verdict("error", f"cannot write to {printable(job.folder)}: {error.strerror}")
    answer(Outcome(verdict, None, time.perf_counter() - began))


def last_output(folder: Path) -> list[str]:
    """The last lines of a run's script log."""
    try:
        with (folder / LOG).open("rb") as log:
            log.seek(max(log.seek(0, os.SEEK_END) - _LAST_BYTES, 0))
            return log.read().decode(errors="replace").splitlines()[-_LAST_LINES:]
    except OSError:
        return []
