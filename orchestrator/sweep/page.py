"""A sweep's page, made from the files in its folder alone."""

import base64
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from orchestrator.inputs.text import Source
from orchestrator.report.render import write_page
from orchestrator.results import METRICS
from orchestrator.results.headline import Measure
from orchestrator.sweep.labels import Label, baseline_label, key_labels
from orchestrator.sweep.means import Estimate
from orchestrator.sweep.measures import MEASURES, difference, file_stem, metric
from orchestrator.sweep.reader import MAX_FILE_BYTES, StoredSweep
from orchestrator.sweep.store import DIFFERENCES, MEANS, RESULTS

_IMAGES = {"svg": "image/svg+xml", "png": "image/png"}
_MOST_COLUMNS = 12  # of numbers, in a table that still fits on paper


class Entry(NamedTuple):
    """A cell of a table."""

    text: str
    value: float | None = None  # to sort by
    margin: str = ""
    significant: bool = False


class Table(NamedTuple):
    """Rows that begin with their names. A heading is a column of the CSV file, and its label."""

    names: int  # how many columns those take
    headings: list[tuple[str, Label]]
    rows: list[list[Entry]]


class Plot(NamedTuple):
    """A figure, and the files that hold it by their formats."""

    label: Label
    image: str
    files: dict[str, str]


def write_sweep_page(folder: Path) -> Path:
    sweep = StoredSweep(folder)
    keys = [*MEASURES, *sweep.featured]
    return write_page(
        folder,
        "sweep.html.j2",
        name=sweep.name,
        varied=key_labels(sweep.varied),
        planned=sweep.planned,
        plots=_plots(sweep, keys, paired=False),
        means=_tables(sweep, MEANS, keys),
        runs=_tables(sweep, RESULTS, keys),
        baseline=baseline_label(sweep.baseline),
        difference_plots=_plots(sweep, keys, paired=True),
        differences=_tables(sweep, DIFFERENCES, keys) if sweep.baseline else [],
        files={"means": MEANS, "runs": RESULTS, "differences": DIFFERENCES},
    )


def _tables(sweep: StoredSweep, name: str, keys: Sequence[str]) -> list[Table]:
    """A CSV file's columns `keys`, in as many tables as they need."""
    last, paired = "seed" if name == RESULTS else "runs", name == DIFFERENCES
    rows, first = sweep.table(name, [last, *METRICS])[1], [*sweep.varied, last]
    labels = [*key_labels(sweep.varied), Label(last.capitalize())]
    tables, size = [], math.ceil(len(keys) / math.ceil(len(keys) / _MOST_COLUMNS))
    for start in range(0, len(keys), size):
        shown = {key: (difference if paired else metric)(key) for key in keys[start : start + size]}
        headings = zip([*first, *shown], [*labels, *map(_label, shown.values())], strict=True)
        body = [
            [Entry(row[key], _number(row[key])) for key in first]
            + [_metric(row, key, paired) for key in shown]
            for row in rows
        ]
        tables.append(Table(len(sweep.varied) + (name == RESULTS), list(headings), body))
    return tables


def _label(measure: Measure) -> Label:
    return Label(measure.label, measure.unit)


def _metric(row: Mapping[str, str], key: str, paired: bool) -> Entry:
    found = Estimate(_number(row.get(key, "")), _number(row.get(f"{key}_ci95", "")))
    show = metric(key).show
    margin = "" if found.ci95 is None else show(found.ci95)
    return Entry(show(found.mean), found.mean, margin, paired and found.excludes_zero)


def _number(text: str) -> float | None:
    try:
        value = float(text)
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _plots(sweep: StoredSweep, keys: Sequence[str], paired: bool) -> list[Plot]:
    """Each is a data URL: in an <img>, nothing in an SVG can run or fetch."""
    plots = []
    for key in keys:
        files = sweep.plot_files(file_stem(key, paired))
        if kind := next((kind for kind in _IMAGES if kind in files), None):
            data = Source.read(sweep.path / files[kind], MAX_FILE_BYTES).data
            image = f"data:{_IMAGES[kind]};base64,{base64.b64encode(data).decode()}"
            plots.append(Plot(_label((difference if paired else metric)(key)), image, files))
    return plots
