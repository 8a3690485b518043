"""The story of one node: how it joined or where it is stuck, its parents, cells and losses."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from channel_broker.events import ran_out
from channel_broker.protocol import Event
from orchestrator.explain.evidence import Evidence
from orchestrator.explain.node_stats import SUCCESS, NodeStats, succeeded
from orchestrator.explain.phrases import (
    FAILURES,
    MAX_LISTED,
    count,
    losses,
    named,
    percent,
    queue_size,
    series,
)
from orchestrator.results.stuck import UNKNOWN
from orchestrator.scenario import Scenario

Row = Mapping[str, Any]  # an item of `per_node`, over all flows

_DESYNC = {
    "no_parent": "it found no parent",
    "time_source_silent": "its time source fell silent",
    "asn_mismatch": "a beacon gave another ASN",
    "scanning": "a frame to it found it so",
    "silent": "it has sent nothing since its parent stopped answering",
}
_ACTIONS = {  # of scenario events, whose fields fill the gaps
    "global_repair": "started a global repair",
    "kill": "was killed",
    "battery": "ran out of battery",
    "reboot": "rebooted",
    "move": "was moved to ({x:g}, {y:g})",
    "link": "its link to node {to} was set to a PRR of {prr:g}",
    "rate": "its rate was set to {rate_ppm:g} packets a minute",
    "serial": "got text on its serial line",
    "press": "its button was pressed",
}


def node_story(evidence: Evidence, row: Row) -> dict[str, list[str]]:
    """Lines of text under each heading that has any."""
    node_stats = evidence.stats[row["id"]]
    story = {
        "State": _state(evidence, row),
        "History": _history(node_stats),
        "Packets": _packets(node_stats, row, evidence.scenario),
        "Links": _links(node_stats),
    }
    return {heading: lines for heading, told in story.items() if (lines := list(told))}


def cell_lines(evidence: Evidence, row: Row) -> list[str]:
    """A line for each group of a node's cells that differ only in their slots."""
    state = evidence.network.nodes[row["id"]]
    if (state.external or state.firmware) and not state.lengths:
        return ["It does not log them."]
    groups: dict[str, list[int]] = {}
    for cell in row["cells"]:
        use = "+".join(name for name in ("Tx", "Rx") if cell[name.lower()])
        if cell["neighbor"] is not None:
            use += f" {'to' if cell['tx'] else 'from'} node {cell['neighbor']}"
        where = f"slotframe {cell['slotframe']} ({state.lengths[cell['slotframe']]} slots)"
        label = f"{cell['kind']}, {use}: {where}, channel offset {cell['channel']}"
        groups.setdefault(label, []).append(cell["slot"])
    return [
        f"{label}, slot{'s' * (len(slots) > 1)} {', '.join(map(str, sorted(slots)))}"
        for label, slots in groups.items()
    ]


def _state(evidence: Evidence, row: Row) -> Iterator[str]:
    node_stats, nodes = evidence.stats[row["id"]], evidence.network.nodes
    in_range = nodes[row["id"]].hears if nodes[row["id"]].alive else {}
    hears = {node: prr for node, prr in in_range.items() if nodes[node].alive}
    if (stuck := row["stuck"]) and stuck["step"] == UNKNOWN:
        yield f"Whether it is joined is unknown: {stuck['why']}."
    elif stuck:
        step = f" ({stuck['step']})" if evidence.tsch else ""  # only TSCH scans
        yield f"It is not joined{step}: {stuck['why']}."
    elif row["root"]:
        yield "It is a root."
    else:
        path = " -> ".join(map(str, evidence.network.path(row["id"])))
        hops = count(row["hops"], "hop")
        yield f"It joined at {row['joined_s']:,.1f} s, and is {hops} from its root: {path}."
    if any("inferred" in event for event in node_stats.history):
        yield "What it does not log is inferred from its frames, which may come some time later."
    if node_stats.refused_by is not None:
        yield f"Node {node_stats.refused_by} is full, and has given it no place."
    if len(set(hears.values())) == 1:
        yield f"It hears {named('node', hears)} (PRR {max(hears.values()):.0%})."
    elif hears:
        best = sorted(hears.items(), key=lambda link: -link[1])
        yield f"It hears {series(f'node {node} (PRR {prr:.0%})' for node, prr in best)}."


def _history(node_stats: NodeStats) -> Iterator[str]:
    history = node_stats.history
    for number, event in enumerate(history):
        if history.skipped and number == len(history.first):
            yield f"... {count(history.skipped, 'more change')} ..."
        yield f"{event['t']:,.1f} s: {_entry(event)}"


def _entry(event: Event) -> str:
    match event:
        case {"event": "synchronised", "inferred": True}:
            return "came on the air"
        case {"event": "synchronised", "time_source": None}:
            return "started the network's clock"
        case {"event": "synchronised"}:
            return f"synchronised to a beacon from node {event['time_source']}"
        case {"event": "desynchronised"}:
            return f"went back to scanning: {_DESYNC.get(event['cause'], event['cause'])}"
        case {"event": "parent_changed", "parent": None}:
            return "started its DODAG" if event["root"] else f"left its parent, node {event['old']}"
        case {"event": "parent_changed"}:
            instead = "" if event["old"] is None else f" instead of node {event['old']}"
            rank = "" if event["rank"] is None else f", at rank {event['rank']}"
            return f"took node {event['parent']} as its parent{instead}{rank}"
        case {"event": "local_repair", "etx": etx, "parent": parent}:
            return f"had no usable parent left (ETX {etx} to node {parent})"
        case {"event": "gt_refused", "cause": cause}:
            return f"was refused by node {event['parent']}: {cause}"
        case {"action": action} if action in _ACTIONS:
            return _ACTIONS["battery" if ran_out(event) else action].format_map(event)
    return f"logged {event['event']}"


def _packets(node_stats: NodeStats, row: Row, scenario: Scenario) -> Iterator[str]:
    if made := row["generated"]:
        arrived = f"{row['delivered']:,} ({percent(row['delivered'], made)})"
        yield f"It made {count(made, 'packet')}, and {arrived} arrived."
    places: dict[int, Counter[str]] = {}
    for (reason, node), number in node_stats.own_losses.items():
        places.setdefault(node, Counter())[reason] = number
    if places:
        worst = sorted(places, key=lambda node: -places[node].total())
        told = [f"It lost {node_stats.own_losses.total():,}."]
        told += [f"At node {node}, {losses(places[node])}." for node in worst[:MAX_LISTED]]
        told += [f"The first was {node_stats.first_lost}."] if node_stats.first_lost else []
        yield " ".join(told)
    if row["dropped"]:
        yield f"Of all that came through this node, {losses(row['dropped'])}."
    if "queue_full" in row["dropped"]:
        yield queue_size(scenario, row["id"])
    for supply, _ in node_stats.overflows.most_common(1):
        yield (
            f"When its queue overflowed it mostly had {count(supply.cells, 'cell')} and needed "
            f"{supply.needed:,}, in a slotframe of {supply.slotframe}."
        )


def _links(node_stats: NodeStats) -> Iterator[str]:
    peers = sorted(node_stats.attempts.items(), key=lambda item: -item[1].total())
    for peer, outcomes in peers[:MAX_LISTED]:
        failures = series(
            f"{FAILURES.get(outcome, outcome)} ({number:,})"
            for outcome, number in outcomes.most_common()
            if outcome not in SUCCESS
        )
        text = f"To node {peer}, {succeeded(outcomes):,} of {count(outcomes.total(), 'attempt')} "
        yield text + (f"succeeded. The failures: {failures}." if failures else "succeeded.")
