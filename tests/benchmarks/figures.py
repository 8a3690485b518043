"""A measured figure, its target, and the table of them all."""

import operator
import sys
from collections.abc import Iterable
from typing import NamedTuple

_RELATIONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}


class Failure(Exception):
    """Something could not be measured."""


class Skipped(Exception):
    """A benchmark needs something that is optional and absent."""


class Figure(NamedTuple):
    name: str
    value: float
    unit: str = ""
    target: tuple[str, float] | None = None  # a relation and a bound

    @property
    def missed(self) -> bool:
        if self.target is None:
            return False
        relation, bound = self.target
        return not _RELATIONS[relation](self.value, bound)


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 or isinstance(value, int) else f"{value:.2f}"


def _line(name: str, value: str, unit: str, target: str, verdict: str) -> str:
    return f"{name:<66}{value:>9} {unit:<9}{target:<10}{verdict}".rstrip()


def _row(figure: Figure) -> str:
    target = verdict = ""
    if figure.target:
        target = f"{figure.target[0]} {_number(figure.target[1])}"
        verdict = "MISSED" if figure.missed else "met"
    return _line(f"  {figure.name}", _number(figure.value), figure.unit, target, verdict)


def show(parts: Iterable[tuple[str, Iterable[Figure]]], judge: bool = True) -> int:
    """Print each figure as soon as it is measured, and return the exit status."""
    print(_line("", "measured", "", "target", ""))
    judged, failed = [], False
    for title, figures in parts:
        print(title, flush=True)
        try:
            for figure in figures:
                figure = figure if judge else figure._replace(target=None)
                print(_row(figure), flush=True)
                judged += [figure] if figure.target else []
        except Skipped as reason:
            print(f"  skipped: {reason}")
        except Failure as failure:
            print(f"error: {failure}", file=sys.stderr)
            failed = True
        print()
    missed = [f"\n  missed: {figure.name}" for figure in judged if figure.missed]
    if judged:
        print(f"{len(judged) - len(missed)} of {len(judged)} targets met{''.join(missed)}")
    return int(failed or bool(missed))
