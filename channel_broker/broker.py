"""Virtual time. The broker jumps to the next slot in which something happens, and wakes only the
nodes that it concerns in a fixed order."""

import copy
from collections import deque
from collections.abc import Callable, Container, Mapping, Sequence
from heapq import heappop, heappush
from typing import Any, BinaryIO, Final, Protocol, TypedDict

from channel_broker.address_filter import AddressFilter
from channel_broker.air import Air, OnAir
from channel_broker.capture import Capture
from channel_broker.event_log import EventLog
from channel_broker.protocol import MAX_NODE_ID, Boot, Event, Plan, Request, Sent, Wake
from channel_broker.radio import build_medium
from channel_broker.station import Station

# The agenda is a heap of plain integers: the slot, then timers before frames, then the node.
_TX: Final = MAX_NODE_ID + 1
_SLOT: Final = 2 * _TX
_REQUESTS: Final = "command", "serial", "press", "read"
_NEED_A_LIVE_NODE: Final = "kill", "global_repair", *_REQUESTS


class NodeSpec(TypedDict):
    """One node. The broker passes `settings` on at each boot; `external` marks a client's."""

    id: int
    eui64: bytes
    drift_ppm: float
    external: bool
    settings: Mapping[str, Any]


class Setup(TypedDict):
    """A run, as the broker needs to know it."""

    slot_us: int
    guard_us: int
    end_s: float
    window_s: Sequence[float]  # the two times between which radio-on time is measured
    nodes: Sequence[NodeSpec]
    radio: Mapping[str, Any]
    timeline: Sequence[Mapping[str, Any]]
    log_hex: bool  # whether frames with a label are logged with their bytes too
    hold_slots: int  # how long events wait for late ones; see `EventLog`
    shortcuts: bool  # whether wakes may be spared


class NodeFailure(Exception):
    """A node crashed, hangs or broke the protocol. `silent` lists nodes whose stack to dump."""

    def __init__(self, text: str, silent: Sequence[int] = ()) -> None:
        super().__init__(text)
        self.silent = silent


class Transport(Protocol):
    """How the broker reaches its nodes. Each method may raise `NodeFailure`."""

    def start(self, nodes: Sequence[int]) -> None:
        """Return once each of these nodes can be woken."""

    def stop(self, node: int) -> None:
        """End a node, without waiting for an answer."""

    def exchange(self, wakes: list[tuple[int, Wake]]) -> list[Plan]:
        """Wake these nodes, and return their plans in the same order."""


class Broker:
    """Advances virtual time. `slot` is the next slot to begin; `stations` are the radios, by id."""

    __slots__ = (
        "_agenda", "_air", "_capture", "_log", "_log_hex", "_marks", "_pending_outcomes", "_rates",
        "_settings", "_setup", "_shortcuts", "_slot_us", "_timeline", "_transport", "medium",
        "slot", "stations", "wakes",
    )  # fmt: skip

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
        self._setup, self._transport = setup, transport
        self._slot_us = slot_us = setup["slot_us"]
        self._log_hex, self._shortcuts = setup["log_hex"], setup["shortcuts"]
        self._settings = {node["id"]: node["settings"] for node in setup["nodes"]}
        self.stations = {
            node["id"]: Station(node["id"], node["drift_ppm"], slot_us, setup["guard_us"])
            for node in setup["nodes"]
        }
        self.medium = build_medium(setup["radio"])
        self._capture = Capture(capture)
        addresses = AddressFilter({node["id"]: node["eui64"] for node in setup["nodes"]})
        self._air = make_air(
            self.stations, self.medium, addresses, self._capture, slot_us, setup["guard_us"]
        )
        self._agenda: list[int] = []
        self._log = EventLog(emit, slot_us, setup["hold_slots"])
        self._pending_outcomes: dict[int, Sent] = {}  # routine ones, for each sender's next wake
        self._rates: dict[int, list[tuple[float, float]]] = {}  # steered ones, for each reboot
        self._timeline = deque(setup["timeline"])
        self._marks = list(setup["window_s"])  # those that are still to come

    def call(self, method: str, *arguments: object) -> Any:
        """Call a method by its name, as the orchestrator does. A failure still flushes the log."""
        try:
            return getattr(self, method)(*arguments)
        except NodeFailure:
            self._flush(last=True)
            raise

    def run(self) -> None:
        """Play the whole run."""
        self.call("start")
        self.call("run_until", self.slot_at(self._setup["end_s"]))
        self.call("finish")

    def slot_at(self, seconds: float) -> int:
        """The first slot that begins at or after this virtual time."""
        return -(-round(seconds * 1e6) // self._slot_us)

    def start(self) -> None:
        """Boot every node."""
        self._boot(list(self.stations))

    def run_until(self, end: int) -> int:
        """Play every slot before `end`, and return the least `end` that would have more to do."""
        timeline = self._timeline
        while timeline and (slot := self.slot_at(at_s := timeline[0]["at_s"])) <= end:
            self._pass_marks(at_s)
            self._play_until(slot)
            step = timeline.popleft()
            if (why := self.perform(step).get("refused")) and step["action"] in _REQUESTS:
                self._log_step({**step, "refused": why})
        # An action that is steered now comes before a mark of this instant, as a scenario's does.
        self._pass_marks(end * self._slot_us / 1e6)
        self._play_until(end)
        due = [self.slot_at(at_s) for at_s in (*self._marks, self._setup["end_s"])]
        if timeline:
            due.append(self.slot_at(timeline[0]["at_s"]))
        if self._agenda:
            due.append(self._agenda[0] // _SLOT + 1)
        return min(due)

    def perform(self, step: Mapping[str, Any]) -> Plan:
        """Carry out an event now. The result has its `answer`, or why it is `refused`."""
        action, result = step["action"], Plan(type="plan")
        if action in _NEED_A_LIVE_NODE and not self.stations[step["node"]].alive:
            result["refused"] = "it is dead"
            return result
        if action in _REQUESTS:
            return self._request(step)
        self._log_step(step)
        if self.slot * self._slot_us >= self.medium.next_change_us:
            self.medium.advance(self.slot * self._slot_us)
        if action in ("kill", "reboot"):
            station = self.stations[step["node"]]
            if station.alive:
                self._send_pending_outcomes([station.id])
                station.power_off(self.slot)
                self._transport.stop(station.id)
            if action == "reboot":
                self._boot([station.id])
        self.medium.apply(step)
        return result

    def set_rate(self, nodes: list[int], at_s: float, rate_ppm: float) -> None:
        """Tell these nodes of a rate that their settings lack, now and whenever they boot."""
        wakes: list[tuple[int, Wake]] = []
        for node in nodes:
            self._rates.setdefault(node, []).append((at_s, rate_ppm))
            if (station := self.stations[node]).alive:
                wakes.append(
                    (node, {"type": "rate", "slot": self.slot, "at_s": at_s, "rate_ppm": rate_ppm})
                )
                # It plans anew in its turn, so the log is as if it had always known.
                station.timer_slot = self.slot
                heappush(self._agenda, self.slot * _SLOT + node)
        self._transport.exchange(wakes)

    def flush(self, last: bool = False) -> list[Event]:
        """Write out the capture and emit the events so far. Returns those that the log holds."""
        # The outcome of a broadcast has no place in the log, so it can wait.
        self._send_pending_outcomes([n for n, s in self._pending_outcomes.items() if s["ack"]])
        self._flush(last)
        return self._log.held

    def closing_events(self) -> list[Event]:
        """What it would log of the radios and the links if the run ended now."""
        events = self._radio_times() if len(self._marks) == 1 else []
        for node, hears in self.medium.links(self.stations).items():
            links, place = list(hears.items()), self.medium.position(node)
            events.append(self._event(node, "final_links", hears=links, position=place))
        return events

    def finish(self) -> dict[str, Any]:
        """Collect the nodes' last events, log the final links, and stop the nodes.

        Returns its part of `timing.json`.
        """
        while self._marks:
            self._pass_mark()
        alive = [node for node, station in self.stations.items() if station.alive]
        self.wake([(node, {"type": "report", "slot": self.slot}) for node in alive])
        self._log.append(self.closing_events())
        self._flush(last=True)
        for node in alive:
            self._transport.stop(node)
        return {"wakes": self.wakes}

    def wake(self, wakes: list[tuple[int, Wake]], plans: list[Plan] | None = None) -> list[Plan]:
        """Wake nodes, unless their `plans` are in, and take those as holding from `slot` on."""
        if plans is None:
            pending = self._pending_outcomes
            for node, message in wakes:
                if node in pending:
                    message["earlier"] = pending.pop(node)  # type: ignore[typeddict-unknown-key]
            plans = self._transport.exchange(wakes)
        self.wakes += len(wakes)
        slot, agenda, log = self.slot, self._agenda, self._log
        for index, plan in enumerate(plans):
            node, message = wakes[index]
            log.add_reply(node, message, plan)
            station = self.stations[node]
            station.tx = tx = plan.get("tx")
            tx_slot = tx["slot"] if tx else -1
            if tx_slot != station.tx_slot:
                station.tx_slot = tx_slot
                if tx:
                    heappush(agenda, tx_slot * _SLOT + _TX + node)
            timer_slot = plan.get("timer", -1)
            if timer_slot != station.timer_slot:
                station.timer_slot = timer_slot
                if timer_slot >= 0:
                    heappush(agenda, timer_slot * _SLOT + node)
            if "listen" in plan:
                station.listen(plan["listen"], slot)
            if "listen_next" in plan:
                station.listen_once(plan["listen_next"], slot)
            if "adjust_us" in plan:
                station.adjust(plan["adjust_us"])
            if "trim_ppm" in plan:
                station.trim(plan["trim_ppm"], slot)
        return plans

    def _boot(self, nodes: Sequence[int]) -> None:
        """Start these nodes, and send each its settings."""
        self._transport.start(nodes)
        for node in nodes:
            self.stations[node].alive = True
        wakes: list[tuple[int, Wake]] = []
        for node in nodes:
            boot: Boot = {"type": "boot", "slot": self.slot, "settings": self._settings[node]}
            if not self._shortcuts:
                boot["shortcuts"] = False
            if node in self._rates:
                boot["rates"] = self._rates[node]
            wakes.append((node, boot))
        self.wake(wakes)

    def _request(self, step: Mapping[str, Any]) -> Plan:
        """Pass a request to a node. One that it refuses leaves no trace, and nor does `read`."""
        node = step["node"]
        value = copy.deepcopy(step.get("value", step.get("text")))  # the log has the original
        self._send_pending_outcomes([node])
        request: Request = {"type": step["action"], "slot": self.slot, "value": value}
        (plan,) = self._transport.exchange([(node, request)])
        if "refused" in plan or request["type"] == "read":
            return plan
        self._log_step(step)
        self.wake([(node, request)], [plan])
        return {"type": "plan", "answer": plan.get("answer")}

    def _play_until(self, end: int) -> None:
        agenda, limit = self._agenda, end * _SLOT
        while agenda and agenda[0] < limit:
            slot, sending = agenda[0] // _SLOT, agenda[0] & _TX != 0
            if not (due := self._take_due(slot, sending)):
                continue
            if sending:
                self._play_slot(slot, due, end)
            else:
                self.slot = slot
                wakes: list[tuple[int, Wake]] = []
                for station in due:
                    wakes.append((station.id, {"type": "timer", "slot": slot}))
                self.wake(wakes)
            if self._log.batch_due(slot):
                self.flush()
        self.slot = end

    def _flush(self, last: bool) -> None:
        self._capture.flush()
        self._log.flush(self.slot, last)

    def _take_due(self, slot: int, sending: bool) -> list[Station]:
        """Remove and return the stations that are due in this slot, the agenda's first."""
        agenda, base = self._agenda, slot * _SLOT + _TX if sending else slot * _SLOT
        limit = base + _TX
        due: list[Station] = []
        while agenda and agenda[0] < limit:
            station = self.stations[heappop(agenda) - base]
            planned = station.tx_slot if sending else station.timer_slot
            if planned == slot and (not due or due[-1] is not station):
                due.append(station)
        return due

    def _play_slot(self, slot: int, senders: list[Station], end: int) -> None:
        if slot * self._slot_us >= self.medium.next_change_us:
            self.medium.advance(slot * self._slot_us)
        air, events = self._air, []
        frames = air.send(slot, senders)
        for frame in frames:
            if self._log_hex:
                frame.event["hex"] = frame.data.hex()
            events.append(frame.event)
        self._log.append(events)
        self.slot = slot + 1
        early: Sequence[int] = ()
        if receptions := air.receive(slot, frames):
            wakes: list[tuple[int, Wake]] = []
            for station, _, heard in receptions:
                wakes.append((station.id, heard))
            # An exchange is dear, so the next slot's timers share this one.
            timers_due = bool(self._agenda) and self._agenda[0] < self.slot * _SLOT + _TX
            if timers_due and self.slot < end and self._shortcuts:
                early = self._take_early_timers(dict(wakes))
                self._log.defer(early)
                for node in early:
                    wakes.append((node, {"type": "timer", "slot": self.slot}))
            acks = []
            for index, plan in enumerate(self.wake(wakes)):
                if "ack" in plan:
                    station, frame, _ = receptions[index]
                    acks.append((station, frame, plan["ack"]))
            if acks:
                air.acknowledge(slot, acks)
        self._send_outcomes(slot, frames)
        if early:
            self._log.append_deferred()

    def _take_early_timers(self, receivers: Container[int]) -> list[int]:
        """The nodes whose timer is due now, and which had no part in the slot before."""
        early = []
        for station in self._take_due(self.slot, sending=False):
            if station.tx_slot == self.slot - 1 or station.id in receivers:
                heappush(self._agenda, self.slot * _SLOT + station.id)
            else:
                early.append(station.id)
        return early

    def _send_outcomes(self, slot: int, frames: list[OnAir]) -> None:
        wakes: list[tuple[int, Wake]] = []
        for frame in frames:
            station, sent = frame.station, self._air.finish(slot, frame)
            routine = station.tx is not None and station.tx.get("routine") == (frame.ack or b"")
            if frame.ack or not routine:  # a sender logs nothing of a routine broadcast
                self._log.reserve(station.id)
            if routine:
                station.tx, station.tx_slot = None, -1
                self._pending_outcomes[station.id] = sent
            else:
                wakes.append((station.id, sent))
        if wakes:
            self.wake(wakes)

    def _send_pending_outcomes(self, nodes: Sequence[int]) -> None:
        """Tell these nodes any outcome that waits. No timer of theirs is due just after it."""
        wakes: list[tuple[int, Wake]] = []
        for node in nodes:
            if sent := self._pending_outcomes.get(node):
                wakes.append((node, {"type": "timer", "slot": sent["slot"] + 1}))
        if wakes:
            self.wake(wakes)

    def _pass_marks(self, before_s: float) -> None:
        while self._marks and self._marks[0] < before_s:
            self._pass_mark()

    def _pass_mark(self) -> None:
        """Play up to the next end of the window in which radio-on time is measured."""
        self._play_until(self.slot_at(self._marks.pop(0)))
        times = self._radio_times()
        if not self._marks:
            self._log.append(times)
        for station in self.stations.values():
            station.tx_us = station.rx_us = 0

    def _radio_times(self) -> list[Event]:
        events = []
        for node, station in self.stations.items():
            station.count_listening(self.slot)
            events.append(self._event(node, "radio_time", tx_us=station.tx_us, rx_us=station.rx_us))
        return events

    def _log_step(self, step: Mapping[str, Any]) -> None:
        details = {k: v for k, v in step.items() if k not in ("at_s", "node", "steered")}
        node = step.get("node", step.get("from", 0))
        self._log.append([self._event(node, "scenario_event", **details)])

    def _event(self, node: int, event: str, **fields: object) -> Event:
        return {"t": self.slot * self._slot_us / 1e6, "node": node, "event": event, **fields}
