"""Frames waiting for a cell, in one queue per neighbour."""

from collections.abc import Callable, Sequence
from typing import Final

from node_agent.base.context import MAX_NEIGHBORS
from node_agent.base.packet_names import flow_of
from node_agent.wire import Datagram

SIXP_PER_NEIGHBOR: Final = 4
MAX_PRIORITY = 255


class Outgoing:
    """One buffer: a frame, or all the fragments of a datagram. No `neighbor` means broadcast.

    A scheduler reads `kind`, `neighbor`, `attempts` and `flow`, and may keep a note in `mark`. 6P
    takes a true `mark` on its own frame to mean that the frame has been on the air.
    """

    __slots__ = (
        "attempts", "behavior", "datagram", "displaced", "done", "encoded", "kind", "made_as",
        "mark", "neighbor", "overtaken", "packet", "part", "payloads", "pending", "priority", "seq",
    )  # fmt: skip

    def __init__(
        self,
        kind: str,
        neighbor: int | None,
        payloads: Sequence[bytes] = (b"",),
        done: Callable[["Outgoing", bool], object] | None = None,
        datagram: Datagram | None = None,
        packet: str | None = None,
        mark: object = None,
        seq: int = 0,
        priority: int = 0,
    ) -> None:
        self.kind, self.neighbor, self.payloads = kind, neighbor, payloads
        self.made_as: tuple[object, object] = neighbor, kind  # to tell if a plug-in changes them
        self.done, self.datagram, self.packet = done, datagram, packet
        self.mark, self.seq, self.priority = mark, seq, priority
        self.part = self.attempts = 0
        self.encoded: bytes | None = None
        self.pending = False  # the Frame Pending bit that `encoded` has
        self.overtaken = False  # since it was given its `seq`
        self.displaced = False  # it has lost its buffer to a frame of higher priority
        self.behavior: str | None = None  # the one that made or changed it, for the log

    @property
    def flow(self) -> str | None:
        """The name of the `[[flow]]` whose packet it holds, if any."""
        return flow_of(self.packet) if self.packet else None

    @property
    def begun(self) -> bool:
        """Whether it is between two attempts or two fragments."""
        return bool(self.attempts or self.part)


class NeighborQueue:
    """The frames for one neighbour. 6P's take no buffer, so a full queue never blocks them."""

    __slots__ = ("backoff_until", "backoffs", "frames", "seq", "sixp")

    def __init__(self, seq: int) -> None:
        self.seq = seq
        self.frames: list[Outgoing] = []
        self.sixp: list[Outgoing] = []
        self.backoffs = 0  # since the last success, each of which doubles the window
        self.backoff_until = 0  # the first ASN at which a shared cell may be used

    def number(self, frame: Outgoing) -> None:
        """Give a frame the next sequence numbers, one for each fragment."""
        frame.seq, frame.overtaken, frame.encoded = self.seq, False, None
        self.seq = (self.seq + len(frame.payloads)) & 0xFF


def _overtake(line: list[Outgoing], frame: Outgoing) -> None:
    """Put a frame before those of lower priority that have not begun."""
    place = len(line)
    while place and (ahead := line[place - 1]).priority < frame.priority and not ahead.begun:
        ahead.overtaken = True
        place -= 1
    line.insert(place, frame)


class Queues:
    """A node's buffers, shared by the queues of all its neighbours."""

    __slots__ = ("_first_seq", "_idle", "_per_neighbor", "busy", "capacity", "used")

    def __init__(self, capacity: int, first_seq: Callable[[], int]) -> None:
        self.capacity = capacity
        self.used = 0
        self.busy: dict[int | None, NeighborQueue] = {}
        self._idle: dict[int | None, NeighborQueue] = {}
        self._first_seq = first_seq
        # As in Contiki-NG: a ring whose size is a power of two from 4, with one place unusable.
        self._per_neighbor = max(4, 1 << (capacity - 1).bit_length()) - 1

    def push(self, frame: Outgoing, reserved: int) -> bool:
        """Queue a frame if there is room, with `reserved` buffers held elsewhere."""
        neighbor = frame.neighbor
        queue = self.busy.get(neighbor)
        if frame.kind == "sixp":
            if len(queue.sixp) >= SIXP_PER_NEIGHBOR if queue else len(self.busy) >= MAX_NEIGHBORS:
                return False
        elif self.used + reserved >= self.capacity or (
            queue and len(queue.frames) >= self._per_neighbor
        ):
            return False
        else:
            self.used += 1
        if queue is None:
            queue = self._idle.pop(neighbor, None) or NeighborQueue(self._first_seq())
            self.busy[neighbor] = queue
        line = queue.sixp if frame.kind == "sixp" else queue.frames
        if frame.priority:
            _overtake(line, frame)
        else:
            line.append(frame)
        queue.number(frame)
        return True

    def least_urgent(self, frame: Outgoing) -> Outgoing | None:
        """The packet of lower priority whose buffer a frame that found no room may take."""
        queue = self.busy.get(frame.neighbor)
        full = queue is not None and len(queue.frames) >= self._per_neighbor
        rivals = [
            each
            for each in reversed(self.waiting(frame.neighbor) if full else self.everything())
            if each.kind == "data" and each.priority < frame.priority and not each.begun
        ]
        return min(rivals, key=lambda each: each.priority, default=None)

    def remove(self, frame: Outgoing) -> None:
        queue = self.busy[frame.neighbor]
        if frame.kind == "sixp":
            queue.sixp.remove(frame)
        else:
            queue.frames.remove(frame)
            self.used -= 1
        if queue.frames:
            if queue.frames[0].overtaken:
                # The numbers may have come round, and the receiver would take it for a retry.
                queue.number(queue.frames[0])
        elif not queue.sixp:
            self._idle[frame.neighbor] = self.busy.pop(frame.neighbor)
            if len(self._idle) > MAX_NEIGHBORS:
                del self._idle[next(iter(self._idle))]

    def waiting(self, neighbor: int | None) -> list[Outgoing]:
        queue = self.busy.get(neighbor)
        return [*queue.sixp, *queue.frames] if queue else []

    def everything(self) -> list[Outgoing]:
        return [frame for neighbor in self.busy for frame in self.waiting(neighbor)]
