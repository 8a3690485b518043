"""`explain --try`: the scenario again with each change that the findings offer."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from orchestrator.errors import InputError, RunError
from orchestrator.explain.change import Change
from orchestrator.explain.findings import Finding
from orchestrator.results.headline import METRICS, Summary, totals

HELPS = 0.1  # of the losses, that a change has to save; less may be chance
_TITLES = ("PDR %", "Delay ms", "Duty cycle %")


class Trial(NamedTuple):
    """A change, and the summary of the run with it, or else why there is none."""

    change: Change
    summary: Summary | None
    error: str = ""


def changes_to_try(found: Sequence[Finding]) -> list[Change]:
    """List each change once. Those of notes count only if no other finding has any."""
    serious = [each for each in found if each.level != "note" and each.changes]
    return list({c.flags: c for each in serious or found for c in each.changes}.values())


def try_changes(
    changes: Sequence[Change], rerun: Callable[[Mapping[str, Any]], Summary]
) -> list[Trial]:
    """Try each change, even after one fails, and list the best first. `rerun` takes overrides."""
    trials = []
    for change in changes:
        try:
            trials.append(Trial(change, rerun(change.settings)))
        except (InputError, RunError) as error:
            trials.append(Trial(change, None, str(error).partition("\n")[0]))
    return sorted(trials, key=_rank)


def _score(summary: Summary) -> float:
    """The delivery ratio over every flow and reply. With no traffic, the share of joined nodes."""
    pdr = totals(summary)["pdr"]
    return float(summary["joined"] / summary["nodes"] if pdr is None else pdr)


def trial_lines(stored: Summary, before: Summary, trials: Sequence[Trial]) -> Iterator[str]:
    """The table of trials. `before` is the scenario run again, and `stored` is the folder's run."""
    yield "The same scenario and seed with each change, best first:"
    yield ""
    yield _row(_TITLES if before["all"]["generated"] else ("Joined %", *_TITLES[1:]), "Change")
    yield _row(_figures(before), "none (before)")
    for change, summary, error in trials:
        if summary is None:
            yield _row(["n/a"] * len(_TITLES), f"{change.flags}  (could not run: {error})")
        else:
            helped = 1 - _score(summary) < (1 - HELPS) * (1 - _score(before))
            yield _row(_figures(summary), change.flags + ("" if helped else "  (did not help)"))
    if totals(stored) != totals(before):
        yield ""
        yield (
            f"The stored run had a PDR of {METRICS['pdr'].show(totals(stored)['pdr'])} %: "
            "it is partial, or other code made it."
        )


def _rank(trial: Trial) -> tuple[float, float]:
    if trial.summary is None:
        return 2, 0
    return -_score(trial.summary), trial.summary["all"]["delay_ms"]["mean"] or 0


def _figures(summary: Summary) -> list[str]:
    return [
        METRICS["pdr"].show(_score(summary)),
        METRICS["delay_ms"].show(summary["all"]["delay_ms"]["mean"]),
        METRICS["duty_cycle_pct"].show(summary["duty_cycle_pct"]),
    ]


def _row(figures: Sequence[str], label: str) -> str:
    widths = (len(title) + 3 for title in _TITLES)
    return "".join(map(str.rjust, figures, widths)) + f"   {label}"
