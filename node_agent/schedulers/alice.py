"""ALICE (Kim, Kim and Kim, IPSN 2019): a cell for each directed link, moved every slotframe.

So that a node need not wake for each move, `WINDOW` slotframes are installed as one long one.
"""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from node_agent.schedulers import NEVER, SECOND, Cell, Outgoing, Scheduler, TschSettings, within
from node_agent.schedulers.minimal import has_cells
from node_agent.schedulers.orchestra import EB, address_hash, beacon_cells

COMMON, UNICAST = 1, 2
WINDOW = 64
_EB_CHANNEL, _COMMON_CHANNEL = 0, 1


@dataclass(frozen=True)
class AliceSettings:
    unicast: int = 23
    common: int = 31
    eb: int = 397

    def __post_init__(self) -> None:
        within(self, unicast=(1, 0xFFFF // WINDOW), common=(1, 0xFFFF), eb=(1, 0xFFFF))


def link_hash(sender: int, receiver: int, asfn: int) -> int:
    """Thomas Wang's integer hash, cut to 16 bits, of both ends' `address_hash` and the ASFN."""
    value = (256 * sender + receiver + asfn) & 0xFFFF
    value = (value ^ 61) * 9
    value = (value ^ value >> 4) * 0x27D4EB2D & 0xFFFFFFFF
    return (value ^ value >> 15) & 0xFFFF


class Alice(Scheduler[AliceSettings]):
    name = "alice"
    Settings = AliceSettings
    skips_routine_wakes = True

    @classmethod
    def slotframes(cls, settings: AliceSettings, tsch: TschSettings) -> dict[str, int]:
        return {"eb": settings.eb, "common": settings.common}  # unicast cells move anyway

    @classmethod
    def follows(
        cls, settings: AliceSettings, lengths: Mapping[int, int], cells: Sequence[Cell]
    ) -> bool:
        return has_cells(lengths, cells, settings.common, (0,), _COMMON_CHANNEL)

    def start(self) -> None:
        schedule, settings = self.node.schedule, self.settings
        for handle, length in enumerate((settings.eb, settings.common, WINDOW * settings.unicast)):
            schedule.add_slotframe(handle, length)
        self._common = [Cell(COMMON, 0, _COMMON_CHANNEL, "broadcast", True, True, shared=True)]
        schedule.replace(COMMON, self._common)
        self._parent_listens = False  # it has our cells only once it has our DAO
        self._backing_off: set[int | None] = set()
        self._refill = self.node.timer(self._install)
        self.on_time_source(None)

    def on_time_source(self, old: int | None) -> None:
        node = self.node
        beacons = beacon_cells(node, self.settings.eb, _EB_CHANNEL)
        node.schedule.replace(EB, beacons)
        self._own_beacon = beacons[:1]
        self._install()

    def on_parent(self, old: int | None) -> None:
        self._parent_listens = False

    def on_children(self) -> None:
        self._install()

    def _install(self) -> None:
        """Lay out the window that begins with this slotframe. It is renewed before it wraps."""
        node, length, common = self.node, self.settings.unicast, self.settings.common
        first = node.asn // length
        window, start = range(first, first + WINDOW), first * length
        self._peers = self._find_peers()
        self._sending: dict[int | None, tuple[list[int], list[Cell]]] = {}  # ASNs, and their cells
        cells = []
        for peer in self._peers:
            asns, sending = self._sending[peer] = [], []
            for cell in self._link_cells(peer, window, tx=True):
                asn = start + (cell.slot - start) % (WINDOW * length)
                if asn % common:  # the common cell comes first, at both ends
                    asns.append(asn)
                    sending.append(cell)
            cells += self._link_cells(peer, window, tx=False) + sending
        node.schedule.replace(UNICAST, cells)
        if cells:
            slots_left = (first + WINDOW - 1) * length - node.asn
            self._refill.start(slots_left * node.tsch.slot_us / SECOND)

    def _find_peers(self) -> list[int]:
        """Whose cell is listened in where two share a slot: the parent's, then the first heard."""
        node = self.node
        heard = [each for each in node.neighbors(NEVER / SECOND) if each in node.children]
        peers = dict.fromkeys((node.time_source, *heard, *node.children))
        return [peer for peer in peers if peer is not None]

    def _link_cells(self, peer: int, asfns: range, tx: bool) -> list[Cell]:
        """The cells of one direction of a link in these slotframes, in the order of time."""
        ends = (self.node.id, peer) if tx else (peer, self.node.id)
        length, offsets = self.settings.unicast, max(1, len(self.node.tsch.hopping) - 1)
        cells = []
        for asfn, slot, value in self._places(*ends, asfns):
            slot += asfn % WINDOW * length
            cells.append(Cell(UNICAST, slot, 1 + value % offsets, "data", tx, not tx, tx, peer))
        return cells

    def _places(self, sender: int, receiver: int, asfns: range) -> list[tuple[int, int, int]]:
        """For each of those cells, the ASFN, the slot and the hash that gives the channel."""
        first, second = address_hash(self.node, sender), address_hash(self.node, receiver)
        length = self.settings.unicast
        return [(n, (value := link_hash(first, second, n)) % length, value) for n in asfns]

    def cells(self, handle: int) -> Sequence[Cell]:
        if handle != UNICAST:
            return super().cells(handle)
        links = [(peer, tx) for peer in self._peers for tx in (True, False)]
        return [cell for peer, tx in links for cell in self._link_cells(peer, range(1), tx)]

    def length(self, handle: int) -> int:
        return self.settings.unicast if handle == UNICAST else super().length(handle)

    def advertised_cells(self) -> Sequence[Cell]:
        return ()

    def queue_priority(self, frame: Outgoing) -> int:
        # The authors drop the packets for a former parent. Ours follow the node to its new one, and
        # in the common cell they would hold up the DAO that opens the link's own cells.
        to_parent = frame.kind == "dao" and frame.neighbor == self.node.parent
        return int(to_parent and not self._parent_listens)

    def tx_cells(self, frame: Outgoing) -> Sequence[Cell]:
        node, peer = self.node, frame.neighbor
        if frame.kind == "eb":
            return self._own_beacon
        if peer not in self._sending or (peer == node.time_source and not self._parent_listens):
            return self._common
        asns, cells = self._sending[peer]
        if peer in self._backing_off or node.tsch.burst:
            return cells or self._common
        coming = bisect_left(asns, node.asn)
        return cells[coming : coming + 2] or cells or self._common

    def backoff_cells(self, frame: Outgoing) -> Sequence[Cell]:
        # As in Orchestra, every shared cell counts for every neighbour.
        counted = list(self._common)
        for asns, cells in self._sending.values():
            coming = bisect_left(asns, self.node.asn)
            counted += (cells[coming:] + cells[:coming])[: 1 << self.node.tsch.max_be]
        return counted

    def on_attempt(self, frame: Outgoing, cell: Cell, acked: bool) -> None:
        if not acked:
            self._backing_off.add(frame.neighbor)
            return
        self._backing_off.discard(frame.neighbor)
        if frame.kind == "dao" and frame.neighbor == self.node.parent:
            self._parent_listens = True
