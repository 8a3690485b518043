"""What becomes of a frame under a model with a noise floor: interference adds up, bit by bit."""

from collections.abc import Sequence

from channel_broker.radio import oqpsk


class Signal:
    """A frame on the air."""

    __slots__ = ("channel", "end_us", "start_us")

    def __init__(self, channel: int, start_us: int, end_us: int) -> None:
        self.channel, self.start_us, self.end_us = channel, start_us, end_us


def milliwatts(dbm: float) -> float:
    power: float = 10 ** (dbm / 10)
    return power


def success(
    signal_mw: float,
    noise_mw: float,
    start_us: int,
    end_us: int,
    others: Sequence[tuple[float, Signal]],
) -> float:
    """The chance that all bits between two times are right. `others` have their power in mW."""
    edges = {start_us, end_us}
    for _, other in others:
        edges.add(min(max(other.start_us, start_us), end_us))
        edges.add(min(max(other.end_us, start_us), end_us))
    chance, since = 1.0, start_us
    for until in sorted(edges)[1:]:
        total_mw = noise_mw
        for power_mw, other in others:
            if other.start_us <= since < other.end_us:
                total_mw += power_mw
        chance *= oqpsk.success(signal_mw / total_mw, (until - since) / oqpsk.BIT_US)
        since = until
    return chance
