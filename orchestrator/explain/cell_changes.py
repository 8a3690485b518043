"""Changes that give the busy links more cells, sized by the load that the nodes offer."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from node_agent.schedulers.gt_tsch.scheduler import MIN_CHANNELS
from node_agent.schedulers.msf import autonomous_place
from orchestrator.explain.change import Change
from orchestrator.explain.demand import FULL_USE, Demand
from orchestrator.explain.phrases import places_per_neighbor
from orchestrator.explain.root_cause import SMALL_QUEUE
from orchestrator.results.ledger import TRAFFIC
from orchestrator.scenario import Scenario

PLUS = "gt-tsch-plus"
# These have the settings `eb` and `common`, unless a user's plug-in has taken the name.
AUTONOMOUS = "orchestra", "alice", "ost", "a3"
# The share of their cells that links can use and still lose little.
OWN_CELL_USE, HASHED_CELL_USE, CONTENDED_CELL_USE = 0.7, 0.5, 0.2
PLUS_RADIO_USE, ALICE_RADIO_USE = 0.7, 0.35  # of the busiest node's slots
SHORTEST_MSF_SLOTFRAME = 11  # room for the minimal cell, the autonomous ones and a few more
PLUS_DOWN_USE = 0.02  # of all slots: packets go down in its few broadcast cells
LONGEST_QUEUE = 1024
BURSTS_AT_ONCE = 4  # that a relay should be able to hold
SHORTEST_SLOT_MS = 10
LIGHT_RATE = 0.05  # of the highest
_SOONER, _PART = "Make the cells come round sooner", "Move apart the cells that share a slot"
_PRIMES = (61, 59, 53, 47, 43, 41, 37, 31, 29, 23, 19, 17, 13, 11, 7, 5, 3, 2)


class CellChanges:
    """Proposes settings for cells and queues. `document` is the scenario, fully resolved."""

    def __init__(self, scenario: Scenario, document: Mapping[str, Any], demand: Demand) -> None:
        self._scenario, self._document, self._demand = scenario, document, demand
        self.settings = document["scheduler"].get(scenario.scheduler, {})  # of the scheduler

    def more_cells(self, senders: Iterable[int]) -> list[Change]:
        """Changes that should carry the load: to the same scheduler, to another, then less load.

        `senders` are those whose cells have to do for the last of these.
        """
        own, other, demand = self._same_scheduler(), self.negotiated(), self._demand
        alone = self._less_traffic(min(map(self._share_that_fits, senders), default=1))
        fits = PLUS_RADIO_USE / (demand.busiest_radio or 1)
        if self._heavy_downwards:
            down = demand.busiest_link_down * SHORTEST_MSF_SLOTFRAME / demand.slots_per_s
            fits = min(fits, FULL_USE / down)
        if fits < 1 and (less := self._less_traffic(0.8 * fits)):
            shorter = own if self._scenario.scheduler == "msf" else None
            if shorter:
                own = None
            both = less.combined(other or shorter)
            changes = [
                own,
                both if other or shorter else alone,
                other,
                self._shorter_slots(),
                alone,
            ]
        else:
            by_sender = self._by_sender()
            if by_sender and demand.busiest_link * self.settings["unicast"] > demand.slots_per_s:
                by_sender = None  # alone, it cannot carry the load
            changes = [own, by_sender, other, self._shorter_slots(), alone]
        return list({change.flags: change for change in changes if change}.values())

    def negotiated(self) -> Change | None:
        """A change to a scheduler that fits its cells to the load: `plus`, if that goes up."""
        if not self._heavy_downwards:
            return self.plus()
        if self._scenario.scheduler == "msf":
            return None
        length = self._msf_length(0)
        settings = {"scheduler.name": "msf", "scheduler.msf.slotframe": length}
        return Change("Give the way down cells of its own", settings)

    @property
    def _heavy_downwards(self) -> bool:
        return self._demand.busiest_link_down > PLUS_DOWN_USE * self._demand.slots_per_s

    def plus(self) -> Change | None:
        """A change to gt-tsch-plus, unless the run had it or has too few channels."""
        if self._scenario.scheduler == PLUS or len(self._scenario.tsch.hopping) < MIN_CHANNELS:
            return None
        return Change("Let each link negotiate cells for its load", {"scheduler.name": PLUS})

    def queue_is_too_short(self, queue: int) -> bool:
        """Whether a queue of this size would overflow however many cells there were."""
        return places_per_neighbor(queue) < max(SMALL_QUEUE, self._demand.burst + 1)

    def longer_queue(self, queue: int, at_least: float = 0) -> Change | None:
        """A longer queue than this: a power of two, of which all but one place serve the parent."""
        sources = max((len(load.sources) for load in self._demand.links.values()), default=1)
        bursts = self._demand.burst * min(BURSTS_AT_ONCE, sources)
        wanted = max(at_least, bursts + 1, 4 * max(SMALL_QUEUE, queue))
        size = min(LONGEST_QUEUE, 1 << math.ceil(math.log2(wanted)))
        return Change("Make room for the peaks", {"tsch.queue": size}) if size > queue else None

    def more_broadcast_cells(self) -> Change | None:
        """A shorter slotframe for the broadcast cells, if they have one of their own."""
        name = self._scenario.scheduler
        key = "common" if name in AUTONOMOUS else "slotframe" if name == "minimal" else None
        if key in self.settings and (length := next(self._lengths(self.settings[key] / 2), None)):
            return Change("Add broadcast cells", {f"scheduler.{name}.{key}": length})
        return None

    def hopping_cells(self) -> Change | None:
        """A length for the one slotframe that shares no factor with the hopping sequence."""
        length, channels = self.settings.get("slotframe"), len(self._scenario.tsch.hopping)
        known = self._scenario.scheduler in ("gt-tsch", PLUS, "msf", "minimal")
        if not known or math.gcd(length, channels) == 1:
            return None
        longer = next(n for n in itertools.count(length) if math.gcd(n, channels) == 1)
        key = f"scheduler.{self._scenario.scheduler}.slotframe"
        return Change("Let each cell visit every channel", {key: longer})

    def _same_scheduler(self) -> Change | None:
        """A setting of the run's scheduler that is likely to carry the load, if there is one."""
        demand, name = self._demand, self._scenario.scheduler
        if not demand.busiest_link:
            return None
        slots_per_frame = demand.slots_per_s / demand.busiest_link
        if name == "orchestra":
            return self._orchestra(OWN_CELL_USE * demand.slots_per_s / demand.busiest_sender)
        if name == "alice" and demand.busiest_radio <= ALICE_RADIO_USE:
            return self._shorter("unicast", HASHED_CELL_USE * slots_per_frame)
        if name == "a3" and "zones" in self.settings and demand.busiest_radio <= ALICE_RADIO_USE:
            zones = self.settings["zones"]
            # An odd number of slots in a zone lets the authors' hash reach every slot.
            width = (self.settings["unicast"] // zones - 2) | 1
            return Change(_SOONER, {"scheduler.a3.unicast": zones * width}) if width > 1 else None
        if name == "msf" and demand.busiest_radio <= ALICE_RADIO_USE:
            # MSF adds a cell only after 100 have gone by, so its first should nearly do.
            now = self.settings["slotframe"]
            length = self._msf_length(min(0.6 * now, OWN_CELL_USE * slots_per_frame))
            key, parted = "scheduler.msf.slotframe", self._apart(length) and not self._apart(now)
            return (
                Change(_PART if parted else _SOONER, {key: length})
                if length < now or parted
                else None
            )
        if name == "minimal":
            longest = CONTENDED_CELL_USE * demand.slots_per_s / demand.busiest_neighbourhood
            return self._shorter("slotframe", longest)
        if name == PLUS and demand.busiest_radio <= PLUS_RADIO_USE and not self._heavy_downwards:
            per_node = (load.frames_per_s / len(load.sources) for load in demand.links.values())
            if (rate := min(60_000, math.ceil(60 * max(per_node)))) > self.settings["reserve_ppm"]:
                key = f"scheduler.{PLUS}.reserve_ppm"
                return Change("Hold cells for the load before it begins", {key: rate})
        return None

    def _shorter(self, key: str, longest: float) -> Change | None:
        length = next(self._lengths(min(longest, self.settings[key] * 0.6)), None)
        setting = f"scheduler.{self._scenario.scheduler}.{key}"
        return Change(_SOONER, {setting: length}) if length else None

    def _msf_length(self, longest: float) -> int:
        """A length near `longest`, if possible one that keeps the autonomous cells apart."""
        longest = max(SHORTEST_MSF_SLOTFRAME, longest)
        near = [
            n for n in self._lengths(1.2 * longest) if n >= max(SHORTEST_MSF_SLOTFRAME, longest / 2)
        ]
        near.sort(key=lambda length: (not self._apart(length), length > longest, -length))
        return near[0] if near else SHORTEST_MSF_SLOTFRAME

    def _apart(self, length: int) -> bool:
        """Whether no node's autonomous cell under MSF is in the slot of its parent's."""
        slots = {node.id: autonomous_place(node.eui64, length)[0] for node in self._scenario.nodes}
        return all(slots[node] != slots[parent] for node, parent in self._demand.parents.items())

    def _orchestra(self, longest: float) -> Change | None:
        """A cell for each sender, in a slotframe where no two around one node fall together."""
        hashes = {node.id: node.eui64[-1] for node in self._scenario.nodes}
        families = [{parent, *children} for parent, children in self._demand.children.items()]
        now = self.settings["unicast"]
        by_sender = self._by_sender()
        keep = [now] if now <= longest and by_sender else []
        apart = (
            length
            for length in (*keep, *(each for each in self._lengths(longest) if each != now))
            if all(len({hashes[n] % length for n in family}) == len(family) for family in families)
        )
        # Nearest below the present length, as a longer slotframe adds delay.
        length = min(apart, key=lambda each: (each > now, abs(each - now)), default=None)
        if length is None or length == now:
            return by_sender if length else None
        change = Change(_SOONER if length < now else _PART, {"scheduler.orchestra.unicast": length})
        return by_sender.combined(change) if by_sender else change

    def _by_sender(self) -> Change | None:
        """Orchestra's sender mode, if siblings share their parent's cell."""
        demand, settings = self._demand, self.settings
        if self._scenario.scheduler != "orchestra" or settings["mode"] == "sender":
            return None
        if all(len(children) <= 1 for children in demand.children.values()):
            return None
        return Change("Give each sender a cell of its own", {"scheduler.orchestra.mode": "sender"})

    def _lengths(self, longest: float) -> Iterator[int]:
        """Primes, the longest first, whose cells visit every channel."""
        channels = len(self._scenario.tsch.hopping)
        return (prime for prime in _PRIMES if prime <= longest and channels % prime)

    def _shorter_slots(self) -> Change | None:
        tsch = self._scenario.tsch
        if tsch.slot_ms <= SHORTEST_SLOT_MS:
            return None
        settings = {"tsch.slot_ms": SHORTEST_SLOT_MS}
        if tsch.guard_us > (guard_us := type(tsch).guard_us):
            settings["tsch.guard_us"] = guard_us  # a longer one may not fit in the slot
        return Change("Fit more slots in a second", settings)

    def _share_that_fits(self, node: int) -> float:
        """How much of its load the cells that a node has would carry with few losses."""
        load = self._demand.load(node)
        use = CONTENDED_CELL_USE if load.supply.broadcast else OWN_CELL_USE
        known = load.cells_per_s and load.frames_per_s
        return use * load.cells_per_s / load.frames_per_s if known else 1

    def _less_traffic(self, share: float) -> Change | None:
        """Lower rates for the flows that make the load, to this share or at least to a half."""
        factor = min(0.5, share)
        document, topology = self._document, self._document["topology"].get("nodes")
        tables = {"traffic": document["traffic"]}
        for key, entries in (
            ("topology.nodes", topology if isinstance(topology, list) else ()),
            ("node", document.get("node", ())),
            ("event", document.get("event", ())),
        ):
            tables |= {f"{key}.{number}": entry for number, entry in enumerate(entries)}
        heavy, flows = self._demand.heavy_flows, enumerate(document.get("flow", ()))
        tables = tables if TRAFFIC in heavy else {}
        tables |= {f"flow.{number}": flow for number, flow in flows if flow["name"] in heavy}
        # Of the rates of `[traffic]`, those far below the highest are no part of the overload.
        rates = (each.get("rate_ppm", 0) for key, each in tables.items() if "flow" not in key)
        light = LIGHT_RATE * max(rates, default=0)
        settings = {
            f"{key}.rate_ppm": float(f"{table['rate_ppm'] * factor:.2g}")
            for key, table in tables.items()
            if table.get("rate_ppm", 0) > light * (not key.startswith("flow."))
        }
        return Change("Lower the load", settings) if settings else None
