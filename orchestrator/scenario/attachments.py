"""The files that a scenario names: read once, parsed, and kept for the run's folder."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from channel_broker.radio.links import LinkEntry, Links
from channel_broker.radio.mobility import Route
from channel_broker.radio.sinr import Sinr, Wall
from channel_broker.radio.trace import Trace
from node_agent.base.settings import SettingError
from orchestrator.errors import InputError
from orchestrator.inputs import limits
from orchestrator.inputs.bonnmotion import is_bonnmotion, read_movements
from orchestrator.inputs.json_document import is_json
from orchestrator.inputs.k7 import read_trace
from orchestrator.inputs.moves import Move, read_moves
from orchestrator.inputs.readings import TraceFile
from orchestrator.inputs.sheets import Sheet, read_links, read_nodes, read_walls
from orchestrator.inputs.text import Source
from orchestrator.scenario.checking import setting_error
from orchestrator.scenario.document import Origin
from orchestrator.scenario.plugins import blaming
from orchestrator.scenario.tables import Document, NodeEntry, checked_link, checked_wall

T = TypeVar("T")

# Each entry with the words that a message uses to point at it.
Located = list[tuple[str, T]]


@dataclasses.dataclass
class Attachments:
    nodes: Located[NodeEntry] | None = None
    links: Located[LinkEntry] | None = None
    trace: TraceFile | None = None
    walls: list[Wall] | None = None
    moves: list[list[Move]] = dataclasses.field(default_factory=list)  # of each file
    routes: list[Route] = dataclasses.field(default_factory=list)
    copies: dict[str, bytes] = dataclasses.field(default_factory=dict)  # by name in a run's folder
    # By table and key.
    renamed: dict[tuple[str, str], str | list[str]] = dataclasses.field(default_factory=dict)

    def keep(self, file: Source, copy: str) -> str:
        """Keep a file for the run's folder, and return its name there."""
        copy = f"scenario-{copy}.gz" if file.gzipped else f"scenario-{copy}"
        self.copies[copy] = file.data
        return copy


def attach(document: Document, origin: Origin, warnings: list[str]) -> Attachments:
    """Read the files of the topology, the link model and the mobility."""
    found = Attachments()

    def keep(file: Source, table: str, key: str, copy: str) -> Source:
        found.renamed[table, key] = found.keep(file, copy)
        return file

    radio, nodes = document.radio.settings, document.topology.nodes
    if isinstance(radio, Trace.Settings):
        file = origin.named_file(radio.trace, "radio.trace", limits.TRACE_BYTES)
        found.trace = read_trace(keep(file, "radio", "trace", "trace.k7"))
        warnings += [f"{file.name}: {note}" for note in found.trace.notes]
    if isinstance(nodes, str):
        file = origin.named_file(nodes, "topology.nodes", limits.TABLE_BYTES)
        keep(file, "topology", "nodes", "nodes.json" if is_json(file) else "nodes.csv")
        sheet = read_nodes(file)
        if sheet.addresses and found.trace and found.trace.addresses:
            _take_ids(file, sheet, found.trace)
        if sheet.named and not any(entry.root for entry in document.node):
            sheet.root_the_lowest()
        found.nodes = _entries(NodeEntry, file, sheet, warnings)
    elif nodes is not None:
        found.nodes = [(f"topology.nodes[{n}]", entry) for n, entry in enumerate(nodes)]
    links = radio.links if isinstance(radio, Links.Settings) else None
    if isinstance(links, str):
        file = origin.named_file(links, "radio.links", limits.TABLE_BYTES)
        sheet = read_links(keep(file, "radio", "links", "links.csv"))
        found.links = _entries(checked_link, file, sheet, warnings)
    elif links is not None:
        found.links = []
        for n, entry in enumerate(links):
            with blaming(where := f"radio.links[{n}]"):
                found.links.append((where, checked_link(**vars(entry))))
    walls = radio.walls if isinstance(radio, Sinr.Settings) else None
    if isinstance(walls, str):
        file = origin.named_file(walls, "radio.walls", limits.TABLE_BYTES)
        sheet = read_walls(keep(file, "radio", "walls", "walls.csv"))
        found.walls = [wall for _, wall in _entries(checked_wall, file, sheet, warnings)]
    elif walls is not None:
        if len(walls) > limits.WALLS:
            raise InputError(f"radio.walls has more than the limit of {limits.WALLS} walls")
        found.walls = list(walls)
        for n, wall in enumerate(walls):
            with blaming(f"radio.walls[{n}]"):
                checked_wall(*wall.from_, *wall.to, wall.loss_db)
    if isinstance(names := document.mobility.file, tuple):
        found.renamed["mobility", "file"] = _side_by_side(names, origin, found)
    elif names is not None:
        file = origin.named_file(names, "mobility.file", limits.MOBILITY_BYTES)
        if is_bonnmotion(file):
            keep(file, "mobility", "file", "mobility.movements")
            found.routes, notes = read_movements(file)
            warnings += [f"{file.name}: {note}" for note in notes]
        else:
            found.moves = [read_moves(keep(file, "mobility", "file", "mobility.dat"))]
    return found


def _side_by_side(names: Sequence[str], origin: Origin, found: Attachments) -> list[str]:
    """Read a list of Cooja's mobility files, and return the names of their copies."""
    copies = []
    for n, name in enumerate(names):
        file = origin.named_file(name, f"mobility.file[{n}]", limits.MOBILITY_BYTES // len(names))
        if is_bonnmotion(file):
            raise file.error(None, "a BonnMotion file cannot be in a list; name it alone")
        found.moves.append(read_moves(file))
        copies.append(found.keep(file, f"mobility-{n + 1}.dat"))
    return copies


def _take_ids(file: Source, sheet: Sheet, trace: TraceFile) -> None:
    """Where the table and the trace both have addresses, those tell which node is which."""
    ids = {id: trace.addresses.get(address) for id, address in sheet.addresses.items()}
    rows = [(line, {**row, "id": id}) for line, row in sheet.rows if (id := ids.get(row["id"]))]
    if not rows:
        raise file.error(None, "none of its addresses is in radio.trace")
    if absent := len(sheet.rows) - len(rows):
        sheet.notes.append(f"leaving out {absent} of its nodes, which are not in radio.trace")
    sheet.rows = rows


def _entries(kind: Callable[..., T], file: Source, sheet: Sheet, warnings: list[str]) -> Located[T]:
    warnings += [f"{file.name}: {warning}" for warning in sheet.warnings]
    entries = []
    for line, row in sheet.rows:
        fields: dict[str, Any] = {"from_" if key == "from" else key: v for key, v in row.items()}
        try:
            entries.append((file.where(line), kind(**fields)))
        except SettingError as error:
            raise file.error(line, setting_error("", error)) from None
    return entries
