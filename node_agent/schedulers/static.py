"""A schedule computed elsewhere: the scenario lists each link's cells."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass

from node_agent.schedulers import Cell, SettingError, TschSettings, within
from node_agent.schedulers.minimal import (
    Contending,
    has_cells,
    minimal_cell,
    thinned_beacon_period_s,
)


@dataclass(frozen=True)
class Link:
    """A Tx cell at one node, and its Rx cell at the other."""

    from_: int
    to: int
    slot: int
    channel: int = 0
    shared: bool = False

    def __post_init__(self) -> None:
        if self.from_ == self.to:
            raise SettingError("to", f"must differ from `from`, {self.from_}")


@dataclass(frozen=True)
class StaticSettings:
    slotframe: int = 7
    broadcast_slots: tuple[int, ...] = (0,)
    cells: tuple[Link, ...] = ()

    def __post_init__(self) -> None:
        within(self, slotframe=(1, 0xFFFF))
        open_slots = set(self.broadcast_slots)
        if not open_slots or len(open_slots) < len(self.broadcast_slots):
            raise SettingError("broadcast_slots", "must list at least one slot, and each once")
        for number, slot in enumerate(self.broadcast_slots):
            self._check_slot(f"broadcast_slots[{number}]", slot)
        for number, link in enumerate(self.cells):
            self._check_slot(f"cells[{number}].slot", link.slot)
            if link.slot in open_slots:
                raise SettingError(f"cells[{number}].slot", f"is {link.slot}, a broadcast slot")
        self._check_radios()

    def _check_slot(self, key: str, slot: int) -> None:
        if not 0 <= slot < self.slotframe:
            last = self.slotframe - 1
            raise SettingError(key, f"must be from 0 to {last} (slotframe - 1), not {slot}")

    def _check_radios(self) -> None:
        """Refuse two jobs for a node in one slot. Several may share the cell where it listens."""
        uses: dict[tuple[int, int], int] = {}
        for number, link in enumerate(self.cells):
            for node in (link.from_, link.to):
                first = uses.setdefault((node, link.slot), number)
                other = self.cells[first]
                one_cell = node == link.to == other.to and link.channel == other.channel
                if first != number and not (one_cell and link.shared and other.shared):
                    hint = "; to share it, give both shared = true" if one_cell else ""
                    raise SettingError(
                        f"cells[{number}]",
                        f"needs node {node} in slot {link.slot}, as cells[{first}] does{hint}",
                    )


class Static(Contending[StaticSettings]):
    name = "static"
    Settings = StaticSettings
    shared_settings = ("broadcast_slots",)
    skips_routine_wakes = True

    @classmethod
    def slotframes(cls, settings: StaticSettings, tsch: TschSettings) -> dict[str, int]:
        for number, link in enumerate(settings.cells):
            if not 0 <= link.channel < len(tsch.hopping):
                raise SettingError(
                    f"cells[{number}].channel",
                    f"is an offset into tsch.hopping, so must be from 0 to "
                    f"{len(tsch.hopping) - 1}, not {link.channel}",
                )
        return {"slotframe": settings.slotframe}

    @classmethod
    def check_nodes(cls, settings: StaticSettings, ids: Set[int]) -> None:
        for number, link in enumerate(settings.cells):
            for key, node in (("from", link.from_), ("to", link.to)):
                if node not in ids:
                    raise SettingError(
                        f"cells[{number}].{key}", f"is {node}, which is not in the topology"
                    )

    @classmethod
    def follows(
        cls, settings: StaticSettings, lengths: Mapping[int, int], cells: Sequence[Cell]
    ) -> bool:
        return has_cells(lengths, cells, settings.slotframe, settings.broadcast_slots)

    def start(self) -> None:
        super().start()
        node, settings = self.node, self.settings
        cells = [minimal_cell(slot) for slot in settings.broadcast_slots]
        for link in settings.cells:
            if node.id in (link.from_, link.to):
                tx = node.id == link.from_
                peer = link.to if tx else link.from_
                cells.append(
                    Cell(0, link.slot, link.channel, "data", tx, not tx, link.shared, peer)
                )
        node.schedule.add_slotframe(0, settings.slotframe)
        node.schedule.replace(0, cells)

    def beacon_period_s(self) -> float:
        slots_per_cell = self.settings.slotframe / len(self.settings.broadcast_slots)
        return thinned_beacon_period_s(self.node, slots_per_cell, with_data=True)
