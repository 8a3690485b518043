"""Node positions, links and walls from CSV, and positions from IoT-LAB's JSON."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from orchestrator.errors import quoted
from orchestrator.inputs import limits
from orchestrator.inputs.json_document import is_json, read_json
from orchestrator.inputs.table import CsvTable, Row
from orchestrator.inputs.testbeds import (
    HostName,
    eui64_key,
    host_ids,
    parse_eui64,
    parse_host,
    read_iot_lab,
)
from orchestrator.inputs.text import Source

Columns = Mapping[str, tuple[Callable[[Row, str], Any], Sequence[str]]]


def _eui64(row: Row, column: str) -> int:
    if (address := parse_eui64(row.cells[column])) is None:
        problem = "must be eight bytes, as 02-00-00-00-00-00-00-01"
        raise row.error(f"{column} {problem}, not {quoted(row.cells[column])}")
    return address


def _host(row: Row, column: str) -> HostName:
    if (host := parse_host(row.cells[column])) is None:
        raise row.error(f"{column} must be like m3-1.lille, not {quoted(row.cells[column])}")
    return host


_NODES: Columns = {
    "id": (Row.whole, ("node", "node id", "mote", "mote id")),
    "x": (Row.number, ("x m", "pos x", "x pos")),
    "y": (Row.number, ("y m", "pos y", "y pos")),
    "root": (Row.flag, ("is root", "sink")),
    "external": (Row.flag, ()),
    "parent": (Row.whole, ("parent id",)),
    "eui64": (lambda row, column: _eui64(row, column).to_bytes(8).hex(":"), ()),
    "drift_ppm": (Row.number, ()),
    "rate_ppm": (Row.number, ()),
}
# What names the nodes of a table without ids. The first that it has counts.
_NAMES: Columns = {
    "network_address": (_host, ("hostname", "node hostname", "host")),
    "mac": (_eui64, ("eui64", "mac address", "address")),
}
_LINKS: Columns = {
    "from": (Row.whole, ("src", "source", "sender", "from id")),
    "to": (Row.whole, ("dst", "dest", "destination", "receiver", "to id")),
    "prr": (Row.ratio, ("pdr",)),
    "channel": (Row.whole, ()),
    "rssi": (Row.number, ("rssi dbm", "mean rssi")),
}
_WALLS: Columns = {
    "x1": (Row.number, ("from x", "x from", "x1 m")),
    "y1": (Row.number, ("from y", "y from", "y1 m")),
    "x2": (Row.number, ("to x", "x to", "x2 m")),
    "y2": (Row.number, ("to y", "y to", "y2 m")),
    "loss_db": (Row.number, ("loss", "attenuation", "attenuation db")),
}


@dataclass
class Sheet:
    rows: list[tuple[int | None, dict[str, Any]]]  # the line, and the keys of a scenario's entry
    ignored: list[str] = field(default_factory=list)  # headings that mean nothing here
    notes: list[str] = field(default_factory=list)
    named: bool = False  # the file has names or addresses, from which the ids were made
    addresses: dict[int, int] = field(default_factory=dict)  # EUI-64s, by id

    @property
    def warnings(self) -> list[str]:
        """What the user should know about how the file was read."""
        unread = ", ".join(map(quoted, self.ignored[:20]))
        return self.notes + ([f"not reading {unread}"] if unread else [])

    def root_the_lowest(self) -> None:
        """A testbed's list has no root. As in a trace, the lowest id stands in."""
        if not any(row.get("root") for _, row in self.rows):
            min((row for _, row in self.rows), key=lambda row: row["id"])["root"] = True


def read_nodes(source: Source, site: str | None = None) -> Sheet:
    """`site` chooses among the sites of IoT-LAB's JSON."""
    if is_json(source):
        sheet = Sheet([], named=True)
        placed = read_iot_lab(source, read_json(source), site, sheet.notes)
        ids = host_ids(source, [node.host for node in placed], sheet.notes)
        for id, node in zip(ids, placed, strict=True):
            sheet.rows.append((None, {"id": id, "x": node.x, "y": node.y, **eui64_key(node.eui64)}))
            if node.eui64 is not None:
                sheet.addresses[id] = node.eui64
        return sheet
    table = CsvTable(source, headings(_NODES), ("id",), instead=headings(_NAMES))
    sheet = read_rows(table, {**_NODES, **_NAMES}, limits.NODES, "nodes")
    if "id" not in table.columns:
        _make_ids(source, sheet)
    return sheet


def read_links(source: Source) -> Sheet:
    table = CsvTable(source, headings(_LINKS), ("from", "to", "prr"))
    sheet = read_rows(table, _LINKS, limits.LINES, "links")
    if diagonal := [line for line, row in sheet.rows if row["from"] == row["to"]]:
        sheet.rows = [(line, row) for line, row in sheet.rows if row["from"] != row["to"]]
        if not sheet.rows:
            raise source.error(None, "there are no links between two nodes below the header")
        sheet.notes.append(skipped_self_rows(diagonal))
    return sheet


def read_walls(source: Source) -> Sheet:
    table = CsvTable(source, headings(_WALLS), tuple(_WALLS))
    return read_rows(table, _WALLS, limits.WALLS, "walls")


def skipped_self_rows(lines: Sequence[int | None]) -> str:
    """The warning for the lines that give a link from a node to itself."""
    more = f", and {len(lines) - 1} more like it" if len(lines) > 1 else ""
    return f"skipping line {lines[0]}, a row from a node to itself{more}"


def headings(columns: Columns) -> dict[str, Sequence[str]]:
    """Each column's other names."""
    return {name: others for name, (_, others) in columns.items()}


def read_rows(table: CsvTable, columns: Columns, most: int, noun: str) -> Sheet:
    """At least one row, and up to `most`."""
    sheet = Sheet([], table.ignored)
    for row in table:
        table.source.check_count(row.line, len(sheet.rows) + 1, most, noun)
        sheet.rows.append((row.line, {name: columns[name][0](row, name) for name in row.cells}))
    if not sheet.rows:
        raise table.source.error(None, f"there are no {noun} below the header")
    return sheet


def _make_ids(source: Source, sheet: Sheet) -> None:
    sheet.named = True
    if "mac" in sheet.rows[0][1]:
        # As in a trace that names its nodes by address.
        order = sorted({row["mac"] for _, row in sheet.rows})
        sheet.addresses = dict(enumerate(order, 1))
        by_address = {address: id for id, address in sheet.addresses.items()}
        ids = [by_address[row["mac"]] for _, row in sheet.rows]
        for _, row in sheet.rows:
            row |= eui64_key(row.pop("mac"))
        sheet.notes.append("it names nodes by address; their ids follow that order")
    else:
        ids = host_ids(source, [row.pop("network_address") for _, row in sheet.rows], sheet.notes)
    rows: dict[int, tuple[int | None, dict[str, Any]]] = {}
    for id, (line, row) in zip(ids, sheet.rows, strict=True):
        if id in rows:
            raise source.error(line, "this node is listed twice")
        rows[id] = line, {"id": id, **row}
    sheet.rows = list(rows.values())
