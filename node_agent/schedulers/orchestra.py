"""Orchestra (Duquennoy et al., SenSys 2015), with Contiki-NG's rules."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from node_agent.schedulers import Cell, Host, Outgoing, Scheduler, TschSettings, within
from node_agent.schedulers.minimal import has_cells

EB, UNICAST, COMMON = range(3)
_EB_AND_COMMON_CHANNELS = {"contiki-ng-4.8": (0, 1), "contiki-ng-5.0": (1, 0)}


@dataclass(frozen=True)
class OrchestraSettings:
    mode: Literal["receiver", "sender"] = "receiver"
    unicast: int = 17
    common: int = 31
    eb: int = 397
    channel_offsets: Literal["contiki-ng-4.8", "contiki-ng-5.0"] = "contiki-ng-4.8"

    def __post_init__(self) -> None:
        within(self, unicast=(1, 0xFFFF), common=(1, 0xFFFF), eb=(1, 0xFFFF))


def address_hash(host: Host, node: int) -> int:
    """The last byte of a node's EUI-64."""
    return host.eui64(node)[-1]


def beacon_cells(host: Host, length: int, channel: int) -> list[Cell]:
    """The EB rule: send in our own slot, and listen in the time source's."""
    cells = [Cell(EB, address_hash(host, host.id) % length, channel, "eb", tx=True)]
    if (time_source := host.time_source) is not None:
        slot = address_hash(host, time_source) % length
        cells.append(Cell(EB, slot, channel, "eb", rx=True, neighbor=time_source))
    return cells


class Orchestra(Scheduler[OrchestraSettings]):
    name = "orchestra"
    Settings = OrchestraSettings
    shared_settings = ("mode", "channel_offsets")
    skips_routine_wakes = True

    @classmethod
    def slotframes(cls, settings: OrchestraSettings, tsch: TschSettings) -> dict[str, int]:
        return {"eb": settings.eb, "unicast": settings.unicast, "common": settings.common}

    @classmethod
    def follows(
        cls, settings: OrchestraSettings, lengths: Mapping[int, int], cells: Sequence[Cell]
    ) -> bool:
        _, common = _EB_AND_COMMON_CHANNELS[settings.channel_offsets]
        return has_cells(lengths, cells, settings.common, (0,), common)

    def start(self) -> None:
        schedule, settings = self.node.schedule, self.settings
        for handle, length in enumerate((settings.eb, settings.unicast, settings.common)):
            schedule.add_slotframe(handle, length)
        self._eb_channel, common = _EB_AND_COMMON_CHANNELS[settings.channel_offsets]
        self._common = [Cell(COMMON, 0, common, "broadcast", True, True, shared=True)]
        schedule.replace(COMMON, self._common)
        self.on_time_source(None)

    def on_time_source(self, old: int | None) -> None:
        node = self.node
        beacons = beacon_cells(node, self.settings.eb, self._eb_channel)
        node.schedule.replace(EB, beacons)
        self._own_beacon = beacons[:1]
        # A sender-based parent listens for us only once it has our DAO.
        self._parent_listens = self.settings.mode == "receiver"
        self.on_children()

    def on_parent(self, old: int | None) -> None:
        """Stop counting on a cell in which the parent listens, unless it is receiver-based.

        A node that detaches keeps its time source, which has dropped its cell by then.
        """
        self._parent_listens = self.settings.mode == "receiver"

    def on_children(self) -> None:
        node = self.node
        peers = sorted({*node.children, node.time_source or node.id} - {node.id})
        if self.settings.mode == "receiver":
            cells = [self._cell(node.id, node.id, None, tx=False)]
            cells += [self._cell(peer, peer, peer, tx=True) for peer in peers]
        else:
            cells = [self._cell(node.id, peer, peer, tx=True) for peer in peers]
            cells += [self._cell(peer, node.id, peer, tx=False) for peer in peers]
        node.schedule.replace(UNICAST, cells)

    def _cell(self, owner: int, receiver: int, neighbor: int | None, tx: bool) -> Cell:
        slot = address_hash(self.node, owner) % self.settings.unicast
        lowest, highest = 2, 255
        if self.settings.channel_offsets == "contiki-ng-5.0":
            channels = len(self.node.tsch.hopping)
            lowest = 2 if channels > 2 else 1
            highest = max(lowest, channels - 1)
        channel = lowest + address_hash(self.node, receiver) % (highest - lowest + 1)
        return Cell(UNICAST, slot, channel, "data", tx, not tx, shared=tx, neighbor=neighbor)

    def advertised_cells(self) -> Sequence[Cell]:
        return ()

    def _reaches_anyone(self) -> bool:
        """Whether every unicast goes in its receiver's cell: Contiki-NG's non-storing rule."""
        return self.settings.mode == "receiver" and not self.node.storing

    def on_queued(self, frame: Outgoing) -> None:
        node, peer = self.node, frame.neighbor
        to_parent = self._parent_listens and peer == node.time_source
        known = to_parent or peer in node.children or self._reaches_anyone()
        frame.mark = UNICAST if known else COMMON

    def tx_cells(self, frame: Outgoing) -> Sequence[Cell]:
        if frame.kind == "eb":
            return self._own_beacon
        peer = frame.neighbor
        if frame.mark != UNICAST or peer is None:
            return self._common
        if cells := self.node.schedule.tx_cells(peer):
            return cells
        return [self._cell(peer, peer, peer, tx=True)] if self._reaches_anyone() else self._common

    def backoff_cells(self, frame: Outgoing) -> Sequence[Cell]:
        # Contiki-NG's cells all have the broadcast address, so each counts for every neighbour.
        return [cell for cell in self.node.schedule.cells() if cell.tx and cell.shared]

    def on_attempt(self, frame: Outgoing, cell: Cell, acked: bool) -> None:
        if acked and frame.kind == "dao" and frame.neighbor == self.node.parent:
            self._parent_listens = True
