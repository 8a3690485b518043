"""`--baseline KEY=VALUE`: each combination minus its baseline, seed by seed."""

from collections.abc import Mapping, Sequence
from typing import Any

from orchestrator.errors import InputError, printable, quoted
from orchestrator.sweep.means import Group
from orchestrator.sweep.measures import Row, value_of
from orchestrator.sweep.vary import show


def check_baseline(baseline: Mapping[str, Any], varied: Mapping[str, Sequence[Any]]) -> None:
    for key, value in baseline.items():
        if key not in varied:
            raise InputError(f"the baseline's key {quoted(key)} is not one that the sweep varies")
        if value not in varied[key]:
            known = printable(", ".join(map(show, varied[key])))
            raise InputError(
                f"the baseline {printable(key)}={show(value)} is not among its values: {known}"
            )


def baseline_text(baseline: Mapping[str, Any]) -> str:
    return ", ".join(f"{printable(key)}={show(value)}" for key, value in baseline.items())


def differences(
    varied: Sequence[str], groups: Sequence[Group], baseline: Mapping[str, Any]
) -> list[Group]:
    """A combination's baseline has the values in `baseline`, and its own for the other keys."""

    def others(group: Group) -> str:
        return repr([v for key, v in zip(varied, group.values, strict=True) if key not in baseline])

    def is_baseline(group: Group) -> bool:
        return all(group.values[varied.index(key)] == value for key, value in baseline.items())

    bases = {others(group): group.rows for group in groups if is_baseline(group)}
    keys = {key for group in groups for row in group.rows.values() for key in row}
    found = []
    for group in groups:
        if not is_baseline(group):
            base = bases[others(group)]
            rows = {
                seed: {key: _minus(row, base[seed], key) for key in keys}
                for seed, row in group.rows.items()
                if seed in base
            }
            found.append(Group(group.values, rows))
    return found


def _minus(row: Row, base: Row, key: str) -> float | None:
    ours, theirs = value_of(row, key), value_of(base, key)
    return None if ours is None or theirs is None else ours - theirs
