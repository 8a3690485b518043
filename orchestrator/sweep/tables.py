"""A sweep's tables, as CSV and for the terminal."""

import csv
import io
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TextIO

from orchestrator.errors import printable
from orchestrator.results import METRICS
from orchestrator.sweep.means import Estimate, Group
from orchestrator.sweep.measures import MEASURES, metric, value_of
from orchestrator.sweep.vary import is_number, show

_FORMULA_MARKS = ("=", "+", "-", "@")


def keys_of(groups: Sequence[Group]) -> list[str]:
    """`MEASURES`, and then whatever else some row has, in alphabetical order."""
    found = {key for group in groups for row in group.rows.values() for key in row}
    return [*MEASURES, *sorted(found.difference(MEASURES))]


def results_csv(varied: Sequence[str], groups: Sequence[Group]) -> bytes:
    keys = keys_of(groups)
    rows = (
        [*group.values, seed, *(value_of(row, key) for key in keys)]
        for group in groups
        for seed, row in group.rows.items()
    )
    return _csv([[*varied, "seed", *keys], *rows])


def means_csv(varied: Sequence[str], groups: Sequence[Group]) -> bytes:
    keys = keys_of(groups)
    header = [*varied, "runs", *(name for key in keys for name in (key, f"{key}_ci95"))]
    rows = (
        [*group.values, len(group.rows), *(n for key in keys for n in group.estimate(key))]
        for group in groups
    )
    return _csv([header, *rows])


def write_csv(file: TextIO, rows: Iterable[Sequence[Any]]) -> None:
    csv.writer(file, lineterminator="\n").writerows(map(_cell, row) for row in rows)


def _csv(rows: Iterable[Sequence[Any]]) -> bytes:
    write_csv(text := io.StringIO(), rows)
    return text.getvalue().encode()


def _cell(value: Any) -> Any:
    """An apostrophe stops a spreadsheet from running text as a formula."""
    if value is None or is_number(value):
        return value
    text = show(value, sys.maxsize)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_MARKS) else text


def show_estimate(key: str, estimate: Estimate, marked: bool = False) -> str:
    """With `marked`, a star follows if the interval leaves out 0, and else a space."""
    mean, half = map(metric(key).show, estimate)
    text = mean if estimate.ci95 is None else f"{mean} ± {half}"
    return text + ("*" if estimate.excludes_zero else " ") * marked


def means_lines(
    varied: Sequence[str],
    groups: Sequence[Group],
    featured: Sequence[str] = (),
    marked: bool = False,
) -> Iterator[str]:
    """The paper's six metrics, and the `featured` columns. Differences are `marked`."""
    shown = {key: metric(key) for key in (*METRICS, *featured)}
    header = [*(printable(key, 40) for key in varied), "runs", *(m.label for m in shown.values())]
    units = [*[""] * (len(varied) + 1), *(each.unit for each in shown.values())]
    rows = [
        [
            *(show(value, 40) for value in group.values),
            str(len(group.rows)),
            *(show_estimate(key, group.estimate(key), marked) for key in shown),
        ]
        for group in groups
    ]
    return aligned([header, units, *rows], len(varied))


def aligned(rows: Sequence[Sequence[str]], left: int) -> Iterator[str]:
    """The first `left` columns are flush left, and the rest flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            cell.ljust(width) if number < left else cell.rjust(width)
            for number, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        yield "  ".join(cells).rstrip()


def print_lines(lines: Iterable[str]) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    for line in lines:
        text = line if encoding.lower().startswith("utf") else line.replace("±", "+-")
        print(text.encode(encoding, "backslashreplace").decode(encoding))
