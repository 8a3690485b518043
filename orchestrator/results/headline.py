"""The figures of a summary that people see first: six metrics, and a table of the flows."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from node_agent.base.packet_names import reply_flow
from orchestrator.results.ledger import REPLIES, TRAFFIC
from orchestrator.results.stuck import UNKNOWN, node_names

Summary = Mapping[str, Any]


class Measure(NamedTuple):
    """How a figure is shown."""

    label: str
    unit: str
    scale: float  # from the stored value to the one shown
    digits: int

    def show(self, value: float | None) -> str:
        return "n/a" if value is None else f"{value * self.scale:,.{self.digits}f}"


# The paper's six, by their columns in `results.csv`.
METRICS = {
    "pdr": Measure("Delivery ratio", "%", 100, 2),
    "delay_ms": Measure("Mean delay", "ms", 1, 1),
    "lost_per_min": Measure("Lost packets", "a minute", 1, 1),
    "duty_cycle_pct": Measure("Duty cycle", "%", 1, 2),
    "queue_loss_per_node": Measure("Queue loss", "per node", 1, 1),
    "throughput_ppm": Measure("Throughput", "packets a minute", 1, 1),
}
_FROM_THE_AIR = {
    "pdr": "of the packets that reached the air",
    "delay_ms": "without the wait for the first frame",
    **dict.fromkeys(("lost_per_min", "queue_loss_per_node"), "without those never sent"),
}
_HEADINGS = (
    *("Flow", "Packets", "Delivered %", "On time %"),
    *("Mean ms", "p95 ms", "Max ms", "Lost", "Queued"),
)
# By their keys in the summary's `frames`.
FRAME_NAMES = {
    **{kind: kind.upper() for kind in ("eb", "ack", "dio", "dis", "dao")},
    **{kind: kind.capitalize() for kind in ("data", "echo", "fragment", "join", "other")},
    **{"dao_ack": "DAO-ACK", "sixp": "6P", "keepalive": "Keep-alive", "total": "All"},
}


def each_flow(summary: Summary) -> Iterator[tuple[str, Summary]]:
    """The name and figures of `[traffic]` and of each flow, with its replies after it."""
    if summary["generated"]:
        yield TRAFFIC, summary
    if summary["downward"]:
        yield REPLIES, summary["downward"]
    for name, flow in summary.get("flows", {}).items():
        yield name, flow
        if "reply" in flow:
            yield reply_flow(name), flow["reply"]


def totals(summary: Summary) -> dict[str, Any]:
    """`generated`, `delivered`, `in_flight`, `dropped` and `pdr` over every flow and reply."""
    flows, dropped = [flow for _, flow in each_flow(summary)], Counter[str]()
    for flow in flows:
        dropped.update(flow["dropped"])
    counts = {key: sum(f[key] for f in flows) for key in ("generated", "delivered", "in_flight")}
    pdr = counts["delivered"] / counts["generated"] if counts["generated"] else None
    return {**counts, "dropped": dict(sorted(dropped.items())), "pdr": pdr}


def headline(summary: Summary, duration_s: float) -> dict[str, float | None]:
    """The six metrics over every flow and reply. The delay leaves the replies out."""
    packets, motes = totals(summary), sum(not row["root"] for row in summary["per_node"])
    return {
        "pdr": packets["pdr"],
        "delay_ms": summary["all"]["delay_ms"]["mean"],
        "lost_per_min": ratio(sum(packets["dropped"].values()), duration_s / 60),
        "duty_cycle_pct": summary["duty_cycle_pct"],
        "queue_loss_per_node": ratio(packets["dropped"].get("queue_full", 0), motes),
        "throughput_ppm": ratio(packets["delivered"], duration_s / 60),
    }


def flows_table(summary: Summary) -> list[Sequence[str]]:
    """The headings and a row for each flow; nothing if there is only `[traffic]`."""
    share, time = METRICS["pdr"].show, METRICS["delay_ms"].show
    rows = [
        [
            *(name, f"{flow['generated']:,}", share(flow["pdr"]), share(flow.get("on_time"))),
            *(time((flow.get("delay_ms") or flow["rtt_ms"])[k]) for k in ("mean", "p95", "max")),
            *(f"{sum(flow['dropped'].values()):,}", f"{flow['in_flight']:,}"),
        ]
        for name, flow in each_flow(summary)
    ]
    return [_HEADINGS, *rows] if "flows" in summary or summary["downward"] else []


def joined_text(summary: Summary) -> str:
    """As in "3 of 9 nodes joined", and for how many more that cannot be seen."""
    unknown = sum(row["stuck"]["step"] == UNKNOWN for row in summary["per_node"] if row["stuck"])
    text = f"{summary['joined']:,} of {summary['nodes']:,} nodes joined"
    return f"{text}, {unknown:,} unknown" if unknown else text


def caveats(summary: Summary) -> Mapping[str, str]:
    """What each of `METRICS` leaves out, if anything, to be shown beside it."""
    return _FROM_THE_AIR if summary.get("counted", {}).get("by_frame") else {}


def counting_note(summary: Summary) -> str | None:
    """In words, how the packets of nodes that log none were counted."""
    counted, sentences = summary.get("counted", {}), []
    if nodes := counted.get("by_line"):
        sentences.append(f"Packets of {node_names(nodes)} count from their printed lines.")
    if nodes := counted.get("by_frame"):
        sentences.append(
            f"Packets of {node_names(nodes)} count from their first frame, "
            "so any that never reached the air are missing. "
            "firmware.packet_line would count from when each is made."
        )
    if left_out := counted.get("left_out"):
        sentences.append(f"Not counted: {left_out:,} made in the warm-up or the drain.")
    if ignored := summary.get("acks_ignored"):
        sentences.append(
            f"{ignored:,} frames that count as acked were sent again, "
            "so their senders had rejected the ACK."
        )
    return " ".join(sentences) or None


def ratio(amount: float, per: float) -> float | None:
    """A quotient as the summary has it: to six places, and None if `per` is 0."""
    return round(amount / per, 6) if per else None
