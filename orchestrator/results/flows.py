"""`flows` in `summary.json`, and the same figures as a table for people."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from node_agent.base.packet_names import reply_flow
from orchestrator.results.ledger import Ledger, distribution_ms
from orchestrator.scenario.flows import Flow

_HEADINGS = (
    *("Flow", "Packets", "Delivered %", "On time %"),
    *("Mean ms", "p95 ms", "Max ms", "Lost", "Queued"),
)


def flows_summary(flows: Sequence[Flow], ledger: Ledger) -> dict[str, Any]:
    """By name, in the scenario's order."""
    summary = {}
    for entry in (flow.entry for flow in flows):
        tally = ledger.flows[entry.name]
        made, on_time = sum(tally.generated.values()), None
        if made and entry.deadline_ms is not None:
            on_time = sum(round(s * 1000, 3) <= entry.deadline_ms for s in tally.delays_s) / made
        summary[entry.name] = figures = ledger.fates(tally)
        figures |= {"delay_ms": distribution_ms(tally.delays_s), "on_time": on_time}
        if entry.reply:
            back = ledger.flows[reply_flow(entry.name)]
            figures["reply"] = {**ledger.fates(back), "rtt_ms": distribution_ms(back.delays_s)}
    return summary


def each_flow(summary: Mapping[str, Any]) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """The name and figures of each flow in a run's summary, and of its replies after it."""
    for name, flow in summary.get("flows", {}).items():
        yield name, flow
        if "reply" in flow:
            yield reply_flow(name), flow["reply"]


def flows_table(summary: Mapping[str, Any]) -> list[Sequence[str]]:
    """The headings and a row for each flow; nothing if there is none."""
    rows = []
    for name, flow in each_flow(summary):
        delay = flow.get("delay_ms") or flow["rtt_ms"]
        shares = flow["pdr"], flow.get("on_time")
        rows.append(
            [
                *(name, f"{flow['generated']:,}"),
                *("n/a" if share is None else f"{100 * share:.2f}" for share in shares),
                *(
                    "n/a" if delay[k] is None else f"{delay[k]:,.1f}"
                    for k in ("mean", "p95", "max")
                ),
                *(f"{sum(flow['dropped'].values()):,}", f"{flow['in_flight']:,}"),
            ]
        )
    return [_HEADINGS, *rows] if rows else []
