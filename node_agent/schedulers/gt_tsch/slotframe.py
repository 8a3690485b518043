"""A node's one slotframe, as its roles as a child and as a parent both see it."""

from collections.abc import Callable, Sequence

from node_agent.schedulers import Cell, Host, Negotiated
from node_agent.schedulers.gt_tsch.formats import CellKind, Channels
from node_agent.schedulers.gt_tsch.settings import GameSettings
from node_agent.wire import CELL_TX, Command, SixpRequest

# What a request is for, so that a refusal of one thing does not hold up the others.
RequestKind = tuple[int, int]  # the cells' kind, and their options
DATA: RequestKind = (CellKind.DATA, CELL_TX)


class Slotframe:
    """The node's two channels, and which of its slots are in use."""

    def __init__(
        self,
        node: Host,
        settings: GameSettings,
        free_slots: Callable[[], list[int]],
        ran_out: Callable[[str, int | None], None],
    ) -> None:
        """`ran_out` takes what there is no more of, and the child that goes without."""
        self.node, self.sixtop = node, node.sixtop
        self.free_slots, self.ran_out = free_slots, ran_out
        self.settings, self.length = settings, settings.slotframe
        self.duration_us = settings.slotframe * node.tsch.slot_us
        self.period_us = settings.period * self.duration_us
        self.rx_channel: int | None = None  # on which this node hears its children
        self.tx_channel: int | None = None  # the parent's
        # Each period asks again, so these are kept with what they were worked out from.
        self._cells: list[Cell] = []
        self._unused = list(range(self.length))
        self._held: object = None
        self._by_kind: dict[RequestKind, list[Negotiated]] = {}

    def channels(self) -> Channels | None:
        """Both channels, once the node has one for its children."""
        return None if self.rx_channel is None else Channels(self.rx_channel, self.tx_channel)

    def delete(self, neighbor: int, options: int, cells: Sequence[Negotiated]) -> None:
        """Ask a neighbour to delete these data cells, if there are any."""
        if places := tuple((cell.slot, cell.channel) for cell in cells):
            request = SixpRequest(
                Command.DELETE,
                metadata=CellKind.DATA,
                options=options,
                num_cells=len(places),
                cells=places,
            )
            self.sixtop.request(neighbor, request)

    def uplink(self) -> dict[RequestKind, list[Negotiated]]:
        """The cells that are agreed with the parent, by their kind."""
        parent = self.node.parent
        held = () if parent is None else self.sixtop.cells(parent)
        if held is not self._held:  # 6P makes a new list for each change
            self._held, self._by_kind = held, {}
            for cell in held:
                kind = CellKind.of(cell.metadata), cell.options
                self._by_kind.setdefault(kind, []).append(cell)
        return self._by_kind

    def data_cells(self) -> list[Negotiated]:
        """The cells agreed with the parent that carry data."""
        return self.uplink().get(DATA) or []

    def tx_slots(self) -> list[int]:
        """The data cells to the parent, less those that are being given back."""
        slots = [cell.slot for cell in self.data_cells()]
        for _, request, cells in self.sixtop.pending():
            if request.command == Command.DELETE:
                going = [slot for slot, _ in cells]
                slots = [slot for slot in slots if slot not in going]
        return slots

    def unused_slots(self) -> list[int]:
        """The slots with no cell, whether or not 6P has them locked."""
        if (cells := self.node.schedule.cells()) != self._cells:
            taken = {cell.slot for cell in cells}
            self._cells, self._unused = cells, [s for s in range(self.length) if s not in taken]
        return self._unused
