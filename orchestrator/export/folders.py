"""The tables of a folder. A sweep's are those of its runs, one after another."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NoReturn

from orchestrator import folder
from orchestrator.errors import InputError, printable, quoted, warn
from orchestrator.explain.stored_run import StoredRun
from orchestrator.export import frame_tables, run_tables
from orchestrator.export.run_tables import Table
from orchestrator.sweep.reader import FinishedRun, StoredSweep, is_sweep, parse_cell
from orchestrator.sweep.store import DIFFERENCES, MEANS, RESULTS, read_summary

_OF_A_RUN = ("packets", "nodes", "links", "series", "frames", "counts")
_OF_A_SWEEP = {"runs": RESULTS, "means": MEANS, "differences": DIFFERENCES}
TABLES = (*_OF_A_RUN, *_OF_A_SWEEP)


def read_table(place: Path, name: str) -> Table:
    if name not in TABLES:
        raise InputError(f"there is no table {quoted(name)}: choose from {', '.join(TABLES)}")
    if is_sweep(place):
        sweep = StoredSweep(place)
        table = _stored(sweep, name) if name in _OF_A_SWEEP else _joined(sweep, name)
        if (finished := len(sweep.table(RESULTS)[1])) < sweep.planned:
            warn(f"This sweep is partial: it has {finished:,} of {sweep.planned:,} runs.")
        return table
    run = StoredRun(place)
    if name in _OF_A_SWEEP:
        raise InputError(f"{printable(place)} is one run, and only a sweep has the table {name}")
    if run.partial:
        warn(run.partial)
    scenario = run.results.scenario
    return _of_a_run(run, name, bool(scenario.flows or scenario.traffic.reply))


def _of_a_run(
    run: StoredRun, name: str, all_flows: bool, metrics: list[str] | None = None
) -> Table:
    if name == "nodes":
        return run_tables.nodes(run, all_flows, metrics)
    if name == "series":
        return run_tables.series(run, all_flows)
    if name in ("frames", "counts"):
        return frame_tables.frames(run) if name == "frames" else frame_tables.counts(run)
    return run_tables.packets(run) if name == "packets" else run_tables.links(run)


def summaries(place: Path) -> list[dict[str, Any]]:
    """The summary of a run, replayed if it was cut short, or of each finished run of a sweep."""
    if is_sweep(place):
        return [run.summary() or _refuse(place, "summary") for run in StoredSweep(place).runs()]
    run = StoredRun(place)
    if run.partial:
        warn(run.partial)
    elif summary := read_summary(place / folder.SUMMARY):
        return [summary]
    run.replay()
    return [run.results.summary()]


def _stored(sweep: StoredSweep, name: str) -> Table:
    if name == "differences" and not sweep.baseline:
        raise InputError(f"the sweep in {printable(sweep.path)} was given no baseline")
    header, rows = sweep.table(_OF_A_SWEEP[name])
    return Table(header, ([parse_cell(row[key]) for key in header] for row in rows))


def _joined(sweep: StoredSweep, name: str) -> Table:
    runs = sweep.runs()
    if not runs:
        raise InputError(f"no run of the sweep in {printable(sweep.path)} has finished")
    keys = sweep.table(RESULTS)[0]
    metrics = [key for key in keys if key.startswith("metrics.")]
    # Only the logs have each node's counts over all flows.
    all_flows = all(run.kept for run in runs) and any(
        key.startswith(("flows.", "downward.")) for key in keys
    )
    if not all(run.kept or (name == "nodes" and run.whole) for run in runs):
        _refuse(sweep.path, name)

    def table(run: FinishedRun) -> Table:
        if name == "nodes" and run.whole and not all_flows and (summary := run.summary()):
            return run_tables.nodes_of(summary, metrics)
        return _of_a_run(StoredRun(run.kept or _refuse(sweep.path, name)), name, all_flows, metrics)

    first = table(runs[0])

    def rows() -> Iterator[Sequence[Any]]:
        for run, each in zip(runs, itertools.chain([first], map(table, runs[1:])), strict=True):
            yield from ((*run.values, *row) for row in each.rows)

    varied = [f"scenario.{key}" if key in first.columns else key for key in sweep.varied]
    return Table((*varied, "seed", *first.columns), rows())


def _refuse(place: Path, what: str) -> NoReturn:
    raise InputError(
        f"the sweep in {printable(place)} did not keep each run's {what}: "
        "run it again with --keep (in Python, keep=True)"
    )
