"""K7 connectivity traces: a line of JSON, then a CSV row per link, channel and time."""

import functools
import itertools
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

from channel_broker.protocol import CHANNELS, MAX_NODE_ID
from channel_broker.radio.trace import Change
from orchestrator.errors import quoted
from orchestrator.inputs import limits
from orchestrator.inputs.table import CsvTable, Row
from orchestrator.inputs.testbeds import parse_eui64
from orchestrator.inputs.text import Source

_COLUMNS = {
    "datetime": ("timestamp", "time"),
    "src": ("source", "from"),
    "dst": ("destination", "to"),
    "channel": ("channels",),
    "mean_rssi": ("rssi",),
    "pdr": ("prr",),
}
_ALL_CHANNELS = ("", "-1", "none", "null")
_ADDRESSED = 1 << 64  # added to an EUI-64, to tell it from a number
_EMPTY = ("", "none", "null")
_SAME_BURST_S = 30  # receivers report one burst of probes over several seconds


class Measurement(NamedTuple):
    at_s: float
    receiver: int
    prr: float
    rssi: float | None


@dataclass(frozen=True)
class TraceFile:
    """Node ids count from 1, and times from the first row."""

    readings: dict[tuple[int, int], list[Measurement]]  # by sender and channel, in time order
    nodes: tuple[int, ...]
    channels: tuple[int, ...]  # those on which some link works at some time
    length_s: float
    lists_dead_links: bool
    # Ids by EUI-64, if the trace names nodes so. Otherwise they are its numbers plus one.
    addresses: dict[int, int]

    def pairs(self) -> dict[tuple[int, int], bool]:
        """Each sender and receiver that have a row, and whether any frame ever gets through."""
        rows = {(a, r.receiver, r.prr > 0) for (a, _), rs in self.readings.items() for r in rs}
        return {(sender, receiver): works for sender, receiver, works in sorted(rows)}

    def changes(self, start_s: float, stop_s: float, missing_is_dead: bool) -> list[Change]:
        """What the links do between two times of the trace, in µs from `start_s`."""
        changes: list[Change] = []
        for (sender, channel), readings in self.readings.items():
            latest: dict[int, float] = {}
            known = _with_gaps(readings, stop_s) if missing_is_dead else readings
            for at_s, receiver, prr, rssi in known:
                # Links and channels are measured in turn, so the first reading of each also
                # stands for the time before it.
                at_s = at_s if receiver in latest else 0
                if at_s <= stop_s and (prr or latest.get(receiver)):
                    at_us = round(max(0, at_s - start_s) * 1e6)
                    changes.append((at_us, sender, receiver, channel, prr, rssi))
                latest[receiver] = prr
        return sorted(changes, key=lambda change: change[0])


def _with_gaps(readings: list[Measurement], stop_s: float) -> list[Measurement]:
    """Up to `stop_s`, with a PRR of 0 for each receiver that missed a burst which others heard."""
    heard = [reading for reading in readings if reading.prr]
    known = [reading for reading in readings if not reading.prr]
    alive = {reading.receiver for reading in heard}
    for number, burst in enumerate(_bursts(heard) if heard else ()):
        if number and burst[0].at_s > stop_s:
            break
        now = {reading.receiver for reading in burst}
        known += burst
        known += [
            Measurement(burst[0].at_s, receiver, 0.0, None) for receiver in sorted(alive - now)
        ]
        alive = now
    return sorted(known, key=lambda reading: reading.at_s)


def _bursts(readings: list[Measurement]) -> Iterator[list[Measurement]]:
    """One sender's readings on one channel, grouped by the burst of probes that they measure."""
    burst: dict[int, Measurement] = {}
    began = readings[0].at_s
    for at_s, group in itertools.groupby(readings, key=lambda reading: reading.at_s):
        instant = {reading.receiver: reading for reading in group}
        if burst.keys() & instant or at_s - began > _SAME_BURST_S:
            yield list(burst.values())
            burst, began = {}, at_s
        burst |= instant
    yield list(burst.values())


def read_trace(source: Source) -> TraceFile:
    """The JSON line only describes the rows, so it is passed over like a title."""
    rows: defaultdict[tuple[int, int], list[Measurement]] = defaultdict(list)
    nodes: set[int] = set()
    seconds = functools.lru_cache(maxsize=1)(_seconds)
    table = CsvTable(source, _COLUMNS, ("datetime", "src", "dst", "pdr"), sparse=("src", "dst"))
    if "channel" not in table.columns:
        raise source.error(None, "the header has no column channel")
    count = 0
    for row in table:
        if row.cells.get("src", "").lower() in _EMPTY or row.cells.get("dst", "").lower() in _EMPTY:
            continue  # the format allows a row about all of a node's links, or about all links
        try:
            at_s = seconds(row.cells["datetime"])
        except (ValueError, OverflowError):
            problem = "datetime must be year first, like 2018-01-11T16:32:22"
            raise row.error(f"{problem}, not {quoted(row.cells['datetime'])}") from None
        sender, receiver = _node(row, "src"), _node(row, "dst")
        if sender == receiver:
            raise row.error("src and dst are the same node")
        nodes |= {sender, receiver}
        source.check_count(row.line, len(nodes), limits.NODES, "nodes")
        prr = row.ratio("pdr")
        reading = Measurement(at_s, receiver, prr, _rssi(row) if prr else None)
        channels = _channels(row)
        if (count := count + len(channels)) > limits.TRACE_READINGS:
            raise row.error(f"more than the limit of {limits.TRACE_READINGS} readings")
        for channel in channels:
            rows[sender, channel].append(reading)
    if not rows:
        raise source.error(None, "there are no rows with a src and a dst below the header")
    by_address = max(nodes) >= _ADDRESSED
    if by_address and min(nodes) < _ADDRESSED:
        raise source.error(None, "some nodes have numbers and others addresses")
    ids = {node: n if by_address else node + 1 for n, node in enumerate(sorted(nodes), 1)}
    first = min(reading.at_s for group in rows.values() for reading in group)
    readings = {
        (ids[key[0]], key[1]): [
            Measurement(round(at_s - first, 6), ids[receiver], prr, rssi)
            for at_s, receiver, prr, rssi in sorted(rows.pop(key), key=lambda each: each[:2])
        ]
        for key in sorted(rows)
    }
    return TraceFile(
        readings,
        tuple(ids.values()),
        tuple(sorted({key[1] for key, group in readings.items() if any(r.prr for r in group)})),
        max(group[-1].at_s for group in readings.values()),
        any(reading.prr == 0 for group in readings.values() for reading in group),
        {node - _ADDRESSED: id for node, id in ids.items() if by_address},
    )


def _seconds(text: str) -> float:
    """A date such as 01/02/2018 is not read: it could be in January or in February."""
    text = re.sub(r"^(\d\d)\.(\d\d)\.(\d{4})", r"\3-\2-\1", text)
    text = text.replace("/", "-").replace("_", "T")
    moment = datetime.fromisoformat(re.sub(r" (\d:)", r" 0\1", text))
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _node(row: Row, column: str) -> int:
    if (address := parse_eui64(row.cells[column])) is not None:
        return _ADDRESSED + address
    node = row.whole(column)
    if not 0 <= node < MAX_NODE_ID:
        raise row.error(f"{column} must be from 0 to {MAX_NODE_ID - 1}, not {node}")
    return node


def _rssi(row: Row) -> float | None:
    if row.cells.get("mean_rssi", "").lower() in _EMPTY:
        return None
    rssi = row.number("mean_rssi")
    if not -200 <= rssi <= 30:
        raise row.error(f"mean_rssi must be from -200 to 30, not {rssi:g}")
    return rssi


def _channels(row: Row) -> list[int]:
    text = row.cells.get("channel", "")
    if text.lower() in _ALL_CHANNELS:
        return list(CHANNELS)
    parts = re.split("[;,]", text.strip("[]")) if text.startswith("[") else [text]
    channels = [row.numbers.whole(row.line, "channel", part.strip()) for part in parts]
    if any(channel not in CHANNELS for channel in channels):
        raise row.error(f"channel must be from 11 to 26, not {quoted(text)}")
    return channels
