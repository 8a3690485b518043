"""The air under a test with microsecond timing, which records every frame."""

from typing import Any

from channel_broker.microseconds.air import Air
from channel_broker.microseconds.transceiver import Frame, Transceiver
from orchestrator.testing.framing import Framing
from orchestrator.testing.sniffed import Sniffed


class SniffingAir(Air):
    """`parts` are the arguments of `Air`. A frame is in `frames` from its beginning."""

    def __init__(self, framing: Framing, *parts: Any) -> None:
        super().__init__(*parts)
        self.frames: list[Sniffed] = []
        self._framing = framing

    def begin(self, sender: Transceiver, now: int, data: bytes) -> None:
        super().begin(sender, now, data)
        frame = sender.sending
        assert frame is not None
        answered = self._sniffed(frame.answers) if frame.answers else None
        self.frames.append(self._framing.sniff(now, frame.channel, sender.id, data, answered))

    def end(self, frame: Frame, now: int) -> None:
        super().end(frame, now)
        if frame.answers:
            self._sniffed(frame.answers).acked = frame.event.get("outcome") == "acked"

    def _sniffed(self, frame: Frame) -> Sniffed:
        number: int = frame.event["frame"]
        return self.frames[number - 1]
