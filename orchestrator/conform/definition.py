"""A check: one rule of one clause, and the exchange that shows whether a device keeps it."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from orchestrator.conform import setups
from orchestrator.conform.facts import NON_STORING, STORING
from orchestrator.conform.profile import ROLES, Role
from orchestrator.conform.tester import Tester
from orchestrator.conform.verdicts import needs

Step = Callable[[Tester], None]
Level = Literal["MUST", "SHOULD"]
Mode = Literal["storing", "non-storing"]
MODES: dict[Mode, int] = {"storing": STORING, "non-storing": NON_STORING}
_CLAUSE = re.compile(r"([^,]+), ([\w.]+)", re.ASCII)


@dataclass(frozen=True)
class Check:
    """What `check` makes of a function."""

    name: str
    clause: str
    level: Level
    requirement: str
    roles: tuple[Role, ...]
    mode: Mode | None
    settings: Mapping[str, Any]
    setup: Step
    body: Step

    @property
    def standard(self) -> str:
        """The document that holds its clause, such as "RFC 4944"."""
        return self.clause.partition(",")[0]

    def run(self, t: Tester, begin: Callable[[], object]) -> None:
        """Set the device up, call `begin`, and make the check. Raises `Ended` unless it passes."""
        lacking = f"it does not run RPL in {self.mode} mode"
        if self.mode and t.role == "router":
            needs(MODES[self.mode] in t.facts.modes or not t.facts.modes, lacking)
            t.dio = replace(t.dio, mop=MODES[self.mode])
        self.setup(t)
        if self.mode and t.role == "root":
            needs(min(t.dio.mop, STORING) == MODES[self.mode], lacking)
        begin()
        self.body(t)


def check(
    clause: str,
    level: Level,
    *,
    role: Role | None = None,
    setup: Step = setups.with_child,
    mode: Mode | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Callable[[Step], Check]:
    """Make a check of a function. Its docstring says what the clause requires.

    With no `role` it runs in both. `mode` is the RPL mode that it needs, and `settings` are dotted
    scenario keys for a device that takes its settings at boot.
    """
    if not (parts := _CLAUSE.fullmatch(clause)):
        raise ValueError(f'a clause looks like "RFC 4944, 5.3", not {clause!r}')
    if level not in ("MUST", "SHOULD"):
        raise ValueError(f'the level is "MUST" or "SHOULD", not {level!r}')
    if role not in (None, *ROLES) or mode not in (None, *MODES):
        raise ValueError('the role is "root" or "router", and the mode "storing" or "non-storing"')
    standard = re.sub(r"[^a-z0-9.]", "", parts[1].lower())
    told = {**({"rpl.mode": mode} if mode else {}), **(settings or {})}

    def make(body: Step) -> Check:
        if not (requirement := " ".join((inspect.getdoc(body) or "").split())):
            raise ValueError(f"{body.__name__} needs a docstring that says what is required")
        name = f"{standard}-{parts[2]}-{body.__name__.replace('_', '-')}"
        roles = (role,) if role else ROLES
        return Check(name, clause, level, requirement, roles, mode, told, setup, body)

    return make
