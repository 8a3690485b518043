"""A run's findings, the most harmful cause first."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, Literal, get_args

from orchestrator.explain.causes import CAUSES
from orchestrator.explain.change import Change
from orchestrator.explain.demand import Demand
from orchestrator.explain.descriptions import Describer, Description, scheduler_limits
from orchestrator.explain.evidence import Evidence
from orchestrator.explain.impacts import Impact, impacts
from orchestrator.explain.phrases import MAX_LISTED, count, losses, named, percent, series
from orchestrator.explain.remedies import Adviser
from orchestrator.explain.resolver import CauseResolver, crowded
from orchestrator.explain.root_cause import Cause, CauseKind
from orchestrator.results.energy import deaths, lifetime_text
from orchestrator.results.headline import joined_text
from orchestrator.results.settling import unsettled_text
from orchestrator.results.stuck import UNKNOWN
from orchestrator.scenario import Scenario

HEALTHY_LOSS = 0.01  # of all packets
LOCAL_LOSS = 0.05  # of those that pass through one node
ENOUGH_LOST = 5
WASTEFUL = 0.25  # of the attempts to or from one node
ENOUGH_FAILED = 30
MAX_ASSERTIONS = 10
# The descriptions of these already say how the packets were lost.
_REASON_KNOWN = (CauseKind.QUEUE, CauseKind.RANGE, CauseKind.JOINING, CauseKind.MISMATCH)
_ALWAYS_TOLD = (CauseKind.JAMMED, CauseKind.UNKNOWN)  # even if they cost nothing
_AT_THE_SENDER = (CauseKind.LINK, CauseKind.RANGE, CauseKind.OUTAGE, CauseKind.DRIFT)

Level = Literal["problem", "warning", "healthy", "note"]  # in the order of a report


@dataclass(frozen=True)
class Finding:
    """One thing that went wrong, or the news that nothing did."""

    kind: str  # a `CauseKind` of cause, or another word for a finding that no loss is charged to
    level: Level
    title: str
    text: str
    advice: str = ""
    changes: tuple[Change, ...] = ()  # the likeliest to help first
    lost: int = 0
    cut_off: int = 0  # nodes that it leaves outside every DODAG
    failed: int = 0  # attempts, from the end of the warm-up
    nodes: tuple[int, ...] = ()
    packet: str | None = None  # one whose trace shows the cause
    story: int | None = None  # a node whose story does

    @property
    def cost(self) -> str:
        parts = (
            (self.lost, "packet", "lost"),
            (self.cut_off, "node", "not joined"),
            (self.failed, "attempt", "failed"),
        )
        return ", ".join(f"{count(n, noun)} {verb}" for n, noun, verb in parts if n)


def findings(
    evidence: Evidence,
    summary: Mapping[str, Any],
    partial: bool,
    saved: Scenario | None = None,
    capture: Path | None = None,
) -> list[Finding]:
    """List a run's problems, then warnings, then notes; within each, the most packets lost first.

    `saved` is the scenario that repeats the run, if that is not the one that it began with. Ranks
    and versions are checked only with the run's `capture`.
    """
    summary = evidence.results.over_all_flows(summary)
    resolver, demand, found = CauseResolver(evidence), Demand(evidence), []
    describer = Describer(resolver, demand, summary)
    adviser = Adviser(resolver, demand, summary, saved or evidence.scenario)
    several_flows = len({flow for flow, _, _ in evidence.offered}) > 1
    for kind, impact in impacts(evidence, resolver).items():
        level = _level(kind, impact, evidence, summary)
        if partial and kind is CauseKind.JOINING and not summary["generated"]:
            level = "note"
        if level == "note" and not (impact.lost or impact.cut_off or kind in _ALWAYS_TOLD):
            continue
        cause, told = CAUSES[kind], _describe(kind, impact, describer, several_flows)
        lost = 0 if kind is CauseKind.UNKNOWN else impact.lost.total()
        centres = impact.nodes if told.centre is None else [told.centre]
        symptoms = cause.symptoms.split()
        packets = (
            evidence.examples.find(Cause(kind, node), symptoms, resolver.resolve, told.pair)
            for node in centres[:MAX_LISTED]
        )
        found.append(
            Finding(
                kind,
                level,
                told.title or cause.title,
                told.text,
                *adviser.remedy(cause.advise, impact, cause.in_firmware),
                lost=lost,
                cut_off=len(impact.cut_off),
                failed=impact.failed.total(),
                nodes=tuple(impact.nodes[:MAX_LISTED]),
                packet=next(filter(None, packets), None),
                story=next(filter(None, (told.story, *centres)), None),
            )
        )
    found.sort(key=lambda each: (-each.lost, -each.cut_off, -each.failed, each.kind))
    if found and _serious(sum(each.lost for each in found), summary["generated"]):
        found[0] = replace(found[0], level="problem")
    found = [*_failed_assertions(evidence), *_lies(evidence, capture), *found]
    found += _empty_batteries(summary)
    found += _unsettled(summary, adviser)
    found += _missed_deadlines(evidence, summary)
    queued = 0 if resolver.unknown else summary["in_flight"]  # theirs may have arrived unseen
    # With any other trouble, full queues are one more sign of it.
    if not partial and _serious(queued, summary["generated"]) and _all_notes(found):
        text = f"The run ended with {count(queued, 'packet')} still on the way."
        remedy = adviser.remedy(Adviser.queued, Impact())
        found.append(Finding("queued", "warning", "Packets left in queues", text, *remedy))
    found += _unreported_limits(evidence, found, adviser)
    if _all_notes(found):
        found.append(_healthy(summary, partial))
    return sorted(found, key=lambda each: get_args(Level).index(each.level))


def _describe(kind: CauseKind, impact: Impact, describer: Describer, by_flow: bool) -> Description:
    """The description of a cause, followed by where else it struck and what it lost."""
    cause = CAUSES[kind]
    if isinstance(cause.describe, str):
        told = Description(cause.describe.format(named("node", impact.nodes)))
    else:
        told = cause.describe(describer, impact)
    if kind is CauseKind.UNKNOWN:
        return told
    sentences = [told.text]
    others = [node for node in impact.nodes if node != told.centre and node not in told.named]
    if others and told.centre is not None:
        sentences.append(f"The same happened at {named('node', others)}.")
    if impact.reasons and kind not in _REASON_KNOWN:
        sentences.append(f"As a result, {losses(impact.reasons)}.")
    if len(impact.flows) == 1 and by_flow:
        sentences.append(f'Only the flow "{next(iter(impact.flows))}" lost packets to this.')
    elif by_flow and impact.flows:
        shares = (f"{flow} lost {number:,}" for flow, number in impact.flows.most_common())
        sentences.append(f"By flow, {series(shares)}.")
    return told._replace(text=" ".join(sentences))


def _empty_batteries(summary: Mapping[str, Any]) -> Iterator[Finding]:
    """A dead leaf loses no packet, so nothing else may tell of it."""
    if text := lifetime_text(summary):
        nodes = tuple(node for _, node in deaths(summary)[:MAX_LISTED])
        advice = "A larger energy.battery_mah, a harvest or fewer cells make a node last longer."
        yield Finding(
            "battery", "problem", "Empty battery", text, advice, nodes=nodes, story=nodes[0]
        )


def _serious(lost: int, generated: int) -> bool:
    """Whether losses matter. In a short run a few are a large share, and still mean little."""
    return lost >= max(1, HEALTHY_LOSS * generated, min(ENOUGH_LOST, LOCAL_LOSS * generated))


def _all_notes(found: list[Finding]) -> bool:
    return all(each.level == "note" for each in found)


def _level(
    kind: CauseKind, impact: Impact, evidence: Evidence, summary: Mapping[str, Any]
) -> Level:
    stats = evidence.stats
    if kind is CauseKind.UNKNOWN:
        return "note"
    if impact.cut_off or _serious(impact.lost.total(), summary["generated"]):
        return "problem"
    for node, lost in impact.lost.items():
        if lost >= max(ENOUGH_LOST, LOCAL_LOSS * stats[node].arrivals.total):
            return "problem"
    # What retries or another parent made up for is still worth knowing.
    if kind is CauseKind.DEAD or (
        kind is CauseKind.JAMMED and evidence.jammed.total() >= ENOUGH_LOST
    ):
        return "warning"
    if kind is CauseKind.FULL:
        return "warning" if any(r.refused_by is not None for r in stats.values()) else "note"
    heard, collided = evidence.broadcast_heard, evidence.broadcast_collided
    if kind is CauseKind.BROADCAST and crowded(heard, collided):
        # Beacons and DIOs are repeated, so a network can afford to lose many.
        return "warning" if collided > heard or impact.failed.total() >= ENOUGH_FAILED else "note"
    for node, failed in impact.failed.items():
        tried = stats[node].measured_from if kind in _AT_THE_SENDER else stats[node].measured_to
        if failed >= max(ENOUGH_FAILED, WASTEFUL * tried):
            return "warning"
    return "note"


def _failed_assertions(evidence: Evidence) -> Iterator[Finding]:
    """The first to fail comes first, as it may be the cause of all else."""
    for (file, line), failed in islice(evidence.assertions.failed.items(), MAX_ASSERTIONS):
        nodes = list(failed.nodes)
        text = (
            f"The assertion in {file}, line {line}, failed {count(failed.nodes.total(), 'time')} "
            f"at {named('node', nodes)}, first at {failed.first_s:,.3f} s."
        )
        advice = (
            f"Repeat the run with --gdb {nodes[0]}, and set a breakpoint on _xassert. "
            "serial.log has the lines that came before."
        )
        listed = tuple(nodes[:MAX_LISTED])
        title = "A failed assertion"
        yield Finding("assertion", "problem", title, text, advice, nodes=listed, story=nodes[0])


def _lies(evidence: Evidence, capture: Path | None) -> Iterator[Finding]:
    """These come before the losses, which they may have caused. Each loss keeps its own cause."""
    for kind, title, node, text, frame in evidence.liars.lies(capture, evidence.stats):
        advice = (
            f"Look at what node {node} runs. Frame {frame} of the capture is the first of these."
        )
        yield Finding(kind, "problem", title, text, advice, nodes=(node,), story=node)


def _unsettled(summary: Mapping[str, Any], adviser: Adviser) -> Iterator[Finding]:
    """Report a tree that never settles. Its losses are charged to whatever makes the nodes move."""
    if churn := summary["unsettled"]:
        serious = _serious(summary["generated"] - summary["delivered"], summary["generated"])
        level: Level = "problem" if serious else "warning"
        title, nodes = "A tree that never settles", tuple(churn["nodes"][:MAX_LISTED])
        text = f"{unsettled_text(churn)}, most often at {named('node', nodes)}."
        remedy = adviser.remedy(Adviser.unsettled, Impact())
        yield Finding("unsettled", level, title, text, *remedy, nodes=nodes, story=nodes[0])


def _unreported_limits(evidence: Evidence, found: list[Finding], adviser: Adviser) -> list[Finding]:
    """What the scheduler ran out of, if no other finding says so."""
    level: Level = "note" if _all_notes(found) else "warning"
    return [
        Finding(
            "limit",
            level,
            f"Out of {what}",
            text,
            *adviser.remedy(Adviser.limit, Impact()),
            nodes=tuple(nodes[:MAX_LISTED]),
            story=nodes[0],
        )
        for what, (text, nodes) in scheduler_limits(evidence).items()
        if not any(text in each.advice for each in found)
    ]


def _missed_deadlines(evidence: Evidence, summary: Mapping[str, Any]) -> Iterator[Finding]:
    for name, flow in summary.get("flows", {}).items():
        tally = evidence.results.ledger.tallies[name]
        if tally.late:
            level: Level = "problem" if _serious(tally.late, flow["generated"]) else "note"
            text = (
                f"It made {count(flow['generated'], 'packet')}. {count(tally.late, 'packet')} "
                f"missed the deadline of {tally.deadline_ms:,g} ms; "
                f"the slowest took {flow['delay_ms']['max']:,.0f} ms."
            )
            yield Finding("late", level, f"The flow {name}", text, packet=evidence.slowest[name][1])


def _healthy(summary: Mapping[str, Any], partial: bool) -> Finding:
    text = f"{joined_text(summary)}, and "
    stuck = {row["id"]: row["stuck"]["step"] for row in summary["per_node"] if row["stuck"]}
    generated, delivered = summary["generated"], summary["delivered"]
    if UNKNOWN in stuck.values():
        text += f"{count(delivered, 'packet')} could be followed to the end."
    elif generated:
        text += f"{delivered:,} of {count(generated, 'packet')} "
        text += f"({percent(delivered, generated)}) arrived."
    else:
        text += "there was no traffic."
    title = "Healthy so far" if partial else "The network is healthy"
    if stuck and not partial:
        title = "No fault found"
        if out := [node for node, step in stuck.items() if step != UNKNOWN]:
            text += f" The log shows no route to a root from {named('node', out)}."
    return Finding("healthy", "healthy", title, text)
