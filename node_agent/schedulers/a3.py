"""A3 (Kim, Kim and Kim, IPSN 2021): ALICE with more cells for a link that is busy.

The two ends never tell each other. Each estimates the load from what it sees in the link's cells.
"""

import math
from dataclasses import dataclass

from node_agent.schedulers import SECOND, Cell, Outgoing, SettingError
from node_agent.schedulers.alice import UNICAST, Alice, AliceSettings

# Shares of a link's cells that are used. The receiver adds cells sooner and removes them later.
TX_HIGH, TX_LOW, RX_HIGH, RX_LOW = 0.75, 0.36, 0.65, 0.29
FIRST_USE, FIRST_SUCCESS = 0.5, 0.4
RISE = 1.2  # how much faster the receiver's estimate rises than it falls
_ZONES = 1, 2, 4, 8, 16


@dataclass(frozen=True)
class A3Settings(AliceSettings):
    unicast: int = 40
    common: int = 17
    zones: int = 8

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.zones not in _ZONES:
            raise SettingError("zones", "must be 1, 2, 4, 8 or 16")
        if self.unicast % self.zones:
            raise SettingError("unicast", f"must be a multiple of zones, which is {self.zones}")


def mix(value: int) -> int:
    """The authors' hash of a 32-bit word."""
    return ((value + (value >> 16)) ^ value >> 9 ^ value << 3 ^ value >> 5) & 0xFFFFFFFF


def zone_order(zones: int) -> list[int]:
    """How many zones after a link's first cell each later one lies: halves, quarters and so on."""
    order = [0]
    while len(order) < zones:
        order += [each + zones // (2 * len(order)) for each in order]
    return order


class Load:
    """One end's estimate of the `use` of a link's `cells`, renewed after each slotframe."""

    high: float
    low: float

    def __init__(self, settings: A3Settings, asfn: int) -> None:
        self.cells, self.use = 1, FIRST_USE
        self._most, self._weight = settings.zones, min(0.15, 0.02 + settings.unicast / 1000)
        self._asfn = asfn  # the slotframe that is being counted
        self._counted = self._succeeded = 0

    def count(self, asfn: int, cells: int, successes: int) -> None:
        """Add cells whose outcome is known, and frames that got through."""
        self.advance(asfn)
        self._counted += cells
        self._succeeded += successes

    def advance(self, asfn: int) -> None:
        """End every slotframe before this one."""
        while self._asfn < asfn:
            self._estimate()
            if self.use > self.high and self.cells < self._most:
                self.cells, self.use = self.cells * 2, self.use / 2
            elif self.use < self.low and self.cells > 1:
                self.cells, self.use = self.cells // 2, self.use * 2
            self._asfn, self._counted, self._succeeded = self._asfn + 1, 0, 0

    def steady_for(self) -> int:
        """The number of slotframes that must end before `cells` can change, whatever they hold."""
        return max(1, int(math.log(self._margin()) / -math.log(1 - RISE * self._weight)))

    def _margin(self) -> float:
        """The factor by which the old estimate's weight must shrink before `cells` can change."""
        rising = (1 - self.use) / (1 - self.high) if self.cells < self._most else math.inf
        falling = self.use / self.low if self.cells > 1 else math.inf
        return max(1, min(rising, falling, 1000))

    def _estimate(self) -> None:
        raise NotImplementedError


class TxLoad(Load):
    """The sender counts its attempts. If over half of them fail, it gives up half of its cells."""

    high, low = TX_HIGH, TX_LOW
    _success = FIRST_SUCCESS

    def _estimate(self) -> None:
        self.use += self._weight * (min(1, self._counted / self.cells) - self.use)
        self._success += self._weight * (min(1, self._succeeded / self.cells) - self._success)
        if self.cells > 1 and 2 * self._success < self.use:
            self.cells, self.use, self._success = self.cells // 2, FIRST_USE, FIRST_SUCCESS

    def _margin(self) -> float:
        failing = 1 + 2 * self._success - self.use if self.cells > 1 else math.inf
        return max(1, min(super()._margin(), failing))


class RxLoad(Load):
    """The receiver takes a cell that collided, or that it missed, to be as busy as the rest."""

    high, low = RX_HIGH, RX_LOW

    def _estimate(self) -> None:
        unknown = max(0, self.cells - self._counted)
        sample = min(1, (self._succeeded + self.use * unknown) / self.cells)
        self.use += self._weight * (RISE if sample > self.use else 1) * (sample - self.use)


class A3(Alice):
    name = "a3"
    Settings = A3Settings
    settings: A3Settings
    shared_settings = ("unicast", "zones")
    skips_routine_wakes = True

    def start(self) -> None:
        self._order = zone_order(self.settings.zones)
        self._loads: dict[tuple[int | None, bool], Load] = {}  # by neighbour, and whether we send
        self._review = self.node.timer(self._follow_loads)
        self.node.watch_cells(self._on_listened)
        super().start()

    def _install(self) -> None:
        asfn, old = self.node.asn // self.settings.unicast, self._loads
        self._loads = {
            (peer, tx): old.get((peer, tx)) or (TxLoad if tx else RxLoad)(self.settings, asfn)
            for peer in self._find_peers()
            for tx in (True, False)
        }
        self._installed = self._update_loads()
        super()._install()

    def _follow_loads(self) -> None:
        if self._update_loads() != self._installed:
            self._install()

    def _update_loads(self) -> list[int]:
        """Return each link's number of cells, and sleep until one of them could change."""
        node, length, loads = self.node, self.settings.unicast, self._loads.values()
        asfn = node.asn // length
        for load in loads:
            load.advance(asfn)
        if loads:
            slots = (asfn + min(load.steady_for() for load in loads)) * length - node.asn
            self._review.start(slots * node.tsch.slot_us / SECOND)
        return [load.cells for load in loads]

    def _places(self, sender: int, receiver: int, asfns: range) -> list[tuple[int, int, int]]:
        node, zones, places = self.node, self.settings.zones, []
        load = self._loads[(receiver, True) if sender == node.id else (sender, False)]
        link = 512 * sum(node.eui64(sender)[-2:]) + sum(node.eui64(receiver)[-2:])
        width, shifts = self.settings.unicast // zones, list(enumerate(self._order[: load.cells]))
        for asfn in asfns:
            value = mix(link + asfn)
            for index, shift in shifts:
                channel = mix(link + asfn + (index << 16)) if index else value
                places.append((asfn, (value + shift) % zones * width + value % width, channel))
        return sorted(places)

    def _count(self, asn: int, peer: int | None, tx: bool, cells: int, successes: int) -> None:
        if load := self._loads.get((peer, tx)):
            load.count(asn // self.settings.unicast, cells, successes)

    def on_attempt(self, frame: Outgoing, cell: Cell, acked: bool) -> None:
        super().on_attempt(frame, cell, acked)
        if cell.slotframe == UNICAST:
            self._count(self.node.asn - 1, frame.neighbor, True, 1, acked)

    def _on_listened(self, asn: int, cell: Cell, state: str) -> None:
        if cell.slotframe == UNICAST and state != "busy":
            self._count(asn, cell.neighbor, False, 1, 0)

    def on_received(self, sender: int, cell: Cell | None) -> None:
        if cell and cell.slotframe == UNICAST and cell.neighbor == sender:
            self._count(self.node.asn - 1, sender, False, 0, 1)
