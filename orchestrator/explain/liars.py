"""Finds the nodes whose RPL messages no honest node could have sent. It goes by frames alone."""

import itertools
from array import array
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from channel_broker.protocol import Event
from node_agent.wire import Dio, DodagConfig, find, interface_id
from orchestrator.errors import InputError, warn
from orchestrator.explain.captured import DioReader, records
from orchestrator.explain.node_stats import NodeStats
from orchestrator.explain.phrases import count
from orchestrator.scenario import Scenario

ENOUGH_DIOS = 3  # a node may advertise a rank through a parent that it leaves before any unicast
FLOOD_DISS, FLOOD_S = 8, 60  # RPL Lite, the keenest that we know, leaves 15 s or more between two
_POISON = 0xFFFF


class Lie(NamedTuple):
    """What one node did."""

    kind: str
    title: str
    node: int
    text: str
    frame: int  # the first that shows it


class _Sent(NamedTuple):
    """Frames of one node that have something in common."""

    frame: int  # the first
    time_s: float  # of that
    frames: int


class Liars:
    """Notes where the DIOs are as the log streams past, and reads them from the capture later."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        # Where frames are secured, a DIO's nonce needs an EB's ASN.
        self.kinds = {"dis", "dio", "eb"} if scenario.security else {"dis", "dio"}
        self._numbers, self._senders = array("Q"), array("H")
        self._solicited: dict[int, deque[Event]] = defaultdict(lambda: deque(maxlen=FLOOD_DISS))
        self._floods: dict[int, tuple[_Sent, float]] = {}  # with the time of the last

    def transmitted(self, event: Event) -> None:
        """Take the `tx` event of a frame of one of its `kinds`."""
        if event["kind"] != "dis":
            self._numbers.append(event["frame"])
            self._senders.append(event["node"])
        elif "to" not in event:
            node = event["node"]
            (latest := self._solicited[node]).append(event)
            if len(latest) == FLOOD_DISS and event["t"] - latest[0]["t"] < FLOOD_S:
                first = _Sent(latest[0]["frame"], latest[0]["t"], 0)
                flood, last_s = self._floods.get(node, (first, -1))
                new = sum(each["t"] > last_s for each in latest)
                self._floods[node] = flood._replace(frames=flood.frames + new), event["t"]

    def lies(self, capture: Path | None, stats: Mapping[int, NodeStats]) -> Iterator[Lie]:
        """All that was found. Without a capture, only floods are."""
        for node, (flood, last_s) in sorted(self._floods.items()):
            text = (
                f"Node {node} multicast {flood.frames:,} DISs between {flood.time_s:,.0f} s and "
                f"{last_s:,.0f} s. Each sends its neighbours back to their shortest interval "
                "between DIOs, and a node that only looks for a parent sends a few a minute."
            )
            yield Lie("dis_flood", "A flood of DISs", node, text, flood.frame)
        if capture is None or not capture.exists():
            return
        heard = _Advertised({each.id: each.eui64 for each in self._scenario.nodes})
        heard.roots.update(each.id for each in self._scenario.nodes if each.root)
        try:
            for node, number, time_s, dio in self._dios(capture):
                heard.add(node, number, time_s, dio)
        except InputError as error:
            warn(f"Ranks and versions are not checked: {error}")
        else:
            yield from heard.false_ranks(stats)
            yield from heard.false_versions()

    def _dios(self, capture: Path) -> Iterator[tuple[int, int, float, Dio]]:
        numbers, senders = self._numbers, self._senders
        # Under microsecond timing a frame is numbered at its start, and logged at its end.
        if any(a >= b for a, b in itertools.pairwise(numbers)):
            pairs = sorted(dict(zip(numbers, senders, strict=True)).items())
            numbers, senders = array("Q", (n for n, _ in pairs)), array("H", (s for _, s in pairs))
        reader = DioReader(self._scenario)
        for node, record in zip(senders, records(capture, numbers), strict=False):
            if dio := reader.read(record):
                yield node, record.number, record.time or 0, dio


class _Advertised:
    """The ranks and versions in a run's DIOs."""

    def __init__(self, addresses: Mapping[int, bytes]) -> None:
        self.roots: set[int] = set()
        self._ids = {node: interface_id(eui64) for node, eui64 in addresses.items()}
        self._last: dict[int, Dio] = {}
        self._firsts: dict[int, dict[int, tuple[int, float]]] = defaultdict(dict)  # by rank
        self._counts: Counter[tuple[int, int]] = Counter()  # by node and rank
        self._step = _POISON  # the least MinHopRankIncrease
        self._versions: dict[tuple[int, bytes], set[int]] = {}  # from the root's first DIO on
        self._invented: dict[int, tuple[_Sent, int]] = {}  # with the first such version

    def add(self, node: int, number: int, time_s: float, dio: Dio) -> None:
        self._counts[node, dio.rank] += 1
        if self._last.get(node) is dio:
            return
        self._last[node] = dio
        self._firsts[node].setdefault(dio.rank, (number, time_s))
        if config := find(dio.options, DodagConfig):
            self._step = min(self._step, config.min_hop_rank_increase)
        if dio.dodag_id[8:] == self._ids.get(node):
            self.roots.add(node)
        key = dio.instance, dio.dodag_id
        if node in self.roots:
            self._versions.setdefault(key, set()).add(dio.version)
        elif (known := self._versions.get(key)) and dio.version not in known:
            known.add(dio.version)
            first, version = self._invented.get(node, (_Sent(number, time_s, 0), dio.version))
            self._invented[node] = first._replace(frames=first.frames + 1), version

    def false_ranks(self, stats: Mapping[int, NodeStats]) -> Iterator[Lie]:
        """A rank is a hop or more above one that the parent has advertised (RFC 6550, 8.2.2.4)."""
        step = 1 if self._step == _POISON else self._step
        for node in sorted(self._firsts.keys() - self.roots):
            peers = [peer for peer, outcomes in stats[node].attempts.items() if outcomes]
            if not (ranks := [(min(self._firsts[n]), n) for n in peers if n in self._firsts]):
                continue
            best, peer = min(ranks)
            false = {rank: at for rank, at in self._firsts[node].items() if rank < best + step}
            false.pop(_POISON, None)
            if (number := sum(self._counts[node, rank] for rank in false)) >= ENOUGH_DIOS:
                frame, time_s = min(false.values())
                text = (
                    f"From {time_s:,.0f} s on, node {node} sent {count(number, 'DIO')} with a rank "
                    f"as low as {min(false)}. It cannot be below {best + step}: no node that it "
                    f"ever sent to advertised less than node {peer}'s {best}, and a hop adds at "
                    f"least {step}."
                )
                yield Lie("rank", "A false rank", node, text, frame)

    def false_versions(self) -> Iterator[Lie]:
        """Only a root begins a version (RFC 6550, 8.2.2.1), so any other can only repeat one."""
        for node, (first, version) in sorted(self._invented.items()):
            text = (
                f"At {first.time_s:,.0f} s, node {node} advertised version {version} of the DODAG "
                f"before any other node had. Only a root may begin a version, and it began "
                f"{first.frames:,}. Each makes the nodes that take it rebuild their routes."
            )
            yield Lie("version", "A false version", node, text, first.frame)
