"""What the broker does under either timing: it keeps virtual time, carries out the scenario's
events, measures radio-on time and writes the log.

Time counts in slots. Under microsecond timing, a slot is 1 µs.
"""

import copy
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from heapq import heappop, heappush
from typing import Any, BinaryIO, Final, TypedDict

from channel_broker.address_filter import AddressFilter
from channel_broker.battery import Battery, EnergySpec
from channel_broker.capture import Capture
from channel_broker.event_log import EventLog
from channel_broker.protocol import Boot, Event, Plan, Request, Wake
from channel_broker.radio import build_medium
from channel_broker.radio.guard import ModelFailure
from channel_broker.sensing import JammerSensing
from channel_broker.station import Radio
from channel_broker.transport import Transport

_REQUESTS: Final = "command", "serial", "press", "read"
_NOT_LOGGED: Final = "at_s", "node", "steered", "after_ticks"
_NEED_A_LIVE_NODE: Final = "kill", "global_repair", *_REQUESTS


class NodeSpec(TypedDict):
    """One node. The broker passes `settings` on at each boot; `external` marks a client's."""

    id: int
    eui64: bytes
    drift_ppm: float
    external: bool
    energy: EnergySpec
    settings: Mapping[str, Any]


class Setup(TypedDict):
    """A run, as the broker needs to know it."""

    timing: str  # "slots" or "microseconds"
    slot_us: int
    guard_us: int
    end_s: float
    window_s: Sequence[float]  # the two times between which radio-on time is measured
    nodes: Sequence[NodeSpec]
    # Under microsecond timing: the nodes that are there at first, and the longest start-up delay.
    boot_order: Sequence[int]
    startup_us: int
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


class Broker(ABC):
    """Advances virtual time. `slot` is the next slot to begin."""

    __slots__ = (
        "_addresses", "_at_mark", "_batteries", "_log", "_marks", "_nodes", "_powers", "_readings",
        "_settings", "_setup", "_shortcuts", "_slot_us", "_timeline", "_transport", "capture",
        "medium", "radios", "slot", "wakes",
    )  # fmt: skip

    def __init__(
        self,
        setup: Setup,
        transport: Transport,
        capture: BinaryIO | None,
        emit: Callable[[list[Event], float], None],
        radios: Mapping[int, Radio],
    ) -> None:
        """`emit` takes each batch of events, in time order, and the virtual time reached."""
        self.slot = 0
        self.wakes = 0
        self.radios = radios
        self.medium = build_medium(setup["radio"])
        self.capture = Capture(capture)
        self._setup, self._transport = setup, transport
        self._slot_us, self._shortcuts = setup["slot_us"], setup["shortcuts"]
        self._addresses = AddressFilter({node["id"]: node["eui64"] for node in setup["nodes"]})
        self._nodes: dict[int, NodeSpec] = {}
        self._settings: dict[int, Mapping[str, Any]] = {}
        self._powers: dict[int, float] = {}  # as the scenario has them
        self._batteries: dict[int, Battery] = {}
        self._readings: list[tuple[int, int]] = []  # a heap of each one's `due` and node
        # By node, at the first mark: the time sending and listening, and the charge for sending.
        self._at_mark: dict[int, tuple[int, int, float]] = {}
        for node in setup["nodes"]:
            self._introduce(node)
        if setup["radio"]["jammers"]:
            self._transport = JammerSensing(transport, self.medium)
        self._log = EventLog(emit, self._slot_us, setup["hold_slots"])
        self._timeline = deque(setup["timeline"])
        self._marks = list(setup["window_s"])  # those that are still to come

    def call(self, method: str, *arguments: object) -> Any:
        """Call a method by its name, as the orchestrator does. A failure still flushes the log."""
        try:
            return getattr(self, method)(*arguments)
        except NodeFailure:
            self._flush(last=True)
            raise
        except ModelFailure as failure:
            self._flush(last=True)
            raise NodeFailure(str(failure)) from failure.__cause__

    def run(self) -> None:
        """Play the whole run."""
        self.call("start")
        self.call("run_until", self.slot_at(self._setup["end_s"]))
        self.call("finish")

    def slot_at(self, seconds: float) -> int:
        """The first slot that begins at or after this virtual time."""
        return -(-round(seconds * 1e6) // self._slot_us)

    @abstractmethod
    def start(self) -> None:
        """Boot the nodes."""

    def run_until(self, end: int) -> int:
        """Play every slot before `end`, and return the least `end` that would have more to do."""
        timeline = self._timeline
        while timeline and (slot := self.slot_at(at_s := timeline[0]["at_s"])) <= end:
            self._pass_marks(at_s)
            self._reach(slot)
            step = timeline.popleft()
            if (why := self.perform(step).get("refused")) and step["action"] in _REQUESTS:
                self._log_step({**step, "refused": why})
        # An action that is steered now comes before a mark of this instant, as a scenario's does.
        self._pass_marks(end * self._slot_us / 1e6)
        self._reach(end)
        due = [self.slot_at(at_s) for at_s in (*self._marks, self._setup["end_s"])]
        if timeline:
            due.append(self.slot_at(timeline[0]["at_s"]))
        if self._readings:
            due.append(self._readings[0][0])
        if (slot := self._next_due()) >= 0:
            due.append(slot + 1)
        return min(due)

    def perform(self, step: Mapping[str, Any]) -> Plan:
        """Carry out an event now. The result has its `answer`, or why it is `refused`."""
        action, result = step["action"], Plan(type="plan")
        if action in _NEED_A_LIVE_NODE and not self.radios[step["node"]].alive:
            result["refused"] = "it is dead"
            return result
        if action in _REQUESTS:
            return self._request(step)
        self._log_step(step)
        if self.slot * self._slot_us >= self.medium.next_change_us:
            self.medium.advance(self.slot * self._slot_us)
        if action in ("kill", "reboot"):
            if self.radios[node := step["node"]].alive:
                self._batteries[node].read(self.slot)
                self._batteries[node].due = -1
                self._power_off(node)
                self._transport.stop(node)
            if action == "reboot":
                self._boot([node])
        self.medium.apply(step)
        return result

    def flush(self, last: bool = False) -> list[Event]:
        """Write out the capture and emit the events so far. Returns those that the log holds."""
        self._flush(last)
        return self._log.held

    def closing_events(self) -> list[Event]:
        """What it would log of the radios and the links if the run ended now."""
        events = self._radio_times() if len(self._marks) == 1 else []
        for node, hears in self.medium.links(self.radios).items():
            links, place = list(hears.items()), self.medium.position(node)
            events.append(self._event(node, "final_links", hears=links, position=place))
        return events

    def finish(self) -> dict[str, Any]:
        """Collect the nodes' last events, log the final links, and stop the nodes.

        Returns its part of `timing.json`.
        """
        while self._marks:  # a run that is stopped early ends the window too
            self._marks[0] = min(self._marks[0], self.slot * self._slot_us / 1e6)
            self._pass_mark()
        alive = [node for node, radio in self.radios.items() if radio.alive]
        self.wake([(node, {"type": "report", "slot": self.slot}) for node in alive])
        self._log.append(self.closing_events())
        self._flush(last=True)
        for node in alive:
            self._transport.stop(node)
        return {"wakes": self.wakes}

    @abstractmethod
    def wake(self, wakes: list[tuple[int, Wake]], plans: list[Plan] | None = None) -> list[Plan]:
        """Wake nodes, unless their `plans` are in, and take those as holding from `slot` on."""

    def log(self, node: int, event: str, /, **fields: object) -> None:
        """Log an event of this instant."""
        self._log.append([self._event(node, event, **fields)])

    @abstractmethod
    def _boot(self, nodes: Sequence[int]) -> None:
        """Start these nodes, and send each its settings."""

    @abstractmethod
    def _power_off(self, node: int) -> None:
        """Take a live node off the air and off the agenda."""

    @abstractmethod
    def _play_until(self, end: int) -> None:
        """Play what is on the agenda before this slot."""

    @abstractmethod
    def _next_due(self) -> int:
        """The first slot on the agenda, or -1."""

    def _introduce(self, node: NodeSpec) -> None:
        id = node["id"]
        self._nodes[id], self._settings[id] = node, node["settings"]
        self._powers[id] = dbm = self.medium.model.power_dbm(id)
        self._batteries[id] = Battery(node["energy"], self.radios[id], self._slot_us, dbm)

    def _switch_on(self, node: int, slot: int) -> Boot:
        """Give a node its power, and return its message for a boot in this slot."""
        battery = self._batteries[node]
        boot = Boot(type="boot", slot=slot, settings=self._settings[node])
        self._set_power(node, self._powers[node])
        battery.switch_on(self.slot)
        self._book_reading(battery)
        if self._has_gauge(node):
            boot["battery"] = battery.gauge
        if self._powers[node]:
            boot["tx_power_dbm"] = self._powers[node]
        return boot

    def _set_power(self, node: int, dbm: float) -> None:
        self.medium.set_power(node, dbm)
        self._batteries[node].set_power(dbm)

    def _has_gauge(self, node: int) -> bool:
        """Whether it runs our stack in the run itself, and on a battery."""
        spec = self._nodes[node]
        ours = not spec["external"] and "firmware" not in spec["settings"]
        return ours and spec["energy"]["battery_mah"] is not None

    def _book_reading(self, battery: Battery) -> None:
        if battery.due >= 0:
            heappush(self._readings, (battery.due, battery.radio.id))

    def _reach(self, end: int) -> None:
        """Play up to this slot, and read each battery that is due by then."""
        readings = self._readings
        while readings and readings[0][0] <= end:
            slot, node = heappop(readings)
            if (battery := self._batteries[node]).due != slot:
                continue
            self._play_until(slot)
            has_moved = battery.read(slot)
            if battery.left <= 0:
                self.perform({"action": "kill", "node": node, "cause": "battery"})
                continue
            self._book_reading(battery)
            if has_moved and self._has_gauge(node):
                self.wake([(node, {"type": "gauge", "slot": slot, "battery": battery.gauge})])
        self._play_until(end)

    def _request(self, step: Mapping[str, Any]) -> Plan:
        """Pass a request to a node. One that it refuses leaves no trace, and nor does `read`."""
        node = step["node"]
        value = copy.deepcopy(step.get("value", step.get("text")))  # the log has the original
        request: Request = {"type": step["action"], "slot": self.slot, "value": value}
        (plan,) = self._transport.exchange([(node, request)])
        if "refused" in plan or request["type"] == "read":
            return plan
        self._log_step(step)
        self.wake([(node, request)], [plan])
        return {"type": "plan", "answer": plan.get("answer")}

    def _flush(self, last: bool) -> None:
        self.capture.flush()
        self._log.flush(self.slot, last)

    def _pass_marks(self, before_s: float) -> None:
        while self._marks and self._marks[0] < before_s:
            self._pass_mark()

    def _pass_mark(self) -> None:
        """Play up to the next end of the window in which radio-on time is measured."""
        self._reach(self.slot_at(self._marks.pop(0)))
        if not self._marks:
            self._log.append(self._radio_times())
        for node, radio in self.radios.items():
            radio.count_listening(self.slot)
            self._at_mark[node] = radio.tx_us, radio.rx_us, self._batteries[node].sending_charge()

    def _radio_times(self) -> list[Event]:
        events = []
        for node, radio in self.radios.items():
            radio.count_listening(self.slot)
            battery = self._batteries[node]
            tx_us, rx_us, charge = self._at_mark.get(node, (0, 0, 0.0))
            tx_us, rx_us = radio.tx_us - tx_us, radio.rx_us - rx_us
            events.append(self._event(node, "radio_time", tx_us=tx_us, rx_us=rx_us))
            if battery.varies and tx_us:
                events[-1]["tx_ma"] = round((battery.sending_charge() - charge) / tx_us, 6)
        return events

    def _log_step(self, step: Mapping[str, Any]) -> None:
        details = {k: v for k, v in step.items() if k not in _NOT_LOGGED}
        self.log(step.get("node", step.get("from", 0)), "scenario_event", **details)

    def _event(self, node: int, event: str, **fields: object) -> Event:
        return {"t": self.slot * self._slot_us / 1e6, "node": node, "event": event, **fields}
