"""GT-TSCH's one slotframe: which cells it holds, and which frame may use which (section IV)."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from node_agent.schedulers import (
    LARGEST_BE,
    SECOND,
    Cell,
    Outgoing,
    Place,
    Scheduler,
    SettingError,
    TschSettings,
)
from node_agent.schedulers.gt_tsch import formats
from node_agent.schedulers.gt_tsch.children import Children
from node_agent.schedulers.gt_tsch.formats import (
    BROADCAST_CHANNEL,
    CellKind,
    Channels,
    Offer,
    Standing,
)
from node_agent.schedulers.gt_tsch.settings import GameSettings, GtTschSettings
from node_agent.schedulers.gt_tsch.slotframe import Slotframe
from node_agent.schedulers.gt_tsch.uplink import Uplink
from node_agent.schedulers.minimal import has_cells
from node_agent.wire import ReturnCode, SixpRequest, SixpResponse, UnknownOption, VendorIE

S = TypeVar("S", bound=GameSettings)

SLOTFRAME = 0
MIN_CHANNELS = 4  # broadcast, a node's two, and one for a child
TIMEOUT_SLOTFRAMES = 20
BROADCAST_TIMEOUT_FACTOR = 3
BEACON_SHARE = 1 / 2  # of the broadcast cells, beyond which most other frames in them collide
REMEMBERED = 32  # neighbours whose last EB, DIO or probe is kept
IN_OPEN_CELLS = "open"  # a frame's mark
_LINK_KINDS = [kind.label for kind in CellKind]


class GameScheduler(Scheduler[S]):
    """All that gt-tsch and gt-tsch-plus share."""

    advice: str  # for the user, when cells or child places run out
    shared_settings = ("broadcast",)

    @classmethod
    def slotframes(cls, settings: S, tsch: TschSettings) -> dict[str, int]:
        if len(tsch.hopping) < MIN_CHANNELS:
            raise SettingError(
                "tsch.hopping", f"needs {MIN_CHANNELS} channels or more for {cls.name} to allocate"
            )
        return {"slotframe": settings.slotframe}

    @classmethod
    def follows(cls, settings: S, lengths: Mapping[int, int], cells: Sequence[Cell]) -> bool:
        slots = settings.broadcast_slots()
        return has_cells(lengths, cells, settings.slotframe, slots, BROADCAST_CHANNEL)

    def start(self) -> None:
        node, settings = self.node, self.settings
        self.slotframe = Slotframe(node, settings, self.free_slots, self._ran_out)
        self.children, self.uplink = self._roles()
        self._beacons: dict[int, Channels] = {}
        self._offers: dict[int, Offer] = {}
        self._answering: tuple[int, int] | None = None
        self._failures = 0
        self._ies: Sequence[VendorIE] = ()
        self._period = node.timer(self._each_period)
        self._broadcast = [
            Cell(SLOTFRAME, slot, BROADCAST_CHANNEL, "broadcast", tx=True, rx=True, shared=True)
            for slot in settings.broadcast_slots()
        ]
        node.schedule.add_slotframe(SLOTFRAME, settings.slotframe)
        self._install()
        if node.is_root:
            self.take_channel(node.rng.randrange(1, len(node.tsch.hopping)))
        self._period.start(node.rng.random() * self.slotframe.period_us / SECOND)

    def _roles(self) -> tuple[Children, Uplink]:
        """The node as a parent, and as a child."""
        children = Children(self.slotframe)
        return children, Uplink(self.slotframe, children, self)

    def _each_period(self) -> None:
        self._period.start(self.slotframe.period_us / SECOND)
        self.children.each_period()
        self.uplink.each_period()

    def _ran_out(self, what: str, child: int | None) -> None:
        text = f"{self.name} ran out of {what}; {self.advice}"
        self.node.log("scheduler_limit", limit=what, child=child, text=text)

    # Channels.

    def take_channel(self, channel: int | None) -> None:
        if channel != self.slotframe.rx_channel:
            self.slotframe.rx_channel = channel
            if channel is None:
                self.children.release_all()
            self.channels_changed()

    def channels_changed(self) -> None:
        self.node.log("gt_channels", rx=self.slotframe.rx_channel, tx=self.slotframe.tx_channel)
        self._update_ies()
        if self.advertises() and self.children.table:
            self.node.send_beacon()
        self._install()

    def _update_ies(self) -> None:
        if channels := self.slotframe.channels():
            self._ies = (channels.to_ie(self.settings.k, self._standing()),)

    def _standing(self) -> Standing | None:
        return None

    def advertises(self) -> bool:
        return self.slotframe.rx_channel is not None

    def beacon_ies(self) -> Sequence[VendorIE]:
        return self._ies

    def on_beacon(self, sender: int, ies: Sequence[VendorIE]) -> None:
        if channels := Channels.from_ies(ies):
            self.learn_channels(sender, channels)

    def learn_channels(self, neighbor: int, channels: Channels) -> None:
        remember(self._beacons, neighbor, channels)
        if neighbor == self.node.parent:
            self.uplink.parent_channels(channels)

    def on_request(self, neighbor: int, request: SixpRequest) -> tuple[int, bytes]:
        node = self.node
        if request.command != formats.ASK_CHANNEL:
            return super().on_request(neighbor, request)
        if self.slotframe.rx_channel is None:
            return ReturnCode.SUCCESS, formats.emit_channel(None)
        if neighbor == node.parent or not (node.is_root or self.slotframe.tx_channel is not None):
            return ReturnCode.ERR_BUSY, b""
        return ReturnCode.SUCCESS, formats.emit_channel(self.children.assign_channel(neighbor))

    # The parent.

    def dio_options(self) -> Sequence[UnknownOption]:
        offer = self.children.offer().to_option()
        return (offer, formats.PAUSE) if self.children.sending_pause else (offer,)

    def on_dio(self, sender: int, options: Sequence[UnknownOption]) -> None:
        if offer := Offer.from_options(options):
            remember(self._offers, sender, offer)
            if sender == self.node.parent:
                self.uplink.parent_offers(offer.l_rx)
                if formats.PAUSE in options:
                    self.children.pause_game()

    def welcomes(self, neighbor: int) -> bool:
        if neighbor == self.node.parent and self.uplink.has_place:
            return True
        offer = self._offers.get(neighbor)
        return offer is None or offer.children < self.children.welcome

    def refused_by(self, parent: int) -> None:
        self.node.log("gt_refused", parent=parent, cause="the parent has no channel left")
        remember(self._offers, parent, Offer(0, formats.FULL))
        self.node.reconsider_parent()

    def on_parent(self, old: int | None) -> None:
        node, parent = self.node, self.node.parent
        if old is not None:
            node.sixtop.clear(old, "parent_changed")
            if not self.uplink.had_place:
                node.timer(lambda: self._abandon(old)).start(0)
        self.uplink.had_place = False
        if parent in self.children.table:
            node.sixtop.clear(parent, "parent_changed")
        self.uplink.restart()
        offer = None if parent is None else self._offers.get(parent)
        self.uplink.parent_offers(offer.l_rx if offer else 0)
        self.uplink.parent_channels(None if parent is None else self._beacons.get(parent))

    def _abandon(self, neighbor: int) -> None:
        """Drop the frames for a former parent that gave no place: they would add to its crowd."""
        if neighbor != self.node.parent and neighbor not in self.children.table:
            self.node.discard(neighbor)

    def on_generated(self) -> None:
        self.uplink.load.count(self.node.now)

    # Cells.

    def choose_cells(
        self, neighbor: int, request: SixpRequest, candidates: Sequence[Place]
    ) -> Sequence[Place]:
        if neighbor == self.node.parent:
            return ()
        return self.children.choose(neighbor, request, candidates)

    def propose_cells(self, neighbor: int, request: SixpRequest) -> Sequence[Place]:
        offered = [(slot, self.slotframe.rx_channel or 0) for slot in self.free_slots()]
        return self.choose_cells(neighbor, request, offered)

    def on_response(
        self, neighbor: int, request: SixpRequest, response: SixpResponse | None
    ) -> None:
        if neighbor == self.node.parent:
            self.uplink.on_response(request, response)

    def on_cleared(self, neighbor: int) -> None:
        self.children.table.pop(neighbor, None)
        if neighbor == self.node.parent:
            self.uplink.restart()

    def on_cells(self, neighbor: int) -> None:
        self._install()
        if self.children.wanted():
            self.children.announce_room()

    def _fixed_cells(self) -> list[Cell]:
        return list(self._broadcast)

    def _install(self) -> None:
        node, cells = self.node, self._fixed_cells()
        for neighbor in node.sixtop.neighbors():
            for agreed in node.sixtop.cells(neighbor):
                kind = CellKind.of(agreed.metadata)
                serves_several = kind is CellKind.SHARED and neighbor != node.parent
                owner = None if serves_several else neighbor
                cells.append(self.negotiated_cell(SLOTFRAME, owner, agreed, kind.label))
        node.schedule.replace(SLOTFRAME, sorted(dict.fromkeys(cells), key=lambda cell: cell.slot))

    def sixp_timeout_s(self, neighbor: int) -> float:
        own_cells = len(self.node.sixtop.cells(neighbor)) >= 2  # one in each direction
        slotframes = TIMEOUT_SLOTFRAMES * (1 if own_cells else BROADCAST_TIMEOUT_FACTOR)
        return slotframes * self.slotframe.duration_us / SECOND

    # Frames.

    def link_cells(self, frame: Outgoing) -> Sequence[Cell]:
        """The cells of the frame's own link that it may use."""
        return self.node.schedule.tx_cells(frame.neighbor)

    def open_cells(self, neighbor: int) -> Sequence[Cell]:
        """Where a neighbour listens even if it has lost the link's cells."""
        return self._broadcast

    def tx_cells(self, frame: Outgoing) -> Sequence[Cell]:
        if frame.neighbor is None:
            return self._broadcast
        own = () if frame.mark == IN_OPEN_CELLS else self.link_cells(frame)
        return own or self.open_cells(frame.neighbor)

    def on_received(self, sender: int, cell: Cell | None) -> None:
        if cell and cell.kind not in _LINK_KINDS:
            self._answering = sender, self.node.now
        else:
            self.children.heard(sender)

    def on_queued(self, frame: Outgoing) -> None:
        # The sender may have lost the link's cells, so answer where it was heard.
        if frame.kind != "data" and self._answering == (frame.neighbor, self.node.now):
            frame.mark = IN_OPEN_CELLS

    def max_be(self, frame: Outgoing) -> int:
        """The largest exponent for a first request: all who hear one DIO ask at once."""
        asking = frame.neighbor == self.node.parent and not self.uplink.had_place
        return LARGEST_BE if asking else super().max_be(frame)

    def on_attempt(self, frame: Outgoing, cell: Cell, acked: bool) -> None:
        if cell.kind in _LINK_KINDS and frame.neighbor == self.node.parent:
            if acked:
                self._failures = 0
                self.uplink.used()
            else:
                self._failures += 1
                if self._failures % (2 * (self.node.tsch.max_retries + 1)) == 0:
                    self.uplink.ask_again()

    def try_again(self, frame: Outgoing) -> bool:
        if frame.kind == "data" or frame.mark == IN_OPEN_CELLS or not self.link_cells(frame):
            return False
        frame.mark = IN_OPEN_CELLS
        if frame.neighbor == self.node.parent and frame.kind != "sixp":
            self.uplink.ask_again()
        return True


class GtTsch(GameScheduler[GtTschSettings]):
    name = "gt-tsch"
    Settings = GtTschSettings
    skips_routine_wakes = True
    sfid = 0xF0
    advice = "gt-tsch-plus is made for larger networks: --set scheduler.name=gt-tsch-plus"

    def start(self) -> None:
        super().start()
        node, settings = self.node, self.settings
        cell_gap_s = self.slotframe.duration_us / SECOND / len(settings.broadcast_slots())
        self._room_for_beacons = BEACON_SHARE * node.tsch.eb_period_s / cell_gap_s

    def on_beacon(self, sender: int, ies: Sequence[VendorIE]) -> None:
        new = sender not in self._beacons
        super().on_beacon(sender, ies)
        if new and len(self._beacons) > self._room_for_beacons:
            self._room_for_beacons = math.inf  # said once
            self.slotframe.ran_out("broadcast cells", None)

    def _install(self) -> None:
        """Install the cells, with each link's on its parent's current channel."""
        node, slotframe = self.node, self.slotframe
        for neighbor in node.sixtop.neighbors():
            channel = slotframe.tx_channel if neighbor == node.parent else slotframe.rx_channel
            if channel is not None:
                node.sixtop.retune(neighbor, channel)
        super()._install()

    def link_cells(self, frame: Outgoing) -> Sequence[Cell]:
        cells = self.node.schedule.tx_cells(frame.neighbor)
        if frame.kind == "sixp":
            return [cell for cell in cells if cell.kind != "data"]
        if frame.kind == "data" and not self.settings.data_in_6p_cells:
            return [cell for cell in cells if cell.kind != "6p"]
        return cells


def remember(table: dict[int, Any], neighbor: int, value: object) -> None:
    """Note a value for a neighbour, and forget the oldest note if there are too many."""
    table.pop(neighbor, None)
    table[neighbor] = value
    if len(table) > REMEMBERED:
        del table[next(iter(table))]
