"""Foreign transmitters, such as Wi-Fi networks, that are busy for a share of the time."""

import math
import random
from collections.abc import Iterable, Iterator, Sequence

from channel_broker.noise import Bursts
from channel_broker.protocol import SensedJammer, air_time_us
from channel_broker.radio.interference import Signal
from channel_broker.radio.model import STRONG_DBM, USUAL_FRAME, Link, LinkModel
from channel_broker.radio.space import Point, Space, in_range


class Jammer(Bursts):
    """With no `power_dbm`, it destroys every frame that it meets."""

    def __init__(
        self,
        stream: str,
        channels: Iterable[int],
        duty: float,
        place: tuple[float, float, float] | None,  # x, y and range; None covers every node
        start_us: int,
        stop_us: int | None,
        burst_us: float | None = None,
        power_dbm: float | None = None,
    ) -> None:
        super().__init__(stream, duty, burst_us, start_us, stop_us)
        self.channels, self.place, self.power_dbm = frozenset(channels), place, power_dbm
        self._rngs: dict[int, random.Random] = {}

    def covers(self, point: Point) -> bool:
        place = self.place
        return place is None or in_range(math.dist(point, place[:2]), place[2])

    def hits(self, receiver: int, start_us: int, end_us: int) -> bool:
        """Whether it was busy during one frame. With no bursts, each receiver draws by itself."""
        if self.burst_us is not None:
            return self.busy(start_us, end_us)
        if receiver not in self._rngs:
            self._rngs[receiver] = random.Random(f"{self.stream}/{receiver}")
        return self._rngs[receiver].random() < self.duty


class Jamming:
    """All jammers of a run. `active` has those that are on, by channel, up to `until_us`."""

    __slots__ = ("_model", "_space", "active", "jammers", "until_us")

    def __init__(self, jammers: Sequence[Jammer], model: LinkModel, space: Space) -> None:
        self.jammers, self._model, self._space = jammers, model, space
        self.active: dict[int, list[Jammer]] = {}
        self.until_us = 0.0

    def switch(self, now_us: int) -> None:
        """Bring `active` up to this time."""
        self.active = {}
        for jammer in self.jammers:
            if jammer.start_us <= now_us < jammer.stop_us:
                for channel in jammer.channels:
                    self.active.setdefault(channel, []).append(jammer)
        edges = [edge for jammer in self.jammers for edge in (jammer.start_us, jammer.stop_us)]
        self.until_us = min((edge for edge in edges if edge > now_us), default=math.inf)

    def at(self, node: int, channel: int) -> list[Jammer]:
        """Those that are on, and cover a node on this channel."""
        point = self._space.positions[node]
        return [jammer for jammer in self.active.get(channel, ()) if jammer.covers(point)]

    def dbm(self, jammer: Jammer, node: int) -> float | None:
        """How strong one is at a node, if it has a power."""
        if jammer.power_dbm is None or jammer.place is None:
            return jammer.power_dbm
        loss_db = self._model.path_loss_db(jammer.place[:2], self._space.positions[node])
        return jammer.power_dbm - loss_db

    def destroys(self, receiver: int, link: Link, signal: Signal) -> bool:
        """Draw whether one destroys a frame, under a model with no noise floor."""
        return any(
            jammer.hits(receiver, signal.start_us, signal.end_us)
            for jammer in self._too_strong(receiver, signal.channel, link)
        )

    def clear_chance(self, receiver: int, channel: int, link: Link) -> float:
        """The chance that none destroys a frame of the usual length."""
        jammers = self._too_strong(receiver, channel, link)
        return math.prod(jammer.clear_chance(air_time_us(USUAL_FRAME)) for jammer in jammers)

    def is_busy(self, node: int, signal: Signal) -> bool:
        """Whether a node would sense one during this frame."""
        point = self._space.positions[node]
        return any(
            jammer.busy(signal.start_us, signal.end_us)
            for jammer in self.jammers
            if signal.channel in jammer.channels and jammer.covers(point)
        )

    def sensed(self, node: int) -> list[SensedJammer]:
        """Those that reach a node where it is now, whether they are on or not."""
        sensed: list[SensedJammer] = []
        for each in self.jammers:
            if each.covers(self._space.positions[node]):
                dbm = self.dbm(each, node)
                stop_us = None if each.stop_us == math.inf else each.stop_us
                sensed.append(
                    {
                        "channels": sorted(each.channels),
                        "dbm": STRONG_DBM if dbm is None else round(dbm),
                        "bursts": (each.stream, each.duty, each.burst_us, each.start_us, stop_us),
                    }
                )
        return sensed

    def _too_strong(self, receiver: int, channel: int, link: Link) -> Iterator[Jammer]:
        margin_db = self._model.capture_db if self._model.noise_dbm is None else 0
        for jammer in self.at(receiver, channel):
            dbm = self.dbm(jammer, receiver)
            if dbm is None or link.rssi is None or link.rssi - dbm < margin_db:
                yield jammer
