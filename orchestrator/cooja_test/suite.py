"""Runs the tests of some files, and reports each as it ends."""

import contextlib
import shlex
import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from orchestrator import folder, junit
from orchestrator.cooja_test.build import build
from orchestrator.cooja_test.job import Job, Outcome, last_output, scenario_of
from orchestrator.cooja_test.macros import Program, expand
from orchestrator.cooja_test.script import check_syntax
from orchestrator.cooja_test.workers import run_all
from orchestrator.errors import InputError, printable, quoted, warn
from orchestrator.inputs.cooja_test import CoojaTest
from orchestrator.scenario import Scenario, load_scenario, parse_assignments, parse_firmware
from orchestrator.simulation import check_transport
from orchestrator.sweep.local import usable_cores
from orchestrator.terminal import MAX_PATH

_RUNS = Path("runs")
_WORDS = {"pass": "PASS ", "failure": "FAIL ", "error": "ERROR"}
_INDENT = " " * 6


@dataclass(frozen=True)
class Options:
    """The command's options, as they were given."""

    firmware: Sequence[str] = ()
    build: bool = False
    contiki: Path | None = None
    seed: int | None = None
    seeds: int = 1
    assignments: Sequence[str] = ()
    allow_asserts: bool = False
    transport: str = "inline"
    out: Path | None = None

    def repeating(self, job: Job) -> list[str]:
        """The command that runs this one test again."""
        file = str(job.file)
        words = ["gt-tsch", "test", f"./{file}" if file.startswith("-") else file]
        words += ["--seed", str(job.scenario.seed), *["--build"] * self.build]
        own = [option for option in self.firmware if option.partition("=")[0] in job.types]
        words += [word for option in own for word in ("--firmware", option)]
        words += ["--contiki", str(self.contiki)] if self.contiki else []
        words += [word for option in self.assignments for word in ("--set", option)]
        words += ["--allow-asserts"] * self.allow_asserts
        return words + (["--transport", self.transport] if self.transport != "inline" else [])


class Suite:
    """Tests that are run together. A file that cannot be run does not stop the others."""

    def __init__(self, files: Sequence[Path], options: Options) -> None:
        self._files, self._options = list(dict.fromkeys(files)), options
        self._given = parse_firmware(options.firmware)
        seed = {} if options.seed is None else {"seed": options.seed}
        self._overrides = parse_assignments(options.assignments) | seed
        self._cases: dict[tuple[int, int], junit.Case] = {}  # by the file's place and the seed

    def run(self) -> list[junit.Case]:
        """Run them all, and return their results in the order of the files and seeds."""
        tests = list(self._read())
        self._check_names([test for test, _ in tests])
        had_runs = _RUNS.exists()
        with contextlib.closing(run_all(self._jobs(tests), usable_cores())) as ended:
            for job, outcome in ended:
                self._report(job, outcome)
        if not (had_runs or self._options.out):
            with contextlib.suppress(OSError):  # it holds the runs that failed
                _RUNS.rmdir()
        counts = Counter(case.verdict for case in self._cases.values())
        unjudged = f", {counts['error']} could not be judged" if counts["error"] else ""
        print(f"{counts['pass']} passed, {counts['failure']} failed{unjudged}")
        return [case for _, case in sorted(self._cases.items())]

    def _read(self) -> Iterator[tuple[CoojaTest, Program]]:
        for file in self._files:
            with self._refusing(file):
                test = CoojaTest(file, self._options.contiki)
                check_syntax(program := expand(test.script))
                yield test, program

    def _check_names(self, tests: Sequence[CoojaTest]) -> None:
        known = dict.fromkeys(kind.name for test in tests for kind in test.types)
        for name in self._given:
            if name not in known and len(tests) == len(self._files):
                listed = printable(", ".join(known))
                raise InputError(f"--firmware {quoted(name)}: the mote types are named {listed}")

    def _jobs(self, tests: Sequence[tuple[CoojaTest, Program]]) -> Iterator[Job]:
        options = self._options
        for test, program in tests:
            types = [kind.name for kind in test.types]
            with self._refusing(test.path):
                first = self._scenario(test, program)
                for seed in range(first.seed, first.seed + options.seeds):
                    scenario = first if seed == first.seed else load_scenario(first, {"seed": seed})
                    name = f"{scenario.name[:35]}-seed-{seed}"
                    place = folder.claim_unused(options.out or _RUNS, name)
                    yield Job(
                        test.path,
                        program,
                        types,
                        scenario,
                        options.transport,
                        place,
                        keeps_pass=options.out is not None,
                        allows_asserts=options.allow_asserts,
                    )

    def _scenario(self, test: CoojaTest, program: Program) -> Scenario:
        with tempfile.TemporaryDirectory(prefix="gt-tsch-") as built:
            libraries = self._libraries(test, Path(built))
            scenario, notes = scenario_of(test, program, libraries, self._overrides)
        check_transport(scenario, self._options.transport)
        for warning in [*test.warnings, *(f"{printable(test.path)}: {note}" for note in notes)]:
            warn(warning)
        return scenario

    def _libraries(self, test: CoojaTest, built: Path) -> Mapping[str, Path]:
        libraries = {}
        for kind in test.types:
            libraries[kind.name] = self._given.get(kind.name, built / f"{kind.name}.cooja")
            if kind.name in self._given:
                continue
            if not self._options.build:
                raise InputError(
                    f"{kind.where}: give this mote type's library with --firmware "
                    f"{kind.name}=FILE, or run the file's own commands with --build"
                )
            build(test, kind, libraries[kind.name])
        return libraries

    @contextlib.contextmanager
    def _refusing(self, file: Path) -> Iterator[None]:
        """Report bad input as this file's result."""
        try:
            yield
        except InputError as error:
            print(f"{_WORDS['error']} {printable(file, MAX_PATH)}", flush=True)
            print(f"error: {error}", file=sys.stderr)
            case = junit.Case(file.name, str(file.parent), "error", str(error))
            self._cases[self._files.index(file), sys.maxsize] = case

    def _report(self, job: Job, outcome: Outcome) -> None:
        (verdict, reason), seed = outcome.verdict, job.scenario.seed
        line = f"{_WORDS[verdict]} {printable(job.file, MAX_PATH)}, seed {seed}"
        if outcome.simulated_s is not None:
            line += f", at {outcome.simulated_s:.3f} s"
        output = last_output(job.folder)
        if verdict == "pass":
            print(line, flush=True)
            if not job.keeps_pass:
                shutil.rmtree(job.folder, ignore_errors=True)
        else:
            explain = ["gt-tsch", "explain", str(job.folder)]
            advice = [
                f"To repeat it: {_shown(self._options.repeating(job))}",
                f"Its files are in {printable(job.folder, MAX_PATH)}",
                f"To see what the network did: {_shown(explain)}",
            ]
            shown = [f"| {printable(each.expandtabs())}" for each in output]
            text = "\n".join([f"{line}: {reason}", *shown, *advice])
            print(text.replace("\n", f"\n{_INDENT}"), flush=True)
            output += advice
        name, group = f"{job.file.name}, seed {seed}", str(job.file.parent)
        case = junit.Case(name, group, verdict, reason, "\n".join(output), outcome.wall_s)
        self._cases[self._files.index(job.file), seed] = case


def _shown(words: Sequence[str]) -> str:
    command = shlex.join(words)
    return printable(command, len(command))
