"""An experiment on the game as a table and a plot, with its intervals."""

from collections.abc import Mapping, Sequence
from typing import Any

from orchestrator import folder
from orchestrator.errors import printable
from orchestrator.reproduce.experiment import stored_figures
from orchestrator.reproduce.game import GameExperiment
from orchestrator.reproduce.writeup import OVERVIEW, describe, markdown, markdown_text, run_notes
from orchestrator.sweep.baseline import differences
from orchestrator.sweep.engine import title
from orchestrator.sweep.means import Estimate, Group
from orchestrator.sweep.measures import MEASURES
from orchestrator.sweep.store import Store
from orchestrator.sweep.tables import aligned, print_lines

FILES = JSON, MARKDOWN, _ = "game.json", "game.md", OVERVIEW


def write_up(experiment: GameExperiment, store: Store, changes: Mapping[str, Any]) -> None:
    from orchestrator.sweep import plots  # slow to import, and bad input should not wait

    sweep, groups = store.sweep, stored_figures(store, experiment.figures)
    keys = list({key: 0 for group in groups for row in group.rows.values() for key in row})
    paired, tables = [], {title(sweep): _rows(sweep.varied, groups, keys)}
    if base := experiment.baseline:
        paired = differences(sweep.varied, groups, {experiment.line_column: base})
        tables[f'Minus "{base}", seed by seed'] = _rows(sweep.varied, paired, keys)
    record = {
        **describe(experiment, store, groups, changes),
        "means": [_record(sweep.varied, group, keys) for group in groups],
        "baseline": base,
        "differences": [_record(sweep.varied, group, keys) for group in paired],
    }
    notes = list(run_notes(record, "the experiment's"))
    page = [
        line for text, rows in tables.items() for line in (f"# {text}", "", *markdown(rows), "")
    ]
    with store.writing():
        folder.write_json(store.path / JSON, record)
        text = "\n".join([*page, *map(markdown_text, notes), ""])
        (store.path / MARKDOWN).write_text(text, encoding="utf-8")
        chart = plots.Chart(sweep.varied, groups, experiment.x_label)
        plots.write_overview(store.path / OVERVIEW, title(sweep), chart, keys or ["pdr"])
    for text, rows in tables.items():
        print_lines([text, "", *aligned(rows, len(sweep.varied)), ""])
    print_lines([*notes, f"Files are in {printable(store.path)}: {', '.join(FILES)}", ""])


def _record(varied: Sequence[str], group: Group, keys: Sequence[str]) -> dict[str, Any]:
    estimates = {key: group.estimate(key)._asdict() for key in keys}
    return dict(zip(varied, group.values, strict=True)) | estimates


def _rows(varied: Sequence[str], groups: Sequence[Group], keys: Sequence[str]) -> list[list[str]]:
    labels = (f"{m.label}, {m.unit}" if (m := MEASURES.get(key)) else key for key in keys)
    body = ([*map(str, g.values), *(_show(g.estimate(key)) for key in keys)] for g in groups)
    return [[*varied, *labels], *body]


def _show(estimate: Estimate) -> str:
    return " ± ".join(f"{value:.2f}" for value in estimate if value is not None) or "n/a"
