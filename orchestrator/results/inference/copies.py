"""The copies of packets that one node holds, and which of them a frame carries."""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from orchestrator.results.inference.frames import Content

REMEMBERED = 128  # copies that a node has let go, in case it sends one again
SMALLEST_QUEUE = 3  # in Contiki-NG, towards one neighbour
REPEAT_S = 10  # within which a MAC sequence number cannot have come round again
_TEXT = re.compile(rb"[\x20-\x7e\t\r\n]*\x00*")
_DECIMAL = re.compile(rb"[0-9]+")


@dataclass(slots=True, eq=False)
class SeenPacket:
    """A packet to a root; with a `request`, the reply to one; with a `destination`, a flow's."""

    name: str
    origin: int
    born: float
    counted: bool = True
    number: int | None = None  # what its maker called it, to look for in the payload
    request: "SeenPacket | None" = None
    content: Content | None = None  # None until it is first on the air
    delivered: bool = False
    destination: int | None = None


@dataclass(slots=True, eq=False)
class Copy:
    """One node's copy of a packet."""

    packet: SeenPacket
    since: float  # when it, or a copy ahead of it, last made progress
    logged_as: str | None = None  # its name in the node's own log; None if it is inferred
    own: bool = False  # the node made it
    given_up: bool = False
    drop_reason: str | None = None  # why the node, as it was then, could not send it
    ahead: int = 0  # copies that were there when it came, and have been sent since
    moves: int = 0  # how often the node had changed its parent when it came
    # Its latest transmission:
    to: int | None = None
    seq: int | None = None
    tag: int | None = None
    arrived: dict[int, int] = field(default_factory=dict)  # bytes, by their fragment's offset


class Holder:
    """One node's copies, in the order in which they came."""

    def __init__(self) -> None:
        self.held: list[Copy] = []
        self.gone: deque[Copy] = deque(maxlen=REMEMBERED)
        self.latest: Copy | None = None  # in its last frame
        self.longest = 0  # the most copies that one which was sent has waited behind

    def find(self, content: Content, to: int | None, seq: int | None, now: float) -> Copy | None:
        """The copy in a frame, if it was on the air before.

        A node may make many packets with the same bytes. Only the MAC header tells a retry, or a
        second try by another neighbour, from the next of those.
        """
        same = list(_with(content, self.held))
        for copy in same:
            if (copy.to, copy.seq) == (to, seq):
                return copy
        fresh = (copy for copy in same if copy.to is None)
        rerouted = (copy for copy in same if not copy.own or copy.to != to)
        if found := next(fresh, None) or next(rerouted, None):
            return found
        for copy in _with(content, reversed(self.gone)):
            repeats = copy.given_up or now - copy.since < REPEAT_S
            if not copy.own or (repeats and (copy.to, copy.seq) == (to, seq)):
                return copy
        return None

    def sent_before(self, content: Content) -> Copy | None:
        """The latest copy with these bytes that has been on the air."""
        return next(_with(content, reversed((*self.gone, *self.held))), None)

    def find_fragment(self, to: int | None, tag: int) -> Copy | None:
        """The copy whose first fragment had this tag."""
        for copies in self.held, self.gone:
            for copy in reversed(copies):
                if (copy.to, copy.tag) == (to, tag):
                    return copy
        return None

    def unsent(self) -> list[Copy]:
        """The packets that it has made and never sent, the latest first."""
        copies = (*reversed(self.held), *reversed(self.gone))
        return [copy for copy in copies if copy.packet.content is None]

    def why_lost(self, copy: Copy) -> str:
        """The likeliest reason why a copy was never seen to leave."""
        if copy.to is not None:
            return "retries"
        if copy.drop_reason:
            return copy.drop_reason
        if copy.ahead >= max(SMALLEST_QUEUE, self.longest / 2):
            return "queue_full"
        return "not_sent" if copy.packet.content is None else "not_forwarded"


def numbers_in(payload: bytes) -> list[int]:
    """Where applications put a packet's number: in its text, or in its first four bytes."""
    numbers = [int.from_bytes(payload[:4], "big"), int.from_bytes(payload[:4], "little")]
    if _TEXT.fullmatch(payload) and payload[:2].strip(b"\0") == payload[:2]:
        return [*map(int, _DECIMAL.findall(payload)), *numbers]
    return numbers


def _with(content: Content, copies: Iterable[Copy]) -> Iterator[Copy]:
    for copy in copies:
        known = copy.packet.content
        if known and known.checksum == content.checksum and known.matches(content):
            yield copy
