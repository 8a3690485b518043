"""An experiment's claims beside our values, and what the game adds: as JSON, Markdown and text."""

import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from orchestrator import folder
from orchestrator.errors import printable
from orchestrator.reproduce.experiment import Experiment
from orchestrator.reproduce.schedulers import GT_TSCH, NO_GAME, ORCHESTRA, SENDER_BASED
from orchestrator.reproduce.verdicts import HOLDS, Claim, Points
from orchestrator.sweep.engine import title
from orchestrator.sweep.means import Estimate, Group, estimate
from orchestrator.sweep.measures import MEASURES
from orchestrator.sweep.store import Store
from orchestrator.sweep.tables import aligned, print_lines, show_estimate
from orchestrator.sweep.vary import show

FORMAT = 1
FILES = JSON, MARKDOWN, OVERVIEW = "claims.json", "claims.md", "overview.png"
_GAME_METRICS = ("pdr", "delay_ms", "duty_cycle_pct", "queue_loss_per_node", "control_frames")
_GAME_TITLE = "What the game adds: game on minus game off, seed by seed"

Entry = dict[str, Any]  # of the JSON file


def write_up(
    experiment: Experiment, store: Store, groups: Sequence[Group], changes: Mapping[str, Any]
) -> None:
    from orchestrator.sweep import plots  # slow to import, and bad input should not wait

    sweep = store.sweep
    results = {(group.values[0], group.values[1]): group for group in groups}
    claims = [_judged(claim, results) for claim in experiment.claims]
    game = [game_effect(results, x, key) for key in _GAME_METRICS for x in experiment.xs]
    changes = {key: value for key, value in changes.items() if key not in experiment.variant}
    record = describe(experiment, store, groups, changes) | {"claims": claims, "game": game}
    held = sum(claim["verdict"] == HOLDS for claim in claims)
    notes = [f"Claims that hold: {held} of {len(claims)}.", *run_notes(record, "the paper's")]
    claim_rows, game_rows = _claim_rows(claims), _game_rows(experiment.column, game)
    methods = ["How ours is computed", *(claim["method"] for claim in claims)]
    page = [
        *(f"# {title(sweep)}", "", *map(markdown_text, notes), ""),
        *markdown([[*row, method] for row, method in zip(claim_rows, methods, strict=True)]),
        *("", f"## {_GAME_TITLE}", "", *markdown(game_rows)),
    ]
    with store.writing():
        folder.write_json(store.path / JSON, record)
        (store.path / MARKDOWN).write_text("\n".join(page) + "\n", encoding="utf-8")
        chart = plots.Chart(sweep.varied, groups, experiment.x_label)
        plots.write_overview(store.path / OVERVIEW, title(sweep), chart)
    print_lines([*aligned(claim_rows, len(claim_rows[0])), "", *notes, ""])
    print_lines([_GAME_TITLE, "", *aligned(game_rows, 1), ""])
    print_lines([f"Files are in {printable(store.path)}: {', '.join(FILES)}, tables and plots", ""])


def describe(
    experiment: Experiment, store: Store, groups: Sequence[Group], changes: Mapping[str, Any]
) -> Entry:
    """The keys that every experiment's JSON file begins with."""
    return {
        "format": FORMAT,
        "experiment": experiment.folder,
        "seeds": len(store.sweep.seeds),
        "changed": changes,
        "failed_runs": len(store.sweep.runs) - sum(len(group.rows) for group in groups),
    }


def _judged(claim: Claim, results: Points) -> Entry:
    ours, verdict = claim.judge(results)
    sender_based = None
    if claim.quantity.line == ORCHESTRA:
        quantity = dataclasses.replace(claim.quantity, line=SENDER_BASED)
        other = dataclasses.replace(claim, quantity=quantity).judge(results)
        sender_based = {"ours": other.ours, "verdict": other.outcome}
    return {
        "text": claim.text,
        "relation": claim.relation,
        "paper": claim.paper,
        "tolerance": claim.tolerance,
        "unit": claim.quantity.unit,
        "holds_if": claim.rule,
        "method": claim.quantity.describe(),
        "ours": ours,
        "verdict": verdict,
        "sender_based": sender_based,
    }


def game_effect(results: Points, x: int, key: str) -> Entry:
    """What the game adds to one metric at one point: on minus off.

    Both lines have the same seeds, so the interval is that of the paired differences.
    """
    on, off = results[x, GT_TSCH].rows, results[x, NO_GAME].rows
    both = [(on[seed][key], off[seed][key]) for seed in on if seed in off]
    pairs = [(a, b) for a, b in both if a is not None and b is not None]
    difference = estimate(a - b for a, b in pairs)
    return {
        "metric": key,
        "x": x,
        "on": estimate(a for a, _ in pairs).mean,
        "off": estimate(b for _, b in pairs).mean,
        "difference": difference.mean,
        "ci95": difference.ci95,
    }


def run_notes(record: Entry, whose: str) -> Iterator[str]:
    """What sets these runs apart from the experiment as it is defined."""
    if changes := record["changed"]:
        listed = ", ".join(f"{printable(key)}={show(value)}" for key, value in changes.items())
        yield f"These are not {whose} settings: {listed}."
    if missing := record["failed_runs"]:
        yield f"Runs that failed, and that the means lack: {missing}."


def _claim_rows(claims: Sequence[Entry]) -> list[list[str]]:
    rows = [["Claim", "Paper", "Holds if", "Ours", "Verdict", "With sender-based Orchestra"]]
    for claim in claims:
        other = claim["sender_based"]
        bound = f"{claim['relation']} " if claim["relation"] in ("over", "under") else ""
        rows.append(
            [
                f"{claim['text']} ({claim['unit']})",
                f"{bound}{claim['paper']:g}",
                claim["holds_if"],
                _number(claim["ours"]),
                claim["verdict"],
                f"{_number(other['ours'])}, {other['verdict']}" if other else "",
            ]
        )
    return rows


def _number(value: float | None) -> str:
    return "n/a" if value is None else f"{value:.2f}"


def _game_rows(column: str, game: Sequence[Entry]) -> list[list[str]]:
    rows = [["Metric", column, "Game on", "Game off", "Difference"]]
    for effect in game:
        metric = MEASURES[key := effect["metric"]]
        on, off = metric.show(effect["on"]), metric.show(effect["off"])
        difference = show_estimate(key, Estimate(effect["difference"], effect["ci95"]))
        rows.append([f"{metric.label} ({metric.unit})", str(effect["x"]), on, off, difference])
    return rows


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*<>\[\]&])", r"\\\1", text)


def markdown(rows: Sequence[Sequence[str]]) -> list[str]:
    header, *body = (f"| {' | '.join(row)} |" for row in rows)
    return [header, "|---" * len(rows[0]) + "|", *body]
