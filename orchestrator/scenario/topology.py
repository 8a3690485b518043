"""The nodes of a scenario: listed, generated or taken from its links, then amended and checked."""

import dataclasses
import math
import random
from collections.abc import Iterable, Mapping
from typing import Any

from channel_broker.protocol import EUI64_PREFIX, eui64
from node_agent.base.addresses import HOST_ID, parse_eui64
from node_agent.mac.security import SecuritySettings
from node_agent.wire import interface_id
from orchestrator.errors import InputError
from orchestrator.inputs import limits
from orchestrator.scenario import layouts
from orchestrator.scenario.attachments import Attachments, Located
from orchestrator.scenario.checking import check, to_toml
from orchestrator.scenario.document import merged
from orchestrator.scenario.energy import Energy, with_profile
from orchestrator.scenario.keys import PledgeKeys, keys_of, pledge_keys
from orchestrator.scenario.radio import fixed_spec
from orchestrator.scenario.tables import Document, NodeEntry

_RANDOM_PITCH_M = 30  # by default a random topology is as dense as the default grid
_GOOD_PRR = 0.5  # of the best that the model can give
_OWN_TABLES = ("tsch", "rpl", "scheduler")


@dataclasses.dataclass(frozen=True)
class CheckedNode:
    id: int
    x: float
    y: float
    root: bool
    external: bool
    parent: int | None  # the only neighbour that may be its parent
    drift_ppm: float
    rate_ppm: float
    eui64: bytes
    firmware: str | None  # its name
    security: SecuritySettings | None = None  # for firmware, the keys that it should have
    discard: float = 0  # the share of the datagrams to forward that it drops
    own: Mapping[str, Any] = dataclasses.field(default_factory=dict, hash=False)  # by table
    order: int = 0  # its place in the topology's list
    absent: bool = False  # until an event adds it
    routing: str | None = None  # the name of its own routing plug-in; empty for none
    psk: PledgeKeys | None = None  # if it has to join to get `security`
    tx_power_dbm: float = 0
    energy: Energy = dataclasses.field(default_factory=Energy)


def build_nodes(document: Document, files: Attachments) -> tuple[CheckedNode, ...]:
    topology = document.topology
    if topology.kind != "explicit":
        entries = _generate(document, files)
    elif files.nodes is not None:
        entries = _by_id(files.nodes)
    else:
        entries = _from_links(document, files)
    check_count(len(entries))
    if isinstance(topology.roots, tuple):
        _check_roots(topology.roots, entries)
        roots = set(topology.roots)
        entries = {n: dataclasses.replace(entry, root=n in roots) for n, entry in entries.items()}
    amendments = [(f"node[{n}]", entry) for n, entry in enumerate(document.node)]
    for node, amendment in _by_id(amendments).items():
        if node not in entries:
            raise InputError(f"[[node]] amends node {node}, which is not in the topology")
        given = {key: value for key, value in vars(amendment).items() if value is not None}
        entries[node] = NodeEntry(**merged(vars(entries[node]), given))
    if not any(entry.root for entry in entries.values()):
        raise InputError(
            "topology has no root: give a node root = true, or list ids in topology.roots"
        )
    _check_pins(entries)
    listed = len(entries)
    for number, event in sorted(enumerate(document.event), key=lambda each: each[1].at_s):
        if event.action == "add" and event.node is not None and event.node not in entries:
            keys = {"id": event.node, "x": event.x, "y": event.y, "firmware": event.firmware}
            entries[event.node] = check(NodeEntry, keys, f"event[{number}]", (), [])
    check_count(len(entries))
    nodes = _resolve(document, {n: _with_firmware(document, e) for n, e in entries.items()})
    order = {node: number for number, node in enumerate(entries)}
    return tuple(
        dataclasses.replace(node, order=order[node.id], absent=order[node.id] >= listed)
        for node in nodes
    )


def check_count(count: int) -> None:
    if count > limits.NODES:
        raise InputError(f"topology has {count} nodes, more than the limit of {limits.NODES}")


def check_host_address(nodes: Iterable[CheckedNode]) -> None:
    """Refuse a node with the host's address. A stored run may have one, and must still open."""
    for node in nodes:
        if interface_id(node.eui64) == HOST_ID:
            eui64_text = node.eui64.hex(":")
            raise InputError(
                f"node {node.id} has eui64 {eui64_text}, which gives the host's address"
            )


def _by_id(located: Located[NodeEntry]) -> dict[int, NodeEntry]:
    entries: dict[int, NodeEntry] = {}
    for where, entry in located:
        if entry.id in entries:
            raise InputError(f"{where}: duplicate id {entry.id}")
        entries[entry.id] = entry
    return entries


def _check_roots(roots: tuple[int, ...], ids: Mapping[int, object] | range) -> None:
    if not roots:
        raise InputError("topology.roots is empty, so there is no root")
    for node in roots:
        if node not in ids:
            raise InputError(f"topology.roots names node {node}, which is not in the topology")


def _from_links(document: Document, files: Attachments) -> dict[int, NodeEntry]:
    if files.trace:
        ids = list(files.trace.nodes)
    else:
        ids = sorted({node for _, link in files.links or () for node in (link.from_, link.to)})
    if not ids:
        raise InputError(
            'topology is missing: list its nodes, or set its kind to "line", "chains", "grid" '
            'or "random"'
        )
    chosen = any(entry.root for entry in document.node)
    return {node: NodeEntry(node, root=node == ids[0] and not chosen) for node in ids}


def _generate(document: Document, files: Attachments) -> dict[int, NodeEntry]:
    topology = document.topology
    sizes = {
        "chains": 1 + topology.chains * topology.hops,
        "grid": topology.rows * topology.columns,
    }
    count = sizes.get(topology.kind, topology.count)
    check_count(count)
    spread = 0 if isinstance(topology.roots, tuple) else topology.roots or 1
    if spread > count:
        raise InputError(f"topology.roots is {spread}, but there are only {count} nodes")
    roots = list(range(1, spread + 1))
    if topology.kind == "line":
        points = layouts.grid(1, count, topology.spacing_m)
    elif topology.kind == "chains":
        points = layouts.chains(topology.chains, topology.hops, topology.spacing_m)
    elif topology.kind == "grid":
        points = layouts.grid(topology.rows, topology.columns, topology.spacing_m)
        roots = layouts.grid_roots(topology.rows, topology.columns, spread)
    else:
        side = round(_RANDOM_PITCH_M * math.sqrt(count))
        area = (topology.width_m or side, topology.height_m or side)
        seed = document.seed if topology.seed is None else topology.seed
        points, rngs = layouts.scatter(count, *area, spread, seed)
        if isinstance(topology.roots, tuple):
            _check_roots(topology.roots, range(1, count + 1))
            roots = list(topology.roots)
        if document.radio.positional:
            spec = fixed_spec(document, files, dict(enumerate(points, 1)))
            share = _GOOD_PRR if topology.min_prr is None else topology.min_prr
            least = share * spec["settings"].get("prr", 1)
            if topology.min_neighbors is None:
                points = layouts.connect(spec, roots, rngs, least, *area)
            else:
                points = layouts.place_in_turn(spec, topology.min_neighbors, rngs, least, *area)
    marked = set(roots)
    return {n: NodeEntry(n, x, y, root=n in marked) for n, (x, y) in enumerate(points, 1)}


def _check_pins(entries: Mapping[int, NodeEntry]) -> None:
    pins = [(node, entry.parent) for node, entry in entries.items() if entry.parent is not None]
    for node, parent in pins:
        if parent not in entries:
            raise InputError(f"node {node} has parent = {parent}, which is not in the topology")
    if pins:
        import networkx as nx  # slow to import, and most scenarios pin nothing

        for cycle in nx.simple_cycles(nx.DiGraph(pins)):
            path = " -> ".join(map(str, [*cycle[:20], cycle[0]]))
            raise InputError(f"the parents form a cycle: {path}")


def _with_firmware(document: Document, entry: NodeEntry) -> NodeEntry:
    name = entry.firmware
    if name is None and document.firmware and not entry.external:
        name = document.firmware.roots if entry.root else document.firmware.nodes
    if not name:
        return entry
    for key in "external", "parent", "rate_ppm", "security", "discard", "routing", *_OWN_TABLES:
        if getattr(entry, key):
            raise InputError(f"node {entry.id} has {key}, but it runs the firmware {name}")
    coojas = (entry.id.to_bytes(2, "big") * 4).hex(":")
    return dataclasses.replace(entry, firmware=name, eui64=entry.eui64 or coojas)


def _resolve(document: Document, entries: Mapping[int, NodeEntry]) -> tuple[CheckedNode, ...]:
    nodes, addresses, power = [], _addresses(entries), document.radio.tx_power_dbm
    placed = any(entry.x is not None for entry in entries.values())
    for node, (x, y) in zip(sorted(entries), layouts.circle(len(entries)), strict=True):
        entry = entries[node]
        if entry.x is not None and entry.y is not None:
            x, y = entry.x, entry.y
        elif document.radio.positional:
            raise InputError(
                f'node {node} has no x and y, and radio.model "{document.radio.model}" needs them'
            )
        elif placed:
            raise InputError(f"node {node} has no x and y; give them for every node or for none")
        for key in "discard", "routing":
            if entry.external and getattr(entry, key):
                raise InputError(f"node {node} has {key}, but another program plays it")
        if entry.root:
            for key, reason in (
                ("parent", "has no parent"),
                ("drift_ppm", "keeps the network's time"),
                ("rate_ppm", "makes no traffic"),
                ("discard", "is where packets end"),
            ):
                if getattr(entry, key):
                    raise InputError(f"node {node} has {key}, but a root {reason}")
            drift = rate = 0.0
        else:
            drift = _drift(document, node) if entry.drift_ppm is None else entry.drift_ppm
            rate = document.traffic.rate_ppm if entry.rate_ppm is None else entry.rate_ppm
        has_keys = bool(entry.root or entry.firmware)
        nodes.append(
            CheckedNode(
                node,
                x,
                y,
                bool(entry.root),
                bool(entry.external),
                entry.parent,
                drift,
                rate,
                addresses[node],
                entry.firmware or None,
                keys_of(node, entry.security, document.security),
                entry.discard or 0,
                {table: keys for table in _OWN_TABLES if (keys := getattr(entry, table))},
                routing=entry.routing,
                psk=pledge_keys(node, entry.security, document.security, document.seed, has_keys),
                tx_power_dbm=power if entry.tx_power_dbm is None else entry.tx_power_dbm,
                energy=_energy(document.energy, entry),
            )
        )
    return tuple(nodes)


def _energy(common: Energy, entry: NodeEntry) -> Energy:
    if not entry.energy:
        return common
    try:
        return check(Energy, to_toml(common) | with_profile(entry.energy), "energy", (), [])
    except InputError as error:
        raise InputError(f"node {entry.id}: {error}") from None


def _addresses(entries: Mapping[int, NodeEntry]) -> dict[int, bytes]:
    owners: dict[bytes, int] = {}
    for node, entry in entries.items():
        address = eui64(node) if entry.eui64 is None else parse_eui64(entry.eui64)
        if address.startswith(EUI64_PREFIX) and address not in (eui64(node), eui64(0)):
            raise InputError(f"node {node} has eui64 {entry.eui64}, the default of another id")
        if owners.setdefault(address, node) != node:
            raise InputError(f"nodes {owners[address]} and {node} have the same eui64")
    return {node: address for address, node in owners.items()}


def _drift(document: Document, node: int) -> float:
    bound = document.clock.drift_ppm
    return random.Random(f"{document.seed}/drift/{node}").uniform(-bound, bound) if bound else 0.0
