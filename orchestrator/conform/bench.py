"""The radio of a check: one device among three scripted neighbours, all in range of each other."""

from collections.abc import Callable
from typing import Any, NamedTuple

from channel_broker.protocol import Event
from channel_broker.slot_broker import SlotBroker
from node_agent.runtime.mote import AnyMote
from orchestrator.scenario import Scenario
from orchestrator.testing.network import Network
from orchestrator.testing.sniffed import Sniffed
from orchestrator.testing.transport import Injection

OTHER, CHILD, PARENT = NEIGHBORS = 7, 8, 9


class Traced(NamedTuple):
    """A frame as a check's evidence keeps it. A `routine` one is no part of any stimulus."""

    slot: int
    time_s: float
    channel: int
    data: bytes
    from_device: bool
    routine: bool


Trace = Callable[[Traced], object]


class Bench(Network):
    """Puts frames where the device listens, and passes on each frame that it sends.

    It keeps no log: a check sees only frames.
    """

    def __init__(self, scenario: Scenario, node: int, mote: AnyMote | None, trace: Trace) -> None:
        """`mote` plays the device if the scenario marks that `external`."""
        self.node, self._trace = node, trace
        self.heard: list[Sniffed] = []  # the device's frames
        self.on_frame: Callable[[Sniffed], object] = self.heard.append
        self._mote = mote
        self._passed_on = 0
        self._routine: list[Injection] = []
        super().__init__(scenario)

    @property
    def slot_s(self) -> float:
        """The length of a slot."""
        return self._slot_us / 1e6

    @property
    def secured(self) -> bool:
        """Whether the network has link-layer security."""
        return bool(self._framing.keyring)

    @property
    def late_us(self) -> float:
        """How long after true time the device's slots begin, as its frames show."""
        return self._device.late_us(self.asn)

    def wait(self, done: Callable[[], object], within_s: float) -> None:
        """Run until `done()`, which is asked after each slot in which something happens."""
        end = self.asn + self._slot_at(within_s)
        while self.asn < end and not done():
            self._step(end)

    def transmit(
        self,
        sender: int,
        frame: Callable[[int], bytes],
        within_s: float,
        slot: int = 0,
        late_us: int = 0,
    ) -> Sniffed | None:
        """Send a frame when the device next listens, from `slot` on. None if it never does."""
        injection = Injection(sender, frame, slot, listener=self.node, late_us=late_us)
        self._radios.waiting.append(injection)
        self.wait(lambda: injection.sent, max(0, slot - self.asn) * self.slot_s + within_s)
        if injection in self._radios.waiting:
            self._radios.waiting.remove(injection)
        return injection.sent

    def post(self, sender: int, frame: Callable[[int], bytes]) -> None:
        """Have a routine frame sent when the device next listens, and return at once."""
        self._routine.append(Injection(sender, frame, 0, listener=self.node))
        self._radios.waiting.append(self._routine[-1])

    def secure(self, sender: int, frame: bytes, slot: int, exempt: bool = False) -> bytes:
        """A frame as that neighbour sends it in this slot, with the network's keys if any."""
        return self._framing.secure(sender, frame, slot, exempt=exempt)

    def _launch(self, *_: object) -> Callable[..., Any]:
        call = super()._launch()
        assert isinstance(self._broker, SlotBroker)
        self._device = self._broker.stations[self.node]
        if self._mote:
            self._radios.guests[self.node] = self._mote
            del self._radios.scripted[self.node]
        return call

    def _step(self, end: int) -> None:
        """Play the next slot in which the broker has work, or a waiting frame could go."""
        slot = max(self.asn, min(end, self._quiet_until) - 1)
        if waiting := self._radios.waiting:
            earliest = max(self.asn, min(each.slot for each in waiting))
            slot = next((n for n in range(earliest, slot) if self._device.channel_at(n)), slot)
            if slot > self.asn:
                self._advance(slot)
        self._advance(slot + 1)

    def _take_events(self, events: list[Event], now_s: float) -> None:
        """Nothing reads them."""

    def _advance(self, slot: int) -> None:
        try:
            super()._advance(slot)
        finally:  # the frame that crashed the device is evidence too
            while self._passed_on < len(self._frames):
                self._passed_on += 1
                self._pass_on(self._frames[self._passed_on - 1])

    def _pass_on(self, frame: Sniffed) -> None:
        posted = [each for each in self._routine if each.sent is frame]
        for each in posted:
            self._routine.remove(each)
        ours = frame.sender == self.node
        self._trace(Traced(frame.asn, frame.t, frame.channel, frame.data, ours, bool(posted)))
        if ours:
            self.on_frame(frame)
