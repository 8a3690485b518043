"""A network under test: the real broker and the real nodes, in the test's own process."""

import io
from collections.abc import Callable, Mapping
from dataclasses import replace
from operator import itemgetter
from pathlib import Path
from typing import Any, TypeVar

from channel_broker.broker import Broker, Setup
from channel_broker.events import FAULTS
from channel_broker.microseconds.broker import MicrosecondBroker
from channel_broker.protocol import MAX_NODE_ID, Event, eui64
from channel_broker.realtime import SHORTEST_STEP_S
from channel_broker.slot_broker import SlotBroker
from node_agent.mac.cell import Cell
from node_agent.plugins.registry import Registry
from node_agent.runtime.mote import Mote
from node_agent.schedulers.host import Host
from node_agent.stack import Stack
from orchestrator.errors import InputError
from orchestrator.launch.inline import TickingTransport, caller
from orchestrator.launch.listener import Listener
from orchestrator.launch.setup import broker_setup
from orchestrator.results.inference import Inference, watched
from orchestrator.scenario import Scenario, load_scenario
from orchestrator.scenario.event_table import EventEntry
from orchestrator.scenario.load import ScenarioSource
from orchestrator.scenario.plugins import Plugins
from orchestrator.simulation.simulation import PATIENCE_S, Simulation
from orchestrator.testing.fault_injection import Fault, TestAir
from orchestrator.testing.framing import Framing
from orchestrator.testing.scripted import Scripted, fitting
from orchestrator.testing.sniffed import Predicate, Sniffed, matcher
from orchestrator.testing.sniffing_air import SniffingAir
from orchestrator.testing.transport import Injection, TestTransport

T = TypeVar("T")

SPACING_M = 40
_SHOWN = 8  # frames in a failure's message


class Network(Simulation):
    """What the `tsch_network` fixture makes: a network at time 0, which the test advances."""

    def __init__(
        self,
        scenario: int | ScenarioSource,
        overrides: Mapping[str, Any] | None = None,
        *,
        scripted: Mapping[int, tuple[float, float]] | None = None,
        plugins: Plugins = (),
        firmware: Mapping[str, str | Path] | None = None,
    ) -> None:
        """`scenario` is what `load_scenario` takes, or a number of nodes in a line."""
        if isinstance(scenario, int):
            line = [
                {"id": n + 1, "x": n * SPACING_M, "y": 0, "root": n == 0} for n in range(scenario)
            ]
            scenario = {"topology": {"nodes": line}}
        if not isinstance(scenario, Scenario) or overrides or plugins or firmware:
            scenario = load_scenario(scenario, overrides, plugins=plugins, firmware=firmware)
        self._given = scenario
        if scripted and not self._given.has_slots:
            raise ValueError('scripted nodes need timing = "slots"')
        self._faults: list[Fault] = []
        self.scripted: dict[int, Scripted] = {}
        super().__init__(_with_scripted(self._given, scripted or {}), transport="inline")

    def _check(self, transport: str, listener: Listener | None) -> None:
        """External nodes are scripted, and need no port."""

    def _launch(self, *_: object) -> Callable[..., Any]:
        scenario, setup = self.scenario, broker_setup(self.scenario)
        setup["hold_slots"] = 0  # a test may look at the last slot; `events` sorts the log
        # Nothing is inferred of the nodes in `scripted=`: the test knows what they send.
        setup["log_hex"] = bool(watched(self._given))
        self._recording.inference = Inference(self._given)
        self._framing = Framing(scenario)
        self._capture = io.BytesIO()
        if not scenario.has_slots:
            return self._launch_motes(setup)
        self._radios = radios = TestTransport(Registry(scenario.plugins), scenario.firmware)
        self._launched.callback(radios.close)
        self.scripted = {
            node.id: Scripted(node.id, self._framing, lambda: self.asn, self._put)
            for node in scenario.nodes
            if node.external
        }
        radios.scripted = {n: s.acknowledgement for n, s in self.scripted.items()}
        emit = self._take_events
        self._broker: Broker = SlotBroker(setup, radios, self._capture, emit, self._air_of)
        return caller(self._broker)

    def _launch_motes(self, setup: Setup) -> Callable[..., Any]:
        """Start the broker of microsecond timing."""

        def make_air(*parts: Any) -> SniffingAir:
            air = SniffingAir(self._framing, *parts)
            self._frames = air.frames
            return air

        motes = TickingTransport(self.scenario.images)
        self._launched.callback(motes.close)
        emit = motes.outside(self._take_events)
        self._broker = MicrosecondBroker(setup, motes, self._capture, emit, make_air)
        return caller(self._broker, motes.process)

    def _take_events(self, events: list[Event], now_s: float) -> None:
        self._recording.add(events, now_s)

    # Time.

    @property
    def asn(self) -> int:
        """Of the next slot to begin. Under microsecond timing a slot is 1 µs."""
        return self._slot

    def run(self, seconds: float) -> None:
        """Advance time by whole slots, even past the scenario's end."""
        end = self.asn + self._slot_at(seconds)
        while self.asn < end:
            # A fault may hold a frame back at any moment, and replays are placed slot by slot.
            replaying = any(fault.action in ("duplicate", "delay") for fault in self._faults)
            self._advance(self.asn + 1 if replaying else end)

    def run_until(self, condition: Callable[[], T | None], within_s: float = PATIENCE_S) -> T:
        """Run slot by slot until `condition` returns something true, and return that."""
        __tracebackhide__ = True
        return self._wait(condition, within_s, "the condition did not come true")

    def expect(
        self, predicate: Predicate | None = None, *, within_s: float = PATIENCE_S, **fields: object
    ) -> Sniffed:
        """Run until a matching frame is sent, and return it."""
        __tracebackhide__ = True
        matches, frames = matcher(predicate, fields), self._frames
        seen = len(frames)

        def found() -> Sniffed | None:
            nonlocal seen
            new, seen = frames[seen:], len(frames)
            return next(filter(matches, new), None)

        return self._wait(found, within_s, f"no frame matched {fields or 'the predicate'}")

    # What has happened.

    def frames(
        self, predicate: Predicate | None = None, *, since: float = 0, **fields: object
    ) -> list[Sniffed]:
        """The matching frames from the second `since` on, ACKs included."""
        matches = matcher(predicate, fields)
        return [frame for frame in self._frames if frame.t >= since and matches(frame)]

    def events(self, *names: str, **fields: object) -> list[Event]:
        """The log so far, as in `events.jsonl`."""
        self._catch_up()
        return sorted(self._recording.log.find(names, fields), key=itemgetter("t"))

    def cells(self, node: int, **fields: object) -> list[Cell]:
        """A node's cells that have the given values."""
        stack = self._stack(node)
        cells = stack.mac.schedule.cells() if stack else []
        return [c for c in cells if all(getattr(c, key) == value for key, value in fields.items())]

    def parent(self, node: int) -> int | None:
        """A node's RPL parent, if it has one."""
        stack = self._stack(node)
        return stack.dodag.parent if stack else None

    def rank(self, node: int) -> int | None:
        """A node's rank, if it is in a DODAG."""
        stack = self._stack(node)
        return stack.dodag.rank if stack and stack.dodag.id else None

    def save_capture(self, path: str | Path) -> None:
        """Write the frames so far as a pcap file."""
        self._catch_up()
        Path(path).write_bytes(self._capture.getvalue())

    # Interfering.

    def act(self, node: int, action: Callable[[Host], T]) -> T:
        """Call `action` now, with the node as its scheduler sees it."""
        if self._stack(node):
            self._wake(node)
        if (stack := self._stack(node)) is None:
            raise ValueError(f"node {node} is not synchronised at {self.now:g} s")
        result = action(stack.scheduler.node)
        self._wake(node)
        return result

    def kill(self, node: int) -> None:
        """Switch a node off, unless it is off."""
        if self._broker.radios[self._known(node)].alive:
            super().kill(node)

    def global_repair(self, root: int) -> None:
        """Have a root begin a new version of its DODAG."""
        stack = self._stack(root)
        if stack is None or not stack.scheduler.node.is_root:
            raise ValueError(f"node {root} is not a live root")
        self.act(root, lambda _: stack.dodag.global_repair())

    def link(self, sender: int, receiver: int, prr: float, *, directed: bool = True) -> None:
        """Set the PRR of one direction of a link."""
        super().link(sender, receiver, prr, directed=directed)

    def drop(
        self, predicate: Predicate | None = None, *, times: int | None = None, **fields: object
    ) -> Fault:
        """Nobody gets the matching frames, up to `times` of them."""
        return self._order(Fault("drop", matcher(predicate, fields), times))

    def corrupt(
        self,
        predicate: Predicate | None = None,
        *,
        change: Callable[[bytes], bytes] = lambda data: data[:-1] + bytes([data[-1] ^ 1]),
        times: int | None = None,
        **fields: object,
    ) -> Fault:
        """Each matching frame becomes `change(data)`; by default its FCS goes bad."""
        matches = matcher(predicate, fields)
        return self._order(Fault("corrupt", matches, times, change=lambda d: fitting(change(d))))

    def duplicate(
        self,
        predicate: Predicate | None = None,
        *,
        by_s: float = 0,
        times: int | None = None,
        **fields: object,
    ) -> Fault:
        """Each receiver gets a matching frame again, at the first chance after `by_s`."""
        slots = self._slot_at(by_s)
        return self._order(Fault("duplicate", matcher(predicate, fields), times, slots))

    def delay(
        self,
        predicate: Predicate | None = None,
        *,
        by_s: float,
        times: int | None = None,
        **fields: object,
    ) -> Fault:
        """A matching frame is acknowledged now, and arrives at the first chance after `by_s`."""
        slots = self._slot_at(by_s)
        return self._order(Fault("delay", matcher(predicate, fields), times, slots))

    def _event(self, action: str, keys: Mapping[str, object]) -> EventEntry:
        """A test may harm any node at any time, and its mistakes are a `ValueError`."""
        if action not in FAULTS:
            return super()._event(action, keys)
        try:
            event = self._steering.event(self.now, action, keys)
        except InputError as error:
            raise ValueError(str(error)) from None
        for node in event.node, event.from_, event.to:
            if node is not None:
                self._known(node)
        return event

    def _order(self, fault: Fault) -> Fault:
        if not self.scenario.has_slots:
            raise ValueError(f'{fault.action} needs timing = "slots"')
        self._faults.append(fault)
        return fault

    def _air_of(self, *parts: Any) -> TestAir:
        air = TestAir(self._radios, self._framing, *parts)
        self._frames, self._faults = air.frames, air.faults
        return air

    def _known(self, node: int) -> int:
        if node not in self._broker.radios:
            raise ValueError(f"there is no node {node}")
        return node

    def _stack(self, node: int) -> Stack | None:
        if self._known(node) in self.scripted:
            raise ValueError(f"node {node} is scripted, and has no stack")
        if node in self.scenario.firmware:
            raise ValueError(f"node {node} runs firmware: look at its frames and its printed lines")
        mote = self._radios.motes.get(node)
        return mote.node.stack if isinstance(mote, Mote) and mote.node else None

    def _wake(self, node: int) -> None:
        self._broker.wake([(node, {"type": "timer", "slot": self.asn})])
        self._held = None

    def _advance(self, slot: int) -> None:
        if isinstance(self._broker, SlotBroker) and self._radios.waiting:
            self._radios.inject(self._broker)
        self._quiet_until = 0  # a test reaches into the broker, so that must not lag
        super()._advance(slot)

    def _put(self, injection: Injection) -> Sniffed:
        __tracebackhide__ = True
        if injection.listener is not None:
            self._known(injection.listener)
        if not self._broker.radios[injection.sender].alive:
            raise ValueError(f"node {injection.sender} is dead")
        self._radios.waiting.append(injection)
        within_s = (injection.slot - self.asn) * self._slot_us / 1e6 + PATIENCE_S
        problem = f"node {injection.listener} did not listen in a free slot"
        try:
            return self._wait(lambda: injection.sent, within_s, problem)
        finally:
            if injection in self._radios.waiting:
                self._radios.waiting.remove(injection)

    def _wait(self, condition: Callable[[], T | None], within_s: float, problem: str) -> T:
        __tracebackhide__ = True
        end = self.asn + self._slot_at(within_s)
        while not (result := condition()):
            if self.asn >= end:
                last = "".join(
                    f"\n  {f.t:.3f} s: {f.kind} from {f.sender} to {f.to or 'all'}"
                    for f in self._frames[-_SHOWN:]
                )
                raise AssertionError(f"{problem} within {within_s:g} s. The last frames:{last}")
            self._advance(self.asn + self._slot_at(SHORTEST_STEP_S))
        return result


def _with_scripted(scenario: Scenario, places: Mapping[int, tuple[float, float]]) -> Scenario:
    """The scenario with an external node at each of these places."""
    nodes, radio = list(scenario.nodes), scenario.radio_spec()
    plain = replace(
        nodes[0], root=False, external=True, parent=None, firmware=None, drift_ppm=0, psk=None
    )
    for node, (x, y) in places.items():
        if not 1 <= node <= MAX_NODE_ID or any(each.id == node for each in nodes):
            raise ValueError(f"a scripted node needs a free id from 1 to {MAX_NODE_ID}, not {node}")
        nodes.append(
            replace(plain, id=node, x=x, y=y, eui64=eui64(node), security=scenario.security)
        )
        radio["positions"] = *radio["positions"], (node, x, y)
    return replace(scenario, nodes=tuple(nodes), _radio=radio)
