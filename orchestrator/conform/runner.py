"""Makes checks on a device, each from a fresh start."""

import traceback
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from orchestrator.conform.bench import Traced
from orchestrator.conform.definition import Check
from orchestrator.conform.devices import Device, Lost
from orchestrator.conform.discovery import Discovery
from orchestrator.conform.evidence import Evidence, evidence
from orchestrator.conform.facts import Facts
from orchestrator.conform.isolation import Send
from orchestrator.conform.profile import Role
from orchestrator.conform.tester import Tester
from orchestrator.conform.verdicts import Ended, Verdict
from orchestrator.errors import InputError, RunError


class Case(NamedTuple):
    """A check in one role."""

    check: Check
    role: Role

    @property
    def id(self) -> str:
        """Its name in every output."""
        return f"{self.check.name}.{self.role}"


@dataclass(frozen=True)
class Result:
    """A case's verdict. One that failed or was inconclusive has `evidence`."""

    case: Case
    verdict: Verdict
    reason: str = ""
    evidence: Evidence | None = None


class Runner:
    """`facts` has what is learned in each role. `lost` says why the checks stopped, if so."""

    def __init__(self, device: Device) -> None:
        self.device, self.lost = device, ""
        self.facts: dict[Role, Facts] = {}

    def results(self, cases: Sequence[Case]) -> Iterator[Result]:
        """The result of each case, in turn."""
        roles = [role for role in self.device.roles if any(each.role == role for each in cases)]
        try:
            for role in roles:
                self.facts[role] = Discovery(self.device, role).facts()
        except Lost as error:
            self.lost = str(error)
        for case in cases:
            if case.role not in self.device.roles:
                yield Result(case, "not_applicable", f"there is no {case.role} to test")
                continue
            try:
                if not self.lost:
                    yield self._run(case)
                    continue
            except Lost as error:
                self.lost = str(error)
            yield Result(case, "inconclusive", self.lost)

    def _run(self, case: Case) -> Result:
        device, (check, role) = self.device, case
        try:
            scenario = device.scenario(role, check.settings)
        except InputError as error:
            return Result(case, "inconclusive", f"its settings cannot be given: {error}")

        def job(send: Send) -> tuple[Verdict, str, list[int]]:
            try:
                with device.boot(role, scenario, send) as bench:
                    tester = Tester(bench, role, device.profile, self.facts[role])
                    check.run(tester, lambda: send(bench.now))
            except Ended as end:
                return end.verdict, end.reason, [frame.asn for frame in end.frames]
            except (RunError, Lost):
                raise
            except Exception as error:
                return "inconclusive", _mistake(error, check), []
            return "pass", "", []

        trace: list[Traced | float] = []  # the frames, and the time at which the set-up ended
        try:
            verdict, reason, cited = device.guard(job, trace.append)
        except RunError as error:
            failure = str(error).removeprefix(f"node {device.node(role)} ")
            verdict, reason, cited = "fail", f"the device {failure}", []
        if verdict in ("pass", "not_applicable"):
            return Result(case, verdict, reason)
        frames = [each for each in trace if isinstance(each, Traced)]
        begun_s = next((each for each in trace if isinstance(each, float)), 0)
        return Result(case, verdict, reason, evidence(frames, begun_s, cited, scenario))


def _mistake(error: Exception, check: Check) -> str:
    """An exception in a check's own code, with the line."""
    steps = traceback.extract_tb(error.__traceback__)
    step = next((s for s in reversed(steps) if s.filename == check.body.__code__.co_filename), None)
    place = f" at {step.filename}, line {step.lineno}" if step else ""
    return f"the check raised {type(error).__name__}{place}: {error}"
