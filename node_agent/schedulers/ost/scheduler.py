"""The scheduler: receiver-based Orchestra, and two kinds of cell that frames and ACKs agree on.

- Periodic: each direction of a link has a slotframe of 2^N slots with one cell. The sender chooses
  N from its load, and the receiver answers with a slot offset that it has free.
- On demand: a sender with more to send marks which of the next 16 slots it is busy in. The receiver
  names the first that both have free, and they use it once.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from node_agent.schedulers import SECOND, Cell, Outgoing, Scheduler, TschSettings, within
from node_agent.schedulers.minimal import has_cells
from node_agent.schedulers.orchestra import address_hash, beacon_cells
from node_agent.schedulers.ost.cells import AUTONOMOUS, ON_DEMAND, AgreedCells, Position
from node_agent.schedulers.ost.formats import (
    ALL_BUSY,
    DENIED,
    IE_BYTES,
    LOOKAHEAD,
    MAX_N,
    Answer,
    Request,
)
from node_agent.schedulers.ost.link import MAX_FAILURES, MAX_MOVES, Link
from node_agent.wire import VendorIE

EB, COMMON, UNICAST = AUTONOMOUS
PERIOD_S = 15  # over which the load is counted
_EB_CHANNEL, _SHARED_CHANNEL = 0, 1


@dataclass(frozen=True)
class OstSettings:
    unicast: int = 47
    common: int = 19
    eb: int = 397
    on_demand: bool = True

    def __post_init__(self) -> None:
        within(self, unicast=(1, 0xFFFF), common=(1, 0xFFFF), eb=(1, 0xFFFF))


class Ost(Scheduler[OstSettings]):
    name = "ost"
    Settings = OstSettings
    ie_bytes = IE_BYTES

    @classmethod
    def slotframes(cls, settings: OstSettings, tsch: TschSettings) -> dict[str, int]:
        return {"eb": settings.eb, "common": settings.common, "unicast": settings.unicast}

    @classmethod
    def follows(
        cls, settings: OstSettings, lengths: Mapping[int, int], cells: Sequence[Cell]
    ) -> bool:
        return has_cells(lengths, cells, settings.common, (0,), _SHARED_CHANNEL)

    def start(self) -> None:
        node = self.node
        for handle, length in enumerate(self.slotframes(self.settings, node.tsch).values()):
            node.schedule.add_slotframe(handle, length)
        node.schedule.add(Cell(COMMON, 0, _SHARED_CHANNEL, "broadcast", True, True, shared=True))
        self._agreed = AgreedCells(node)
        self._links: dict[int | None, Link] = {}
        self._queued = 0  # frames so far, each of which has its number as its mark
        self._answer: Answer | None = None
        self._period = node.timer(self._end_period)
        self._period.start(PERIOD_S * node.stretch)
        self.on_time_source(None)

    def on_time_source(self, old: int | None) -> None:
        beacons = beacon_cells(self.node, self.settings.eb, _EB_CHANNEL)
        self.node.schedule.replace(EB, beacons)
        self._own_beacon = beacons[:1]
        self.on_children()

    def on_parent(self, old: int | None) -> None:
        self.on_children()

    def on_children(self) -> None:
        node = self.node
        peers = {*node.children, node.parent} - {None}
        self._links = {peer: self._links.get(peer) or Link() for peer in peers}
        for link in [each for each in self._agreed.positions if each[0] not in peers]:
            self._agreed.place(link, None)
        owners = sorted({node.id, *node.children, node.time_source or node.id})
        node.schedule.replace(UNICAST, map(self._autonomous_cell, owners))

    def _autonomous_cell(self, owner: int) -> Cell:
        """The cell in which a node listens for anyone."""
        slot, tx = address_hash(self.node, owner) % self.settings.unicast, owner != self.node.id
        return Cell(UNICAST, slot, _SHARED_CHANNEL, "data", tx, not tx, tx, owner if tx else None)

    def advertised_cells(self) -> Sequence[Cell]:
        return ()

    def cells(self, handle: int) -> Sequence[Cell]:
        # The log leaves out the cells on demand, which change with every frame.
        if handle < ON_DEMAND:
            return super().cells(handle)
        return self._agreed.first_uses(handle - ON_DEMAND)

    def length(self, handle: int) -> int:
        return super().length(handle) if handle < ON_DEMAND else 1 << handle - ON_DEMAND

    # The sender.

    def queue_priority(self, frame: Outgoing) -> int:
        # The load includes the frames that find the queue full, which only this hook sees.
        if link := self._links.get(frame.neighbor):
            link.frames += len(frame.payloads)
        return super().queue_priority(frame)

    def on_queued(self, frame: Outgoing) -> None:
        frame.mark = self._queued = self._queued + 1

    def _end_period(self) -> None:
        period_s = PERIOD_S * self.node.stretch
        for link in self._links.values():
            link.end_period(round(period_s * SECOND / self.node.tsch.slot_us))
        self._agreed.remove_past()
        self._period.start(period_s)

    def tx_cells(self, frame: Outgoing) -> Sequence[Cell]:
        node, peer = self.node, frame.neighbor
        if frame.kind == "eb":
            return self._own_beacon
        if peer is None or not (link := self._links.get(peer)):
            if peer is not None and (peer == node.time_source or not node.storing):
                return [self._autonomous_cell(peer)]
            return node.schedule.tx_cells(None)
        diverted = isinstance(frame.mark, int) and frame.mark <= link.diverted
        cells = [] if diverted else self._periodic_cells(peer)
        cells = (cells or [self._autonomous_cell(peer)]) + self._agreed.reserved(peer, node.asn)
        return [*cells, link.last_used] if node.tsch.burst and link.last_used else cells

    def _periodic_cells(self, peer: int) -> list[Cell]:
        """The next two uses at which the receiver is not in the common cell or in its own."""
        settings, own, cells = self.settings, address_hash(self.node, peer), []
        for asn, cell in self._agreed.coming(peer, self.node.asn):
            if asn % settings.common and (asn - own) % settings.unicast:
                cells.append(cell)
                if len(cells) == 2:
                    break
        return cells

    def backoff_cells(self, frame: Outgoing) -> Sequence[Cell]:
        # As in Orchestra, every shared cell counts for every neighbour.
        schedule = self.node.schedule
        return [cell for cell in schedule.cells(COMMON) + schedule.cells(UNICAST) if cell.tx]

    def frame_ies(self, frame: Outgoing, asn: int) -> Sequence[VendorIE]:
        peer, agreed, busy = frame.neighbor, self._agreed, ALL_BUSY
        if peer is None or not (link := self._links.get(peer)):
            return ()
        more = self.node.queue_length(peer) > 1 or frame.part + 1 < len(frame.payloads)
        if more and self.settings.on_demand and not agreed.reserved(peer, asn + 1):
            # A slot after the next periodic cell would gain nothing.
            ahead = next((at - asn for at, _ in agreed.coming(peer, asn + 1)), LOOKAHEAD + 1)
            busy = (agreed.busy_after(asn) | ALL_BUSY << ahead - 1) & ALL_BUSY
        return [Request(link.n, link.move, busy).emit()]

    def on_attempt(self, frame: Outgoing, cell: Cell, acked: bool) -> None:
        if not (link := self._links.get(frame.neighbor)):
            return
        link.last_used = cell if acked and not cell.shared else None
        if cell.slotframe > ON_DEMAND:
            link.count_attempt(acked)
            if link.failures >= MAX_FAILURES:
                link.diverted = self._queued

    def on_ack(self, frame: Outgoing, ies: Sequence[VendorIE]) -> None:
        peer = frame.neighbor
        if peer is None or not (link := self._links.get(peer)):
            return
        if (answer := Answer.find(ies)) is None:  # we are not its parent or child, or not yet
            self._agreed.place((peer, True), None)
            link.move, link.last_used = False, None
            return
        position = Position(link.n, answer.offset)
        if answer.offset == DENIED:
            link.n = min(MAX_N, link.n + 1)
        elif position != self._agreed.positions.get((peer, True)):
            link.begin_cell()
            link.move, link.last_used = not self._agreed.is_free(position, (peer, True)), None
            self._agreed.place((peer, True), None if link.move else position)
        if answer.ahead:
            self._agreed.reserve((peer, True), self.node.asn - 1 + answer.ahead)

    # The receiver.

    def on_frame(self, sender: int, ies: Sequence[VendorIE]) -> None:
        self._answer = None
        if not ((link := self._links.get(sender)) and (request := Request.find(ies))):
            return
        offset, ahead, asn = self._offset_for(sender, link, request), 0, self.node.asn - 1
        if request.busy != ALL_BUSY:
            free = ALL_BUSY & ~(request.busy | self._agreed.busy_after(asn))
            if ahead := (free & -free).bit_length():
                self._agreed.reserve((sender, False), asn + ahead)
        self._answer = Answer(offset, ahead)

    def _offset_for(self, sender: int, link: Link, request: Request) -> int:
        """Give the sender the periodic cell that it asks for, or else return `DENIED`."""
        position = self._agreed.positions.get((sender, False))
        link.moves = link.moves + 1 if request.move else 0
        if link.moves == MAX_MOVES:
            link.moves = 0
            return DENIED
        if request.move or position is None or position.n != request.n:
            if (position := self._agreed.choose(request.n, (sender, False))) is None:
                return DENIED
            self._agreed.place((sender, False), position)
        return position.offset

    def ack_ies(self, sender: int) -> Sequence[VendorIE]:
        return [self._answer.emit()] if self._answer else ()
