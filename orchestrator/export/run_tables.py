"""The tables of one run, from its log. No table holds more in memory for a longer run."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from channel_broker.protocol import Event
from node_agent.base.packet_names import is_reply
from orchestrator.explain.root_cause import SUCCESS
from orchestrator.explain.stored_run import StoredRun
from orchestrator.report.series import BINS, Series
from orchestrator.results.ledger import DELIVERED, IN_FLIGHT, Fate, origin_of
from orchestrator.sweep.measures import numbers, value_of

TRAFFIC, REPLIES = "traffic", "reply"  # the flows of `[traffic]`
_ARRIVED = (*SUCCESS, "ack_lost", "no_ack")
_NODE_KEYS = (
    *("root", "parent", "rank", "hops", "joined_s", "generated", "delivered", "delay_ms"),
    *("duty_cycle_pct", "charge_mc", "mean_current_ma", "battery_days"),
)


class Table(NamedTuple):
    """Its rows may be read only once. None is an empty cell."""

    columns: Sequence[str]
    rows: Iterable[Sequence[Any]]


class _PacketRow(NamedTuple):
    packet: str
    flow: str
    origin: int
    destination: int | None
    born_s: float
    delay_ms: float | None
    hops: int
    fate: str
    lost_at: int | None


def packets(run: StoredRun) -> Table:
    return Table(_PacketRow._fields, _packet_rows(run))


def _packet_rows(run: StoredRun, series: Series | None = None) -> Iterator[_PacketRow]:
    roots = [node.id for node in run.results.scenario.nodes if node.root]
    only_root = roots[0] if len(roots) == 1 else None
    rows: list[_PacketRow] = []
    ledger = run.results.ledger
    ledger.follow(lambda fate: rows.append(_packet_row(fate, only_root)))
    for _ in run.follow(series.add if series else None):
        yield from rows
        rows.clear()
    yield from (_packet_row(fate, only_root) for fate in ledger.remaining())


def _packet_row(fate: Fate, only_root: int | None) -> _PacketRow:
    made, delivered = fate.generated, fate.outcome == DELIVERED
    name, born_s = made["packet"], made["born" if "born" in made else "t"]
    flow, destination = (REPLIES, origin_of(name)) if is_reply(name) else (TRAFFIC, only_root)
    return _PacketRow(
        name,
        made.get("flow", flow),
        made["node"],
        fate.node if delivered else made.get("destination", destination),
        born_s,
        None if fate.arrived_s is None else round((fate.arrived_s - born_s) * 1000, 3),
        fate.hops,
        fate.outcome,
        None if delivered else fate.node,
    )


def nodes(run: StoredRun) -> Table:
    summary = replayed_summary(run)
    return nodes_of(summary, metric_columns(summary))


def replayed_summary(run: StoredRun) -> dict[str, Any]:
    """As this version would write it, but for the distributions of delay, which take memory."""
    run.results.ledger.follow(_ignore)
    run.replay()
    return run.results.summary()


def metric_columns(summary: Mapping[str, Any]) -> list[str]:
    return [key for key, _ in numbers(summary.get("metrics", {}), "metrics.")]


def nodes_of(summary: Mapping[str, Any], metrics: Sequence[str]) -> Table:
    """`metrics` are the columns of the plug-ins' figures."""

    def row(node: Mapping[str, Any]) -> list[Any]:
        own = dict(numbers(node.get("metrics", {}), "metrics."))
        return [
            *(node[key] for key in ("id", *_NODE_KEYS)),
            *(sum(node["dropped"].values()), len(node["cells"])),
            *(value_of(own, key) for key in metrics),
        ]

    return Table(("node", *_NODE_KEYS, "dropped", "cells", *metrics), map(row, summary["per_node"]))


def links(run: StoredRun) -> Table:
    return Table(
        ("sender", "receiver", "frames", "arrived", "acked", "collided", "prr"), _links(run)
    )


def _links(run: StoredRun) -> Iterator[Sequence[Any]]:
    outcomes: defaultdict[tuple[int, int], Counter[str]] = defaultdict(Counter)
    broadcasts: Counter[int] = Counter()
    prr: dict[tuple[int, int], float] = {}

    def add(events: list[Event]) -> None:
        for event in events:
            if event["event"] == "tx" and event.get("to") is None:
                broadcasts[event["node"]] += 1
            elif event["event"] == "tx":
                outcomes[event["node"], event["to"]][event["outcome"]] += 1
            elif event["event"] == "final_links":
                prr.update({(sender, event["node"]): share for sender, share in event["hears"]})

    run.results.ledger.follow(_ignore)
    run.replay(add)
    for link in sorted({*outcomes, *prr}):
        seen = outcomes[link]
        arrived = sum(seen[outcome] for outcome in _ARRIVED)
        yield *link, seen.total(), arrived, seen["acked"], seen["collision"], prr.get(link, 0.0)
    for sender, frames in sorted(broadcasts.items()):
        yield sender, None, frames, None, None, None, None


def series(run: StoredRun) -> Table:
    columns = ("time_s", "node", "generated", "delivered", "dropped", "delay_ms", "queue")
    return Table(columns, _series(run))


def _series(run: StoredRun) -> Iterator[Sequence[Any]]:
    scenario = run.results.scenario
    bins = Series(scenario)
    generated, delivered, dropped = (Counter[tuple[int, int]]() for _ in range(3))
    delays_ms: defaultdict[tuple[int, int], float] = defaultdict(float)
    for packet in _packet_rows(run, bins):
        if packet.flow == TRAFFIC:
            # An external node may make a packet in the warm-up, and the summary counts it.
            place = max(0, bins.bin_of(packet.born_s)), packet.origin
            generated[place] += 1
            if packet.delay_ms is not None:
                delivered[place] += 1
                delays_ms[place] += packet.delay_ms
            elif packet.fate != IN_FLIGHT:
                dropped[place] += 1
    data = bins.data()
    for index, node in itertools.product(range(BINS), scenario.nodes):
        place = index, node.id
        yield (
            *(round(data["start"] + index * data["width"], 6), node.id),
            *(generated[place], delivered[place], dropped[place]),
            round(delays_ms[place] / delivered[place], 3) if delivered[place] else None,
            None if node.firmware or node.external else data["nodes"][node.id]["queue"][index],
        )


def _ignore(_: object) -> None:
    pass
