"""Sweeps and stored results, from Python."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from orchestrator import export
from orchestrator.errors import InputError, quoted
from orchestrator.explain.stored_run import StoredRun
from orchestrator.scenario.document import plain
from orchestrator.scenario.load import ScenarioSource
from orchestrator.scenario.plugins import Plugins
from orchestrator.sweep.command import sweep
from orchestrator.sweep.reader import StoredSweep, is_sweep
from orchestrator.sweep.vary import check_varied

if TYPE_CHECKING:
    from pandas import DataFrame


class StoredResults:
    """A run's folder or a sweep's. Each table is read on first use, and needs pandas."""

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()

    def __repr__(self) -> str:
        return f"<the results in {self._path}>"

    @cached_property
    def packets(self) -> "DataFrame":
        """A row per packet, with its delay and its fate."""
        return self._frame("packets")

    @cached_property
    def nodes(self) -> "DataFrame":
        """A row per node."""
        return self._frame("nodes")

    @cached_property
    def links(self) -> "DataFrame":
        """A row per sender and receiver."""
        return self._frame("links")

    @cached_property
    def series(self) -> "DataFrame":
        """A row per interval of time and node."""
        return self._frame("series")

    @cached_property
    def runs(self) -> "DataFrame":
        """A sweep's `results.csv`: a row per finished run."""
        return self._frame("runs")

    @cached_property
    def means(self) -> "DataFrame":
        """A sweep's `means.csv`: a row per combination."""
        return self._frame("means")

    @cached_property
    def differences(self) -> "DataFrame":
        """A sweep's `differences.csv`: each combination minus its baseline."""
        return self._frame("differences")

    @cached_property
    def summaries(self) -> list[dict[str, Any]]:
        """Each run's whole summary: for a sweep, in the order of `runs`."""
        return export.summaries(self._path)

    def _frame(self, name: str) -> "DataFrame":
        try:
            import pandas
        except ImportError:
            raise InputError("the tables need pandas: install gt-tsch[pandas]") from None
        columns, rows = export.read_table(self._path, name)
        frame = pandas.DataFrame(list(rows), columns=list(columns))
        # A column with no value, such as the delay when nothing arrives, still takes arithmetic.
        return frame.astype({key: float for key in columns if frame[key].isna().all()})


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
    sweep(
        source,
        Path(out),
        vary=check_varied(_keyed("vary", vary)),
        seeds=int(seeds),
        overrides=_keyed("overrides", overrides),
        plugins=plugins,
        firmware=firmware or {},
        plot=[plot] if isinstance(plot, str) else list(map(str, plot)),
        baseline=plain(_keyed("baseline", baseline), "baseline"),
        jobs=jobs,
        cluster=cluster,
        keep=keep,
        transport=transport,
        force=overwrite or force,
    )
    return load_results(out)


def _keyed(name: str, given: object) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
        raise InputError(f"{name} must be a dict with dotted keys, such as scheduler.name")
    return dict(given)
