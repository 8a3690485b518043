"""The broker that ticks each mote at its timers, and as frames begin and end."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, BinaryIO, Final

from channel_broker.broker import Broker, NodeFailure, NodeSpec, Setup
from channel_broker.event_log import unpacked
from channel_broker.microseconds.agenda import Agenda
from channel_broker.microseconds.air import Air
from channel_broker.microseconds.java_random import JavaRandom
from channel_broker.microseconds.transceiver import SILENCE_DBM, Transceiver
from channel_broker.protocol import Event, Plan, Wake
from channel_broker.transport import Transport

_MOST_TICKS: Final = 200_000  # in one instant


class MicrosecondBroker(Broker):
    """Plays ticks in order of time, and those of one instant in the order they were asked for."""

    __slots__ = (
        "_agenda", "_air", "_booted", "_instant", "_lines", "_rand", "_random", "_ticks",
        "_transceivers",
    )  # fmt: skip

    def __init__(
        self,
        setup: Setup,
        transport: Transport,
        capture: BinaryIO | None,
        emit: Callable[[list[Event], float], None],
        make_air: Callable[..., Air] = Air,
    ) -> None:
        self._transceivers = radios = {n["id"]: Transceiver(n["id"]) for n in setup["nodes"]}
        super().__init__(setup, transport, capture, emit, radios)
        self._agenda, self._random = Agenda(), JavaRandom(setup["radio"]["seed"])
        self._air = make_air(
            radios,
            self.medium,
            self._addresses,
            self.capture,
            self._log,
            self._agenda,
            self._random,
        )
        self._rand = b""  # the state of the C library's `rand`, if the motes have a process each
        self._booted = 0
        self._instant = self._ticks = 0  # that of the last tick, and how many it has had
        self._lines: list[Event] | None = None  # those printed during `run_to_line`

    def start(self) -> None:
        self._boot(self._setup["boot_order"])

    def run_to_line(self, end: int) -> tuple[list[Event], int, int]:
        """Play until a tick prints a line, but not into `end`.

        Returns its lines, the time reached, and the ticks that have been played in that instant.
        """
        lines: list[Event] = []
        self._lines = lines
        while not lines and self.slot < end:
            times = [*self._marks[:1], *([self._timeline[0]["at_s"]] if self._timeline else [])]
            readings = [slot for slot, _ in self._readings[:1]]
            stop = min([end, *readings, *(self.slot_at(at_s) for at_s in times)])
            self._play(stop, 0, lines)
            if not lines:
                self.run_until(stop)
                if stop < end and self._marks and self.slot_at(self._marks[0]) == stop:
                    self._pass_mark()
        self._lines = None
        return lines, self.slot, self._ticks if self._instant == self.slot else 0

    def introduce(self, node: NodeSpec, x: float, y: float) -> None:
        """Make room for a node that the scenario lacked. It is off until it is added."""
        self._transceivers[node["id"]] = Transceiver(node["id"])
        self._introduce(node)
        self._addresses.learn(node["id"], node["eui64"])
        self.medium.move(node["id"], x, y)

    def perform(self, step: Mapping[str, Any]) -> Plan:
        """Also takes `add`, which is logged as a move, if it is one, and a reboot."""
        self._play(self.slot, step.get("after_ticks", 0), None)
        if step["action"] != "add":
            return super().perform(step)
        node, name = step["node"], step["firmware"]
        if self.radios[node].alive:
            return {"type": "plan", "refused": "it is alive"}
        if self.medium.position(node) != (step["x"], step["y"]):
            super().perform({"action": "move", "node": node, "x": step["x"], "y": step["y"]})
        self._settings[node] = {**self._settings[node], "firmware": name}
        return super().perform({"action": "reboot", "node": node, "firmware": name})

    def closing_events(self) -> list[Event]:
        self.medium.channels = sorted(self._air.channels) or self.medium.channels
        return super().closing_events()

    def finish(self) -> dict[str, Any]:
        for radio in self._transceivers.values():  # so that the log has every frame of the capture
            self._air.tune(radio, self.slot, False, radio.channel)
        return super().finish()

    def wake(self, wakes: list[tuple[int, Wake]], plans: list[Plan] | None = None) -> list[Plan]:
        """A mote takes an input at its next tick, which is now."""
        if plans is None:
            plans = self._transport.exchange(wakes)
        for node, _ in wakes:
            radio = self._transceivers[node]
            radio.idle = False
            self._agenda.wake(radio)
        return plans

    def _boot(self, nodes: Sequence[int]) -> None:
        self._transport.start(nodes)
        wakes: list[tuple[int, Wake]] = []
        for node in nodes:
            radio, longest_us = self._transceivers[node], self._setup["startup_us"]
            starts = self.slot + (longest_us and self._random.next_int(longest_us))
            self._booted += 1
            radio.alive, radio.order, radio.starts = True, self._booted, starts - starts % 1000
            radio.message, radio.random = {"type": "tick", "slot": 0, "strength": 0}, b""
            wakes.append((node, self._switch_on(node, radio.starts)))
        self._air.forget_paths()
        for index, plan in enumerate(self.wake(wakes)):
            radio = self._transceivers[nodes[index]]
            self._air.tune(radio, self.slot, plan["radio_on"], plan["channel"])

    def _power_off(self, node: int) -> None:
        radio = self._transceivers[node]
        radio.alive = False
        self._air.tune(radio, self.slot, False, radio.channel)
        self._air.forget_paths()
        self._agenda.remove(radio)
        for frame in radio.frames:
            if radio in frame.began:
                frame.began.remove(radio)
        radio.frames.clear()
        radio.disturbed, radio.packet, radio.to_answer = False, None, None

    def _next_due(self) -> int:
        return self.slot if self._agenda.due else self._agenda.next_time()

    def _play_until(self, end: int) -> None:
        self._play(end, 0, None)

    def _play(self, end: int, ticks: int, lines: list[Event] | None) -> None:
        """Play up to `end` and that many ticks of it, or until there are `lines`."""
        agenda, now = self._agenda, self.slot
        due = agenda.due
        while now < end or ticks > (self._ticks if self._instant == now else 0):
            if not due or self._instant != now:
                # Wakes that were booked for now come before those that events have asked for.
                if (time := agenda.next_time()) == now:
                    agenda.advance()
                elif not due:
                    if now >= end:
                        return
                    self.slot = now = time if 0 <= time < end else end
                    if self._log.batch_due(now):
                        self.flush()
                    continue
                if self._instant != now:
                    self._instant, self._ticks = now, 0
                continue
            radio = due.popleft()
            radio.queued = False
            self._ticks += 1
            if radio.idle:  # a tick would change only these two things
                agenda.book(radio, radio.booked)
                if radio.receiving:
                    radio.message["last_strength"] = radio.strength()
            elif now < radio.starts:
                agenda.book(radio, radio.starts)
            else:
                self._tick(radio, now)
                if lines:
                    return

    def _tick(self, radio: Transceiver, now: int) -> None:
        message, frame = radio.message, radio.sending
        radio.message = {"type": "tick", "slot": 0, "strength": 0}
        message["slot"] = now
        message["strength"] = radio.strength() if radio.frames or frame else SILENCE_DBM
        if radio.random is not self._rand:
            message["random"] = radio.random = self._rand
        plan = self._transport.exchange([(radio.id, message)])[0]
        self.wakes += 1
        radio.idle = self._shortcuts and not plan["busy"]
        if len(plan) > 3:
            self._take_news(radio, plan, now)
            frame = radio.sending
        timer = plan["timer"]
        if frame is not None:
            radio.idle = False
            if now >= frame.end:
                radio.message["sent"] = True
                self._agenda.wake(radio)
                self._air.end(frame, now)
            elif not 0 <= timer < frame.end:
                timer = frame.end
        if timer == now:
            if self._ticks > _MOST_TICKS:
                raise NodeFailure(
                    f"node {radio.id} hangs at {now / 1e6:.3f} s: its firmware keeps setting "
                    "the real-time timer for the present"
                )
            radio.idle = False
            self._agenda.wake(radio)
        else:
            self._agenda.book(radio, timer)

    def _take_news(self, radio: Transceiver, plan: Plan, now: int) -> None:
        if "random" in plan:
            radio.random = self._rand = plan["random"]
        if "address" in plan:
            self._addresses.learn(radio.id, plan["address"])
        if "events" in plan:
            self._log.append(plan["events"])
            if self._lines is not None:
                self._lines += unpacked(plan["events"])
        if "crashed" in plan:
            raise NodeFailure(f"node {radio.id} {plan['crashed']}")
        if "channel" in plan:
            self._air.tune(radio, now, plan["radio_on"], plan["channel"])
        if "frame" in plan:
            self._air.begin(radio, now, plan["frame"])
