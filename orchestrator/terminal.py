"""What the commands show in a terminal. Users' text is never read as markup."""

import contextlib
import json
import shlex
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

from orchestrator import folder
from orchestrator.errors import printable, warn
from orchestrator.results.energy import lifetime_text
from orchestrator.results.faults import fault_text
from orchestrator.results.headline import (
    METRICS,
    caveats,
    counting_note,
    flows_table,
    headline,
    joined_text,
    totals,
)
from orchestrator.results.metrics import metric_texts
from orchestrator.results.secure_join import join_text
from orchestrator.results.settling import unsettled_text
from orchestrator.results.stuck import stuck_text
from orchestrator.scenario import Scenario

MAX_TREE_NODES = 60
MAX_LISTED = 10
MAX_PATH = 4096


@contextlib.contextmanager
def progress_bar(title: str, total: float, unit: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes how much is done. Nothing is drawn unless to a terminal."""
    console = Console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn(f"{{task.completed:,.0f}} of {total:,.0f} {unit}"),
        TimeRemainingColumn(),
    )
    with Progress(
        *columns,
        console=console,
        transient=True,
        refresh_per_second=4,
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task(printable(title), total=total)
        yield lambda done: bar.update(task, completed=done)


def show_run(scenario: Scenario, summary: Mapping[str, Any], out: Path) -> None:
    print(
        f"{printable(scenario.name)}: {scenario.stacks}, seed {scenario.seed}, "
        f"{joined_text(summary)}\n"
    )
    for key, value in headline(summary, scenario.duration_s).items():
        metric, caveat = METRICS[key], caveats(summary).get(key)
        figure = f"  {metric.label:<15}{metric.show(value):>10} {metric.unit}"
        print(f"{figure}, {caveat}" if caveat else figure)
    print()
    for line in [*_flows(summary), *_notes(summary), "", *_trees(summary), ""]:
        print(line)
    files = [name for name in folder.RESULTS if (out / name).exists()]
    print(f"Files are in {printable(out, MAX_PATH)}: {', '.join(files)}")
    print(f"To see why: gt-tsch explain {shlex.quote(printable(out, MAX_PATH))}")
    for limit in summary["limits"]:
        nodes = ", ".join(map(str, limit["nodes"][:MAX_LISTED]))
        warn(f"at node {nodes}: {printable(limit['text'])}")


def _flows(summary: Mapping[str, Any]) -> Iterator[str]:
    if table := flows_table(summary):
        first, *widths = (max(map(len, column)) + 2 for column in zip(*table, strict=True))
        for name, *cells in table:
            yield f"  {name:<{first}}{''.join(map(str.rjust, cells, widths))}"
        yield ""


def show_realtime(out: Path) -> None:
    """How well a run has kept to the clock, and what has crossed the border."""
    timing = json.loads((out / folder.TIMING).read_text())
    print(f"The run was at most {timing['behind_ms']:,.0f} ms behind the clock.")
    if border := timing["border"]:
        lost = "".join(f", {n:,} dropped as {why}" for why, n in border["dropped"].items())
        print(f"Packets: {border['from_host']:,} from the host, {border['to_host']:,} to it{lost}")


def _notes(summary: Mapping[str, Any]) -> Iterator[str]:
    packets = totals(summary)
    lost = "".join(f", {count:,} lost to {why}" for why, count in packets["dropped"].items())
    queued = f", {packets['in_flight']:,} still queued" if packets["in_flight"] else ""
    what = (
        "packets and replies" if packets["generated"] > summary["all"]["generated"] else "packets"
    )
    yield f"{packets['generated']:,} {what}: {packets['delivered']:,} delivered{lost}{queued}"
    if note := counting_note(summary):
        yield note
    if "join" in summary:
        yield join_text(summary["join"])
    figures = [f"{name}: {text}" for name, text in metric_texts(summary)]
    yield from figures[:MAX_LISTED]
    if len(figures) > MAX_LISTED:
        yield f"... and {len(figures) - MAX_LISTED} more metrics: see {folder.SUMMARY}"
    if lifetime := lifetime_text(summary):
        yield lifetime
    yield from map(fault_text, summary["faults"][:MAX_LISTED])
    if summary["unsettled"]:
        yield f"The tree never settled. {unsettled_text(summary['unsettled'])}"
    stuck = [node for node in summary["per_node"] if node["stuck"]]
    for node in stuck[:MAX_LISTED]:
        yield stuck_text(node["id"], node["stuck"])
    if len(stuck) > MAX_LISTED:
        yield f"... and {len(stuck) - MAX_LISTED} more: see {folder.SUMMARY}"


def _trees(summary: Mapping[str, Any]) -> Iterator[str]:
    nodes, what = summary["per_node"], " of [traffic]" if "flows" in summary else ""
    children: dict[int | None, list[Mapping[str, Any]]] = {}
    for node in nodes:
        if node["hops"] is not None:
            children.setdefault(node["parent"], []).append(node)
    unicode = (sys.stdout.encoding or "").lower().startswith("utf")
    tee, corner, bar = ("├─ ", "└─ ", "│  ") if unicode else ("|- ", "`- ", "|  ")

    def branches(parent: int, indent: str) -> Iterator[str]:
        for node in children.get(parent, ()):
            last = node is children[parent][-1]
            counts = f"  ({node['delivered']:,} of {node['generated']:,}{what} delivered)"
            shown = counts if node["generated"] or not what else ""
            yield f"{indent}{corner if last else tee}{node['id']}{shown}"
            yield from branches(node["id"], indent + ("   " if last else bar))

    for root in children.get(None, ()):
        if len(nodes) <= MAX_TREE_NODES:
            yield f"{root['id']}  (root)"
            yield from branches(root["id"], "")
        else:
            level, sizes = [root], []
            while level := [child for node in level for child in children.get(node["id"], ())]:
                sizes.append(str(len(level)))
            yield f"{root['id']}  (root), nodes at each hop: {', '.join(sizes) or 'none'}"
