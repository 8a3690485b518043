"""The 6TiSCH Minimal Scheduling Function. Section numbers are those of RFC 9033."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from node_agent.schedulers import (
    SECOND,
    Cell,
    Host,
    Outgoing,
    Place,
    Scheduler,
    TschSettings,
    within,
)
from node_agent.schedulers.minimal import can_send_and_listen, minimal_cell, thinned_beacon_period_s
from node_agent.wire import CELL_RX, CELL_TX, Command, ReturnCode, SixpRequest, SixpResponse

MINIMAL, AUTONOMOUS, NEGOTIATED = range(3)

# Section 14.
NUM_CH_OFFSET = 16
MAX_NUM_CELLS = 100
LIM_NUMCELLSUSED_HIGH = 75
LIM_NUMCELLSUSED_LOW = 25
MAX_NUMTX = 256
HOUSEKEEPING_S = 60
RELOCATE_PDRTHRES = 0.5
QUARANTINE_S = 300
WAIT_S = (30, 60)

# What the RFC leaves to the implementation.
MIN_SLOTFRAME = 3
CELLS_PER_REQUEST = 6  # so that a RELOCATE and its candidates fit one frame
QUICK_RETRIES = 3  # with other candidates, when the parent can use none
KEEP_WARM_S = 45  # a child shows that it still holds its cells
SILENT_S = 200  # a parent takes them back
SUSPECT_FAILURES = 8  # in a row, before a child asks whether its parent still holds them

_LEAST = {CELL_TX: 1, CELL_RX: 0}
_QUARANTINED = (ReturnCode.ERR, ReturnCode.ERR_VERSION, ReturnCode.ERR_SFID)


@dataclass(frozen=True)
class MsfSettings:
    slotframe: int = 101

    def __post_init__(self) -> None:
        within(self, slotframe=(MIN_SLOTFRAME, 0xFFFF))


def sax(address: bytes, size: int) -> int:
    """The SAX hash of Appendix A, with h0 = 0, l_bit = 0 and r_bit = 1."""
    value = 0
    for byte in address:
        value = (value + (value >> 1) + byte ^ value) % size
    return value


def autonomous_place(address: bytes, length: int) -> Place:
    """Where the node with this EUI-64 listens for anyone."""
    return 1 + sax(address, length - 1), sax(address, NUM_CH_OFFSET)


class Usage:
    """NumCellsElapsed and NumCellsUsed (5.1). One timer marks the cell that ends each count."""

    def __init__(self, node: Host, length: int, judge: Callable[[int], None]) -> None:
        self._node, self._length, self._judge = node, length, judge
        self._timer = node.timer(self._finish)
        self._slots: Sequence[int] = ()
        self.restart()

    def restart(self) -> None:
        self.used, self._elapsed, self._since = 0, 0, self._node.asn
        self.follow(self._slots)

    def follow(self, slots: Sequence[int]) -> None:
        """From now on, count the cells at these slot offsets."""
        asn, length = self._node.asn, self._length
        for slot in self._slots:
            self._elapsed += (asn - 1 - slot) // length - (self._since - 1 - slot) // length
        self._slots, self._since = slots, asn
        if not slots:
            self._timer.stop()
            return
        turns, last = divmod(MAX_NUM_CELLS - 1 - self._elapsed, len(slots))
        wait = turns * length + sorted((slot - asn) % length for slot in slots)[last] + 1
        self._timer.start(wait * self._node.tsch.slot_us / SECOND)

    def _finish(self) -> None:
        used = self.used
        self.restart()
        self._judge(used)


@dataclass(slots=True)
class Delivery:
    """NumTx and NumTxAck of one cell (5.3)."""

    sent: int = 0
    acked: int = 0
    significant: bool = False

    def count(self, acked: bool) -> None:
        self.sent += 1
        self.acked += acked
        if self.sent == MAX_NUMTX:
            self.sent, self.acked, self.significant = self.sent // 2, self.acked // 2, True

    @property
    def pdr(self) -> float:
        return self.acked / self.sent if self.sent else 1


class Msf(Scheduler[MsfSettings]):
    """MSF. Each hook notes what is wanted of the parent, and `_negotiate` asks for it."""

    name = "msf"
    Settings = MsfSettings
    skips_routine_wakes = True
    sfid = 0

    @classmethod
    def slotframes(cls, settings: MsfSettings, tsch: TschSettings) -> dict[str, int]:
        return {"slotframe": settings.slotframe}

    @classmethod
    def follows(
        cls, settings: MsfSettings, lengths: Mapping[int, int], cells: Sequence[Cell]
    ) -> bool:
        long_enough = len(lengths) == 1 and max(lengths.values()) >= len(cells) + MIN_SLOTFRAME - 1
        return long_enough and can_send_and_listen(cells)

    def start(self) -> None:
        """Add the three slotframes, with the length of the EB's if that has one."""
        node = self.node
        length = self._length = max(node.beacon_lengths.values(), default=self.settings.slotframe)
        for handle in (MINIMAL, AUTONOMOUS, NEGOTIATED):
            node.schedule.add_slotframe(handle, length)
        heard = [replace(cell, slotframe=MINIMAL) for cell in node.beacon_cells]
        self._advertised = heard or [minimal_cell()]
        self._minimal = [cell for cell in self._advertised if cell.tx]
        self._auto_rx = Cell(
            AUTONOMOUS, *autonomous_place(node.eui64(node.id), length), "autonomous", rx=True
        )
        node.schedule.replace(MINIMAL, self._advertised)
        node.schedule.add(self._auto_rx)
        self._auto_tx: dict[int, list[Cell]] = {}
        self._advertising = node.is_root
        self._wanted = dict(_LEAST)
        self._usage = {way: Usage(node, length, partial(self._adapt, way)) for way in _LEAST}
        self._delivery: dict[Place, Delivery] = {}
        self._colliding: list[Place] = []
        self._former_parents: list[int] = []
        self._last_used: dict[int, int] = {}  # when a neighbour's cells last carried a frame
        self._quarantine: set[int] = set()
        self._failures = self._refusals = 0
        self._next_request = node.timer(self._negotiate)
        self._housekeeping = node.timer(self._keep_house)
        self._housekeeping.start(HOUSEKEEPING_S * self.node.stretch)

    # Frames.

    def advertises(self) -> bool:
        return self._advertising

    def advertised_cells(self) -> Sequence[Cell]:
        return self._advertised

    def beacon_period_s(self) -> float:
        return thinned_beacon_period_s(self.node, self._length, with_data=False)

    def admits(self, sender: int) -> bool:
        return sender not in self._quarantine

    def tx_cells(self, frame: Outgoing) -> Sequence[Cell]:
        peer = frame.neighbor
        if peer is None:
            return self._minimal
        # 6P must get through even when the other end has lost the negotiated cells.
        retrying = frame.kind == "sixp" and (frame.attempts or frame.mark)
        if not retrying and (cells := self.node.schedule.tx_cells(peer)):
            return cells
        if peer not in self._auto_tx:
            place = autonomous_place(self.node.eui64(peer), self._length)
            cell = Cell(AUTONOMOUS, *place, "autonomous", True, False, True, peer)
            hidden = any(each.slot == cell.slot for each in self._advertised)  # off slot 0
            self._auto_tx[peer] = self._minimal if hidden else [cell]
        return self._auto_tx[peer]

    def try_again(self, frame: Outgoing) -> bool:
        """Give a request a second round, since one that is lost costs a whole time-out."""
        again = frame.kind == "sixp" and frame.neighbor == self.node.parent and not frame.mark
        frame.mark = True
        return again

    def on_attempt(self, frame: Outgoing, cell: Cell, acked: bool) -> None:
        delivery = self._delivery.get((cell.slot, cell.channel))
        if cell.slotframe != NEGOTIATED or frame.neighbor is None or delivery is None:
            return
        self._usage[CELL_TX].used += frame.kind != "join"  # RFC 9031, 6.1.1
        delivery.count(acked)
        if acked:
            self._failures, self._last_used[frame.neighbor] = 0, self.node.now
        else:
            self._failures += 1
            if self._failures == SUSPECT_FAILURES:
                self._negotiate_soon()

    def on_received(self, sender: int, cell: Cell | None) -> None:
        negotiated = cell is not None and cell.neighbor == sender
        if sender != self.node.parent:
            if negotiated:
                self._last_used[sender] = self.node.now
        elif negotiated or (cell is self._auto_rx and not self._held(CELL_RX)):
            self._usage[CELL_RX].used += 1

    # What is wanted.

    def on_parent(self, old: int | None) -> None:
        """Start over with the new parent. `_wanted` carries the number of cells over (5.2)."""
        known = self._former_parents if old is None else [*self._former_parents, old]
        self._former_parents = [each for each in known if each != self.node.parent]
        self._delivery, self._colliding = {}, []
        self._failures = self._refusals = 0
        for usage in self._usage.values():
            usage.restart()
        self._follow_cells()
        self._next_request.start(0)

    def on_cells(self, neighbor: int) -> None:
        super().on_cells(neighbor)
        if self.node.sixtop.cells(neighbor):
            self._last_used[neighbor] = self.node.now
        else:
            self._last_used.pop(neighbor, None)
        if neighbor == self.node.parent:
            self._failures = 0
            self._follow_cells()
            self._negotiate_soon()

    def _held(self, way: int) -> list[Place]:
        parent = self.node.parent
        cells = () if parent is None else self.node.sixtop.cells(parent)
        return [(cell.slot, cell.channel) for cell in cells if cell.options == way]

    def _follow_cells(self) -> None:
        sending, listening = self._held(CELL_TX), self._held(CELL_RX)
        self._delivery = {place: self._delivery.get(place) or Delivery() for place in sending}
        self._colliding = [place for place in self._colliding if place in sending]
        self._usage[CELL_TX].follow([slot for slot, _ in sending])
        autonomous = [] if self.node.parent is None else [self._auto_rx.slot]
        self._usage[CELL_RX].follow([slot for slot, _ in listening] or autonomous)

    def _adapt(self, way: int, used: int) -> None:
        step = (used > LIM_NUMCELLSUSED_HIGH) - (used < LIM_NUMCELLSUSED_LOW)
        held = len(self._held(way))
        self._wanted[way] = max(_LEAST[way], held + step)
        if self._wanted[way] != held:
            self._negotiate_soon()

    def _keep_house(self) -> None:
        node = self.node
        self._housekeeping.start(HOUSEKEEPING_S * self.node.stretch)
        for neighbor, last in list(self._last_used.items()):
            idle_s = (node.now - last) / SECOND / node.stretch
            if neighbor != node.parent:
                if idle_s > SILENT_S:
                    node.sixtop.clear(neighbor, "silent")
            elif idle_s > KEEP_WARM_S:
                node.send_keepalive(neighbor)
        judged = {place: each.pdr for place, each in self._delivery.items() if each.significant}
        best = max(judged.values(), default=0)
        self._colliding = [place for place, pdr in judged.items() if best - pdr > RELOCATE_PDRTHRES]
        if not self._next_request.running:
            self._negotiate()

    # Asking for it.

    def _negotiate_soon(self) -> None:
        if not self._next_request.running:
            self._next_request.start(0)

    def _negotiate(self) -> None:
        parent, sixtop = self.node.parent, self.node.sixtop
        if parent is None or sixtop.busy(parent):
            return
        if request := self._request(parent):
            sixtop.request(parent, request)
            return
        while self._former_parents:
            if sixtop.cells(former := self._former_parents.pop()):
                sixtop.clear(former, "parent_changed")

    def _request(self, parent: int) -> SixpRequest | None:
        if self._failures >= SUSPECT_FAILURES:
            self._failures = 0
            return SixpRequest(command=Command.COUNT, options=CELL_TX)
        if self._colliding and (offered := self._candidates(parent, len(self._colliding))):
            moving = tuple(self._colliding[: min(CELLS_PER_REQUEST, len(offered))])
            self._colliding = []
            return SixpRequest(Command.RELOCATE, options=CELL_TX, relocate=moving, cells=offered)
        for way, wanted in self._wanted.items():
            held = self._held(way)
            if wanted < len(held):
                worst = min(held, key=lambda place: self._delivery.get(place, Delivery()).pdr)
                return SixpRequest(command=Command.DELETE, options=way, num_cells=1, cells=(worst,))
            if wanted > len(held) and (offered := self._candidates(parent, wanted - len(held))):
                count = min(wanted - len(held), CELLS_PER_REQUEST, len(offered))
                return SixpRequest(command=Command.ADD, options=way, num_cells=count, cells=offered)
        return None

    def _candidates(self, parent: int, count: int) -> tuple[Place, ...]:
        """Draw five for one cell (section 8), on offsets that the hopping sequence tells apart."""
        node = self.node
        parent_listens, _ = autonomous_place(node.eui64(parent), self._length)
        free = [slot for slot in self.free_slots() if slot != parent_listens]
        slots = node.rng.sample(free, min(len(free), 3 + 2 * min(count, CELLS_PER_REQUEST)))
        return tuple((slot, node.rng.randrange(len(node.tsch.hopping))) for slot in slots)

    def on_response(
        self, neighbor: int, request: SixpRequest, response: SixpResponse | None
    ) -> None:
        """Act on a return code (section 12). On RC_ERR_SEQNUM, 6P has cleared the link."""
        node = self.node
        if neighbor != node.parent:
            return
        code = response.code if response else None
        if request.command == Command.CLEAR or code == ReturnCode.ERR_SEQNUM:
            self._negotiate_soon()
        elif code in _QUARANTINED:
            self._put_in_quarantine(neighbor)
        elif code == ReturnCode.ERR_CELLLIST:
            node.sixtop.clear(neighbor, "cell_list")
        elif response is None and request.command == Command.COUNT:
            node.sixtop.clear(neighbor, "timeout")
        elif response is None:
            self._negotiate_soon()
        elif code == ReturnCode.SUCCESS:
            self._succeeded(neighbor, request, response)
        else:  # also RC_RESET, which a response slower than the time-out is enough to cause
            self._next_request.start(node.rng.uniform(*WAIT_S) * self.node.stretch)

    def _succeeded(self, parent: int, request: SixpRequest, response: SixpResponse) -> None:
        self._advertising = True  # 4.7
        self._refusals = 0 if response.body else self._refusals + 1
        counted = request.command == Command.COUNT
        if counted and int.from_bytes(response.body, "little") != len(self._held(CELL_TX)):
            self.node.sixtop.clear(parent, "wrong_count")
        elif self._refusals > QUICK_RETRIES:
            self._next_request.start(self.node.rng.uniform(*WAIT_S) * self.node.stretch)
        else:
            self._negotiate_soon()

    def _put_in_quarantine(self, neighbor: int) -> None:
        node = self.node

        def release() -> None:
            self._quarantine.discard(neighbor)
            node.reconsider_parent()

        self._quarantine.add(neighbor)
        node.timer(release).start(QUARANTINE_S * node.stretch)
        node.sixtop.clear(neighbor, "quarantine")
        node.reconsider_parent()
