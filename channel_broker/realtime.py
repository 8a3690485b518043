"""A broker whose virtual time follows the clock, once the warm-up is over."""

import time
from collections.abc import Callable, Sequence
from typing import Any, BinaryIO, Protocol, TypedDict

from channel_broker.broker import Broker, Setup, Transport
from channel_broker.host_link import Device, HostLink, Tun
from channel_broker.protocol import Event, Plan, Wake

TOLERANCE_S = 0.1
LOG_EVERY_S = 1


class Realtime(TypedDict):
    """The options of a run in real time. `tun` is a device's descriptor and its name."""

    tun: Sequence[Any] | None


class WallClock(Protocol):
    """What is needed of the module `time`."""

    def monotonic(self) -> float: ...
    def sleep(self, seconds: float, /) -> None: ...


class RealtimeBroker(Broker):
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
    ) -> None:
        """`say` takes a line for the user. With a `device`, the roots are border routers on it."""
        super().__init__(setup, transport, capture, emit)
        self._say, self._clock = say, clock
        self._host = None
        if device:
            self._host = HostLink(device, lambda root, message: self.wake([(root, message)])[0])
        self._roots = [node["id"] for node in setup["nodes"] if node["settings"]["root"]]
        self._behind_s, self._warn_from_s = 0.0, TOLERANCE_S

    def finish(self) -> dict[str, Any]:
        """Also gives the furthest that the run fell behind, and what crossed the border."""
        return {
            **super().finish(),
            "behind_ms": round(self._behind_s * 1000, 1),
            "border": self._host.counts() if self._host else None,
        }

    def wake(self, wakes: list[tuple[int, Wake]], plans: list[Plan] | None = None) -> list[Plan]:
        if self._host is None:
            return super().wake(wakes, plans)
        for node, message in wakes:
            if message["type"] == "boot" and node in self._roots:
                message["border_router"] = True
        plans = super().wake(wakes, plans)
        for plan in plans:
            for packet in plan.get("to_host", ()):
                self._host.send(packet)
        return plans

    def run_until(self, end: int) -> int:
        """Play the whole run in one step."""
        if end == self.slot:
            return super().run_until(end)
        clock, slot_s, log_every = self._clock, self._slot_us / 1e6, self.slot_at(LOG_EVERY_S)
        super().run_until(first := min(end, self.slot_at(self._setup["window_s"][0])))
        if self._host:
            self._host.discard("warm_up")
        self._write_log()
        self._say(f"The warm-up is over: {(end - first) * slot_s:,.0f} s in real time follow.")
        began = clock.monotonic()
        for played in range(1, end - first + 1):
            due = began + played * slot_s
            if (wait_s := due - clock.monotonic()) > 0:
                clock.sleep(wait_s)
            super().run_until(first + played)
            self._capture.flush()
            if self._host and self.slot < end:
                self._host.receive(self.slot, [n for n in self._roots if self.stations[n].alive])
            if played % log_every == 0 or self.slot == end:
                self._write_log()
            self._note_lag(clock.monotonic() - due)
        return end

    def _write_log(self) -> None:
        if self._host:
            for reason, count in self._host.new_drops().items():
                self._log.append([self._event(0, "border_dropped", reason=reason, count=count)])
        self.flush()

    def _note_lag(self, behind_s: float) -> None:
        self._behind_s = max(self._behind_s, behind_s)
        if behind_s > self._warn_from_s:
            self._warn_from_s = 2 * behind_s
            self._say(
                f"warning: at {self.slot * self._slot_us / 1e6:,.1f} s the run is "
                f"{behind_s * 1000:,.0f} ms behind the clock"
            )


def make_broker(
    setup: Setup,
    transport: Transport,
    capture: BinaryIO | None,
    emit: Callable[[list[Event], float], None],
    say: Callable[[str], None],
    realtime: Realtime | None,
) -> Broker:
    """The broker for a run at full speed, or for one in real time."""
    if realtime is None:
        return Broker(setup, transport, capture, emit)
    device = Tun(*realtime["tun"]) if realtime["tun"] else None
    return RealtimeBroker(setup, transport, capture, emit, say, device)
