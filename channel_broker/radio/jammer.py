"""A foreign transmitter, such as a Wi-Fi network, that destroys a share of the frames."""

import math
import random
from collections.abc import Iterable

from channel_broker.radio.space import Point, in_range


class Jammer:
    def __init__(
        self,
        stream: str,
        channels: Iterable[int],
        duty: float,
        place: tuple[float, float, float] | None,  # x, y and range; None covers every node
        start_us: int,
        stop_us: int | None,
    ) -> None:
        self.channels = frozenset(channels)
        self.duty = duty
        self.start_us = start_us
        self.stop_us = math.inf if stop_us is None else stop_us
        self._place = place
        self._stream = stream
        self._rngs: dict[int, random.Random] = {}

    def covers(self, point: Point) -> bool:
        place = self._place
        return place is None or in_range(math.dist(point, place[:2]), place[2])

    def hits(self, receiver: int) -> bool:
        """Whether it was busy during one frame. Each receiver has its own random stream."""
        if receiver not in self._rngs:
            self._rngs[receiver] = random.Random(f"{self._stream}/{receiver}")
        return self._rngs[receiver].random() < self.duty
