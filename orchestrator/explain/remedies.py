"""What to try against each kind of cause: changes that fit the scenario, the likeliest first."""

import math
import tomllib
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

from channel_broker.protocol import timeslot_template
from node_agent.mac.settings import TschSettings
from node_agent.schedulers.gt_tsch.scheduler import MIN_CHANNELS
from orchestrator.errors import printable, warn
from orchestrator.explain.cell_changes import AUTONOMOUS, CellChanges
from orchestrator.explain.change import Change
from orchestrator.explain.demand import Demand
from orchestrator.explain.descriptions import scheduler_limits
from orchestrator.explain.firmware_advice import InFirmware
from orchestrator.explain.fitting import Fitter, Remedy
from orchestrator.explain.impacts import Impact, lost_routes_down, nodes_below
from orchestrator.explain.node_changes import NodeChanges
from orchestrator.explain.phrases import named
from orchestrator.explain.radio_changes import RadioChanges
from orchestrator.explain.resolver import CauseResolver
from orchestrator.explain.root_cause import CauseKind
from orchestrator.folder import SCENARIO
from orchestrator.scenario import Scenario

FEW_RETRIES, MOST_RETRIES = 3, 15
OVERFLOWING = 0.25  # of a finding's losses, from which it needs cells as well
WARMUP_MARGIN_S = 120  # for a node that has joined to get its cells
SHORTEST_WARMUP_S = 600
SHORTEST_EB_PERIOD_S = 2  # more EBs than the default crowd the broadcast cells
BEACON_USE = 0.15  # of the broadcast cells, that EBs should take where they fill them
REPAIR_AFTER_S = 60  # a root's reboot, by when its neighbours follow it again


def _remedy(advice: str, changes: Iterable[Change | None]) -> Remedy:
    return Remedy(advice, tuple(filter(None, changes)))


class Adviser:
    """Has a method for each kind of finding, which advises on where it did most harm."""

    def __init__(
        self, resolver: CauseResolver, demand: Demand, summary: Mapping[str, Any], saved: Scenario
    ) -> None:
        """Propose changes to `saved`, the scenario that repeats the run."""
        self._evidence, self._summary, self._resolver = resolver.evidence, summary, resolver
        self._scenario, self._demand = saved, demand
        self._document = tomllib.loads(self._scenario.files()[SCENARIO].decode())
        self._cells = CellChanges(self._scenario, self._document, demand)
        self._fitter = Fitter(self._scenario, self._document)
        self._nodes = NodeChanges(self._scenario, self._evidence, self._fitter)
        self._limits = {what: text for what, (text, _) in scheduler_limits(self._evidence).items()}

    @cached_property
    def _radio(self) -> RadioChanges:
        return RadioChanges(self._scenario, self._evidence.network.faults)

    def remedy(
        self,
        advise: "Callable[[Adviser, Impact], Remedy] | str",
        impact: Impact,
        in_firmware: InFirmware | None = None,
    ) -> Remedy:
        """What one of the methods advises, as far as it fits the scenario. Text stands as it is."""
        tsch, other = in_firmware or InFirmware()
        try:
            remedy = Remedy(advise) if isinstance(advise, str) else advise(self, impact)
            return self._fitter.fit(
                remedy, impact.concerned, tsch if self._evidence.tsch else other
            )
        except Exception as error:  # a finished run must not fail for its advice
            warn(f"a finding has no advice, because of an internal error: {printable(repr(error))}")
            return Remedy()

    def queue(self, impact: Impact) -> Remedy:
        queue = None if self._overloaded(impact) else self._longer_queue(impact)
        return _remedy(self._limits.get("cells", ""), [queue, *self._more_cells(impact)])

    def collision(self, impact: Impact) -> Remedy:
        retries, cells = self._more_retries(impact), self._more_cells(impact)
        faded = sum(n for cause, n in self._evidence.failed.items() if cause.kind is CauseKind.LINK)
        if self._least(impact, "max_retries") < FEW_RETRIES or faded > impact.failed.total():
            cells = [change.combined(retries) for change in cells]
        if self._needed_queue(impact) and not self._overloaded(impact):
            return _remedy("", [*cells[:1], self._longer_queue(impact), *cells[1:]])
        few = len(self._scenario.tsch.hopping) < MIN_CHANNELS
        channels = self._radio.more_channels() if few else None
        retries = None if self._overloaded(impact) else retries
        return _remedy("", [*cells[:2], channels, retries, *cells[2:]])

    def deaf(self, impact: Impact) -> Remedy:
        node, advice = impact.failing_nodes[0], ""
        if self._resolver.overlap(node):
            hashed = self._scenario.scheduler in ("msf", "orchestra")
            advice = "The slots follow from the addresses and the slotframe's length." * hashed
        elif self._evidence.network.nodes[node].lengths:
            advice = "Its cells overlap, or the two ends disagree: compare their schedules."
        return self.collision(impact)._replace(advice=advice)

    def broadcast(self, impact: Impact) -> Remedy:
        filled, (load, _) = self._resolver.filled_by_beacons, self._resolver.busiest_broadcast
        period_s = self._scenario.tsch.eb_period_s * (load / BEACON_USE if filled else 4)
        fewer = Change("Send fewer EBs", {"tsch.eb_period_s": min(3600, math.ceil(period_s))})
        more = self._cells.more_broadcast_cells()
        # Nodes that join all at once crowd these cells for a while.
        joined = [row["joined_s"] for row in self._summary["per_node"]]
        forming = None not in joined and max(joined) > self._scenario.warmup_s
        wait = self._longer_warmup() if forming else None
        if self._scenario.scheduler == "minimal":  # its one cell carries the data too
            cells = [change.combined(wait) for change in self.collision(impact).changes]
            if filled:
                return _remedy("", [fewer.combined(next(iter(cells), None)), fewer, *cells])
            return _remedy("", [*cells[:2], more, fewer, *cells[2:]])
        changes = [more, self._cells.negotiated(), fewer]
        if self._overloaded(impact):  # packets that go down may have no other cells
            changes += self._more_cells(impact)
        if impact.reasons["queue_full"]:
            changes = [each and each.combined(self._needed_queue(impact)) for each in changes]
        return _remedy(self._limits.get("broadcast cells", ""), [wait, *changes])

    def repair(self, impact: Impact) -> Remedy:
        dio_min_s = min(3600, 4 * self._scenario.rpl.dio_min_s)
        slower = Change("Spread the DIOs over more time", {"rpl.dio_min_s": dio_min_s})
        return _remedy("", [self._cells.more_broadcast_cells(), slower, self._cells.negotiated()])

    def link(self, impact: Impact) -> Remedy:
        node = impact.nodes[0]
        peer = self._resolver.lossy_peer(node) or node
        better = self._radio.good_channels(self._demand.parents.items())
        hop = self._cells.hopping_cells() if better else None
        around = self._nodes.unpinned(node, peer)
        if self._resolver.scripted.last("link", node, peer):  # no range changes that link's PRR
            links = [frozenset([node, peer])]
            around = around or self._radio.bridge("Reach another parent", without_links=links)
        else:
            better = better or self._radio.stronger_links()
        advice = "" if around or better or self._radio.positional else self._measured_links()
        if not any(self._evidence.stats[each].attempts for each in impact.nodes):
            return _remedy(advice, [around, better, hop])  # retries are for nodes that have joined
        retries = self._more_retries(impact)
        first = better and better.combined(retries)
        overflowing = impact.reasons["queue_full"] > OVERFLOWING * impact.lost.total()
        if not (overflowing or self._overloaded(impact)):
            return _remedy(advice, [around, first, retries, better, hop])
        # Each retry takes a cell, so more of them alone would only move the losses to the queue.
        cells = [change.combined(retries) for change in self._more_cells(impact)]
        if better and cells:
            return _remedy(advice, [around, better.combined(cells[0]), first, cells[0], hop])
        return _remedy(advice, [around, first, *cells[:2], retries])

    def jammed(self, impact: Impact) -> Remedy:
        clear, free = self._radio.clear_channels(), self._radio.unjammed_channels()
        advice = "" if free else "No channel is clear of the jammer."
        if free and any(node.firmware or node.external for node in self._scenario.nodes):
            advice = f"No jammer is on {named('channel', free)}."
        retries = self._more_retries(impact) if impact.failed else None
        return _remedy(advice, [clear, self._cells.hopping_cells(), retries])

    def range(self, impact: Impact) -> Remedy:
        if not self._radio.positional:
            advice = f"{self._measured_links()} A node needs one in each direction."
            return _remedy(advice, [self._radio.mirror()])
        advice = "" if self._resolver.moving else "Move it closer, or add a node in between."
        return _remedy(advice, [self._radio.bridge("Reach further")])

    def outage(self, impact: Impact) -> Remedy:
        outages = [o for o in self._resolver.scripted.outages if o.ends[0] in impact.nodes]
        links = [frozenset(outage.ends) for outage in outages]
        changes = [self._radio.bridge("Reach another parent", without_links=links)]
        if all(outage.up_s is not None for outage in outages):
            longest_s = max((o.up_s or 0) - o.down_s for o in outages)
            rates = (load.packets_per_s for load in self._demand.links.values())
            queue = self._longer_queue(impact, longest_s * max(rates, default=0))
            retries = self._more_retries(impact, MOST_RETRIES)
            changes.append(retries.combined(queue) if retries else queue)
        return _remedy("While a link is down, a node gets through only by another parent.", changes)

    def dead(self, impact: Impact) -> Remedy:
        node = impact.nodes[0]
        state = self._evidence.network.nodes[node]
        if not nodes_below(self._summary, node) and not impact.cut_off:
            return _remedy("", [self._more_beacons() if state.alive else None])
        if state.alive and lost_routes_down(self._evidence, node):
            advice = "A global repair after the reboot makes every node send a DAO."
            return _remedy(advice, [self._repair_after_reboot(node), self._more_beacons()])
        around = self._radio.bridge("Reach another parent", without_nodes=[node])
        changes = [around]
        if around or state.alive:  # else nothing is left to join
            changes += [self._more_beacons(), self._notice_sooner() if state.root else None]
        if state.root:
            return _remedy("Only another root can stand in for it.", changes)
        return _remedy("A node recovers only if another parent is in range.", changes)

    def full(self, impact: Impact) -> Remedy:
        changes = [self._cells.plus(), self._radio.more_channels()]
        return _remedy(self._limits.get("child places", ""), changes)

    def limit(self, impact: Impact) -> Remedy:
        return _remedy("", [self._cells.plus()])

    def drift(self, impact: Impact) -> Remedy:
        tsch, usual = self._scenario.settings_of(impact.nodes[0]).tsch, TschSettings
        drifts = [node.drift_ppm for node in self._scenario.nodes]
        guard_us = max(tsch.guard_us, usual.guard_us)
        # Half the guard time is the margin, and a keep-alive may need as long again to get through.
        lasts_s = guard_us / 4 / (max(drifts) - min(drifts) or 1)
        settings: dict[str, Any] = {
            "guard_us": guard_us,
            "keepalive_s": max(1, min(math.floor(lasts_s), tsch.keepalive_s // 2)),
            "learn_drift": True,
        }
        changed = {f"tsch.{k}": value for k, value in settings.items() if value != getattr(tsch, k)}
        changes = [Change("Keep the clocks within the guard time", changed) if changed else None]
        if (widest_us := 2 * timeslot_template(tsch.slot_us).tx_offset) > guard_us:
            changes.append(Change("Listen for longer", {**changed, "tsch.guard_us": widest_us}))
        return _remedy("", changes)

    def joining(self, impact: Impact) -> Remedy:
        wait = self._longer_warmup()
        # A node may scan, or a broadcast cell may stay, on a channel where nothing arrives.
        good = self._radio.good_channels(self._demand.parents.items())
        plus = self._cells.negotiated() if impact.cut_off else None
        return _remedy("", [good and good.combined(wait), wait, self._more_beacons(), plus])

    def beacons(self, impact: Impact) -> Remedy:
        clash = self._resolver.eb_clash_of(impact.nodes[0])
        by_id = {node.id: node for node in self._scenario.nodes}
        taken = {node.eui64[-1] % clash.cell.slotframe for node in by_id.values()}
        sender, rival = by_id[clash.sender], by_id[clash.rival]
        node = sender if rival.root else rival
        changes = [self._cells.plus()]
        if sender.eui64[-1] != rival.eui64[-1] and "eb" in self._cells.settings:
            key = f"scheduler.{self._scenario.scheduler}.eb"
            changes.insert(0, Change("Give every address's last byte a slot", {key: 397}))
        elif free := [n for n in range(256) if n % clash.cell.slotframe not in taken]:
            # The first byte makes it differ from every default address.
            address = bytes([0x06, *node.eui64[1:-1], free[-1]]).hex(":")
            purpose = f"Give node {node.id} an address with another last byte"
            changes.insert(0, Change(purpose, self._fitter.at_nodes([(node.id, "eui64", address)])))
        return _remedy("", changes)

    def mismatch(self, impact: Impact) -> Remedy:
        nodes = self._evidence.network.nodes
        if any((nodes[node].refusal or {}).get("cause") == "key" for node in impact.nodes):
            advice = "Give both nodes the same key, in the scenario or in the firmware."
            return _remedy(advice, [self._nodes.same_keys()])
        if change := self._nodes.same_scheduler():
            return _remedy("", [change])
        return Remedy("Give the scenario the other stack's value, or change it in that stack.")

    def discarding(self, impact: Impact) -> Remedy:
        advice = "RPL sees its ACKs, so its children stay with it."
        return _remedy(advice, [self._nodes.parents_around(impact.nodes)])

    def unseen(self, impact: Impact) -> Remedy:
        nodes = self._evidence.network.nodes
        external = any(nodes[node].external for node in impact.nodes)
        advice = "Have the other stack print its drops, and look at the size of its queue."
        overflowing = impact.reasons["queue_full"] > OVERFLOWING * impact.lost.total()
        return _remedy(advice * external, self._more_cells(impact) if overflowing else [])

    def loop(self, impact: Impact) -> Remedy:
        dio_min_s = max(0.008, self._scenario.rpl.dio_min_s / 4)
        return _remedy("", [Change("Spread ranks sooner", {"rpl.dio_min_s": dio_min_s})])

    def unsettled(self, impact: Impact) -> Remedy:
        advice = "RPL takes failed attempts for a bad link, whatever made them fail."
        cells = self._cells
        return _remedy(
            advice, [cells.negotiated(), cells.more_broadcast_cells(), self._more_retries(impact)]
        )

    def queued(self, impact: Impact) -> Remedy:
        drain_s = math.ceil(max(30, 4 * self._scenario.drain_s))
        longer = Change("Let the queues empty", {"drain_s": drain_s})
        if any(self._demand.load(node).overloaded for node in self._demand.parents):
            return _remedy("", [*self._more_cells(impact)[:2], longer])
        return _remedy("", [longer])

    def _measured_links(self) -> str:
        model = self._document["radio"]["model"]
        return f"The links come from radio.{model}, and no setting makes them stronger."

    def _senders(self, impact: Impact) -> list[int]:
        """The node that lost most, and its children if frames failed."""
        node = impact.nodes[0] if impact.nodes else 0  # no node has that id
        senders = [node] if any(node == sender for sender, _ in self._demand.links) else []
        if impact.failed:  # the centre of a collision is its receiver
            senders += self._demand.children.get(node, [])
        return senders

    def _overloaded(self, impact: Impact) -> bool:
        """Whether one of those has too few cells on average."""
        return any(self._demand.load(each).overloaded for each in self._senders(impact))

    def _least(self, impact: Impact, key: str) -> int:
        """The lowest value of a key of `[tsch]` among the nodes concerned."""
        tables = [self._scenario.settings_of(node).tsch for node in impact.concerned]
        return int(min(getattr(tsch, key) for tsch in tables or [self._scenario.tsch]))

    def _longer_queue(self, impact: Impact, at_least: float = 0) -> Change | None:
        return self._cells.longer_queue(self._least(impact, "queue"), at_least)

    def _needed_queue(self, impact: Impact) -> Change | None:
        """A longer queue, if more cells would not do without it."""
        short = self._cells.queue_is_too_short(self._least(impact, "queue"))
        return self._longer_queue(impact) if short else None

    def _more_cells(self, impact: Impact) -> list[Change]:
        queue = self._needed_queue(impact)
        return [each.combined(queue) for each in self._cells.more_cells(self._senders(impact))]

    def _more_retries(self, impact: Impact, retries: int | None = None) -> Change | None:
        now = self._least(impact, "max_retries")
        retries = retries or (7 if now < FEW_RETRIES else MOST_RETRIES)
        return (
            Change("Allow more retries", {"tsch.max_retries": retries}) if retries > now else None
        )

    def _repair_after_reboot(self, root: int) -> Change | None:
        state, reboot = (
            self._evidence.network.nodes[root],
            self._resolver.scripted.last("reboot", root),
        )
        if state.firmware or state.external or reboot is None:
            return None
        repair = {
            "at_s": round(reboot["t"]) + REPAIR_AFTER_S,
            "action": "global_repair",
            "node": root,
        }
        return Change("Add that repair", {"event": [*self._document["event"], repair]})

    def _more_beacons(self) -> Change | None:
        scenario, table = self._scenario, self._cells.settings
        settings: dict[str, Any] = {}
        if scenario.tsch.eb_period_s > SHORTEST_EB_PERIOD_S:
            settings["tsch.eb_period_s"] = SHORTEST_EB_PERIOD_S
        if scenario.scheduler in AUTONOMOUS and table.get("eb", 0) > 101:
            settings[f"scheduler.{scenario.scheduler}.eb"] = 101
        if scenario.scheduler == "msf" and table["slotframe"] > 23:
            settings["scheduler.msf.slotframe"] = 23  # its EBs are a share of the minimal cells
        return Change("Send EBs more often, to join sooner", settings) if settings else None

    def _notice_sooner(self) -> Change | None:
        tsch = self._scenario.tsch
        desync_s = math.ceil(2.5 * tsch.keepalive_s)
        if desync_s >= tsch.desync_s:
            return None
        return Change("Give up a silent time source sooner", {"tsch.desync_s": desync_s})

    def _longer_warmup(self) -> Change:
        """A longer warm-up. Faults and jammers move with the traffic, so it still meets them."""
        document, rows = self._document, self._summary["per_node"]
        before_s, times = document["warmup_s"], [row["joined_s"] for row in rows]
        last_s = 3 * self._scenario.end_s if None in times else 1.25 * max(times)
        wanted_s = max(SHORTEST_WARMUP_S, 2 * before_s, last_s + WARMUP_MARGIN_S)
        settings = {"warmup_s": (warmup_s := 100 * math.ceil(wanted_s / 100))}
        for key, entries in (
            ("event", document.get("event", ())),
            ("radio.jammer", document["radio"].get("jammer", ())),
        ):
            settings |= {
                f"{key}.{number}.{time}": entry[time] + warmup_s - before_s
                for number, entry in enumerate(entries)
                for time in ("at_s", "start_s", "stop_s")
                if entry.get(time, -1) >= before_s and entry[time] > 0
            }
        moved = ", and move the later faults and jammers with the traffic" * (len(settings) > 1)
        return Change(f"Let the network form first{moved}", settings)
