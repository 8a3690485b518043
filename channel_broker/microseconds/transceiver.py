"""A mote's radio under microsecond timing, and the frames that reach it."""

from typing import Final

from channel_broker.protocol import Event, Tick
from channel_broker.radio.model import STRONG_DBM, WEAK_DBM, Link
from channel_broker.station import Radio

SILENCE_DBM: Final = -100


class Transceiver(Radio):
    """One mote's radio, and its place on the agenda."""

    __slots__ = (
        "_counted_to", "booked", "channel", "disturbed", "fragile", "frames", "idle", "message",
        "on", "order", "packet", "queued", "random", "receiving", "sending", "starts", "to_answer",
        "was_sending",
    )  # fmt: skip

    def __init__(self, node: int) -> None:
        super().__init__(node)
        self._counted_to = 0
        self.order = 0  # among the motes, by when each was switched on
        self.starts = 0  # when its start-up delay is over
        self.on, self.channel = False, 0
        self.sending: Frame | None = None
        self.was_sending = -1  # when its last frame began
        self.receiving = False
        self.packet: Frame | None = None  # what it gets as the reception ends, unless disturbed
        self.disturbed = False
        self.fragile = True  # any other frame disturbs it, as under a model with no noise floor
        self.frames: dict[Frame, Path] = {}  # those on the air that reach it, the oldest first
        self.to_answer: Frame | None = None  # the last that it got, if that asked it for an ACK
        self.message: Tick = {"type": "tick", "slot": 0, "strength": 0}  # its next
        self.random = b""  # the state of `rand` that its process has
        self.booked = -1  # the time of its next wake
        self.queued = False  # for a wake now
        self.idle = False  # it has no work left, and no timer, frame or input has come since

    def count_listening(self, until: int) -> None:
        if self.sending is not None:
            self.tx_us += until - self._counted_to
        elif self.on:
            self.rx_us += max(0, until - max(self._counted_to, self.starts))
        self._counted_to = until

    def strength(self) -> int:
        """The signal strength that its firmware reads now, in dBm."""
        strength = SILENCE_DBM if self.sending is None else STRONG_DBM
        for frame, path in self.frames.items():
            if frame.channel == self.channel and self in frame.receivers:
                strength = max(strength, path.strength)
        for frame, path in self.frames.items():
            if frame.channel == self.channel and self not in frame.receivers:
                # As under UDGM, a frame from beyond the range makes the channel look clear.
                beyond = path.strength == WEAK_DBM and path.link.rssi is None
                strength = WEAK_DBM if beyond else max(strength, path.strength)
        return strength

    def mark_if_disturbed(self) -> None:
        """Mark it if a frame that it is not receiving is on the air on its channel."""
        for frame in self.frames if self.fragile else ():
            if frame.channel == self.channel and self not in frame.receivers:
                self.disturbed = True

    def lose_receptions(self) -> None:
        """Spoil what it is receiving, which disturbs it from now on."""
        for frame in self.frames:
            if self in frame.receivers:
                frame.receivers.remove(self)
                frame.disturbed.append(self)
                self.disturbed = True


class Path:
    """A link from a sender to `radio`. `chance` is for a frame that has passed the TX ratio."""

    __slots__ = ("chance", "link", "radio", "strength")

    def __init__(self, radio: Transceiver, link: Link, chance: float, strength: int) -> None:
        self.radio, self.link, self.chance, self.strength = radio, link, chance, strength


class Frame:
    """A frame on the air. `event` is its own, or for an ACK that of the frame that it `answers`."""

    __slots__ = (
        "answers", "arrived", "began", "cause", "channel", "collided", "data", "disturbed", "end",
        "event", "overlapping", "receivers", "rivals", "sender", "start", "to",
    )  # fmt: skip

    def __init__(self, sender: Transceiver, data: bytes, start: int, to: int, event: Event) -> None:
        self.sender, self.channel, self.data = sender, sender.channel, data
        # Cooja's own arithmetic, which is 1 µs short for some lengths.
        self.start, self.end = start, start + max(1, int(1000 * (8 * (len(data) - 2) / 250)))
        self.to, self.event = to, event
        self.answers: Frame | None = None
        self.began: list[Transceiver] = []  # those that began to receive it
        self.receivers: list[Transceiver] = []  # and of those, the ones that still do
        self.disturbed: list[Transceiver] = []  # all others that it reaches
        self.arrived = False  # at `to`
        self.cause = ""  # why `to` did not begin to receive it
        self.rivals: list[int] = []  # the senders of other frames that reached `to` meanwhile
        self.overlapping: list[Frame] = []  # on the air meanwhile, if there is a noise floor
        self.collided = 0  # listeners in range that lost it to another frame
