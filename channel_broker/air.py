"""One slot on the air: who hears which frame, and then which ACK."""

from mypy_extensions import mypyc_attr

from channel_broker.address_filter import ACK_REQUEST, EVERYONE, AddressFilter
from channel_broker.capture import Capture
from channel_broker.protocol import Event, Received, Sent, air_time_us, timeslot_template
from channel_broker.radio import Medium, Reception
from channel_broker.radio.interference import Signal
from channel_broker.station import WINDOW, Station


class OnAir:
    """A frame in this slot. Its `event` is filled in as its fate becomes known."""

    __slots__ = (
        "ack",
        "acked_by",
        "air_us",
        "channel",
        "data",
        "event",
        "station",
        "to",
        "wants_ack",
    )

    def __init__(self, station: Station, channel: int, data: bytes, to: int, event: Event) -> None:
        self.station, self.channel, self.data, self.event = station, channel, data, event
        self.air_us = air_time_us(len(data))
        self.to, self.wants_ack = to, data != b"" and data[0] & ACK_REQUEST != 0
        self.ack: bytes | None = None
        self.acked_by = 0


@mypyc_attr(allow_interpreted_subclasses=True)
class Air:
    """Plays a slot in four steps: `send`, `receive`, `acknowledge` and `finish`."""

    __slots__ = (
        "_ack_delay", "_ack_wait", "_addresses", "_capture", "_margin_us", "_medium", "_slot_us",
        "_stations", "_tx_offset",
    )  # fmt: skip

    def __init__(
        self,
        stations: dict[int, Station],
        medium: Medium,
        addresses: AddressFilter,
        capture: Capture,
        slot_us: int,
        guard_us: int,
    ) -> None:
        self._stations, self._medium, self._capture = stations, medium, capture
        self._addresses = addresses
        self._slot_us, self._margin_us = slot_us, guard_us // 2
        self._tx_offset, self._ack_delay, self._ack_wait = timeslot_template(slot_us)

    def send(self, slot: int, senders: list[Station]) -> list[OnAir]:
        """Capture each sender's planned frame, and charge its radio for it."""
        frames = []
        start_us, t = slot * self._slot_us + self._tx_offset, (slot + 1) * self._slot_us / 1e6
        for station in senders:
            tx = station.tx
            assert tx is not None
            channel, data = tx["channel"], tx["data"]
            event: Event = {
                "t": t,
                "node": station.id,
                "event": "tx",
                "frame": self._capture.add(start_us, slot, channel, data),
                "asn": slot,
                "channel": channel,
            }
            event.update(tx.get("label") or {"hex": data.hex()})
            frame = OnAir(station, channel, data, self._addresses.destination(data), event)
            station.charge_sending(slot, frame.air_us)
            if frame.to == EVERYONE:
                event["heard"] = event["collided"] = 0
            else:
                event["to"] = frame.to if frame.to >= 0 else None
            frames.append(frame)
        if self._medium.timed:
            self._medium.signals = _signals(frames, start_us)
        return frames

    def receive(self, slot: int, frames: list[OnAir]) -> list[tuple[Station, OnAir, Received]]:
        """Each node that gets a frame, in the order of their ids."""
        stations, medium = self._stations, self._medium
        on_air: dict[int, set[int]] = {}
        audible: dict[int, list[int]] = {}  # the senders, by listener
        sent: dict[int, OnAir] = {}
        index = slot % WINDOW
        start = slot - index
        for frame in frames:
            sender, channel = frame.station.id, frame.channel
            sent[sender] = frame
            if channel in on_air:
                on_air[channel].add(sender)
            else:
                on_air[channel] = {sender}
            for node in medium.reach(sender, channel):
                listener = stations[node]
                if listener.window_start != start:
                    listener.fill_window(start)
                if listener.window[index] == channel and listener.tx_slot != slot:
                    if node in audible:
                        audible[node].append(sender)
                    else:
                        audible[node] = [sender]
        receptions = []
        for node in audible if len(frames) == 1 else sorted(audible):  # each reach is sorted
            listener, heard = stations[node], audible[node]
            channel = listener.window[index]
            result = medium.resolve(node, channel, heard, on_air[channel])
            if result.sender is None:
                self._note_losses(listener, heard, sent, result)
                continue
            if len(heard) > 1:
                self._note_losses(listener, heard, sent, result)
            frame = sent[result.sender]
            offset_us = 0
            if frame.station.drifts or listener.drifts:
                offset_us = round(frame.station.late_us(slot) - listener.late_us(slot))
                if abs(offset_us) > self._margin_us and not listener.scan:
                    if frame.to == node:
                        frame.event.update(outcome="drift", offset_us=offset_us)
                    continue
            listener.charge_receiving(frame.air_us)
            if frame.to == EVERYONE:
                frame.event["heard"] += 1
            elif frame.to == node:
                frame.event["outcome"] = "no_ack" if frame.wants_ack else "received"
                if result.rssi is not None:
                    frame.event["rssi"] = round(result.rssi, 1)
                    self._capture.set_rssi(frame.event["frame"], frame.event["rssi"])
            elif not listener.promiscuous:
                listener.overheard = slot
                continue
            message: Received = {
                "type": "received",
                "slot": slot,
                "data": frame.data,
                "channel": channel,
                "rssi": result.rssi,
                "offset_us": offset_us,
            }
            if result.rssi is None and listener.firmware:
                message["rssi"] = medium.strength(result.sender, node, channel)
            receptions.append((listener, frame, message))
        for frame in frames:
            if frame.to != EVERYONE and "outcome" not in frame.event:
                frame.event["outcome"] = self._why_unheard(slot, frame)
        return receptions

    def acknowledge(self, slot: int, acks: list[tuple[Station, OnAir, bytes]]) -> None:
        """Put the receivers' ACKs on the air, each after the frame that it answers."""
        start_us = slot * self._slot_us + self._tx_offset + self._ack_delay
        on_air: dict[int, set[int]] = {}  # by channel, if there are several ACKs
        if len(acks) > 1:
            for station, frame, _ in acks:
                on_air.setdefault(frame.channel, set()).add(station.id)
            acks = sorted(acks, key=_by_start)
        if self._medium.timed:
            for station, frame, data in acks:
                begins = start_us + frame.air_us
                signal = Signal(frame.channel, begins, begins + air_time_us(len(data)))
                self._medium.signals[station.id] = signal
        for station, frame, data in acks:
            node, channel, event = station.id, frame.channel, frame.event
            number = self._capture.add(start_us + frame.air_us, slot, channel, data)
            event.setdefault("acks", []).append(number)
            station.tx_us += air_time_us(len(data))
            if frame.ack is not None or not frame.wants_ack:
                continue
            certain = not on_air and self._medium.is_certain(node, frame.station.id, channel)
            if certain or self._ack_arrives(node, frame, on_air.get(channel) or {node}):
                event["outcome"], frame.ack, frame.acked_by = "acked", data, node

    def finish(self, slot: int, frame: OnAir) -> Sent:
        """Charge the sender for its wait for an ACK, and return the outcome to tell it."""
        station = frame.station
        sent: Sent = {"type": "sent", "slot": slot, "ack": frame.ack}
        if frame.ack is not None:
            station.rx_us += self._ack_wait // 2 + air_time_us(len(frame.ack))
            if station.firmware:
                sent["rssi"] = self._medium.strength(frame.acked_by, station.id, frame.channel)
        elif frame.wants_ack:
            station.rx_us += self._ack_wait
        return sent

    def _ack_arrives(self, node: int, frame: OnAir, on_air: set[int]) -> bool:
        """Whether the frame's sender gets this node's ACK. If not, its event says why."""
        channel, sender = frame.channel, frame.station.id
        if sender in self._medium.reach(node, channel):
            result = self._medium.resolve(sender, channel, [node], on_air)
        else:
            result = Reception(None, None, "out_of_range", ())
        if result.sender is None:
            frame.event.update(outcome="ack_lost", cause=result.cause)
            if others := [each for each in result.involved if each != node]:
                frame.event["with"] = others
        return result.sender is not None

    def _note_losses(
        self, listener: Station, heard: list[int], sent: dict[int, OnAir], result: Reception
    ) -> None:
        cause = result.cause or "collision"  # no cause: a stronger frame was captured
        longest_us = 0
        for sender in heard:
            if sender == result.sender:
                continue
            frame = sent[sender]
            if frame.air_us > longest_us:
                longest_us = frame.air_us
            if frame.to == EVERYONE:
                frame.event["collided"] += cause == "collision"
            elif frame.to == listener.id:
                frame.event["outcome"] = cause
                if cause == "collision":
                    frame.event["with"] = sorted({*result.involved, *heard} - {sender})
        if result.sender is None:
            listener.charge_receiving(longest_us)

    def _why_unheard(self, slot: int, frame: OnAir) -> str:
        receiver = self._stations.get(frame.to)
        if receiver is None or not receiver.alive:
            return "receiver_dead"
        if frame.to not in self._medium.reach(frame.station.id, frame.channel):
            return "out_of_range"
        if receiver.tx_slot == slot:
            return "receiver_sending"
        if receiver.scan:
            return "receiver_scanning"
        return "receiver_asleep" if receiver.channel_at(slot) is None else "other_channel"


def _signals(frames: list[OnAir], start_us: int) -> dict[int, Signal]:
    return {
        each.station.id: Signal(each.channel, start_us, start_us + each.air_us) for each in frames
    }


def _by_start(ack: tuple[Station, OnAir, bytes]) -> int:
    return ack[1].air_us
