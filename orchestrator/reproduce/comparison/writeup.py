"""The comparison as a page of tables and plots. It begins with where `gt-tsch-plus` loses."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from orchestrator import folder
from orchestrator.errors import RunError, printable
from orchestrator.reproduce.comparison import ladder, tuning
from orchestrator.reproduce.comparison.parts import HIGHEST, PARTS, Part
from orchestrator.reproduce.comparison.tuning import PLUS, SCHEDULERS, Settings, Trial
from orchestrator.reproduce.writeup import markdown, markdown_text, run_notes
from orchestrator.sweep.baseline import differences
from orchestrator.sweep.means import Group
from orchestrator.sweep.measures import metric
from orchestrator.sweep.tables import print_lines, show_estimate

PAGE = "comparison.md"
_LEGEND = "A rate is in packets a minute from each node, and ± gives a 95% confidence interval."
_VARIED = ("traffic.rate_ppm", "scheduler.name")
_MORE_IS_BETTER = ("pdr", "joined")

Results = Mapping[str, Sequence[Group]]  # by part; a group's values are a rate and a scheduler


def write_up(
    place: Path, results: Results, trials: Mapping[str, Sequence[Trial]], changes: Settings
) -> None:
    notes = run_notes({"changed": changes, "failed_runs": 0}, "the comparison's")
    lost = [f"## Where `{PLUS}` loses", "", *losses(results), ""]
    page = ["# The schedulers compared", "", _LEGEND, *map(markdown_text, notes), "", *lost]
    for name, groups in results.items():
        part = PARTS[name]
        rows = _ladder_rows(groups) if part is HIGHEST else _rows(part, groups)
        page += [f"## {part.title}", "", _seeds(groups), "", *markdown(rows), ""]
        page += [f"![{part.title}]({name}.png)", ""]
    for name, tried in trials.items():
        page += [f"## Tuning on `{name}`", "", *_tuning(PARTS[name], tried), ""]
    try:
        folder.write_whole(place / PAGE, "\n".join(page).encode())
        for name, groups in results.items():
            _plot(place / f"{name}.png", PARTS[name], groups)
    except OSError as error:
        raise RunError(f"cannot write to {printable(place)}: {error.strerror}") from None
    print_lines([*lost, f"Files are in {printable(place)}: {PAGE}, its plots and the sweeps", ""])


def losses(results: Results) -> Iterator[str]:
    """A table of each figure in which another scheduler has a better mean, once rounded."""
    rows, beaten = [], []
    for name, groups in results.items():
        if PARTS[name] is HIGHEST:
            rates = {s: ladder.highest(pdrs) for s, pdrs in ladder.by_scheduler(groups).items()}
            if higher := [f"`{s}` {rate}" for s, rate in rates.items() if rate > rates[PLUS]]:
                rows.append([f"`{name}`", "Packets a minute", str(rates[PLUS]), ", ".join(higher)])
            continue
        for rate in PARTS[name].rates:
            setting = f"`{name}`" + f" at {rate}" * (len(PARTS[name].rates) > 1)
            at_rate = {group.values[1]: group for group in groups if group.values[0] == rate}
            better = {key: _better(at_rate, key) for key in PARTS[name].figures}
            for key in filter(better.__getitem__, better):
                ours = metric(key).show(at_rate[PLUS].estimate(key).mean)
                rows.append([setting, _heading(key), ours, ", ".join(better[key].values())])
            if both := [f"`{s}`" for s in better["delay_ms"] if s in better["duty_cycle_pct"]]:
                beaten.append(f"{', '.join(both)} in {setting}")
    if not rows:
        yield "No scheduler has a better mean in any figure."
        return
    yield "Those with a better mean, best first. A star: significant by a paired t test at 5%."
    yield from ("", *markdown([["Part", "Figure", f"`{PLUS}`", "Better"], *rows]), "")
    yield f"With both a lower delay and a lower duty cycle: {'; '.join(beaten) or 'none'}."


def _better(groups: Mapping[str, Group], key: str) -> dict[str, str]:
    """The schedulers that beat ours in one figure, best first, each with its entry in the table."""
    shown, sign = metric(key), -1 if key in _MORE_IS_BETTER else 1
    means = {name: group.estimate(key).mean for name, group in groups.items()}
    costs = {
        name: float("inf") if mean is None else sign * round(mean * shown.scale, shown.digits)
        for name, mean in means.items()
    }
    paired = differences(_VARIED, list(groups.values()), {_VARIED[1]: PLUS})
    clear = [group.values[1] for group in paired if group.estimate(key).excludes_zero]
    return {
        name: f"`{name}` {shown.show(means[name])}" + r"\*" * (name in clear)
        for name in sorted(costs, key=costs.__getitem__)
        if costs[name] < costs[PLUS]
    }


def _heading(key: str) -> str:
    shown = metric(key)
    return shown.label if shown.unit == "per run" else f"{shown.label}, {shown.unit}"


def _seeds(groups: Sequence[Group]) -> str:
    first, last = min(groups[0].rows), max(groups[0].rows)
    return f"Seed {first}." if first == last else f"Means of seeds {first} to {last}."


def _rows(part: Part, groups: Sequence[Group]) -> list[list[str]]:
    rows = [["Rate", "Scheduler", *map(_heading, part.figures)]]
    for group in groups:
        rate, name = group.values
        shown = (show_estimate(key, group.estimate(key)) for key in part.figures)
        rows.append([str(rate) * (name == SCHEDULERS[0]), f"`{name}`", *shown])
    return rows if len(part.rates) > 1 else [row[1:] for row in rows]


def _ladder_rows(groups: Sequence[Group]) -> list[list[str]]:
    rows = [["Scheduler", f"Highest rate with {ladder.ENOUGH:.0%} delivered", "Mean delivery, %"]]
    for name, pdrs in ladder.by_scheduler(groups).items():
        tried = (f"{metric('pdr').show(pdrs[rate])} at {rate}" for rate in sorted(pdrs))
        rows.append([f"`{name}`", str(ladder.highest(pdrs) or "none"), ", ".join(tried)])
    return rows


def _tuning(part: Part, trials: Sequence[Trial]) -> list[str]:
    rows = [["Scheduler", "Settings", *map(_heading, ("pdr", "duty_cycle_pct")), "Chosen"]]
    for trial in sorted(trials, key=lambda trial: SCHEDULERS.index(trial.scheduler)):
        means = metric("pdr").show(trial.pdr), metric("duty_cycle_pct").show(trial.duty_cycle_pct)
        chosen = "yes" * (trial is tuning.best(trials, trial.scheduler))
        rows.append([f"`{trial.scheduler}`", tuning.in_brief(trial.settings), *means, chosen])
    seeds = f"{tuning.FIRST_SEED} to {tuning.FIRST_SEED + tuning.SEEDS[part.name] - 1}"
    rate = f", at a rate of {part.rates[-1]}" * (len(part.rates) > 1)
    return [f"Means of seeds {seeds}{rate}.", "", *markdown(rows)]


def _plot(path: Path, part: Part, groups: Sequence[Group]) -> None:
    from orchestrator.sweep import plots  # slow to import, and bad input should not wait

    keys = part.figures
    if part is HIGHEST:
        chart, keys = plots.Chart(_VARIED, groups), keys[:3]
    else:  # a rate as text leaves the x axis to the schedulers
        by_name = [Group((group.values[1], str(group.values[0])), group.rows) for group in groups]
        chart = plots.Chart(_VARIED[::-1], by_name)
    plots.write_overview(path, part.title, chart, keys)
