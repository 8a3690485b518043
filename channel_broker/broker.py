"""Virtual time. The broker jumps to the next slot in which something happens, and wakes only the
nodes that it concerns in a fixed order."""

import heapq
import itertools
import time
from collections import deque
from collections.abc import Callable, Container, Mapping, Sequence
from typing import Any, BinaryIO, Protocol, TypedDict

from channel_broker.air import Air, OnAir
from channel_broker.capture import Capture
from channel_broker.protocol import MAX_NODE_ID, Event, Plan, Sent, Wake
from channel_broker.radio import build_medium
from channel_broker.station import Station

BATCH_PARTS = 2000
BATCH_US = 10_000_000

# The agenda is a heap of plain integers: the slot, then timers before frames, then the node.
_TX = MAX_NODE_ID + 1
_SLOT = 2 * _TX


class NodeSpec(TypedDict):
    id: int
    drift_ppm: float
    external: bool
    settings: Mapping[str, Any]


class Setup(TypedDict):
    """A run, as the broker needs to know it."""

    slot_us: int
    guard_us: int
    hopping: Sequence[int]
    end_s: float
    window_s: tuple[float, float]  # over which radio-on time is measured
    nodes: Sequence[NodeSpec]
    radio: Mapping[str, Any]
    timeline: Sequence[Mapping[str, Any]]


class Stats(TypedDict):
    loop_s: float
    wakes: int
    frames: int


class NodeFailure(Exception):
    """A node crashed, hangs or talks nonsense. `silent` lists those whose stack is worth a look."""

    def __init__(self, text: str, silent: Sequence[int] = ()) -> None:
        super().__init__(text)
        self.silent = silent


class Transport(Protocol):
    def start(self, nodes: Sequence[int]) -> None:
        """Return once each of these nodes can be woken."""

    def stop(self, node: int) -> None: ...

    def exchange(self, wakes: Sequence[tuple[int, Wake]]) -> Sequence[Plan]:
        """Wake these nodes, and return their plans in the same order."""


class Broker:
    def __init__(
        self,
        setup: Setup,
        transport: Transport,
        capture: BinaryIO | None,
        emit: Callable[[list[Event], float], None],
        make_air: Callable[..., Air] = Air,
    ) -> None:
        """`emit` takes each batch of events, in time order, and the virtual time reached."""
        self.slot = 0
        self.wakes = 0
        self._setup, self._transport, self._emit = setup, transport, emit
        self._slot_us = slot_us = setup["slot_us"]
        self._settings = {node["id"]: node["settings"] for node in setup["nodes"]}
        self.stations = {
            node["id"]: Station(node["id"], node["drift_ppm"], slot_us, setup["guard_us"])
            for node in setup["nodes"]
        }
        self.medium = build_medium(setup["radio"])
        self._capture = Capture(capture)
        self._air = make_air(self.stations, self.medium, self._capture, slot_us, setup["guard_us"])
        self._agenda: list[int] = []
        self._parts: list[list[Event]] = []  # of the log
        self._held: dict[int, tuple[Sent, list[Event]]] = {}  # each with its part of the log
        self._flush_slot = 0
        marks = zip(setup["window_s"], ("open", "close"), strict=True)
        steps = [*setup["timeline"], *({"at_s": at, "action": action} for at, action in marks)]
        self._timeline = deque(sorted(steps, key=lambda step: step["at_s"]))

    def run(self) -> Stats:
        try:
            self.boot(list(self.stations))
            began = time.perf_counter()
            self.run_until(self.slot_at(self._setup["end_s"]))
            loop_s = time.perf_counter() - began
            self.finish()
        except NodeFailure:
            self.flush()
            raise
        return {"loop_s": loop_s, "wakes": self.wakes, "frames": self._capture.frames}

    def slot_at(self, seconds: float) -> int:
        return -(-round(seconds * 1e6) // self._slot_us)

    def boot(self, nodes: Sequence[int]) -> None:
        self._transport.start(nodes)
        for node in nodes:
            self.stations[node].alive = True
        self.wake(
            [(n, {"type": "boot", "slot": self.slot, "settings": self._settings[n]}) for n in nodes]
        )

    def run_until(self, end: int) -> None:
        """Play every slot before `end`."""
        timeline = self._timeline
        while timeline and (slot := self.slot_at(timeline[0]["at_s"])) <= end:
            self._play_until(slot)
            self.perform(timeline.popleft())
        self._play_until(end)

    def finish(self) -> None:
        alive = [node for node, station in self.stations.items() if station.alive]
        self.wake([(node, {"type": "report", "slot": self.slot}) for node in alive])
        hears: dict[int, list[tuple[int, float]]] = {node: [] for node in self.stations}
        for sender in self.stations:
            reached = {n for c in self._setup["hopping"] for n in self.medium.reach(sender, c)}
            for node in sorted(reached):
                if (prr := round(self.medium.prr(sender, node), 3)) > 0:
                    hears[node].append((sender, prr))
        for node, links in hears.items():
            self._log(node, "final_links", hears=links, position=self.medium.position(node))
        self.flush()
        for node in alive:
            self._transport.stop(node)

    def flush(self) -> None:
        self._capture.flush()
        events, self._parts = list(itertools.chain.from_iterable(self._parts)), []
        self._flush_slot = self.slot + BATCH_US // self._slot_us
        self._emit(events, self.slot * self._slot_us / 1e6)

    def wake(
        self, wakes: Sequence[tuple[int, Wake]], places: Mapping[int, list[Event]] | None = None
    ) -> Sequence[Plan]:
        """Wake nodes, and take their plans as holding from `self.slot` on.

        Their events go at the end of the log, but for nodes that have a part of it in `places`.
        """
        self.wakes += len(wakes)
        held = self._held
        for node, message in wakes:
            if node in held:
                message["earlier"] = held[node][0]  # type: ignore[typeddict-unknown-key]
        plans = self._transport.exchange(wakes)
        slot, agenda = self.slot, self._agenda
        for index, plan in enumerate(plans):
            node = wakes[index][0]
            station = self.stations[node]
            station.tx = tx = plan.get("tx")
            tx_slot = tx["slot"] if tx else -1
            if tx_slot != station.tx_slot:
                station.tx_slot = tx_slot
                if tx:
                    heapq.heappush(agenda, tx_slot * _SLOT + _TX + node)
            timer_slot = plan.get("timer", -1)
            if timer_slot != station.timer_slot:
                station.timer_slot = timer_slot
                if timer_slot >= 0:
                    heapq.heappush(agenda, timer_slot * _SLOT + node)
            if node in held:
                held.pop(node)[1].extend(plan.get("earlier_events", ()))
            if "events" in plan:
                if places and node in places:
                    places[node].extend(plan["events"])
                else:
                    self._parts.append(plan["events"])
            if "listen" in plan:
                station.listen(plan["listen"], slot)
            if "listen_next" in plan:
                station.listen_once(plan["listen_next"], slot)
            if "adjust_us" in plan:
                station.adjust(plan["adjust_us"])
            if "trim_ppm" in plan:
                station.trim(plan["trim_ppm"], slot)
        return plans

    def perform(self, step: Mapping[str, Any]) -> None:
        """Carry out one step of the timeline, now."""
        action = step["action"]
        if action in ("open", "close"):
            self._measure_radios(report=action == "close")
            return
        details = {key: value for key, value in step.items() if key not in ("at_s", "node")}
        node = step.get("node", step.get("from"))
        self._log(0 if node is None else node, "scenario_event", **details)
        if self.slot * self._slot_us >= self.medium.next_change_us:
            self.medium.advance(self.slot * self._slot_us)
        if action in ("kill", "reboot"):
            station = self.stations[step["node"]]
            if station.alive:
                self._catch_up([station.id] if station.id in self._held else [])
                station.power_off(self.slot)
                self._transport.stop(station.id)
            if action == "reboot":
                self.boot([station.id])
        elif action == "move":
            self.medium.move(step["node"], step["x"], step["y"])
        elif action == "link":
            self.medium.set_prr(step["from"], step["to"], step["prr"])

    def _play_until(self, end: int) -> None:
        agenda, limit = self._agenda, end * _SLOT
        while agenda and agenda[0] < limit:
            slot, rest = divmod(agenda[0], _SLOT)
            sending = rest >= _TX
            if not (due := self._take_due(slot, sending)):
                continue
            if sending:
                self._play_slot(slot, due, end)
            else:
                self.slot = slot
                self.wake([(station.id, {"type": "timer", "slot": slot}) for station in due])
            if slot >= self._flush_slot or len(self._parts) >= BATCH_PARTS:
                self._catch_up([node for node, (sent, _) in self._held.items() if sent["ack"]])
                self.flush()
        self.slot = end

    def _take_due(self, slot: int, sending: bool) -> list[Station]:
        """Nothing earlier may be left on the agenda."""
        agenda, base = self._agenda, slot * _SLOT + _TX * sending
        due: list[Station] = []
        while agenda and agenda[0] < base + _TX:
            station = self.stations[heapq.heappop(agenda) - base]
            planned = station.tx_slot if sending else station.timer_slot
            if planned == slot and (not due or due[-1] is not station):
                due.append(station)
        return due

    def _play_slot(self, slot: int, senders: Sequence[Station], end: int) -> None:
        if slot * self._slot_us >= self.medium.next_change_us:
            self.medium.advance(slot * self._slot_us)
        air = self._air
        frames = air.send(slot, senders)
        self._parts.append([frame.event for frame in frames])
        self.slot = slot + 1
        later: list[Event] = []
        if receptions := air.receive(slot, frames):
            wakes: list[tuple[int, Wake]] = [
                (station.id, heard) for station, _, heard in receptions
            ]
            places = {}
            # An exchange is dear, so the next slot's timers share this one.
            if self._agenda and self._agenda[0] < self.slot * _SLOT + _TX and self.slot < end:
                for node in self._take_bystanders(dict(wakes)):
                    wakes.append((node, {"type": "timer", "slot": self.slot}))
                    places[node] = later
            acks = []
            for index, plan in enumerate(self.wake(wakes, places)):
                if "ack" in plan:
                    station, frame, _ = receptions[index]
                    acks.append((station, frame, plan["ack"]))
            if acks:
                air.acknowledge(slot, acks)
        self._tell_senders(slot, frames)
        if later:
            self._parts.append(later)

    def _take_bystanders(self, receivers: Container[int]) -> list[int]:
        """The nodes whose timer is due now, and which had no part in the slot before."""
        bystanders = []
        for station in self._take_due(self.slot, sending=False):
            if station.tx_slot == self.slot - 1 or station.id in receivers:
                heapq.heappush(self._agenda, self.slot * _SLOT + station.id)
            else:
                bystanders.append(station.id)
        return bystanders

    def _tell_senders(self, slot: int, frames: Sequence[OnAir]) -> None:
        told: list[tuple[int, Wake]] = []
        places: dict[int, list[Event]] = {}
        for frame in frames:
            station, sent = frame.station, self._air.finish(slot, frame)
            place = places[station.id] = []
            self._parts.append(place)
            if station.tx and station.tx.get("routine") == (frame.ack or b""):
                station.tx, station.tx_slot = None, -1
                self._held[station.id] = sent, place
            else:
                told.append((station.id, sent))
        if told:
            self.wake(told, places)

    def _catch_up(self, nodes: Sequence[int]) -> None:
        """Have these nodes log a held outcome now. No timer of theirs is due just after it."""
        if nodes:
            self.wake([(n, {"type": "timer", "slot": self._held[n][0]["slot"] + 1}) for n in nodes])

    def _measure_radios(self, report: bool) -> None:
        for station in self.stations.values():
            station.count_listening(self.slot)
            if report:
                self._log(station.id, "radio_time", tx_us=station.tx_us, rx_us=station.rx_us)
            station.tx_us = station.rx_us = 0

    def _log(self, node: int, event: str, **fields: object) -> None:
        t = self.slot * self._slot_us / 1e6
        self._parts.append([{"t": t, "node": node, "event": event, **fields}])
