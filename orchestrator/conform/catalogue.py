"""Finds the checks: the built-in ones, a user's, and those that a pattern or a file names."""

import importlib
import pkgutil
from collections.abc import Collection, Iterable, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from types import ModuleType

from node_agent.plugins.source import Plugin, PluginError
from orchestrator.conform import checks
from orchestrator.conform.definition import Check
from orchestrator.conform.profile import Role
from orchestrator.conform.runner import Case
from orchestrator.errors import InputError, printable, quoted
from orchestrator.inputs import limits
from orchestrator.inputs.text import Source
from orchestrator.scenario.checking import nearest


def load(files: Iterable[Path] = ()) -> list[Check]:
    """The built-in checks by RFC and clause, and then those of these files."""
    names = (f"{checks.__name__}.{each.name}" for each in pkgutil.iter_modules(checks.__path__))
    built_in = [each for name in names for each in _checks_in(importlib.import_module(name))]
    found = {each.name: each for each in sorted(built_in, key=_place)}
    for path in files:
        try:
            own = _checks_in(Plugin.read(path).run())
        except PluginError as error:
            raise InputError(printable(error, 1000)) from None
        if not own:
            raise InputError(f"{printable(path)} has no check: put @check(...) on a function")
        for each in own:
            if found.setdefault(each.name, each) is not each:
                raise InputError(f"{printable(path)}: there is already a check {each.name}")
    return list(found.values())


def select(every: Sequence[Check], roles: Collection[Role], patterns: Sequence[str]) -> list[Case]:
    """Each check in each of its roles that the device has, or else in its first.

    With patterns, only those whose id or clause holds one.
    """
    cases = [
        Case(each, role)
        for each in every
        for role in [role for role in each.roles if role in roles] or each.roles[:1]
    ]
    for pattern in patterns:
        if not any(_matches(case, pattern) for case in cases):
            raise InputError(f"-k {quoted(pattern)} matches no check; --list shows them")
    return [c for c in cases if not patterns or any(_matches(c, each) for each in patterns)]


def read_expected(path: Path, every: Sequence[Check]) -> set[str]:
    """The ids that a file of known departures names. A line without a role stands for each."""
    known: dict[str, list[str]] = {}
    for each in every:
        known[each.name] = [Case(each, role).id for role in each.roles]
        known |= {id: [id] for id in known[each.name]}
    file, expected = Source.read(path, limits.TABLE_BYTES), set()
    for number, line in enumerate(file.text().split("\n"), 1):
        if name := line.partition("#")[0].strip():
            if name not in known:
                problem = f"{quoted(name)} is no check's id; the nearest is {nearest(name, known)}"
                raise file.error(number, problem)
            expected.update(known[name])
    return expected


def _checks_in(module: ModuleType) -> list[Check]:
    return [each for each in vars(module).values() if isinstance(each, Check)]


def _place(check: Check) -> tuple[str, list[int]]:
    return check.standard, [int(part) for part in check.clause.rpartition(" ")[2].split(".")]


def _matches(case: Case, pattern: str) -> bool:
    wanted = f"*{pattern.lower()}*"
    return any(fnmatchcase(name.lower(), wanted) for name in (case.id, case.check.clause))
