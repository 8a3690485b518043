"""A run's findings, the most harmful cause first."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from orchestrator.explain.accounts import Accounts
from orchestrator.explain.evidence import Evidence
from orchestrator.explain.impacts import Impact, crowded, impacts
from orchestrator.explain.words import LOSSES, MAX_LISTED, count, percent, series

HEALTHY_LOSS = 0.01  # of all packets
LOCAL_LOSS = 0.05  # of those that pass through one node
ENOUGH_LOST = 5
WASTEFUL = 0.25  # of the attempts to or from one node
ENOUGH_FAILED = 30

Level = Literal["problem", "warning", "healthy", "note"]
_ORDER = ("problem", "warning", "healthy", "note")


@dataclass(frozen=True)
class Finding:
    kind: str
    level: Level
    title: str
    text: str
    advice: str = ""
    lost: int = 0
    cut_off: int = 0  # nodes that it leaves outside every DODAG
    failed: int = 0  # attempts, from the end of the warm-up
    nodes: tuple[int, ...] = ()
    packet: str | None = None  # one that it lost

    @property
    def cost(self) -> str:
        parts = (
            (self.lost, "packet", "lost"),
            (self.cut_off, "node", "not joined"),
            (self.failed, "attempt", "failed"),
        )
        return ", ".join(f"{count(n, noun)} {verb}" for n, noun, verb in parts if n)


def findings(evidence: Evidence, summary: Mapping[str, Any], partial: bool) -> list[Finding]:
    accounts, found = Accounts(evidence, summary), []
    for kind, impact in impacts(evidence).items():
        level = _level(kind, impact, evidence, summary)
        if partial and kind == "joining" and not summary["generated"]:
            level = "note"
        if level != "note" or impact.lost or impact.cut_off or kind == "jammed":
            examples = (impact.examples[node] for node in impact.places if node in impact.examples)
            found.append(
                Finding(
                    kind,
                    level,
                    *accounts.of(kind, impact),
                    lost=impact.lost.total(),
                    cut_off=len(impact.cut_off),
                    failed=impact.failed.total(),
                    nodes=tuple(impact.places[:MAX_LISTED]),
                    packet=next(examples, None),
                )
            )
    found.sort(key=lambda each: (-each.lost, -each.cut_off, -each.failed, each.kind))
    if found and sum(each.lost for each in found) >= max(1, HEALTHY_LOSS * summary["generated"]):
        found[0] = replace(found[0], level="problem")
    found += _leftovers(summary, partial)
    if all(each.level == "note" for each in found):
        found.append(_healthy(summary, partial))
    return sorted(found, key=lambda each: _ORDER.index(each.level))


def _level(kind: str, impact: Impact, evidence: Evidence, summary: Mapping[str, Any]) -> Level:
    records = evidence.records
    if impact.cut_off or impact.lost.total() >= max(1, HEALTHY_LOSS * summary["generated"]):
        return "problem"
    for node, lost in impact.lost.items():
        if lost >= max(ENOUGH_LOST, LOCAL_LOSS * records[node].arrivals.total):
            return "problem"
    # What retries or another parent made up for is still worth knowing.
    if kind == "dead" or (kind == "jammed" and evidence.jammed.total() >= ENOUGH_LOST):
        return "warning"
    if kind == "full":
        return "warning" if any(r.refused_by is not None for r in records.values()) else "note"
    if kind == "broadcast" and crowded(evidence.broadcast_heard, evidence.broadcast_collided):
        return "warning"
    attempts, by_sender = Counter[int](), kind in ("link", "range", "drift")
    for (sender, receiver, _), number in evidence.attempts.items():
        attempts[sender if by_sender else receiver] += number
    wasteful = any(
        n >= max(ENOUGH_FAILED, WASTEFUL * attempts[at]) for at, n in impact.failed.items()
    )
    return "warning" if wasteful else "note"


def _leftovers(summary: Mapping[str, Any], partial: bool) -> Iterator[Finding]:
    queued, replies = summary["in_flight"], summary["downward"]
    if not partial and queued >= max(1, HEALTHY_LOSS * summary["generated"]):
        text = f"The run ended with {count(queued, 'packet')} still on the way."
        yield Finding("queued", "warning", "Packets left in queues", text, "Raise drain_s.")
    if replies and (lost := sum(replies["dropped"].values())):
        reasons = series(
            f"{n:,} to {LOSSES.get(why, why)}" for why, n in replies["dropped"].items()
        )
        text = f"Of {replies['generated']:,} replies from the root, the network lost {reasons}."
        serious = lost >= HEALTHY_LOSS * replies["generated"]
        yield Finding("replies", "problem" if serious else "note", "Lost replies", text)


def _healthy(summary: Mapping[str, Any], partial: bool) -> Finding:
    text = f"{summary['joined']:,} of {count(summary['nodes'], 'node')} joined, and "
    if generated := summary["generated"]:
        text += f"{summary['delivered']:,} of {count(generated, 'packet')} "
        text += f"({percent(summary['delivered'], generated)}) arrived."
    else:
        text += "there was no traffic."
    title = "Healthy so far" if partial else "The network is healthy"
    return Finding("healthy", "healthy", title, text)
