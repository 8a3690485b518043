"""A broker whose virtual time follows the clock, once the warm-up is over."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, BinaryIO, Protocol, TypedDict

from channel_broker.broker import Broker, Setup
from channel_broker.host_link import Device, HostLink, Tun
from channel_broker.microseconds.broker import MicrosecondBroker
from channel_broker.protocol import Event, Plan, Wake
from channel_broker.serial_port import SerialPort
from channel_broker.slot_broker import SlotBroker
from channel_broker.transport import Relay, Transport

TOLERANCE_S = 0.1
LOG_EVERY_S = 1
SHORTEST_STEP_S = 0.001


class Realtime(TypedDict):
    """The options of a run in real time. `tun` is a device's descriptor and its name."""

    tun: Sequence[Any] | None
    serial: Sequence[Sequence[int]]  # a node and the descriptor of its port


class WallClock(Protocol):
    """What is needed of the module `time`."""

    def monotonic(self) -> float: ...
    def sleep(self, seconds: float, /) -> None: ...


class _Border(Relay):
    """A transport that attaches nodes to the host's device and to ports, and feeds those."""

    def __init__(
        self,
        transport: Transport,
        roots: Sequence[int],
        host: HostLink | None,
        ports: Mapping[int, SerialPort],
    ) -> None:
        super().__init__(transport)
        self._roots, self._host, self._ports = roots, host, ports

    def exchange(self, wakes: list[tuple[int, Wake]]) -> list[Plan]:
        for node, message in wakes:
            if message["type"] == "boot":
                if self._host and node in self._roots:
                    message["border_router"] = True
                if node in self._ports:
                    message["serial_port"] = True
        plans = super().exchange(wakes)
        for (node, _), plan in zip(wakes, plans, strict=True):
            if self._host:
                for packet in plan.get("to_host", ()):
                    self._host.send(packet)
            if "serial" in plan and node in self._ports:
                self._ports[node].send(plan.pop("serial"))
        return plans


class RealtimeBroker:
    """Plays each slot when the clock reaches its end, which is when its frames are handed up."""

    def __init__(
        self,
        setup: Setup,
        transport: Transport,
        capture: BinaryIO | None,
        emit: Callable[[list[Event], float], None],
        say: Callable[[str], None],
        device: Device | None,
        clock: WallClock = time,
        ports: Mapping[int, SerialPort] | None = None,
    ) -> None:
        """`say` takes a line for the user. With a `device`, the roots are border routers on it.

        `ports` are those of the nodes' serial lines.
        """
        self._say, self._clock = say, clock
        self._slot_s, self._warmup_s = setup["slot_us"] / 1e6, setup["window_s"][0]
        self._roots = [node["id"] for node in setup["nodes"] if node["settings"]["root"]]
        self._host, self._ports = HostLink(device, self._wake) if device else None, ports or {}
        if device or ports:
            transport = _Border(transport, self._roots, self._host, self._ports)
        self._broker = _broker_for(setup, transport, capture, emit)
        self._behind_s, self._warn_from_s = 0.0, TOLERANCE_S

    def call(self, method: str, *arguments: Any) -> Any:
        """As `Broker.call`, but `run_until` plays the whole run in one step.

        `finish` also gives the furthest that the run fell behind, and what crossed the border.
        """
        if method == "run_until" and arguments[0] != self._broker.slot:
            return self._follow_clock(arguments[0])
        result = self._broker.call(method, *arguments)
        if method == "finish":
            result["behind_ms"] = round(self._behind_s * 1000, 1)
            result["border"] = self._host.counts() if self._host else None
            for port in self._ports.values():
                port.close()
        return result

    def _wake(self, node: int, message: Wake) -> Plan:
        plans: list[Plan] = self._broker.call("wake", [(node, message)])
        return plans[0]

    def _follow_clock(self, end: int) -> int:
        broker, clock, slot_s = self._broker, self._clock, self._slot_s
        broker.call("run_until", first := min(end, broker.slot_at(self._warmup_s)))
        if self._host:
            self._host.discard("warm_up")
        self._write_log()
        self._say(f"The warm-up is over: {(end - first) * slot_s:,.0f} s in real time follow.")
        began, log_every = clock.monotonic(), broker.slot_at(LOG_EVERY_S)
        while broker.slot < end:
            slot = min(end, broker.slot + broker.slot_at(SHORTEST_STEP_S))
            due = began + (slot - first) * slot_s
            if (wait_s := due - clock.monotonic()) > 0:
                clock.sleep(wait_s)
            broker.call("run_until", slot)
            broker.capture.flush()
            if self._host and slot < end:
                self._host.receive(slot, [n for n in self._roots if broker.radios[n].alive])
            for node, port in self._ports.items():
                if (data := port.receive()) and broker.radios[node].alive and slot < end:
                    self._wake(node, {"type": "serial", "slot": slot, "value": data})
            if (slot - first) % log_every == 0 or slot == end:
                self._write_log()
            self._note_lag(clock.monotonic() - due)
        return end

    def _write_log(self) -> None:
        if self._host:
            for reason, count in self._host.new_drops().items():
                self._broker.log(0, "border_dropped", reason=reason, count=count)
        self._broker.call("flush")

    def _note_lag(self, behind_s: float) -> None:
        self._behind_s = max(self._behind_s, behind_s)
        if behind_s > self._warn_from_s:
            self._warn_from_s = 2 * behind_s
            self._say(
                f"warning: at {self._broker.slot * self._slot_s:,.1f} s the run is "
                f"{behind_s * 1000:,.0f} ms behind the clock"
            )


def _broker_for(
    setup: Setup,
    transport: Transport,
    capture: BinaryIO | None,
    emit: Callable[[list[Event], float], None],
) -> Broker:
    if setup["timing"] == "microseconds":
        return MicrosecondBroker(setup, transport, capture, emit)
    return SlotBroker(setup, transport, capture, emit)


def make_broker(
    setup: Setup,
    transport: Transport,
    capture: BinaryIO | None,
    emit: Callable[[list[Event], float], None],
    say: Callable[[str], None],
    realtime: Realtime | None,
) -> Broker | RealtimeBroker:
    """The broker for a run at full speed, or for one in real time."""
    if realtime is None:
        return _broker_for(setup, transport, capture, emit)
    device = Tun(*realtime["tun"]) if realtime["tun"] else None
    ports = {node: SerialPort(descriptor) for node, descriptor in realtime["serial"]}
    return RealtimeBroker(setup, transport, capture, emit, say, device, ports=ports)
