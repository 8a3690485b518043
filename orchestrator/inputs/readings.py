"""A trace's readings, held compactly, and what the links do in the part that a run plays."""

import bisect
import heapq
import itertools
import math
import operator
from array import array
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

from channel_broker.protocol import CHANNELS
from channel_broker.radio.trace import pack

Channels = frozenset[int]  # those that a row is about
Pair = tuple[int, int]  # a sender and a receiver
Reading = tuple[float, int, float, float | None]  # seconds, receiver, PRR, RSSI

EVERY_CHANNEL = frozenset(CHANNELS)
_SAME_BURST_S = 30  # receivers report one burst of probes over several seconds
_TIME, _PRR = operator.itemgetter(0), operator.itemgetter(2)


class Readings:
    """One sender's rows about the same channels, in columns: 26 bytes a row."""

    __slots__ = ("prrs", "receivers", "rssis", "times")

    def __init__(self) -> None:
        self.times, self.prrs, self.rssis = array("d"), array("d"), array("d")
        self.receivers = array("H")

    def add(self, at_s: float, receiver: int, prr: float, rssi: float | None) -> None:
        self.times.append(at_s)
        self.receivers.append(receiver)
        self.prrs.append(prr)
        self.rssis.append(math.nan if rssi is None else rssi)

    def finish(self, ids: Sequence[int]) -> None:
        """Put the rows in time order, and replace each receiver with its item of `ids`."""
        self.receivers = array("H", map(ids.__getitem__, self.receivers))
        if any(itertools.starmap(operator.gt, itertools.pairwise(self.times))):
            order = sorted(range(len(self.times)), key=self.times.__getitem__)
            for name in self.__slots__:
                column = getattr(self, name)
                setattr(self, name, array(column.typecode, map(column.__getitem__, order)))

    def since(self, first_s: float) -> Iterator[Reading]:
        """The rows, with their times counted from `first_s`."""
        columns = zip(self.times, self.receivers, self.prrs, self.rssis, strict=True)
        for at_s, receiver, prr, rssi in columns:
            yield round(at_s - first_s, 6), receiver, prr, None if math.isnan(rssi) else rssi

    def heard_by(self) -> set[int]:
        return set(itertools.compress(self.receivers, self.prrs))


class TraceFile:
    """Node ids count from 1, and times from the first row."""

    def __init__(
        self,
        readings: Mapping[int, Mapping[Channels, Readings]],
        addresses: dict[int, int],
        notes: list[str],
    ) -> None:
        self._readings = readings  # by sender, for every node
        # Ids by EUI-64, if the trace names nodes so. Otherwise they are its numbers plus one.
        self.addresses = addresses
        self.notes = notes
        self.nodes = tuple(readings)
        groups = [each for sent in readings.values() for each in sent.items()]
        # Those on which some link works at some time.
        self.channels = {c for channels, rows in groups if any(rows.prrs) for c in channels}
        self._first_s = min(rows.times[0] for _, rows in groups)
        self.length_s = round(max(rows.times[-1] for _, rows in groups) - self._first_s, 6)
        self.lists_dead_links = not all(all(rows.prrs) for _, rows in groups)

    def pairs(self) -> dict[Pair, bool]:
        """Each sender and receiver that have a row, and whether any frame ever gets through."""
        pairs: dict[Pair, bool] = {}
        for sender, sent in self._readings.items():
            listed, heard = _receivers(sent.values())
            pairs |= {(sender, receiver): receiver in heard for receiver in sorted(listed)}
        return pairs

    def count(self, senders: Collection[int], start_s: float, stop_s: float) -> int:
        """How many readings of some senders `changes` has to play between two times."""
        return sum(
            bisect.bisect(rows.times, self._first_s + stop_s)
            - bisect.bisect_left(rows.times, self._first_s + start_s)
            for sender in senders
            for groups in self._by_channel(sender).values()
            for _, rows in groups
        )

    def changes(
        self,
        pairs: Collection[Pair],
        mirrored: Collection[Pair],
        start_s: float,
        stop_s: float,
        missing_is_dead: bool,
    ) -> Iterator[bytes]:
        """What the links of `pairs` do between two times, as the series that `Trace` plays.

        Those in `mirrored` are copied to their way back.
        """
        for sender in sorted({sender for sender, _ in pairs}):
            for channel, groups in self._by_channel(sender).items():
                listed, heard = _receivers([rows for _, rows in groups])
                readings = self._merged(groups)
                if missing_is_dead:
                    readings = _with_gaps(filter(_PRR, readings), heard)
                    if self.lists_dead_links:
                        dead = itertools.filterfalse(_PRR, self._merged(groups))
                        readings = heapq.merge(dead, readings, key=_TIME)
                opening, later = bytearray(), bytearray()
                for at_us, receiver, prr, rssi in _between(readings, len(listed), start_s, stop_s):
                    series = later if at_us else opening
                    if (sender, receiver) in pairs:
                        series += pack(at_us, sender, receiver, channel, prr, rssi)
                    if (sender, receiver) in mirrored:
                        series += pack(at_us, receiver, sender, channel, prr, rssi)
                yield b"".join((opening, later))

    def _by_channel(self, sender: int) -> dict[int | None, list[tuple[Channels, Readings]]]:
        """The rows about each channel that a sender's rows name. None stands for the others."""
        sent = self._readings[sender]
        named = sorted({c for channels in sent if channels != EVERY_CHANNEL for c in channels})
        found: dict[int | None, list[tuple[Channels, Readings]]]
        found = {c: [each for each in sent.items() if c in each[0]] for c in named}
        if EVERY_CHANNEL in sent and len(named) < len(CHANNELS):
            found[None] = [(EVERY_CHANNEL, sent[EVERY_CHANNEL])]
        return found

    def _merged(self, groups: list[tuple[Channels, Readings]]) -> Iterator[Reading]:
        """One channel's readings. Of a link's at one instant, that about fewest channels holds."""
        widest_first = sorted(groups, key=lambda group: (-len(group[0]), sorted(group[0])))
        streams = [rows.since(self._first_s) for _, rows in widest_first]
        if len(streams) == 1:
            return streams[0]
        instants = itertools.groupby(heapq.merge(*streams, key=_TIME), _TIME)
        return (each for _, rows in instants for each in {row[1]: row for row in rows}.values())


def _receivers(groups: Collection[Readings]) -> tuple[set[int], set[int]]:
    """Those that have a row, and those of them that ever hear the sender."""
    listed = {receiver for rows in groups for receiver in set(rows.receivers)}
    return listed, {receiver for rows in groups for receiver in rows.heard_by()}


def _between(
    readings: Iterable[Reading], receivers: int, start_s: float, stop_s: float
) -> Iterator[tuple[int, int, float, float | None]]:
    """The readings up to `stop_s`, in µs from `start_s`. Last comes each link as it is at 0."""
    opening: dict[int, tuple[float, float | None]] = {}
    works: dict[int, float] = {}
    for at_s, receiver, prr, rssi in readings:
        at_us = round((at_s - start_s) * 1e6)
        # Links and channels are measured in turn, so the first reading of each also stands for
        # the time before it.
        if at_us <= 0 or receiver not in opening:
            opening[receiver] = prr, rssi
        elif at_s > stop_s:
            if len(opening) == receivers:
                break
        elif prr or works[receiver]:
            yield at_us, receiver, prr, rssi
        works[receiver] = prr
    for receiver, link in opening.items():
        yield 0, receiver, *link


def _with_gaps(heard: Iterable[Reading], alive: set[int]) -> Iterator[Reading]:
    """The readings, and a PRR of 0 for each receiver that missed a burst which others heard."""
    for burst in _bursts(heard):
        now = {reading[1] for reading in burst}
        yield from ((burst[0][0], receiver, 0.0, None) for receiver in sorted(alive - now))
        yield from burst
        alive = now


def _bursts(readings: Iterable[Reading]) -> Iterator[list[Reading]]:
    """One sender's readings on one channel, grouped by the burst of probes that they measure."""
    burst: dict[int, Reading] = {}
    began = 0.0
    for at_s, group in itertools.groupby(readings, _TIME):
        instant = {reading[1]: reading for reading in group}
        if burst and (burst.keys() & instant or at_s - began > _SAME_BURST_S):
            yield list(burst.values())
            burst = {}
        if not burst:
            began = at_s
        burst |= instant
    if burst:
        yield list(burst.values())
