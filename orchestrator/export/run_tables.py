"""The tables of one run, from its log. No table holds more in memory for a longer run."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from channel_broker.protocol import Event
from orchestrator.explain.node_stats import SUCCESS
from orchestrator.explain.stored_run import StoredRun
from orchestrator.report.series import BINS, Bins, Series
from orchestrator.results.ledger import DELIVERED, IN_FLIGHT, SETTLED, TRAFFIC, Packet
from orchestrator.sweep.measures import numbers, value_of

_COUNTS = ("generated", "delivered", "dropped", "delay_ms")
_ALL_FLOWS = tuple(f"all_{key}" for key in _COUNTS)  # the others are of `[traffic]`
ARRIVED = (*SUCCESS, "ack_lost", "no_ack")
_NODE_KEYS = (
    *("root", "parent", "rank", "hops", "joined_s", "generated", "delivered", "delay_ms"),
    *("duty_cycle_pct", "charge_mc", "mean_current_ma", "battery_days"),
)


class Table(NamedTuple):
    """A table whose rows may be read only once. None is an empty cell."""

    columns: Sequence[str]
    rows: Iterable[Sequence[Any]]


def packets(run: StoredRun) -> Table:
    """A row for each packet, in the order in which their fates were known."""
    columns = "packet flow origin destination born_s delay_ms hops fate lost_at"
    return Table(columns.split(), _packet_rows(run))


def _packet_rows(run: StoredRun) -> Iterator[Sequence[Any]]:
    roots = [node.id for node in run.results.scenario.nodes if node.root]
    only_root = roots[0] if len(roots) == 1 else None
    rows: list[Sequence[Any]] = []
    run.results.listen({SETTLED: lambda packet: rows.append(_packet_row(packet, only_root))})
    for _ in run.follow():
        yield from rows
        rows.clear()
    yield from (_packet_row(packet, only_root) for packet in run.results.ledger.unsettled())


def _packet_row(packet: Packet, only_root: int | None) -> Sequence[Any]:
    delivered, queued = packet.outcome == DELIVERED, packet.outcome == IN_FLIGHT
    return (
        packet.name,
        packet.flow,
        packet.source,
        packet.node if delivered else packet.destination or only_root,
        packet.made_s,
        round((packet.last["t"] - packet.made_s) * 1000, 3) if delivered else None,
        max(packet.hops.values(), default=0) if queued else packet.hops.get(packet.node, 0),
        packet.outcome,
        None if delivered or queued else packet.node,
    )


def nodes(run: StoredRun, all_flows: bool, metrics: Sequence[str] | None = None) -> Table:
    """A row for each node. `all_flows` adds the counts over every flow and reply."""
    run.replay()
    summary = run.results.summary()
    own_metrics = [key for key, _ in numbers(summary.get("metrics", {}), "metrics.")]
    table = nodes_of(summary, metrics or own_metrics)
    if not all_flows:
        return table
    more = (
        (row["generated"], row["delivered"], sum(row["dropped"].values()), row["delay_ms"])
        for row in run.results.over_all_flows(summary)["per_node"]
    )
    rows = ((*row, *counts) for row, counts in zip(table.rows, more, strict=True))
    return Table((*table.columns, *_ALL_FLOWS), rows)


def nodes_of(summary: Mapping[str, Any], metrics: Sequence[str]) -> Table:
    """The table `nodes` from a summary. `metrics` are the columns of the plug-ins' figures."""

    def row(node: Mapping[str, Any]) -> list[Any]:
        own = dict(numbers(node.get("metrics", {}), "metrics."))
        return [
            *(node[key] for key in ("id", *_NODE_KEYS)),
            *(sum(node["dropped"].values()), len(node["cells"]), node.get("died_s")),
            *(value_of(own, key) for key in metrics),
        ]

    columns = "node", *_NODE_KEYS, "dropped", "cells", "died_s", *metrics
    return Table(columns, map(row, summary["per_node"]))


def links(run: StoredRun) -> Table:
    """A row for each link, and then one for each node's broadcasts."""
    columns = "sender receiver frames arrived acked collided prr rssi"
    return Table(columns.split(), _links(run))


def _links(run: StoredRun) -> Iterator[Sequence[Any]]:
    outcomes: defaultdict[tuple[int, int], Counter[str]] = defaultdict(Counter)
    broadcasts: Counter[int] = Counter()
    strengths: defaultdict[tuple[int, int], list[float]] = defaultdict(lambda: [0, 0])  # sum, count

    def transmitted(event: Event) -> None:
        if event.get("to") is None:
            broadcasts[event["node"]] += 1
        else:
            outcomes[event["node"], event["to"]][event["outcome"]] += 1
            if "rssi" in event:
                total = strengths[event["node"], event["to"]]
                total[:] = total[0] + event["rssi"], total[1] + 1

    run.results.listen({"tx": transmitted})
    run.replay()
    states = run.results.network.nodes.values()
    prr = {(sender, node.id): share for node in states for sender, share in node.hears.items()}
    for link in sorted({*outcomes, *prr}):
        seen = outcomes[link]
        arrived = sum(seen[outcome] for outcome in ARRIVED)
        counts = seen.total(), arrived, seen["acked"], seen["collision"]
        rssi = round(strengths[link][0] / strengths[link][1], 1) if link in strengths else None
        yield *link, *counts, prr.get(link, 0.0), rssi
    for sender, frames in sorted(broadcasts.items()):
        yield sender, None, frames, None, None, None, None, None


def series(run: StoredRun, all_flows: bool) -> Table:
    """A row for each interval and node. `all_flows` adds the counts over every flow and reply."""
    columns = ("time_s", "node", *_COUNTS, "queue", *(_ALL_FLOWS if all_flows else ()))
    return Table(columns, (row[: len(columns)] for row in _series(run)))


def _series(run: StoredRun) -> Iterator[Sequence[Any]]:
    def counts(bins: Bins, index: int) -> tuple[float | None, ...]:
        delivered = bins.delivered[index]
        mean_ms = round(bins.delay_ms[index] / delivered, 3) if delivered else None
        return bins.generated[index], delivered, bins.dropped[index], mean_ms

    traffic, overall = Series(run.results, TRAFFIC), Series(run.results)
    run.replay()
    data = overall.data()
    for index, node in itertools.product(range(BINS), run.results.scenario.nodes):
        yield (
            *(round(data["start"] + index * data["width"], 6), node.id),
            *counts(traffic.nodes[node.id], index),
            None if node.firmware or node.external else overall.nodes[node.id].peak[index],
            *counts(overall.nodes[node.id], index),
        )
