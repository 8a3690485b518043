"""Sweeps and stored results, from Python."""

import dataclasses
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from orchestrator import export
from orchestrator.errors import InputError, printable, quoted
from orchestrator.explain.stored_run import StoredRun
from orchestrator.folder import REPORT
from orchestrator.scenario.document import plain
from orchestrator.scenario.load import ScenarioSource
from orchestrator.scenario.plugins import Plugins
from orchestrator.sweep.baseline import check_baseline
from orchestrator.sweep.engine import session
from orchestrator.sweep.plan import plan
from orchestrator.sweep.reader import StoredSweep, is_sweep
from orchestrator.sweep.store import DIFFERENCES, MEANS, RESULTS, Store
from orchestrator.sweep.tables import print_lines
from orchestrator.sweep.vary import check_varied, combine

if TYPE_CHECKING:
    from pandas import DataFrame


def _table(name: str, holds: str) -> "cached_property[DataFrame]":
    """A property of `StoredResults` that reads the table of this name."""

    def read(results: "StoredResults") -> "DataFrame":
        try:
            import pandas
        except ImportError:
            raise InputError("the tables need pandas: install gt-tsch[pandas]") from None
        columns, rows = export.read_table(results._path, name)
        frame = pandas.DataFrame(list(rows), columns=list(columns))
        # A column with no value, such as the delay when nothing arrives, still takes arithmetic.
        return frame.astype({key: float for key in columns if frame[key].isna().all()})

    read.__doc__ = holds
    return cached_property(read)


class StoredResults:
    """A run's folder or a sweep's. Each table is read on first use, and needs pandas."""

    packets = _table("packets", "A row per packet, with its delay and its fate.")
    nodes = _table("nodes", "A row per node.")
    links = _table("links", "A row per sender and receiver.")
    series = _table("series", "A row per interval of time and node.")
    frames = _table("frames", "A row per frame of the capture.")
    counts = _table("counts", "A row per 10 s and node, with the frames that it sent.")
    runs = _table("runs", "A sweep's `results.csv`: a row per finished run.")
    means = _table("means", "A sweep's `means.csv`: a row per combination.")
    differences = _table("differences", "A sweep's `differences.csv`: each minus its baseline.")

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()

    def __repr__(self) -> str:
        return f"<the results in {self._path}>"

    @cached_property
    def summaries(self) -> list[dict[str, Any]]:
        """Each run's whole summary: for a sweep, in the order of `runs`."""
        return export.summaries(self._path)


def load_results(folder: str | Path) -> StoredResults:
    """Open the folder of a run or a sweep, finished or not."""
    path = Path(folder)
    (StoredSweep if is_sweep(path) else StoredRun)(path)  # a wrong folder fails here, not later
    return StoredResults(path)


def run_sweep(
    source: ScenarioSource,
    out: str | Path,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int = 5,
    overrides: Mapping[str, Any] | None = None,
    plugins: Plugins = (),
    firmware: Mapping[str, str | Path] | None = None,
    plot: str | Iterable[str] = (),
    baseline: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    keep: bool = False,
    transport: str = "inline",
    overwrite: bool = False,
    force: bool = False,
) -> StoredResults:
    """Do what `gt-tsch sweep` does, and return `load_results(out)`.

    `vary` maps dotted keys to their values, and `baseline` a varied key to one of them. `source`,
    `overrides`, `plugins` and `firmware` are as in `load_scenario`. `overwrite` is the command's
    `--force`, and `force` is another name for it. If a run fails, the others are written up and
    then `RunError` is raised.
    """
    for name, count in (("seeds", seeds), ("jobs", 1 if jobs is None else jobs)):
        if not isinstance(whole := plain(count, name), int) or whole < 1:
            raise InputError(f"{name} must be a whole number, at least 1, not {quoted(count)}")
    varied = check_varied(_keyed("vary", vary))
    compared = plain(_keyed("baseline", baseline), "baseline")
    check_baseline(compared, varied)
    points = combine(varied, _keyed("overrides", overrides))
    planned = plan(source, list(varied), points, int(seeds), plugins, transport, firmware)
    plots = (plot,) if isinstance(plot, str) else tuple(map(str, plot))
    store = Store(Path(out), dataclasses.replace(planned, plots=plots, baseline=compared))
    with session([store], jobs=jobs, address=cluster, force=overwrite or force, keep=keep) as ran:
        ran.write(store)
        names = ", ".join([RESULTS, MEANS, *([DIFFERENCES] if compared else []), REPORT])
        print_lines([f"Files are in {printable(store.path)}: {names} and the plots"])
    return StoredResults(store.path)


def _keyed(name: str, given: object) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
        raise InputError(f"{name} must be a dict with dotted keys, such as scheduler.name")
    return dict(given)
