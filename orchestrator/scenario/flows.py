"""The `[[flow]]` tables, worked out into what each node sends."""

import dataclasses
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from node_agent.apps.traffic import (
    HOST,
    MAX_PAYLOAD,
    MAX_RATE_PPM,
    ROOT,
    FlowPlan,
    ListedPacket,
    TrafficPlan,
)
from orchestrator.errors import InputError
from orchestrator.inputs import limits
from orchestrator.inputs.text import Source
from orchestrator.inputs.times import read_times
from orchestrator.scenario.attachments import Attachments
from orchestrator.scenario.checking import to_plain
from orchestrator.scenario.document import Origin
from orchestrator.scenario.flow_table import Ends, FlowEntry
from orchestrator.scenario.tables import Document
from orchestrator.scenario.topology import CheckedNode

FIRST_PORT = 61618  # after the defaults of `[traffic]`; up to 61631, 6LoWPAN needs 4 bits for one


@dataclasses.dataclass(frozen=True)
class CheckedFlow:
    """A checked flow. Its `entry` has every key that is read, and names the copy of its file."""

    entry: FlowEntry
    destinations: Mapping[int, Sequence[int]] = dataclasses.field(hash=False)  # by source
    packets: Mapping[int, Sequence[ListedPacket]] = dataclasses.field(hash=False)  # of a file
    peers: Sequence[int] = dataclasses.field(default=(), hash=False)  # who runs its application

    def plan(
        self,
        node: int,
        window: tuple[float, float],
        reboots_s: Sequence[float],
        settings: Mapping[str, Any],
    ) -> dict[str, Any]:
        """One node's `FlowPlan`, as plain data. `settings` are by application."""
        plan = FlowPlan(self.entry.name, TrafficPlan(self.entry.traffic(), *window))
        values = dataclasses.asdict(plan) | {
            "destinations": self.destinations.get(node, ()),
            "packets": self.packets.get(node, ()),
        }
        if (name := self.entry.application) and node in self.peers:
            values |= {"application": name, "application_settings": to_plain(settings[name])}
            values |= {"peers": self.peers, "reboots_s": reboots_s}
        return values


def build_flows(
    document: Document,
    nodes: Sequence[CheckedNode],
    origin: Origin,
    files: Attachments,
    warnings: list[str],
) -> tuple[CheckedFlow, ...]:
    """Each flow's file is added to `files.copies`."""
    if len(document.flow) > limits.FLOWS:
        raise InputError(f"more than the limit of {limits.FLOWS} flows")
    pairing, flows = _Pairing(nodes), []
    ours = [node.id for node in nodes if not (node.firmware or node.external)]
    for index, entry in enumerate(_complete(document)):
        key = f"flow[{index}]"
        if entry.file is None:
            destinations = pairing.pairs(entry.from_, entry.to, f"{key}.")
            most = max(map(len, destinations.values()))
            if (entry.rate_ppm or 0) * most > MAX_RATE_PPM:
                problem = f"is above the limit of {MAX_RATE_PPM} in all"
                raise InputError(f"{key}.rate_ppm, to each of {most} nodes, {problem}")
            flows.append(CheckedFlow(entry, destinations, {}, ours if entry.application else ()))
            continue
        file = origin.named_file(entry.file, f"{key}.file", limits.TABLE_BYTES)
        copy = f"scenario-flow-{index + 1}.csv{'.gz' if file.gzipped else ''}"
        files.copies[copy] = file.data
        pairing.check(entry.from_, entry.to, f"{key}.")
        packets = _listed(file, entry, document, pairing, warnings)
        flows.append(CheckedFlow(dataclasses.replace(entry, file=copy), {}, packets))
    return tuple(flows)


def _complete(document: Document) -> Iterator[FlowEntry]:
    """The entries with their defaults, and each with a port that nothing else has."""
    traffic, entries = document.traffic, document.flow
    given = {port for each in entries for port in (each.port, each.source_port)}
    taken = {traffic.port, traffic.source_port, *given}
    free = (port for port in itertools.count(FIRST_PORT) if port not in taken)
    ports = [entry.port or next(free) for entry in entries]
    for index, (entry, port) in enumerate(zip(entries, ports, strict=True)):
        key, settings = f"flow[{index}]", dataclasses.asdict(entry.traffic())
        if any(other.name == entry.name for other in entries[:index]):
            raise InputError(f'{key}.name: two flows are called "{entry.name}"')
        if port in (traffic.port, traffic.source_port, *ports[:index]):
            raise InputError(f"{key}.port {port} is in use: each flow needs a port of its own")
        if entry.reply and settings["source_port"] in (traffic.port, *ports):
            raise InputError(
                f"{key}.source_port {settings['source_port']} is a port that packets are sent to, "
                "so it cannot take the replies: choose another"
            )
        settings["port"] = port
        read = {name: value for name, value in settings.items() if name not in entry.unread()}
        yield dataclasses.replace(entry, **read)


def _listed(
    file: Source, entry: FlowEntry, document: Document, pairing: "_Pairing", warnings: list[str]
) -> dict[int, list[ListedPacket]]:
    """Each source's packets, in the order of time."""
    sheet, packets = read_times(file), defaultdict[int, list[ListedPacket]](list)
    warnings += [f"{file.name}: {warning}" for warning in sheet.warnings]
    late, usual_size = 0, entry.traffic().payload_bytes
    for line, row in sorted(sheet.rows, key=lambda each: each[1]["time_s"]):
        time_s, size = row["time_s"], row.get("payload_bytes", usual_size)
        if time_s < 0:
            raise file.error(line, f"time_s must be 0 or more, not {time_s:g}")
        if not 4 <= size <= MAX_PAYLOAD:
            raise file.error(line, f"payload_bytes must be from 4 to {MAX_PAYLOAD}, not {size}")
        if time_s >= document.duration_s:
            late += 1
            continue
        ends = row.get("from", entry.from_), row.get("to", entry.to)
        for source, destinations in pairing.pairs(*ends, f"{file.where(line)}: ").items():
            packets[source] += [(document.warmup_s + time_s, to, size) for to in destinations]
    if late:
        warnings.append(
            f"{file.name}: leaving out {late} of its {len(sheet.rows)} times, which are not within "
            f"duration_s, {document.duration_s:g}; times count from the end of the warm-up"
        )
    return dict(packets)


class _Pairing:
    """Turns `from` and `to` into ids. `where` begins each message."""

    def __init__(self, nodes: Sequence[CheckedNode]) -> None:
        self._nodes = {node.id: node for node in nodes}
        self._roots = [node for node in nodes if node.root]
        self._all = [n.id for n in nodes if not (n.root or n.firmware or n.external)]
        self._count = 0

    def check(self, from_: Ends, to: Ends, where: str) -> tuple[list[int], list[int]]:
        return self._ids(from_, f"{where}from"), self._ids(to, f"{where}to")

    def pairs(self, from_: Ends, to: Ends, where: str) -> dict[int, list[int]]:
        """Each source's destinations, of which `ROOT` is the root that it has at the time."""
        sources, targets = self.check(from_, to, where)
        if to in ("root", "host"):
            sources = [id for id in sources if not self._nodes[id].root]
            targets = [ROOT if to == "root" else HOST]
        self._count += len(targets) * (1 if from_ == "root" else len(sources))
        if self._count > limits.FLOW_PAIRS:
            raise InputError(
                f"{where}to: the flows have more than the limit of {limits.FLOW_PAIRS} "
                "pairs of nodes and packets from files"
            )
        pairs = defaultdict[int, list[int]](list)
        for target in targets:
            for source in [self._nearest_root(target)] if from_ == "root" and sources else sources:
                if source != target:
                    pairs[source].append(target)
        if not pairs:
            raise InputError(f"{where}from and to leave no node with another to send to")
        return dict(pairs)

    def _ids(self, ends: Ends, key: str) -> list[int]:
        if ends == "all":
            return self._all
        if isinstance(ends, str):
            ids = [root.id for root in self._roots]
        else:
            ids = sorted({ends} if isinstance(ends, int) else set(ends))
        for id in ids:
            if (node := self._nodes.get(id)) is None:
                raise InputError(f"{key}: there is no node {id}")
            if node.firmware or node.external:
                raise InputError(
                    f"{key}: node {id} {'runs firmware' if node.firmware else 'is external'}, "
                    "so it can forward a flow's packets, but not send or take them"
                )
        return ids

    def _nearest_root(self, id: int) -> int:
        place = self._nodes[id].x, self._nodes[id].y
        return min((math.dist(place, (root.x, root.y)), root.id) for root in self._roots)[1]
