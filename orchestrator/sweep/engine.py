"""Makes the runs that some sweeps still lack, and writes each sweep's folder."""

import contextlib
import functools
import sys
from collections.abc import Iterator, Sequence

from orchestrator import terminal
from orchestrator.errors import RunError, printable, quoted, warn
from orchestrator.scenario.checking import nearest
from orchestrator.sweep import cluster, local, tables
from orchestrator.sweep.baseline import baseline_text, differences
from orchestrator.sweep.job import Executor, Job, Outcome
from orchestrator.sweep.means import Group
from orchestrator.sweep.measures import Row, featured, measure
from orchestrator.sweep.page import write_sweep_page
from orchestrator.sweep.plan import Run, Sweep
from orchestrator.sweep.store import DIFFERENCES, MEANS, RESULTS, Store

_MOST_UPDATES = 200  # of the tables, while the runs are made


@contextlib.contextmanager
def session(
    stores: Sequence[Store],
    *,
    jobs: int | None,
    address: str | None,
    force: bool,
    keep: bool = False,
) -> Iterator["Session"]:
    """Make the runs, then let the caller write them up. Only then is a failed run an error."""
    for store in stores:
        store.check(force)
    with contextlib.ExitStack() as claims:
        here = contextlib.nullcontext(functools.partial(local.run_locally, jobs))
        with here if address is None else cluster.connect(address, jobs) as executor:
            for store in stores:
                claims.enter_context(store.claim())
            current = Session(stores, keep)
            current.run(executor)
        yield current
    if failed := len(current.errors):
        raise RunError(
            f"{failed} of {failed + len(current.rows)} runs failed, and the tables lack them; "
            "the same command tries them again"
        )


def title(sweep: Sweep) -> str:
    name, seeds = printable(sweep.name, 100), len(sweep.seeds)
    if seeds == 1:
        return f"{name}: seed {sweep.seeds[0]}"
    return f"{name}: means of {seeds} seeds, with 95% confidence intervals"


class Session:
    def __init__(self, stores: Sequence[Store], keep: bool) -> None:
        self.rows: dict[str, Row] = {}
        self.errors: dict[str, str] = {}
        self._stores, self._keep = stores, keep
        self._asked = {key for store in stores for key in store.sweep.plots}
        self._uses: dict[str, list[tuple[Store, Run]]] = {}
        for store in stores:
            for run in store.sweep.runs:
                self._uses.setdefault(run.key, []).append((store, run))

    def run(self, executor: Executor) -> None:
        for text in dict.fromkeys(text for store in self._stores for text in store.sweep.warnings):
            warn(text)
        lacking = [key for key in self._uses if not self._resume(key)]
        total = len(self._uses)
        if self.rows:
            print(f"Reusing {len(self.rows)} of {total} runs", file=sys.stderr)
        firsts = [self._uses[key][0] for key in lacking]
        jobs = [Job(r.files, r.version, store.sweep.transport, self._keep) for store, r in firsts]
        self._update_tables()
        try:
            with (
                terminal.progress_bar("Running", len(jobs), "runs") as advance,
                contextlib.closing(executor(jobs)) as outcomes,
            ):
                for done, (index, outcome) in enumerate(outcomes, 1):
                    self._record(lacking[index], outcome)
                    if done % (1 + len(jobs) // _MOST_UPDATES) == 0:
                        self._update_tables()
                    advance(done)
        except (KeyboardInterrupt, RunError):
            print(
                f"Stopped with {len(self.rows)} of {total} runs stored; the same command resumes",
                file=sys.stderr,
            )
            with contextlib.suppress(RunError, OSError):  # the first cause is the one to report
                self._update_tables()
                for store in self._stores:
                    write_sweep_page(store.path)
            raise

    def _update_tables(self) -> None:
        for store in self._stores:
            self._write_tables(store)

    def _write_tables(self, store: Store) -> tuple[list[Group], list[str]]:
        """Write a sweep's CSV files. Returns the finished runs, and the columns to feature."""
        sweep, rows = store.sweep, self.rows
        groups = [
            Group(runs[0].values, {run.seed: rows[run.key] for run in runs if run.key in rows})
            for runs in sweep.points
        ]
        files = {
            RESULTS: tables.results_csv(sweep.varied, groups),
            MEANS: tables.means_csv(sweep.varied, groups),
        }
        if sweep.baseline:
            paired = differences(sweep.varied, groups, sweep.baseline)
            files[DIFFERENCES] = tables.means_csv(sweep.varied, paired)
        shown = featured(tables.keys_of(groups), sweep.plots)
        with store.writing():
            store.write_tables(files, self.errors, shown)
        return groups, shown

    def _resume(self, key: str) -> bool:
        uses = self._uses[key]
        stored = [store.load(run) for store, run in uses]
        summary = next(filter(None, stored), None)
        if not summary or (self._keep and not all(store.has_kept(run) for store, run in uses)):
            return False
        self.rows[key] = measure(summary, self._asked)
        for (store, run), found in zip(uses, stored, strict=True):
            if found is None:
                store.save(run, summary)
        return True

    def _record(self, key: str, outcome: Outcome) -> None:
        for store, run in self._uses[key]:
            if outcome.files:
                store.keep(run, outcome.files)
            if outcome.summary is not None:
                store.save(run, outcome.summary)
        if outcome.summary is not None:
            self.rows[key] = measure(outcome.summary, self._asked)
            return
        self.errors[key] = outcome.error
        store, run = self._uses[key][0]
        cause = "\n  ".join(printable(line, 500) for line in outcome.error.splitlines())
        warn(f"the run with {store.sweep.label(run)} failed: {cause}")

    def write(self, store: Store, x_label: str = "") -> list[Group]:
        """Write a sweep's tables, plots and page, and print its means."""
        from orchestrator.sweep import plots  # slow to import, and bad input should not wait

        sweep = store.sweep
        groups, shown = self._write_tables(store)
        keys = tables.keys_of(groups)
        for key in (key for key in sweep.plots if key not in keys):
            warn(
                f"no run has a number {quoted(key)} to plot; "
                f"the nearest is {printable(nearest(key, keys))}"
            )
        with store.writing():
            for of_differences, files in store.plot_files(self.errors, shown).items():
                chart = plots.Chart(sweep.varied, groups, x_label, sweep.baseline, of_differences)
                plots.write_plots(files, title(sweep), chart)
            write_sweep_page(store.path)
        tables.print_lines([title(sweep), "", *tables.means_lines(sweep.varied, groups, shown), ""])
        if sweep.baseline:
            paired = differences(sweep.varied, groups, sweep.baseline)
            heading = f"Minus {baseline_text(sweep.baseline)}, seed by seed; * is significant at 5%"
            lines = tables.means_lines(sweep.varied, paired, shown, marked=True)
            tables.print_lines([heading, "", *lines, ""])
        return groups
