"""A node as a child: it gets its channel and cells from its parent, and plays the game."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any, ClassVar, Protocol

from node_agent.schedulers import SECOND, Place
from node_agent.schedulers.gt_tsch import formats, placement
from node_agent.schedulers.gt_tsch.children import Children
from node_agent.schedulers.gt_tsch.formats import ASK_CHANNEL, MAX_CANDIDATES, CellKind, Channels
from node_agent.schedulers.gt_tsch.game import Game
from node_agent.schedulers.gt_tsch.load import RateMeter
from node_agent.schedulers.gt_tsch.slotframe import DATA, RequestKind, Slotframe
from node_agent.wire import (
    CELL_RX,
    CELL_SHARED,
    CELL_TX,
    Command,
    ReturnCode,
    SixpRequest,
    SixpResponse,
)

KEEPALIVE_US = 35 * SECOND  # three chances before the parent gives this node up
SURPLUS_PERIODS = 8
SURPLUS_MARGIN = 1.25  # covers the noise of the rate meter, so that steady traffic keeps its cells
RELEASED_PART = 3  # each pause takes a third of the spare cells, so that a small need undoes little
RATE_PACKETS = 8

_ASKING: RequestKind = (0, 0)


class ChannelListener(Protocol):
    """What the uplink tells its scheduler."""

    def take_channel(self, channel: int | None) -> None:
        """The parent has given this node a channel for its children, or has none left."""

    def channels_changed(self) -> None:
        """The parent's channel has changed."""

    def refused_by(self, parent: int) -> None:
        """The parent has no place for this node."""


class Uplink:
    # The cells that every link has, in the order in which they are asked for.
    basics: ClassVar[Sequence[RequestKind]] = (
        (CellKind.SIXP, CELL_TX),
        (CellKind.SIXP, CELL_RX),
        (CellKind.SHARED, CELL_TX | CELL_SHARED),
    )
    max_backoff_us: ClassVar[int] = 30 * SECOND

    def __init__(self, slotframe: Slotframe, children: Children, listener: ChannelListener) -> None:
        self._slotframe, self._node = slotframe, slotframe.node
        self._settings, self._children, self._listener = slotframe.settings, children, listener
        self.load = RateMeter(RATE_PACKETS, slotframe.period_us, self._node.stretch)
        self._sixtop, self._keepalive_us = slotframe.sixtop, int(KEEPALIVE_US * self._node.stretch)
        self.l_rx = 0
        self.has_place = False  # the parent has given us a channel
        self.had_place = False  # at any time since it became the parent
        self._asking_again = False
        self._q = 0.0
        self._used = 0
        self._surplus: deque[int] = deque(maxlen=SURPLUS_PERIODS)
        self._refusals: dict[RequestKind, tuple[int, int]] = {}  # how many in a row, next try
        self._soon = self._node.timer(self._set_up)

    def restart(self) -> None:
        """Start over, with a new parent or after the link to this one has been cleared."""
        self.has_place = False
        self._used = self._node.now
        self._surplus.clear()
        self._refusals.clear()
        self._soon.start(0)

    def parent_channels(self, channels: Channels | None) -> None:
        if self.has_place and channels and self._slotframe.rx_channel in channels:
            self.ask_again()
        channel = channels.rx if channels else None
        if channel != self._slotframe.tx_channel:
            self._slotframe.tx_channel = channel
            self._listener.channels_changed()
            self._soon.start(0)

    def parent_offers(self, l_rx: int) -> None:
        self.l_rx = l_rx
        if l_rx:
            self._refusals.pop(DATA, None)

    def used(self) -> None:
        self._used = self._node.now

    def ask_again(self) -> None:
        """Ask for the channel again. If the parent has lost the link, the SeqNum shows it."""
        self._asking_again = True
        self._soon.start(0)

    def each_period(self) -> None:
        node, zeta = self._node, self._settings.zeta
        if (parent := node.parent) is None:
            return
        self._q = zeta * self._q + (1 - zeta) * node.queue_length(parent)
        if node.now - self._used > self._keepalive_us and self._sixtop.cells(parent):
            self._used += self._keepalive_us // 2
            node.send_keepalive(parent)
        self._set_up()
        if self.has_place and self._ready():
            self._balance(parent)

    def on_response(self, request: SixpRequest, response: SixpResponse | None) -> None:
        node, parent = self._node, self._node.parent
        assert parent is not None
        self._soon.start(0)
        if request.command == Command.CLEAR:
            return
        asking = request.command == ASK_CHANNEL
        request_kind = _ASKING if asking else (CellKind.of(request.metadata), request.options)
        if response is None or response.code != ReturnCode.SUCCESS:
            if response and response.code == ReturnCode.ERR_CELLLIST:
                node.sixtop.clear(parent, "cell_list")
            else:
                self._back_off(request_kind)
        elif asking:
            self._take_channel(parent, response.body)
        elif request.command == Command.ADD:
            granted = len(response.body) // 4
            if request_kind == DATA:
                self.l_rx = max(0, self.l_rx - granted) if granted == request.num_cells else 0
            if granted < request.num_cells:
                self._back_off(request_kind)
            else:
                self._refusals.pop(request_kind, None)

    def _take_channel(self, parent: int, body: bytes) -> None:
        if len(body) != 2:
            self._back_off(_ASKING)
            return
        channel = formats.parse_channel(body, len(self._node.tsch.hopping))
        self._asking_again, self.has_place = False, channel is not None
        self.had_place |= self.has_place
        self._listener.take_channel(channel)
        if channel is None:
            self._back_off(_ASKING)
            self._listener.refused_by(parent)

    def _ready(self) -> bool:
        parent = self._node.parent
        return (
            parent is not None
            and self._slotframe.tx_channel is not None
            and not self._sixtop.busy(parent)
        )

    def _may(self, request_kind: RequestKind) -> bool:
        return (
            request_kind not in self._refusals or self._refusals[request_kind][1] <= self._node.now
        )

    def _back_off(self, request_kind: RequestKind) -> None:
        count = self._refusals.get(request_kind, (0, 0))[0]
        limit = self.max_backoff_us * self._node.stretch
        longest = min(limit, self._slotframe.period_us << min(count, 8))
        wait = longest * self._node.rng.uniform(0.25, 1)
        self._refusals[request_kind] = count + 1, self._node.now + int(wait)

    def _set_up(self) -> None:
        if not self._ready():
            return
        if self._asking_again or not self.has_place:
            if self._may(_ASKING) and (parent := self._node.parent) is not None:
                self._sixtop.request(parent, formats.ASK_CHANNEL_REQUEST)
            return
        held = self._slotframe.uplink()
        for request_kind in self.basics:
            if request_kind not in held and self._may(request_kind):
                self._add(request_kind, 1)
                return

    def _game(self, parent: int) -> Game:
        node, settings = self._node, self._settings
        weights = settings.alpha, settings.beta, settings.gamma
        r = node.min_hop_rank_increase / (node.rank - node.root_rank)
        return Game(*weights, r, node.etx(parent), self._q, node.tsch.queue)

    def _demand(self, game: Game, margin: float) -> dict[str, Any]:
        """Equation 1, as `l_min` beside its terms."""
        children = self._children
        layout, wanted = children.layout(), children.wanted()
        rate = self.load.per(self._slotframe.duration_us, self._node.now)
        l_g, l_free = math.ceil(rate * game.etx * margin), len(layout.tx) - len(layout.rx)
        l_min = l_g + wanted - l_free
        if layout.shortfall:
            l_min = max(l_min, layout.shortfall)
        if children.blocked or game.q > game.q_max / 2:
            l_min = max(l_min, 1)
        return {"l_g": l_g, "l_children": wanted, "l_free": l_free, "l_min": l_min}

    def _balance(self, parent: int) -> None:
        game = self._game(parent)
        demand = self._demand(game, 1)
        must_release, self._children.must_release = self._children.must_release, False
        if must_release and demand["l_min"] < 0:
            self._give_back(parent, math.ceil(-demand["l_min"] / RELEASED_PART))
            return
        if demand["l_min"] > 0:
            self._surplus.clear()
            if self._may(DATA):
                self._ask_for_more(game, demand)
            return
        if not self._slotframe.data_cells():
            return
        self._surplus.append(self._surplus_now(game))
        if len(self._surplus) == SURPLUS_PERIODS and (count := min(self._surplus)) > 0:
            self._give_back(parent, count)

    def _surplus_now(self, game: Game) -> int:
        """The spare data cells. A node with traffic keeps what the game would add to one."""
        calm = self._demand(game, SURPLUS_MARGIN)
        keeping = self._settings.game and self._has_traffic(calm)
        extra = game.best_response(1, MAX_CANDIDATES) - 1 if keeping else 0
        return int(-calm["l_min"] - extra)

    def _has_traffic(self, demand: dict[str, Any]) -> bool:
        return bool(demand["l_g"])

    def _ask_for_more(self, game: Game, demand: dict[str, Any]) -> None:
        l_min, l_rx = demand["l_min"], self.l_rx
        playing = self._settings.game and not self._children.paused
        best = game.best_response(l_min, l_rx) if playing else min(l_min, l_rx)
        self._children.blocked = False
        # Naming l_min, though fewer are on offer, is what makes the parent grow.
        asked = self._add(DATA, max(best, l_min))
        inputs = {key: round(value, 4) for key, value in game._asdict().items()}
        self._node.log(
            "gt_game",
            parent=self._node.parent,
            **inputs,
            **demand,
            l_rx=l_rx,
            l=best,
            paused=self._children.paused,
            asked=asked,
            cells=len(self._slotframe.data_cells()),
        )

    def _candidates(self) -> tuple[Place, ...]:
        slotframe, channel = self._slotframe, self._slotframe.tx_channel
        assert channel is not None
        free, tx, rx = slotframe.free_slots(), slotframe.tx_slots(), self._children.rx_slots()
        slots = placement.best_first(free, tx, rx, slotframe.length, MAX_CANDIDATES, self._node.rng)
        return tuple((slot, channel) for slot in slots)

    def _add(self, request_kind: RequestKind, count: int) -> int:
        """Ask for cells, and return how many."""
        cells = self._candidates()
        if not cells:
            if not self._slotframe.unused_slots():
                self._slotframe.ran_out("cells", None)
            self._back_off(request_kind)
            return 0
        count = min(count, len(cells))
        self._request(Command.ADD, request_kind, num_cells=count, cells=cells)
        return count

    def _metadata(self, request_kind: RequestKind) -> int:
        return request_kind[0]

    def _spare(self, count: int) -> list[int]:
        slotframe = self._slotframe
        rx = self._children.rx_slots()
        return placement.spare(slotframe.tx_slots(), rx, self._settings.slotframe, count)

    def _give_back(self, parent: int, count: int) -> None:
        self._surplus.clear()
        going = self._spare(min(count, MAX_CANDIDATES))
        cells = [cell for cell in self._slotframe.data_cells() if cell.slot in going]
        self._slotframe.delete(parent, CELL_TX, cells)

    def _request(self, command: int, request_kind: RequestKind, **fields: Any) -> None:
        """Begin a transaction with the parent about one kind of cell."""
        assert self._node.parent is not None
        metadata, options = self._metadata(request_kind), request_kind[1]
        request = SixpRequest(command, metadata=metadata, options=options, **fields)
        self._sixtop.request(self._node.parent, request)
