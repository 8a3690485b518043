"""Each node's statistics. Nothing here grows with the length of the run."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Final, NamedTuple

from channel_broker.protocol import Event

SUCCESS: Final = ("acked", "received")  # outcomes of an attempt
RECENT_ATTEMPTS = 20
WEAK_LINK = 0.25  # of frames acknowledged: an ETX of 4, above which MRHOF refuses a parent
ENOUGH_FADED = 10
LONG_WAIT = 3  # packets that leave a node between another's coming and going
HISTORY_ENTRIES = 14
RATE_WINDOW_S = 30
SHORTEST_RATE_WINDOW_S = 5


def succeeded(outcomes: Counter[str]) -> int:
    """How many of these attempts succeeded."""
    return sum(outcomes[outcome] for outcome in SUCCESS)


class CellSupply(NamedTuple):
    """The cells in which a node could send to a neighbour, and how many its traffic needed."""

    cells: int
    needed: int
    slotframe: int  # its length
    shared: bool  # all of them
    broadcast: bool  # it had no others
    dedicated: bool  # to that neighbour
    child: int | None  # the neighbour, unless that is its parent


class Overlap(NamedTuple):
    """A cell in which a node should have listened, and sent to `peer` instead."""

    kind: str
    slot: int
    slotframe: int  # its length
    peer: int


class HeadAndTail:
    """The first and the last events of a series, however long it is."""

    def __init__(self, size: int) -> None:
        self.total = 0
        self.first: list[Event] = []
        self.last: deque[Event] = deque(maxlen=size - size // 2)
        self._half = size // 2

    def add(self, event: Event) -> None:
        self.total += 1
        (self.first if len(self.first) < self._half else self.last).append(event)

    @property
    def skipped(self) -> int:
        return self.total - len(self.first) - len(self.last)

    def __iter__(self) -> Iterator[Event]:
        return iter([*self.first, *self.last])


class ArrivalRate:
    """The rate at which packets have come to a queue, over the last one or two windows."""

    __slots__ = ("_earlier", "_edge_s", "_ended", "_latest", "total")

    def __init__(self) -> None:
        self.total = self._ended = 0
        self._earlier = self._latest = (0.0, 0)  # a time, and how many had queued before it
        self._edge_s = -math.inf  # where the latest window ends

    def add(self, now: float) -> None:
        if now > self._edge_s:
            fresh = now > self._edge_s + RATE_WINDOW_S
            mark = now, self.total - self._ended
            self._earlier = mark if fresh else self._latest
            self._latest, self._edge_s = mark, now + RATE_WINDOW_S
        self.total += 1

    def never_queued(self) -> None:
        """Leave a packet out of the rate, as this node is its destination."""
        self._ended += 1

    def per_second(self, now: float) -> float:
        since, before = self._earlier
        return (self.total - self._ended - before - 1) / max(now - since, SHORTEST_RATE_WINDOW_S)


class Backlog:
    """Counts the packets that a node forwarded only after `LONG_WAIT` others had left it."""

    def __init__(self) -> None:
        self.waited = self._sent = 0
        self._came_at: dict[str, int] = {}  # for each packet that it holds: `_sent` when it came

    def received(self, packet: str) -> None:
        self._came_at[packet] = self._sent

    def released(self, packet: str, sent: bool) -> None:
        came_at = self._came_at.pop(packet, self._sent)
        self.waited += sent and self._sent - came_at >= LONG_WAIT
        self._sent += sent


@dataclass(slots=True)
class NodeStats:
    """What the log has shown of one node so far."""

    history: HeadAndTail = field(default_factory=lambda: HeadAndTail(HISTORY_ENTRIES))
    recent: deque[Event] = field(default_factory=lambda: deque(maxlen=RECENT_ATTEMPTS))
    arrivals: ArrivalRate = field(default_factory=ArrivalRate)
    refused_by: int | None = None  # until it gets a place
    # Unicast attempts over the whole run, by receiver and outcome.
    attempts: dict[int, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    # Unicast attempts from it and to it, from the end of the warm-up.
    measured_from: int = 0
    measured_to: int = 0
    # Its frames in broadcast cells, and their receptions that succeeded and collided.
    broadcast_sent: int = 0
    broadcast_ebs: int = 0
    broadcast_heard: int = 0
    broadcast_collided: int = 0
    missed: Event | None = None  # the last unicast to it that found it sending
    overlaps: Counter[Overlap] = field(default_factory=Counter)
    # Others' packets: those that neighbours sent it to forward, those that it sent on, those
    # that it lost with no sign of a reason, and those that it lost to a known cause.
    handed: int = 0
    passed: int = 0
    withheld: int = 0
    excused: int = 0
    backlog: Backlog = field(default_factory=Backlog)  # only of a node with another stack
    routed_s: float = -math.inf  # when it last got a parent after having none
    overflows: Counter[CellSupply] = field(default_factory=Counter)
    # Its own packets, by the reason for their loss and the node that lost them.
    own_losses: Counter[tuple[str, int]] = field(default_factory=Counter)
    first_lost: str | None = None

    @property
    def frames_per_packet(self) -> float:
        """How many fragments its recent packets had, on average."""
        sent = [e["packet"] for e in self.recent if "packet" in e and e["outcome"] in SUCCESS]
        return len(sent) / len(set(sent)) if sent else 1

    def faded(self, peer: int) -> int:
        """How many of its attempts to a neighbour lost their frame or their ACK on the way."""
        outcomes = self.attempts.get(peer, Counter())
        return outcomes["link_loss"] + outcomes["ack_lost"]

    def weak_link_to(self, peer: int) -> bool:
        """Whether those losses alone make the link one that RPL would leave."""
        faded, good = self.faded(peer), succeeded(self.attempts.get(peer, Counter()))
        return faded >= ENOUGH_FADED and good < WEAK_LINK * (faded + good)
