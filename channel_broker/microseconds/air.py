"""Frames as they begin and end, by the rules of Cooja's UDGM: who receives and who is disturbed.

Those rules decide what firmware sees and when it is woken, so each of their oddities counts.
"""

import math
from typing import Final

from mypy_extensions import mypyc_attr

from channel_broker.address_filter import ACK_REQUEST, EVERYONE, AddressFilter
from channel_broker.capture import Capture
from channel_broker.event_log import EventLog
from channel_broker.microseconds.agenda import Agenda
from channel_broker.microseconds.java_random import JavaRandom
from channel_broker.microseconds.transceiver import Frame, Path, Transceiver
from channel_broker.protocol import ACK_WITHIN_US, Event
from channel_broker.radio import Medium
from channel_broker.radio.interference import Signal
from channel_broker.radio.model import Link
from channel_broker.radio.sinr_medium import SinrMedium

_FRAME_TYPE: Final = 7
_ACK: Final = 2


@mypyc_attr(allow_interpreted_subclasses=True)
class Air:
    """Plays each frame in two steps, `begin` and `end`. `channels` are those used so far."""

    __slots__ = (
        "_addresses", "_agenda", "_capture", "_changes", "_log", "_medium", "_on_air", "_paths",
        "_radios", "_random", "channels",
    )  # fmt: skip

    def __init__(
        self,
        radios: dict[int, Transceiver],
        medium: Medium,
        addresses: AddressFilter,
        capture: Capture,
        log: EventLog,
        agenda: Agenda,
        random: JavaRandom,
    ) -> None:
        self._radios, self._medium, self._addresses = radios, medium, addresses
        self._capture, self._log, self._agenda, self._random = capture, log, agenda, random
        self._paths: dict[tuple[int, int], list[Path]] = {}  # by sender and channel
        self._changes = 0  # of the medium, when those were found
        self.channels: set[int] = set()
        # Kept only under a model with a noise floor.
        self._on_air: list[Frame] | None = None if medium.model.noise_dbm is None else []

    def forget_paths(self) -> None:
        """Take note that a mote has been switched on or off."""
        self._paths.clear()

    def tune(self, radio: Transceiver, now: int, on: bool, channel: int) -> None:
        """Switch a radio on or off, or to another channel."""
        radio.count_listening(now)
        radio.channel = channel
        if radio.on and not on:
            radio.receiving = False
            radio.lose_receptions()
            if (frame := radio.sending) is not None:
                for each in frame.began:
                    each.packet = None
                self.end(frame, now)
        radio.on = on
        radio.mark_if_disturbed()

    def begin(self, sender: Transceiver, now: int, data: bytes) -> None:
        """Capture a frame, and have each radio that it reaches receive it or be disturbed."""
        sender.count_listening(now)
        frame = sender.sending = self._new_frame(sender, now, data)
        sender.was_sending = now
        if sender.receiving:
            sender.lose_receptions()
            sender.disturbed = True
        medium, random, channel = self._medium, self._random, frame.channel
        if now >= medium.next_change_us:
            medium.advance(now)
        tx_ratio = medium.model.tx_ratio
        if tx_ratio < 1 and random.next_double() > tx_ratio:
            frame.cause = "link_loss"
            return
        if self._on_air is not None:
            for other in self._on_air:
                other.overlapping.append(frame)
            frame.overlapping += self._on_air
            self._on_air.append(frame)
        for path in self._paths_from(sender.id, channel):
            radio, cause = path.radio, "out_of_range"
            if path.link.fades:
                path = self._path(sender.id, radio, medium.fade(sender.id, radio.id, path.link))
            if radio.channel != channel:
                cause = "other_channel" if radio.on else "receiver_asleep"
            elif self._on_air is not None:
                radio.fragile = False
                if path.chance > 0 and not (cause := _why_deaf(radio)):
                    radio.disturbed, radio.frames[frame] = False, path
                    self._begin_reception(radio, frame, now)
                    continue
            elif radio.frames and self._meet(frame, path):
                continue
            elif path.chance == 0 or (cause := self._try_receiving(frame, path)):
                radio.disturbed = True
            else:
                radio.frames[frame] = path
                self._begin_reception(radio, frame, now)
                continue
            radio.frames[frame] = path
            frame.disturbed.append(radio)
            if radio.id == frame.to:
                frame.cause = cause

    def end(self, frame: Frame, now: int) -> None:
        """Hand a frame to its receivers, release those that it disturbed, and log its fate."""
        sender, heard = frame.sender, 0
        sender.count_listening(now)
        sender.sending = None
        if self._on_air is not None:
            self._judge(frame, self._on_air)
        for radio in frame.began:
            if radio.packet is frame and not radio.disturbed:
                heard += 1
                if frame.data[0] & ACK_REQUEST and frame.to in (radio.id, EVERYONE):
                    radio.to_answer = frame
            elif radio.on and radio.was_sending < frame.start:
                frame.collided += 1
            if radio.alive:
                self._end_reception(radio)
            if radio in frame.receivers:
                radio.frames.pop(frame, None)
                radio.mark_if_disturbed()
        for radio in frame.disturbed:
            if radio.frames.pop(frame, None) is not None:
                if radio.disturbed and radio.fragile:
                    self._end_reception(radio)
                if radio.frames:
                    radio.mark_if_disturbed()
        self._log_fate(frame, now, heard)

    def _new_frame(self, sender: Transceiver, now: int, data: bytes) -> Frame:
        number = self._capture.add(now, None, sender.channel, data)
        asked = sender.to_answer
        if data[0] & _FRAME_TYPE == _ACK and asked is not None and now - asked.end < ACK_WITHIN_US:
            asked.event.setdefault("acks", []).append(number)
            ack = Frame(sender, data, now, asked.sender.id, asked.event)
            ack.answers, sender.to_answer = asked, None
            return ack
        event: Event = {
            "t": 0.0,
            "node": sender.id,
            "event": "tx",
            "frame": number,
            "channel": sender.channel,
            "hex": data.hex(),
        }
        return Frame(sender, data, now, self._addresses.destination(data), event)

    def _paths_from(self, sender: int, channel: int) -> list[Path]:
        """To each live radio that the sender reaches, in the order of the motes."""
        if self._changes != self._medium.changes:
            self._changes = self._medium.changes
            self._paths.clear()
        if (paths := self._paths.get((sender, channel))) is None:
            self.channels.add(channel)
            links = self._medium.outgoing(sender, channel)
            radios = sorted((self._radios[node] for node in links), key=lambda each: each.order)
            paths = [self._path(sender, each, links[each.id]) for each in radios if each.alive]
            self._paths[sender, channel] = paths
        return paths

    def _path(self, sender: int, radio: Transceiver, link: Link) -> Path:
        model = self._medium.model
        strength = model.strength(sender, radio.id) if link.rssi is None else round(link.rssi)
        return Path(radio, link, link.prr and link.prr / model.tx_ratio, strength)

    def _meet(self, frame: Frame, path: Path) -> bool:
        """Have a new frame meet the others at a radio. Returns whether it is drowned out there."""
        radio = path.radio
        others = [each for each in radio.frames if each.channel == frame.channel]
        for other in others:
            if other.to == radio.id:
                other.rivals.append(frame.sender.id)
            if frame.to == radio.id:
                frame.rivals.append(other.sender.id)
        medium = self._medium
        if medium.model.capture_db == math.inf or not others or radio.sending is not None:
            return False
        links = [radio.frames[each].link for each in others]
        if medium.survives(path.link, links):
            for other in others:
                if radio in other.began:
                    other.began.remove(radio)
                    other.collided += 1
                del radio.frames[other]
            radio.disturbed = radio.receiving = False
            return False
        held = radio.packet
        if held is None or held not in others or radio.disturbed:
            return False
        links[others.index(held)] = path.link
        if not medium.survives(radio.frames[held].link, links):
            return False
        frame.collided += path.chance > 0
        return True

    def _try_receiving(self, frame: Frame, path: Path) -> str:
        """Decide whether a radio in range begins to receive a frame. If not, return why."""
        radio, random = path.radio, self._random
        if not radio.on:
            return "receiver_asleep"
        if radio.sending is not None:
            return "receiver_sending"
        if radio.disturbed or radio.receiving:
            if not radio.disturbed:
                radio.lose_receptions()
            frame.collided += 1
            return "collision"
        if path.chance >= 1:  # Cooja draws even then
            random.skipped += 1
        elif random.next_double() > path.chance:
            radio.lose_receptions()
            return "link_loss"
        if self._medium.timed and self._medium.jamming.destroys(
            radio.id, path.link, _signal(frame)
        ):
            return "jammed"
        return ""

    def _judge(self, frame: Frame, on_air: list[Frame]) -> None:
        """Under a model with a noise floor, draw a frame's fate at each radio that follows it."""
        medium, signal = self._medium, _signal(frame)
        assert isinstance(medium, SinrMedium)
        on_air.remove(frame)
        others = [(each.sender.id, _signal(each)) for each in frame.overlapping]
        frame.overlapping.clear()
        for node, other in others if frame.to in self._radios else ():
            if medium.is_disturbed(frame.to, frame.channel, {node: other.channel}):
                frame.rivals.append(node)
        for radio in frame.receivers:
            if radio.packet is frame and (path := radio.frames.get(frame)) is not None:
                cause = medium.why_lost(frame.sender.id, radio.id, path.link, signal, others)
                radio.disturbed = cause is not None
                if cause is not None and radio.id == frame.to:
                    frame.cause = cause

    def _begin_reception(self, radio: Transceiver, frame: Frame, now: int) -> None:
        frame.began.append(radio)
        frame.receivers.append(radio)
        rssi = radio.frames[frame].link.rssi if radio.id == frame.to else None
        if rssi is not None and frame.answers is None:
            frame.event["rssi"] = round(rssi, 1)
            self._capture.set_rssi(frame.event["frame"], frame.event["rssi"])
        radio.receiving, radio.packet = True, frame
        radio.message["receiving"], radio.message["began"] = True, now
        self._agenda.wake(radio)

    def _end_reception(self, radio: Transceiver) -> None:
        if radio.disturbed or radio.packet is None:
            radio.disturbed, radio.packet = False, None
            radio.message["frame"] = b""
        else:
            radio.message["frame"], radio.idle = radio.packet.data, False
            if radio.id == radio.packet.to:  # perhaps early: the end of a spoilt frame hands it up
                radio.packet.arrived = True
        if radio.receiving:
            radio.receiving = False
            radio.message["receiving"] = False
        self._agenda.wake(radio)

    def _log_fate(self, frame: Frame, now: int, heard: int) -> None:
        event, arrived = frame.event, frame.arrived
        cause = "" if arrived or frame.to == EVERYONE else self._why_lost(frame)
        if frame.answers is None:
            event["t"] = now / 1e6
            self._log.append([event])
            if frame.to == EVERYONE:
                event["heard"], event["collided"] = heard, frame.collided
            else:
                event["to"] = frame.to if frame.to >= 0 else None
                event["outcome"] = cause or (
                    "no_ack" if frame.data[0] & ACK_REQUEST else "received"
                )
        elif "outcome" not in event:
            return
        elif arrived:
            event["outcome"] = "acked"
        else:
            event["outcome"], event["cause"] = "ack_lost", cause
        if cause == "collision":
            event["with"] = sorted(set(frame.rivals))

    def _why_lost(self, frame: Frame) -> str:
        radio = self._radios.get(frame.to)
        if radio is None or not radio.alive:
            return "receiver_dead"
        if frame.to not in self._medium.reach(frame.sender.id, frame.channel):
            return "out_of_range"
        if frame.cause:
            return frame.cause
        if radio.was_sending >= frame.start:
            return "receiver_sending"
        return "collision" if frame.rivals else "receiver_asleep"


def _signal(frame: Frame) -> Signal:
    return Signal(frame.channel, frame.start, frame.end)


def _why_deaf(radio: Transceiver) -> str:
    """Why a radio cannot begin to follow a frame, if it cannot."""
    if not radio.on:
        return "receiver_asleep"
    if radio.sending is not None:
        return "receiver_sending"
    return "collision" if radio.receiving else ""
