"""Each kind of cause in plain words: what happened, and what to try."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from orchestrator.explain.blame import SUCCESS
from orchestrator.explain.evidence import Evidence
from orchestrator.explain.impacts import CROWDED_LOAD, Impact, broadcast_load
from orchestrator.explain.words import FAILURES, count, losses, named, percent, series

_TRY_PLUS = "gt-tsch-plus is made for dense or busy networks: --set scheduler.name=gt-tsch-plus"


class Account(NamedTuple):
    title: str
    text: str
    advice: str


class Accounts:
    """Each method is named for a kind of cause, and tells of the place where it did most harm."""

    def __init__(self, evidence: Evidence, summary: Mapping[str, Any]) -> None:
        self._evidence, self._summary, self._records = evidence, summary, evidence.records
        self._rows = {row["id"]: row for row in summary["per_node"]}
        self._try_plus = _TRY_PLUS if evidence.scenario.scheduler == "gt-tsch" else ""
        # By what the scheduler ran out of: a sentence, and the nodes.
        self.limits = {
            what: (f"At {named('node', sorted(nodes))}, {text}", sorted(nodes))
            for what, (text, nodes) in evidence.limits.items()
        }

    def of(self, kind: str, impact: Impact) -> Account:
        account: Account = getattr(self, f"_{kind}")(impact)
        if impact.reasons and kind not in ("queue", "range", "joining"):
            text = f"{account.text} Packets lost as a result: {losses(impact.reasons)}."
            return account._replace(text=text)
        return account

    def _queue(self, impact: Impact) -> Account:
        node, queue = impact.places[0], self._evidence.scenario.tsch.queue
        [(supply, _)] = self._records[node].overflows.most_common(1)
        kind = "broadcast cell" if supply.broadcast else "shared cell" if supply.shared else "cell"
        text = f"Node {node} lost {count(impact.lost[node], 'packet')} to a full queue: "
        short = supply.needed > supply.cells
        if short:
            text += f"it had {count(supply.cells, kind)} and needed {supply.needed:,}, "
            text += f"in a slotframe of {supply.slotframe}."
            advice = "Lower traffic.rate_ppm, add a root, or give the busy links more cells."
        else:
            text += f"its {count(supply.cells, kind)} in a slotframe of {supply.slotframe} could "
            text += f"carry its average load, but the peaks did not fit in a queue of {queue}."
            advice = "Raise tsch.queue, or give the busy links more cells."
        if rest := self._rows[node]["dropped"]["queue_full"] - impact.lost[node]:
            text += f" Other faults made it drop {rest:,} more."
        if others := impact.places[1:]:
            text += f" Queues also overflowed at {named('node', others)}."
        more = self._limit("cells") or (self._try_plus if short else "")
        return Account("Overloaded queue", text, f"{advice} {more}".strip())

    def _range(self, impact: Impact) -> Account:
        node = min(impact.places, key=lambda n: bool(self._records[n].links))
        if stuck := self._rows[node]["stuck"]:
            text = f"Node {node} has no radio path to a root: {stuck['why']}."
        else:
            peer = self._worst_peer(node, "out_of_range")
            text = f"Node {node} went on sending to node {peer} after their link was gone."
        if others := [each for each in impact.places if each != node]:
            text += f" Also out of range: {named('node', others)}."
        advice = "Move it closer, add a node in between, or raise the radio's range."
        return Account("Out of range", text, advice)

    def _hidden(self, impact: Impact) -> Account:
        return self._clash(impact, "Hidden terminal", "cannot hear each other and")

    def _collision(self, impact: Impact) -> Account:
        return self._clash(impact, "Collisions between neighbours", "are neighbours and")

    def _clash(self, impact: Impact, title: str, relation: str) -> Account:
        (node, *others), clashes = impact.failing_places, self._evidence.clashes
        pairs = [sorted(key[1:]) for key, _ in clashes.most_common() if key[0] == node]
        text = f"{self._failures(impact, 'to', node)} collided."
        if pairs:
            text = f"Nodes {series(pairs[0])} {relation} send in the same cell: {text}"
            supplies = [supply for each in pairs[0] for supply in self._records[each].overflows]
            if any(supply.needed > supply.cells for supply in supplies):
                text += " A shortage of cells made it worse."
        if others:
            text += f" Frames also collided at {named('node', others)}."
        advice = "Give the senders cells of their own, or a channel each, or lower the load."
        return Account(title, text, advice)

    def _jammed(self, impact: Impact) -> Account:
        evidence = self._evidence
        channels = sorted(evidence.jammed)
        if channels:
            text = f"A jammer on {named('channel', channels)} destroyed "
            text += f"{count(evidence.jammed.total(), 'frame')}"
            text += f", most of them from node {impact.places[0]}." if impact.places else "."
        else:
            text = f"A jammer drowned the beacons that {named('node', impact.places)} waited for."
        advice = "Take the jammed channels out of tsch.hopping, or add clear ones."
        return Account("Jammed channel", text, advice)

    def _full(self, impact: Impact) -> Account:
        parent = impact.places[0]
        refused = sorted(child for each, child in self._evidence.refusals if each == parent)
        left = [node for node, record in self._records.items() if record.refused_by is not None]
        text = (
            f"Node {parent} had no place for another child, and refused {named('node', refused)}."
        )
        if others := impact.places[1:]:
            text += f" Also full: {named('node', others)}."
        text += (
            f" At the end {named('node', left)} still had no place, and so no cells."
            if left
            else " Each found a place in the end."
        )
        advice = f"Add a root, or channels to tsch.hopping. {self._limit('child places')}".strip()
        return Account("Full parent", text, advice)

    def _dead(self, impact: Impact) -> Account:
        node = impact.places[0]
        faults = [
            fault
            for fault in self._summary["faults"]
            if fault["node"] == node and fault["action"] in ("kill", "reboot")
        ]
        below = sorted({each for fault in faults for each in fault["affected"]} - {node})
        verbs = {"kill": "was killed", "reboot": "rebooted"}
        what = series(f"{verbs[fault['action']]} at {fault['at_s']:,.0f} s" for fault in faults)
        text = f"Node {node} {what or 'was switched off'}"
        text += f", with {named('node', below)} below it." if below else "."
        if faults and faults[-1]["unrecovered"]:
            text += f" No packet from {named('node', faults[-1]['unrecovered'])} arrived again."
        elif faults and faults[-1]["affected"]:
            text += f" Recovery took {faults[-1]['recovery_s']:,.1f} s."
        elif cut_off := [each for each, at in impact.cut_off.items() if at == node]:
            text += f" Without it, {named('node', cut_off)} could not join."
        if others := impact.places[1:]:
            text += f" Also switched off: {named('node', others)}."
        alive = self._evidence.network.nodes[node].alive
        title = f"{'Rebooted' if alive else 'Dead'} {'parent' if below else 'node'}"
        advice = "A node recovers only if it has another parent in range."
        return Account(title, text, advice if below and not alive else "")

    def _broadcast(self, impact: Impact) -> Account:
        heard = sum(record.broadcast_heard for record in self._records.values())
        collided = sum(record.broadcast_collided for record in self._records.values())
        text = (
            f"In the cells that all nodes share, {percent(collided, heard + collided)} of the "
            "receptions collided. Beacons, RPL and any link without cells of its own all need them."
        )
        loads = {node: broadcast_load(self._evidence, node) for node in self._records}
        if loads[node := max(loads, key=loads.__getitem__)] >= CROWDED_LOAD:
            text += f" Node {node} and its neighbours sent {loads[node]:.2f} frames per cell."
        advice = "Raise tsch.eb_period_s or rpl.dio_min_s, or give the scheduler more such cells."
        more = self._try_plus if impact.failed else ""
        return Account("Overloaded broadcast cells", text, f"{advice} {more}".strip())

    def _link(self, impact: Impact) -> Account:
        node = impact.places[0]
        peer = self._worst_peer(node, "link_loss", "ack_lost")
        tries = {key[1]: n for key, n in self._records[node].attempts.items() if key[0] == peer}
        total = sum(tries.values())
        good = sum(tries.get(outcome, 0) for outcome in SUCCESS)
        text = f"Only {percent(good, total)} of the {count(total, 'attempt')} from node {node} "
        text += f"to node {peer} were acknowledged."
        if others := impact.places[1:]:
            text += f" Frames from {named('node', others)} faded too."
        return Account("Lossy link", text, "Shorten the link, or raise tsch.max_retries.")

    def _deaf(self, impact: Impact) -> Account:
        (node, *others), outcomes = impact.failing_places, Counter[str]()
        for record in self._records.values():
            for outcome in ("receiver_asleep", "receiver_sending", "other_channel", "no_ack"):
                outcomes[outcome] += record.attempts[node, outcome]
        text = f"{self._failures(impact, 'to', node)} went unanswered, "
        text += f"most often with {FAILURES[outcomes.most_common(1)[0][0]]}."
        if others:
            text += f" Frames to {named('node', others)} went unanswered too."
        advice = "Its cells overlap, or the two ends disagree: compare their schedules."
        return Account("Receiver not listening", text, advice)

    def _drift(self, impact: Impact) -> Account:
        text = f"{self._failures(impact, 'from', impact.failing_places[0])} missed the guard time."
        return Account("Clock drift", text, "Lower tsch.keepalive_s, or raise tsch.guard_us.")

    def _joining(self, impact: Impact) -> Account:
        node = next(iter(impact.cut_off), impact.places[0])
        row, warmup_s = self._rows[node], self._evidence.scenario.warmup_s
        if row["stuck"]:
            text = f"Node {node} is not joined: {row['stuck']['why']}."
        elif row["joined_s"] is not None and row["joined_s"] > warmup_s:
            text = f"Node {node} joined at {row['joined_s']:,.0f} s, "
            text += f"but traffic began at {warmup_s:,.0f} s."
        else:
            text = f"Node {node} was without a route for a while."
        if others := [each for each in impact.places if each != node]:
            text += f" Also late: {named('node', others)}."
        return Account("Slow to join", text, "Raise warmup_s, or lower tsch.eb_period_s.")

    def _loop(self, impact: Impact) -> Account:
        text = f"Packets went round in circles at {named('node', impact.places)}."
        return Account("Routing loop", text, "Lower rpl.dio_min_s, so that ranks spread sooner.")

    def _other(self, impact: Impact) -> Account:
        text = f"The log shows no deeper cause for some drops at {named('node', impact.places)}."
        return Account("Other losses", text, "")

    def _limit(self, what: str) -> str:
        return self.limits[what][0] if what in self.limits else ""

    def _failures(self, impact: Impact, way: Literal["from", "to"], node: int) -> str:
        record, failed = self._records[node], impact.failed[node]
        total = record.measured_to if way == "to" else record.measured_from
        frames = f"{failed:,} of {count(total, 'frame')}" if failed else "In the warm-up, frames"
        return f"{frames} {way} node {node}"

    def _worst_peer(self, node: int, *outcomes: str) -> int:
        attempts = self._records[node].attempts
        return max(attempts, key=lambda key: attempts[key] * (key[1] in outcomes))[0]
