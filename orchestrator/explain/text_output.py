"""What `gt-tsch explain` prints."""

import shlex
import textwrap
from collections.abc import Iterator
from pathlib import Path

from channel_broker.events import PacketName
from orchestrator.errors import InputError, printable
from orchestrator.explain.evidence import Evidence
from orchestrator.explain.findings import Finding, findings
from orchestrator.explain.node import cell_lines, node_story
from orchestrator.explain.packet import PacketTrace
from orchestrator.explain.phrases import queue_size
from orchestrator.explain.stored_run import StoredRun
from orchestrator.results.ledger import TRAFFIC
from orchestrator.scenario import Scenario

WIDTH = 96


def stored_findings(run: StoredRun) -> list[Finding]:
    """The findings of a run, from a replay of its log."""
    evidence = Evidence(run.results)
    run.replay()
    return findings(evidence, run.results.summary(), bool(run.partial), capture=run.capture)


def findings_lines(scenario: Scenario, found: list[Finding], path: Path) -> Iterator[str]:
    yield f"{scenario.name}: {scenario.stacks}, seed {scenario.seed}"
    for number, each in enumerate(found, 1):
        yield ""
        label = each.title if each.level == "healthy" else f"{each.title} ({each.level})"
        yield f"{number}. {label}: {each.cost}" if each.cost else f"{number}. {label}"
        for text in (each.text, each.advice):
            yield from _wrap(text, "   ", "   ")
        for change in each.changes:
            line = f"   {change.purpose}: {change.flags}"
            whole = len(line) <= WIDTH
            yield from [line] if whole else [f"   {change.purpose}:", f"     {change.flags}"]
        if each.packet or each.story:
            closer = f"--packet {each.packet}" if each.packet else f"--node {each.story}"
            yield f"   See: {command(path)} {closer}"


def command(path: Path) -> str:
    """`explain` on this folder, as a shell takes it."""
    return f"gt-tsch explain {shlex.quote(printable(path, 4096))}"


def node_lines(run: StoredRun, node: int) -> Iterator[str]:
    _check_node(run, node)
    evidence = Evidence(run.results)
    run.replay()
    rows = run.results.over_all_flows(run.results.summary())["per_node"]
    [row] = [row for row in rows if row["id"] == node]
    yield f"Node {node}"
    story = node_story(evidence, row)
    if evidence.tsch:
        story["Cells"] = cell_lines(evidence, row) or ["It has none."]
    for heading, lines in story.items():
        yield from ("", heading)
        for line in lines:
            yield from _wrap(line, "  ", "    ")


def packet_lines(run: StoredRun, name: str) -> Iterator[str]:
    packet, flows = PacketName.parse(name), [flow.entry.name for flow in run.results.scenario.flows]
    if packet.flow and packet.flow not in flows:
        raise InputError(f"this run has no flow {packet.flow}; it has {', '.join(flows) or 'none'}")
    _check_node(run, packet.origin)
    tally = run.results.ledger.tallies[packet.flow or TRAFFIC]
    trace = PacketTrace(run.results, name, None if packet.reply else tally.deadline_ms)
    run.replay()
    if not trace.events:
        made = f"node {packet.origin} made {tally.generated[packet.origin]:,}, from 0"
        raise InputError(f"this run has no packet {name}: {made}")
    yield from trace.lines()
    if full := [event["node"] for event in trace.events if event.get("reason") == "queue_full"]:
        yield from ("", *_wrap(queue_size(run.results.scenario, full[-1]), "", ""))


def _wrap(text: str, first: str, rest: str) -> list[str]:
    """Break text into lines. Names and options stay whole, so that they can be copied."""
    return textwrap.wrap(
        text, WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
    )


def _check_node(run: StoredRun, node: int) -> None:
    nodes = run.results.network.nodes
    if node not in nodes:
        raise InputError(
            f"this run has no node {node}: its ids go from {min(nodes)} to {max(nodes)}"
        )
