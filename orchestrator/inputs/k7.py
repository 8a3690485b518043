"""K7 connectivity traces: a line of JSON, then a CSV row per link, channel and time."""

import re
from array import array
from collections import defaultdict
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Generic, TypeVar

from channel_broker.protocol import MAX_NODE_ID
from orchestrator.errors import quoted
from orchestrator.inputs import limits
from orchestrator.inputs.readings import EVERY_CHANNEL, Channels, Readings, TraceFile
from orchestrator.inputs.sheets import skipped_self_rows
from orchestrator.inputs.table import CsvTable, Row
from orchestrator.inputs.testbeds import parse_eui64
from orchestrator.inputs.text import Source

T = TypeVar("T")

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
_REMEMBERED = 50_000


class _Column(Generic[T]):
    """Reads one column. A trace repeats a few values many times, so each is parsed once."""

    def __init__(self, name: str, parse: Callable[[Row, str], T]) -> None:
        self._name, self._parse = name, parse
        self._known: dict[str | None, T] = {}

    def read(self, row: Row) -> T:
        if (text := row.cells.get(self._name)) not in self._known:
            if len(self._known) > _REMEMBERED:
                self._known.clear()
            self._known[text] = self._parse(row, self._name)
        return self._known[text]


def read_trace(source: Source) -> TraceFile:
    """Read a trace row by row. The JSON line only describes the rows, so it is passed over."""
    required, sparse = ("datetime", "src", "dst", "pdr"), ("src", "dst")
    table = CsvTable(source, _COLUMNS, required, sparse=sparse, most_lines=limits.TRACE_LINES)
    if "channel" not in table.columns:
        raise source.error(None, "the header has no column channel")
    times, channels = _Column("datetime", _time), _Column("channel", _channels)
    senders, receivers = _Column("src", _node), _Column("dst", _node)
    prrs, rssis = _Column("pdr", Row.ratio), _Column("mean_rssi", _rssi)
    rows: defaultdict[tuple[int, Channels], Readings] = defaultdict(Readings)
    places: dict[int, int] = {}  # of the nodes, in the order in which they first appear
    to_itself = array("L")  # the lines of such rows
    for row in table:
        sender, receiver = senders.read(row), receivers.read(row)
        if sender is None or receiver is None:
            continue  # the format allows a row about all of a node's links, or about all links
        if sender == receiver:
            to_itself.append(row.line)
            continue
        if sender not in places or receiver not in places:
            for node in (sender, receiver):
                places.setdefault(node, len(places))
            source.check_count(row.line, len(places), limits.NODES, "nodes")
        at_s, prr = times.read(row), prrs.read(row)
        rssi = rssis.read(row) if prr else None
        rows[sender, channels.read(row)].add(at_s, places[receiver], prr, rssi)
    if not rows:
        which = "between two nodes" if to_itself else "with a src and a dst"
        raise source.error(None, f"there are no rows {which} below the header")
    by_address = max(places) >= _ADDRESSED
    if by_address and min(places) < _ADDRESSED:
        raise source.error(None, "some nodes have numbers and others addresses")
    ids = {node: n if by_address else node + 1 for n, node in enumerate(sorted(places), 1)}
    by_place = [ids[node] for node in places]
    by_sender: dict[int, dict[Channels, Readings]] = {id: {} for id in ids.values()}
    for (sender, measured), readings in rows.items():
        readings.finish(by_place)
        by_sender[ids[sender]][measured] = readings
    addresses = {node - _ADDRESSED: id for node, id in ids.items() if by_address}
    return TraceFile(by_sender, addresses, [skipped_self_rows(to_itself)] if to_itself else [])


def _time(row: Row, column: str) -> float:
    try:
        return _seconds(row.cells[column])
    except (ValueError, OverflowError):
        problem = "must be year first, like 2018-01-11T16:32:22"
        raise row.error(f"{column} {problem}, not {quoted(row.cells[column])}") from None


def _seconds(text: str) -> float:
    """A date such as 01/02/2018 is not read: it could be in January or in February."""
    text = re.sub(r"^(\d\d)\.(\d\d)\.(\d{4})", r"\3-\2-\1", text)
    text = text.replace("/", "-").replace("_", "T")
    moment = datetime.fromisoformat(re.sub(r" (\d:)", r" 0\1", text))
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _node(row: Row, column: str) -> int | None:
    if row.cells.get(column, "").lower() in _EMPTY:
        return None
    if (address := parse_eui64(row.cells[column])) is not None:
        return _ADDRESSED + address
    node = row.whole(column)
    if not 0 <= node < MAX_NODE_ID:
        raise row.error(f"{column} must be from 0 to {MAX_NODE_ID - 1}, not {node}")
    return node


def _rssi(row: Row, column: str) -> float | None:
    if row.cells.get(column, "").lower() in _EMPTY:
        return None
    rssi = row.number(column)
    if not -200 <= rssi <= 30:
        raise row.error(f"{column} must be from -200 to 30, not {rssi:g}")
    return rssi


def _channels(row: Row, column: str) -> Channels:
    text = row.cells.get(column, "")
    if text.lower() in _ALL_CHANNELS:
        return EVERY_CHANNEL
    parts = re.split("[;,]", text.strip("[]")) if text.startswith("[") else [text]
    channels = frozenset(row.numbers.whole(row.line, column, part.strip()) for part in parts)
    if not channels <= EVERY_CHANNEL:
        raise row.error(f"{column} must be from 11 to 26, not {quoted(text)}")
    return channels
