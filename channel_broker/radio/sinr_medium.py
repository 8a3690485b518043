"""The medium under a model with a noise floor, where every frame on the air adds to the noise."""

from collections.abc import Sequence
from typing import Final

from channel_broker.radio.interference import Signal, milliwatts, success
from channel_broker.radio.medium import Medium, Reception
from channel_broker.radio.model import Link

_CLEAR_DB: Final = 10  # above the noise, for a link whose PRR is overruled
_Others = Sequence[tuple[int, Signal]]  # each with its sender


class SinrMedium(Medium):
    __slots__ = ()

    def resolve(
        self, receiver: int, channel: int, audible: list[int], on_air: set[int]
    ) -> Reception:
        """All frames of a slot begin together, so the radio follows the strongest."""
        incoming = self._incoming(receiver, channel)
        signals = self.signals or {each: self._signal(each, channel) for each in on_air}
        sender = audible[0]
        for each in audible:
            if (incoming[each].rssi or 0) > (incoming[sender].rssi or 0):
                sender = each
        link = incoming[sender]
        others: list[tuple[int, Signal]] = []
        for each in sorted(incoming.keys() & signals.keys()):
            if each != sender and abs(signals[each].channel - channel) <= 1:
                others.append((each, signals[each]))
        if link.fades:
            link = self.fade(sender, receiver, link)
        cause = self.why_lost(sender, receiver, link, signals[sender], others)
        involved = tuple(sorted([sender, *[each for each, _ in others]]))
        if cause is None:
            return Reception(sender, link.rssi, None, involved)
        return Reception(None, None, cause, involved)

    def why_lost(
        self, sender: int, receiver: int, link: Link, signal: Signal, others: _Others
    ) -> str | None:
        """Draw a frame's fate: None if it arrives.

        `link` is as this frame finds it.
        """
        noise_dbm, channel = self.model.noise_dbm, signal.channel
        assert noise_dbm is not None
        rivals = self._rivals(receiver, channel, others)
        jamming: list[tuple[float, Signal]] = []
        for jammer in self.jamming.at(receiver, channel) if self.jamming.active else ():
            if jammer.hits(receiver, signal.start_us, signal.end_us):
                if (dbm := self.jamming.dbm(jammer, receiver)) is None:
                    return "jammed"
                jamming.append((milliwatts(dbm), signal))
        if link.prr >= 1 and not rivals and not jamming:
            return None
        draw, rssi = self._rng(sender, receiver).random(), link.rssi
        chance = 1.0
        if rssi is None or (sender, receiver) in self._fixed:
            chance, rssi = link.prr, max(noise_dbm + _CLEAR_DB, rssi or noise_dbm)
        levels = milliwatts(rssi), milliwatts(noise_dbm), signal.start_us, signal.end_us
        if draw < chance * success(*levels, rivals + jamming):
            return None
        if draw >= chance * success(*levels, []):
            return "link_loss"
        return "collision" if draw >= chance * success(*levels, rivals) else "jammed"

    def _rivals(self, receiver: int, channel: int, others: _Others) -> list[tuple[float, Signal]]:
        """The power at a receiver, in mW, of each other frame on this channel or the next."""
        rivals: list[tuple[float, Signal]] = []
        for sender, signal in others:
            link = self._incoming(receiver, signal.channel).get(sender)
            if link is not None and (gap := abs(signal.channel - channel)) <= 1:
                if link.fades:
                    link = self.fade(sender, receiver, link)
                if link.rssi is not None:
                    rejection_db = self.model.adjacent_rejection_db if gap else 0
                    rivals.append((milliwatts(link.rssi - rejection_db), signal))
        return rivals
