"""Makes the comparison's sweeps in stages, since the results of some decide the runs of others."""

import dataclasses
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from orchestrator.errors import InputError, warn
from orchestrator.reproduce.comparison import ladder, parts, tuning, writeup
from orchestrator.reproduce.comparison.parts import DEATH, GRID, HIGHEST, PARTS, TRACE, Part
from orchestrator.reproduce.comparison.tuning import SCHEDULERS, Settings, Trial
from orchestrator.reproduce.experiment import Experiment, stored_figures
from orchestrator.scenario import load_scenario
from orchestrator.sweep.engine import Session
from orchestrator.sweep.means import Group
from orchestrator.sweep.store import Store

FOLDER = "comparison"

Lines = Mapping[str, tuple[str, Settings]]  # by its label: a scheduler and its settings
Start = Callable[[Sequence[Store]], AbstractContextManager[Session]]  # `session`, with its options


class Comparison:
    def __init__(
        self,
        chosen: Sequence[Part],
        out: Path,
        seeds: int | None,
        changes: Settings,
        trace: Path | None,
    ) -> None:
        """Checks the input, as far as that needs no run."""
        self._out, self._seeds, self._changes = out, seeds, changes
        self._parts = [part for part in chosen if trace or part is not TRACE]
        self._trace = {"radio.trace": str(trace)} if trace else {}
        self._trials: dict[str, list[Trial]] = {}  # by the part that is tuned on
        if len(self._parts) < len(chosen):
            need = "needs --trace FILE, such as the public grenoble.k7.gz"
            if not self._parts:
                raise InputError(f"{FOLDER}/trace {need}")
            warn(f"{FOLDER}/trace is skipped: it {need}")
        elif trace and TRACE not in chosen:
            raise InputError(f"only {FOLDER}/trace reads --trace")
        for part in self._parts:
            self._check(part)

    def _check(self, part: Part) -> None:
        experiment = self._experiment(part, part.name, {tuning.PLUS: (tuning.PLUS, {})})
        if part is DEATH:
            experiment.check(self._changes, {"event": []})
        first = experiment.plan(1, self._changes).seeds[0]
        after_tuning = tuning.FIRST_SEED + tuning.SEEDS[part.tuned_on]
        if first < after_tuning and first + (self._seeds or part.seeds) > tuning.FIRST_SEED:
            raise InputError(
                f"the baselines are tuned on seeds {tuning.FIRST_SEED} to {after_tuning - 1}, "
                "so the results need others"
            )

    def run(self, start: Start) -> None:
        results = {}
        for part in self._parts:
            if part.tuned_on not in self._trials:
                self._trials[part.tuned_on] = self._tune(PARTS[part.tuned_on], start)
            trials = self._trials[part.tuned_on]
            lines: Lines = {
                name: (name, {} if name in tuning.OURS else tuning.best(trials, name).settings)
                for name in SCHEDULERS
            }
            measure = self._climb if part is HIGHEST else self._measure
            results[part.name] = measure(part, lines, start)
        if results:
            writeup.write_up(self._out / FOLDER, results, self._trials, self._changes)

    def _tune(self, part: Part, start: Start) -> list[Trial]:
        trials: list[Trial] = []
        for number in range(2):
            if not (lines := tuning.candidates(number, trials, self._changes)):
                break
            loaded = dataclasses.replace(part, rates=part.rates[-1:])
            experiment = dataclasses.replace(
                self._experiment(loaded, f"tuning/{part.name}-{number + 1}", lines),
                variant={"seed": tuning.FIRST_SEED},
            )
            seeds = tuning.SEEDS[part.name]
            if part is DEATH:
                experiment = self._with_deaths(experiment, seeds, start)
            for group in _groups([self._store(experiment, seeds)], start):
                means = (group.estimate(key).mean or 0 for key in ("pdr", "duty_cycle_pct"))
                trials.append(Trial(*lines[group.values[1]], *means))
        return trials

    def _measure(self, part: Part, lines: Lines, start: Start) -> list[Group]:
        experiment = self._experiment(part, part.name, lines)
        if part is DEATH:
            experiment = self._with_deaths(experiment, self._seeds, start)
        store = self._store(experiment, self._seeds)
        with start([store]) as finished:
            finished.write(store, experiment.x_label)
        return stored_figures(store, parts.figures)

    def _with_deaths(self, death: Experiment, seeds: int | None, start: Start) -> Experiment:
        """Give each line and seed the event that kills the root's busiest child.

        That child is read from the same run, ended at the time of the death. A root that has no
        child by then loses none.
        """
        cut = {**death.variant, "duration_s": parts.CHANGE_AFTER_S, "drain_s": 0}
        before = dataclasses.replace(death, folder=f"{death.folder}-before", variant=cut)
        store, at_s = self._store(before, seeds), self._warmup_s(DEATH) + parts.CHANGE_AFTER_S
        kills: dict[str, dict[int, Settings]] = {line: {} for line in death.lines}
        with start([store]):
            for run in store.sweep.runs:
                if summary := store.load(run):
                    node = parts.busiest_child(summary)
                    event = {"at_s": at_s, "action": "kill", "node": node}
                    kills[run.values[1]][run.seed] = {"event": [event] if node else []}
        return dataclasses.replace(death, by_seed=kills)

    def _climb(self, part: Part, lines: Lines, start: Start) -> list[Group]:
        """Bisect the ladder of rates for each scheduler, from the runs of the part `grid`."""
        stores = [self._store(self._experiment(GRID, GRID.name, lines), self._seeds)]
        groups: list[Group] = []
        while stores:
            groups += _groups(stores, start)
            stores = []
            for name, pdrs in ladder.by_scheduler(groups).items():
                if rate := ladder.next_rate(pdrs):
                    rung, folder = dataclasses.replace(part, rates=(rate,)), f"{name}-{rate}"
                    experiment = self._experiment(rung, f"highest/{folder}", {name: lines[name]})
                    stores.append(self._store(experiment, self._seeds))
        return groups

    def _experiment(self, part: Part, folder: str, lines: Lines) -> Experiment:
        timed = part.timed(self._warmup_s(part))

        def settings(rate: int, line: str) -> dict[str, Any]:
            scheduler, tuned = lines[line]
            return {"traffic.rate_ppm": rate, "scheduler.name": scheduler, **tuned, **timed}

        return Experiment(
            f"{FOLDER}/{folder}",
            part.title,
            "traffic.rate_ppm",
            "Packets a minute per node" if len(part.rates) > 1 else "",
            part.rates,
            settings,
            defaults=self._defaults(part),
            lines=tuple(lines),
            scenario=part.scenario,
            seeds=part.seeds,
        )

    def _defaults(self, part: Part) -> Settings:
        return {"seed": parts.FIRST_SEED, **(self._trace if part is TRACE else {})}

    def _warmup_s(self, part: Part) -> float:
        return load_scenario(part.scenario, {**self._defaults(part), **self._changes}).warmup_s

    def _store(self, experiment: Experiment, seeds: int | None) -> Store:
        sweep = experiment.plan(seeds, self._changes)
        print(f"Next: {experiment.folder}, {len(sweep.runs)} runs", file=sys.stderr)
        return Store(self._out / experiment.folder, sweep)


def _groups(stores: Sequence[Store], start: Start) -> list[Group]:
    """Make the runs of some sweeps that need no plots, and give their figures."""
    with start(stores):
        return [group for store in stores for group in stored_figures(store, parts.figures)]
