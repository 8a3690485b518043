"""Node positions and link tables from CSV."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from orchestrator.inputs import limits
from orchestrator.inputs.table import Row, Table
from orchestrator.inputs.text import Source

_Columns = Mapping[str, tuple[Callable[[Row, str], Any], Sequence[str]]]

_NODES: _Columns = {
    "id": (Row.whole, ("node", "node id", "mote", "mote id")),
    "x": (Row.number, ("x m", "pos x", "x pos")),
    "y": (Row.number, ("y m", "pos y", "y pos")),
    "root": (Row.flag, ("is root", "sink")),
    "external": (Row.flag, ()),
    "parent": (Row.whole, ("parent id",)),
    "drift_ppm": (Row.number, ()),
    "rate_ppm": (Row.number, ()),
}
_LINKS: _Columns = {
    "from": (Row.whole, ("src", "source", "sender", "from id")),
    "to": (Row.whole, ("dst", "dest", "destination", "receiver", "to id")),
    "prr": (Row.ratio, ("pdr",)),
    "channel": (Row.whole, ()),
    "rssi": (Row.number, ("rssi dbm", "mean rssi")),
}


class Sheet(NamedTuple):
    rows: list[tuple[int, dict[str, Any]]]  # the line, and the keys that a scenario would give
    ignored: list[str]  # headings that mean nothing here


def read_nodes(source: Source) -> Sheet:
    return _read(source, _NODES, ("id",), limits.NODES, "nodes")


def read_links(source: Source) -> Sheet:
    return _read(source, _LINKS, ("from", "to", "prr"), None, "links")


def _read(
    source: Source, columns: _Columns, required: Sequence[str], most: int | None, noun: str
) -> Sheet:
    table = Table(source, {name: others for name, (_, others) in columns.items()}, required)
    rows: list[tuple[int, dict[str, Any]]] = []
    for row in table:
        if len(rows) == most:
            raise row.error(f"more than the limit of {most} {noun}")
        rows.append((row.line, {name: columns[name][0](row, name) for name in row.cells}))
    if not rows:
        raise source.error(None, f"there are no {noun} below the header")
    return Sheet(rows, table.ignored)
