"""Nodes that a testbed names by EUI-64 or by host name, and IoT-LAB's lists of them."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from channel_broker.protocol import EUI64_PREFIX
from orchestrator.errors import printable, quoted
from orchestrator.inputs import limits
from orchestrator.inputs.json_document import Fields
from orchestrator.inputs.text import Source

_EUI64 = re.compile(r"(?:0x)?[0-9a-f]{16}|[0-9a-f]{2}(?:[-: ][0-9a-f]{2}){7}", re.IGNORECASE)
_HOST = re.compile(r"([a-z][\w-]{0,40})-([0-9]{1,5})(?:\.([\w-]+)[\w.-]*)?", re.I | re.ASCII)
_UNPLACED = ("", "null", "none")


class HostName(NamedTuple):
    """`m3-12.lille.iot-lab.info` is board m3, number 12, at the site lille."""

    board: str
    number: int
    site: str


class Placed(NamedTuple):
    host: HostName
    x: float
    y: float
    eui64: int | None


def parse_eui64(text: str) -> int | None:
    """Eight bytes in hex, as a number; None for any other text."""
    return int(re.sub("[-: ]", "", text), 16) if _EUI64.fullmatch(text) else None


def eui64_key(address: int | None) -> dict[str, str]:
    """A node's `eui64`. An address of the form that we make from ids is left to follow its id."""
    if address is None or address.to_bytes(8).startswith(EUI64_PREFIX):
        return {}
    return {"eui64": address.to_bytes(8).hex(":")}


def parse_host(text: str) -> HostName | None:
    found = _HOST.fullmatch(text.lower())
    return HostName(found[1], int(found[2]), found[3] or "") if found else None


def host_ids(source: Source, hosts: Sequence[HostName], notes: list[str]) -> list[int]:
    """Each host's number. Every board counts from 1, so each further one adds a thousand."""
    if len(sites := sorted({host.site for host in hosts})) > 1:
        raise source.error(
            None,
            f"its nodes are at several sites, each with its own origin: {_names(sites)}; "
            "keep one, as gt-tsch import --site does",
        )
    counts = Counter(host.board for host in hosts)
    step = 1000 * (max(host.number for host in hosts) // 1000 + 1)
    boards = sorted(counts, key=lambda board: (-counts[board], board))
    offsets = {board: n * step for n, board in enumerate(boards)}
    if len(boards) > 1:
        examples = _names([f"{board}-1 is {offset + 1}" for board, offset in offsets.items()])
        notes.append(f"each kind of board has its own range of ids: {examples}")
    return [offsets[host.board] + host.number for host in hosts]


def lists_nodes(document: Any) -> bool:
    """Whether a JSON value looks like one of the lists that `read_iot_lab` takes."""
    return isinstance(document, list) or (isinstance(document, dict) and "items" in document)


def read_iot_lab(source: Source, document: Any, site: str | None, notes: list[str]) -> list[Placed]:
    """What `iotlab-status --nodes` prints, or Mercator's extracts of it: by site, or one site."""
    if not lists_nodes(document):
        raise source.error(None, 'not a list of IoT-LAB\'s nodes: it has no "items"')
    top = Fields(source, document if isinstance(document, dict) else {"items": document})
    placed, unplaced, heights, sites = [], [], set(), set()
    for item in _items(top):
        name = item.text("network_address")
        if not (host := parse_host(name)):
            raise item.error("network_address", f"must be like m3-1.lille, not {quoted(name)}")
        sites.add(host.site)
        if site is not None and host.site != site.lower():
            continue
        if not (_has(item, "x") and _has(item, "y")):  # it rides on a robot, or is not installed
            unplaced.append(f"{host.board}-{host.number}")
            continue
        x, y = (item.number(axis, None, -limits.COORDINATE_M, limits.COORDINATE_M) for axis in "xy")
        heights.add(item.number("z") if _has(item, "z") else 0)
        placed.append(Placed(host, x, y, parse_eui64(item.text("mac", ""))))
        source.check_count(None, len(placed), limits.NODES, "nodes")
    if site is not None and site.lower() not in sites:
        raise source.error(None, f"--site {printable(site)}: its sites are {_names(sorted(sites))}")
    if not placed:
        raise source.error(None, "it lists no node with x and y")
    if unplaced:
        notes.append(f"leaving out the nodes without x and y: {_names(unplaced)}")
    if len(heights) > 1:
        notes.append("not reading the nodes' heights (z)")
    return placed


def _items(top: Fields) -> Iterator[Fields]:
    for item in top.objects("items"):
        yield from item.objects("nodes") if "nodes" in item else [item]


def _has(item: Fields, axis: str) -> bool:
    return str(item.get(axis, "")).strip().lower() not in _UNPLACED


def _names(names: Sequence[str]) -> str:
    return printable(", ".join(names))
