"""Each kind of cause in plain words: what happened, and where."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from orchestrator.explain.demand import CellLoad, Demand
from orchestrator.explain.evidence import Evidence
from orchestrator.explain.impacts import Impact, lost_routes_down, nodes_below, power_faults
from orchestrator.explain.node_stats import CellSupply, succeeded
from orchestrator.explain.phrases import FAILURES, count, named, percent, queue_size, series
from orchestrator.explain.resolver import CROWDED_LOAD, CauseResolver, beacon_share
from orchestrator.results.stuck import refusal_text, stuck_text

MAX_PAIRS = 3  # of colliding senders
NOTABLE_COLLISIONS = 0.1  # of the receptions in broadcast cells


class Description(NamedTuple):
    """A finding's words, and what its example should be about."""

    text: str
    centre: int | None = None  # the node that the text is about, if one
    pair: frozenset[int] = frozenset()  # the colliding senders that it names first
    story: int | None = None  # the node whose story shows it, if that is not the centre
    title: str = ""  # if not that of its kind
    named: frozenset[int] = frozenset()  # the other nodes that it has told of


def _cells(supply: CellSupply) -> str:
    kind = "broadcast cell" if supply.broadcast else "shared cell" if supply.shared else "cell"
    return f"{count(supply.cells, kind)} in a slotframe of {supply.slotframe}"


def scheduler_limits(evidence: Evidence) -> dict[str, tuple[str, list[int]]]:
    """By what the scheduler ran out of: a sentence, and the nodes."""
    return {
        what: (f"At {named('node', sorted(nodes))}, {text}", sorted(nodes))
        for what, (text, nodes) in evidence.limits.items()
    }


def hopping_note(evidence: Evidence) -> str:
    """The slotframes whose cells miss some of the channels; empty if there are none."""
    channels = len(evidence.scenario.tsch.hopping)
    lengths = {n for node in evidence.network.nodes.values() for n in node.lengths.values()}
    return " ".join(
        f"A cell that keeps its place in the slotframe of {length} slots visits only "
        f"{channels // factor} of the {channels} channels."
        for length in sorted(lengths)
        if (factor := math.gcd(length, channels)) > 1
    )


class Describer:
    """Has a method for each kind of cause, which describes the node where it did most harm."""

    def __init__(self, resolver: CauseResolver, demand: Demand, summary: Mapping[str, Any]) -> None:
        evidence = resolver.evidence
        self._resolver, self._scripted, self._demand = resolver, resolver.scripted, demand
        self._evidence, self._summary, self._stats = evidence, summary, evidence.stats
        self._rows = {row["id"]: row for row in summary["per_node"]}

    def queue(self, impact: Impact) -> Description:
        node = impact.nodes[0]
        load = self._demand.load(node)
        cells = _cells(load.supply)
        text = f"Node {node} lost {count(impact.lost[node], 'packet')} to a full queue. "
        if load.overloaded:
            text += self._shortage(node, load)
        else:
            text += f"Its {cells} could carry the average load, but the peaks did not fit. "
            text += queue_size(self._evidence.scenario, node)
        if rest := self._rows[node]["dropped"]["queue_full"] - impact.lost[node]:
            text += f" Other faults made it drop {rest:,} more."
        return Description(text, node)

    def _shortage(self, node: int, load: CellLoad) -> str:
        shared = len(load.senders) > 1
        who = f"{named('Node', load.senders)} offer" if shared else f"Node {node} offers"
        text = f"{who} {load.packets_per_s:,.1f} packets a second"
        if load.frames_per_s >= 1.1 * load.packets_per_s:
            what = "fragments and retries" if self._demand.fragments > 1 else "retries"
            text += f" (about {load.frames_per_s:,.1f} frames, with {what})"
        carries = "carries" if load.supply.cells == 1 else "carry"
        return f"{text} to {_cells(load.supply)}, which {carries} {load.cells_per_s:,.1f}."

    def range(self, impact: Impact) -> Description:
        node = min(impact.nodes, key=lambda n: bool(self._evidence.network.nodes[n].hears))
        peer = self._worst_peer(node, "out_of_range", "ack_lost")
        moves = (self._scripted.last("move", each) for each in (node, peer) if each is not None)
        moved = "".join(
            f"Node {step['node']} was moved at {step['t']:,.0f} s. " for step in moves if step
        )
        if impact.cut_off.get(node) is not None:
            text = f"Node {node} has no radio path to a root: {self._rows[node]['stuck']['why']}."
        elif impact.failed[node] or not moved:
            text = f"Node {node} kept sending to node {peer}, which was out of its range."
        else:
            text = f"Node {node} was without a radio path to a root for a while."
        return Description(moved + text, node)

    def outage(self, impact: Impact) -> Description:
        node = impact.nodes[0]
        cut = [outage for outage in self._scripted.outages if outage.ends[0] in impact.nodes]
        faults = {(f["node"], f["to"], f["at_s"]): f for f in self._summary["faults"] if "to" in f}
        first = max(
            (outage for outage in cut if outage.ends[0] == node),
            key=lambda outage: any(
                outage.ends == k[:2] and f["affected"] for k, f in faults.items()
            ),
        )
        spells = self._scripted.outages_between(*first.ends)
        text = f"An event cut the link between {named('node', sorted(first.ends))} "
        text += series(
            f"at {spell.down_s:,.0f} s, for good"
            if spell.up_s is None
            else f"from {spell.down_s:,.0f} s to {spell.up_s:,.0f} s"
            for spell in spells
        )
        text += "."
        events = [fault for key, fault in faults.items() if set(key[:2]) == set(first.ends)]
        if fault := next((each for each in reversed(events) if each["affected"]), None):
            returned = fault["at_s"] >= (spells[-1].up_s or math.inf)
            if fault["unrecovered"]:
                text += self._unrecovered(fault)
            else:
                text += f" Traffic resumed {fault['recovery_s']:,.1f} s after "
                text += "its return." if returned else "the cut."
        if others := {tuple(sorted(each.ends)) for each in cut} - {tuple(sorted(first.ends))}:
            text += f" Also cut: {series(f'{one} to {other}' for one, other in sorted(others))}."
        story = next(iter(impact.cut_off), node)
        return Description(text, node, story=story, named=frozenset(impact.nodes))

    def beacons(self, impact: Impact) -> Description:
        clash = self._resolver.eb_clash_of(impact.nodes[0])
        deaf = [node for node, each in self._resolver.eb_clashes.items() if each == clash]
        text = (
            f"{named('Node', sorted([clash.sender, clash.rival]))} send their EBs in the same "
            f"cell: slot {clash.cell.slot}, channel offset {clash.cell.channel}, in a slotframe of "
            f"{clash.cell.slotframe}. They collide at {named('node', deaf)}, where no other EB "
            "can be heard."
        )
        return Description(text, clash.sender, story=deaf[0])

    def hidden(self, impact: Impact) -> Description:
        return self.collision(impact, hidden=True)

    def collision(self, impact: Impact, hidden: bool = False) -> Description:
        relation = "cannot hear each other" if hidden else "are neighbours"
        clashes = [
            (receiver, pair)
            for (receiver, *pair), _ in self._evidence.clashes.most_common()
            if receiver in impact.nodes and self._resolver.hidden(*pair) == hidden
        ]
        node, pair = clashes[0] if clashes else (impact.failing_nodes[0], [])
        text = f"{self._failures(impact, 'to', node)} collided."
        if pair:
            when = "in the same cell" if self._evidence.tsch else "at the same time"
            text = f"Nodes {series(pair)} {relation} and send {when}: {text}"
            # The cells of a node that has since left its parent are not those that collided.
            states = (self._evidence.network.nodes[each] for each in pair)
            children = (each.id for each in states if each.parent == node and each.cells)
            loads = map(self._demand.load, children)
            if load := next((each for each in loads if each.overloaded), None):
                text += f" {self._shortage(load.senders[0], load)}"
        if more := clashes[1:MAX_PAIRS]:
            where = (f"{named('node', others)} at node {receiver}" for receiver, others in more)
            text += f" The next worst are {', then '.join(where)}."
        return Description(text, node, frozenset(pair), named=frozenset(at for at, _ in more))

    def jammed(self, impact: Impact) -> Description:
        evidence = self._evidence
        channels = sorted(evidence.jammed)
        if channels:
            text = f"A jammer on {named('channel', channels)} destroyed "
            text += f"{count(evidence.jammed.total(), 'frame')}"
            text += f", most of them from node {impact.nodes[0]}." if impact.nodes else "."
        elif evidence.tsch:
            text = f"A jammer drowned the beacons that {named('node', impact.nodes)} waited for."
        else:
            text = f"A jammer kept the channel too busy for {named('node', impact.nodes)} to send."
        return Description(text)

    def full(self, impact: Impact) -> Description:
        parent = impact.nodes[0]
        refused = sorted(child for each, child in self._evidence.refusals if each == parent)
        left = [node for node, stats in self._stats.items() if stats.refused_by is not None]
        text = (
            f"Node {parent} had no place for another child, and refused {named('node', refused)}."
        )
        text += (
            f" At the end {named('node', left)} still had no place, and so no cells."
            if left
            else " Each found a place in the end."
        )
        return Description(text, parent, story=(left or refused or [parent])[0])

    def dead(self, impact: Impact) -> Description:
        node = impact.nodes[0]
        faults, below = power_faults(self._summary, node), nodes_below(self._summary, node)
        verbs = {"kill": "was killed", "reboot": "rebooted", "battery": "ran out of battery"}
        what = series(f"{verbs[f.get('cause', f['action'])]} at {f['at_s']:,.0f} s" for f in faults)
        text = f"Node {node} {what or 'was switched off'}"
        text += f", with {named('node', below)} below it." if below else "."
        if faults and faults[-1]["affected"]:
            text += self._recovery(faults[-1])
        elif cut_off := [each for each, at in impact.cut_off.items() if at == node]:
            text += f" Without it, {named('node', cut_off)} could not join."
        alive = self._evidence.network.nodes[node].alive
        if alive and lost_routes_down(self._evidence, node):
            text += " It forgot its routes down, and only new DAOs could bring them back."
        title = f"{'Rebooted' if alive else 'Dead'} {'parent' if below else 'node'}"
        return Description(text, node, story=below[0] if below and not alive else None, title=title)

    def repair(self, impact: Impact) -> Description:
        root = impact.nodes[0]
        repairs = [each for each in self._evidence.causes.repairs if each.root == root]
        times = series(f"{each.at_s:,.0f} s" for each in repairs)
        crowded = "shared cells" if self._evidence.tsch else "channel"
        text = (
            f"Node {root} started a global repair at {times}. "
            f"Every node then had to send DIOs and DAOs, and these crowded the {crowded}."
        )
        worst = max(repairs, key=lambda each: each.changes)
        if worst.changes:
            text += f" {count(worst.changes, 'parent change')} followed, "
            text += f"until {worst.last_s:,.0f} s."
        for fault in self._summary["faults"]:
            if (fault["node"], fault["at_s"]) == (root, worst.at_s) and fault["affected"]:
                text += self._recovery(fault)
        return Description(text, root, story=next(iter(impact.cut_off), None))

    def broadcast(self, impact: Impact) -> Description:
        heard = sum(node_stats.broadcast_heard for node_stats in self._stats.values())
        collided = sum(node_stats.broadcast_collided for node_stats in self._stats.values())
        told = []
        if collided > NOTABLE_COLLISIONS * (heard + collided):
            told.append(f"In them, {percent(collided, heard + collided)} of receptions collided.")
        load, node = self._resolver.busiest_broadcast
        if load >= CROWDED_LOAD:
            told.append(f"Node {node} and its neighbours sent {load:.2f} frames per cell.")
        if self._resolver.filled_by_beacons:
            told.append(
                f"Of these, {percent(beacon_share(self._evidence, node), 1)} were EBs. "
                "An EB goes before any other frame, and a node that sends cannot listen."
            )
        for node, _ in impact.places.most_common(1):
            if (offered := self._demand.load(node)).supply.broadcast and offered.overloaded:
                told.append(self._shortage(node, offered))
        text = "The cells that all nodes share carry EBs, RPL and any link with none of its own. "
        return Description(text + (" ".join(told) or "Frames failed when two nodes sent at once."))

    def link(self, impact: Impact) -> Description:
        node, nodes = impact.nodes[0], self._evidence.network.nodes
        peer = self._resolver.lossy_peer(node) or node
        tries = self._stats[node].attempts.get(peer, Counter())
        if total := tries.total():
            text = f"Only {percent(succeeded(tries), total)} of the {count(total, 'attempt')} "
            text += f"from node {node} to node {peer} were acknowledged."
        else:
            text = f"The best path from node {node} to a root begins with a weak link, "
            text += f"to node {peer}."
        if step := self._scripted.last("link", node, peer):
            text += f" An event set that link's PRR to {step['prr']:g} at {step['t']:,.0f} s."
        elif peer in nodes and not self._resolver.moving:
            up, down = nodes[peer].hears.get(node, 0), nodes[node].hears.get(peer, 0)
            text += f" Its PRR is {percent(up, 1)} that way and {percent(down, 1)} back."
        if cut_off := [each for each, at in impact.cut_off.items() if at == node]:
            text += f" It leaves {named('node', cut_off)} without a route."
        return Description(text, node, named=frozenset([peer]))

    def deaf(self, impact: Impact) -> Description:
        node = impact.failing_nodes[0]
        tries = sum(
            (each.attempts.get(node, Counter()) for each in self._stats.values()), Counter[str]()
        )
        ways = ("receiver_asleep", "receiver_sending", "other_channel", "no_ack")
        text = f"{self._failures(impact, 'to', node)} went unanswered, "
        way = max(ways, key=tries.__getitem__)
        text += f"most often with {FAILURES[way]}."
        if way == "receiver_sending" and (overlap := self._resolver.overlap(node)):
            text += (
                f" It listens in the {overlap.kind} cell at slot {overlap.slot} of "
                f"{overlap.slotframe}, and its cell to node {overlap.peer} is in the same slot."
                " Sending comes first."
            )
            return Description(text, node, title="Two cells in one slot")
        return Description(text, node)

    def drift(self, impact: Impact) -> Description:
        node = impact.failing_nodes[0]
        text = f"{self._failures(impact, 'from', node)} missed the guard time."
        return Description(text, node)

    def joining(self, impact: Impact) -> Description:
        node = next(iter(impact.cut_off), impact.nodes[0])
        row, warmup_s = self._rows[node], self._evidence.scenario.warmup_s
        if row["stuck"]:
            text = f"Node {node} is not joined: {row['stuck']['why']}."
        elif row["joined_s"] is not None and row["joined_s"] > warmup_s:
            text = f"Node {node} joined at {row['joined_s']:,.0f} s, "
            text += f"but traffic began at {warmup_s:,.0f} s."
        else:
            text = f"Node {node} was without a route for a while."
        return Description(text, node)

    def mismatch(self, impact: Impact) -> Description:
        node = impact.nodes[0]
        why = refusal_text(self._evidence.network.nodes[node].refusal or {})
        return Description(f"Node {node} is not joined: {why}.", node)

    def unknown(self, impact: Impact) -> Description:
        node = impact.nodes[0]
        text = f"{stuck_text(node, self._rows[node]['stuck'])}."
        if others := impact.nodes[1:]:
            text += f" Nor is it known of {named('node', others)}."
        if lost := impact.lost.total():
            text += f" The summary counts {count(lost, 'packet')} as lost, which may have arrived."
        return Description(text, story=node)

    def discarding(self, impact: Impact) -> Description:
        node = impact.nodes[0]
        node_stats = self._stats[node]
        text = f"Node {node} acknowledged {count(node_stats.handed, 'packet')} to forward, and "
        text += f"passed on {node_stats.passed:,}."
        if node_stats.excused > 0:
            text += f" Other faults explain {node_stats.excused:,} of the rest."
        return Description(text, node)

    def _recovery(self, fault: Mapping[str, Any]) -> str:
        if fault["unrecovered"]:
            return self._unrecovered(fault)
        return f" Recovery took {fault['recovery_s']:,.1f} s."

    def _unrecovered(self, fault: Mapping[str, Any]) -> str:
        several = len({flow for flow, _, _ in self._evidence.offered}) > 1
        what = "Some traffic from or to" if several else "Traffic from or to"
        return f" {what} {named('node', fault['unrecovered'])} never resumed."

    def _failures(self, impact: Impact, way: Literal["from", "to"], node: int) -> str:
        node_stats, failed = self._stats[node], impact.failed_directly[node]
        total = node_stats.measured_to if way == "to" else node_stats.measured_from
        frames = f"{failed:,} of {count(total, 'frame')}" if failed else "In the warm-up, frames"
        return f"{frames} {way} node {node}"

    def _worst_peer(self, node: int, *outcomes: str) -> int | None:
        attempts = self._stats[node].attempts
        return max(attempts, key=lambda n: max(attempts[n][o] for o in outcomes), default=None)
