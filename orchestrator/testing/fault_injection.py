"""The air under a test: it records every frame, and does the harm that the test asks for."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

from channel_broker.address_filter import EVERYONE
from channel_broker.air import Air, OnAir
from channel_broker.protocol import Received
from channel_broker.station import Station
from orchestrator.testing.framing import Framing
from orchestrator.testing.sniffed import Predicate, Sniffed
from orchestrator.testing.transport import Injection, TestTransport


@dataclass(eq=False)
class Fault:
    """A standing order to harm frames. `frames` are those that it has hit."""

    action: Literal["drop", "corrupt", "duplicate", "delay"]
    matches: Predicate
    times: int | None
    slots: int = 0
    change: Callable[[bytes], bytes] = bytes
    frames: list[Sniffed] = field(default_factory=list)

    def stop(self) -> None:
        """Harm no more frames."""
        self.times = 0

    def hits(self, frame: Sniffed) -> bool:
        if frame.answers and self.action in ("duplicate", "delay"):
            return False  # an ACK means nothing outside its slot
        return (self.times is None or len(self.frames) < self.times) and bool(self.matches(frame))


class TestAir(Air):
    """The `Air` of the fixture. `parts` are that class's arguments."""

    def __init__(self, transport: TestTransport, framing: Framing, *parts: Any) -> None:
        super().__init__(*parts)
        self.frames: list[Sniffed] = []
        self.faults: list[Fault] = []
        self._transport, self._framing = transport, framing
        self._now: dict[int, Sniffed] = {}  # this slot's frames, by sender

    def send(self, slot: int, senders: list[Station]) -> list[OnAir]:
        self._now = {}
        for station in senders:
            tx = station.tx
            assert tx is not None
            frame = self._sniff(slot, tx["channel"], station.id, tx["data"], None)
            injection = self._transport.sending.get(station.id)
            if not (injection and injection.replay):
                frame = self._harm(frame)
            if injection:
                injection.sent = frame
            station.tx = {**tx, "data": frame.data}
            self._now[station.id] = frame
            self.frames.append(frame)
        return super().send(slot, senders)

    def receive(self, slot: int, frames: list[OnAir]) -> list[tuple[Station, OnAir, Received]]:
        for frame in frames:
            if frame.to in self._transport.scripted and self._stations[frame.to].alive:
                listener = self._stations[frame.to]
                listener.listen_once(frame.channel, slot)
                listener.adjust(round(frame.station.late_us(slot) - listener.late_us(slot)))
        receptions = []
        for listener, frame, message in super().receive(slot, frames):
            sniffed = self._now[frame.station.id]
            if sniffed.fault == "delay":
                self._hold(listener, frame, sniffed, message)
            elif sniffed.fault == "duplicate":
                self._replay(sniffed, listener.id)
            if sniffed.fault != "drop" and (
                sniffed.fault != "delay" or listener.id in self._transport.held
            ):
                receptions.append((listener, frame, message))
        return receptions

    def acknowledge(self, slot: int, acks: list[tuple[Station, OnAir, bytes]]) -> None:
        sent, dropped = [], []
        for station, frame, data in sorted(acks, key=lambda ack: ack[1].air_us):
            answered = self._now[frame.station.id]
            ack = self._harm(self._sniff(slot, frame.channel, station.id, data, answered))
            self.frames.append(ack)
            sent.append((station, frame, ack.data))
            if ack.fault == "drop":
                dropped.append(frame)
        super().acknowledge(slot, sent)
        for frame in dropped:
            frame.ack = None
            frame.event.update(outcome="ack_lost", cause="link_loss")
        for _, frame, _ in acks:
            self._now[frame.station.id].acked = frame.ack is not None

    def _hold(self, listener: Station, frame: OnAir, sniffed: Sniffed, message: Received) -> None:
        """The sender must believe a delayed frame delivered, or its retry would overtake it."""
        self._replay(sniffed, listener.id)
        if frame.to != EVERYONE and frame.wants_ack and sniffed.mac:
            ack = self._framing.framer(listener.id).ack(
                sniffed.mac.src, sniffed.mac.seq, message["offset_us"]
            )
            self._transport.held[listener.id] = self._framing.secure(listener.id, ack, sniffed.asn)

    def _replay(self, frame: Sniffed, listener: int) -> None:
        fault = next(fault for fault in self.faults if fault.frames and fault.frames[-1] is frame)
        due = frame.asn + 1 + fault.slots
        self._transport.waiting.append(
            Injection(frame.sender, lambda _: frame.data, due, listener=listener, replay=True)
        )

    def _harm(self, frame: Sniffed) -> Sniffed:
        fault = next((fault for fault in self.faults if fault.hits(frame)), None)
        if fault is None:
            return frame
        if fault.action == "corrupt":
            data = fault.change(frame.data)
            frame = self._sniff(frame.asn, frame.channel, frame.sender, data, frame.answers)
        frame.fault = fault.action
        fault.frames.append(frame)
        return frame

    def _sniff(
        self, slot: int, channel: int, sender: int, data: bytes, answers: Sniffed | None
    ) -> Sniffed:
        return self._framing.sniff(slot * self._slot_us, channel, sender, data, answers)
