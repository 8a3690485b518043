"""A node as its scheduler sees it."""

from __future__ import annotations

import json
from collections.abc import Callable
from typing import TYPE_CHECKING

from node_agent.clock import Timer
from node_agent.context import Context
from node_agent.net.link_stats import ETX_UNIT
from node_agent.rpl.mrhof import MIN_HOP_RANK_INCREASE, ROOT_RANK

if TYPE_CHECKING:
    from node_agent.sixtop.sixtop import Sixtop
    from node_agent.stack import Stack


class Host:
    root_rank = ROOT_RANK
    min_hop_rank_increase = MIN_HOP_RANK_INCREASE

    def __init__(self, context: Context, stack: Stack) -> None:
        self.id = context.config.id
        self.is_root = context.config.root
        self.tsch = context.config.tsch
        self.rng = context.rng
        self._log = context.log
        self.schedule = stack.schedule
        self._clock = context.clock
        self._stack = stack

    @property
    def now(self) -> int:
        """In µs."""
        return self._clock.now

    @property
    def asn(self) -> int:
        """Of the next slot to begin."""
        return self._clock.slot + self._stack.asn_offset

    @property
    def sixtop(self) -> Sixtop:
        return self._stack.sixtop

    @property
    def time_source(self) -> int | None:
        return self._stack.sync.source

    @property
    def parent(self) -> int | None:
        return self._stack.dodag.parent

    @property
    def children(self) -> tuple[int, ...]:
        """The neighbours that have announced a route through this node."""
        return self._stack.dodag.downward.children

    @property
    def descendants(self) -> int:
        return len(self._stack.dodag.downward.routes)

    @property
    def rank(self) -> int:
        return self._stack.dodag.rank

    def log(self, event: str, /, **fields: object) -> None:
        # What JSON cannot hold fails here, at the caller's line, and alike on both transports.
        self._log(str(event), **json.loads(json.dumps(fields)))

    def timer(self, action: Callable[[], object]) -> Timer:
        return self._clock.timer(action)

    def neighbors(self, within_s: float) -> list[int]:
        """Those heard lately."""
        return self._stack.links.neighbors(within_s)

    def etx(self, neighbor: int) -> float:
        return self._stack.links.etx(neighbor) / ETX_UNIT

    def queue_length(self, neighbor: int) -> int:
        """Frames that wait for a neighbour, other than 6P's."""
        queue = self._stack.transmitter.queues.busy.get(neighbor)
        return len(queue.frames) if queue else 0

    def send_beacon(self) -> None:
        self._stack.transmitter.beacons.hurry()

    def send_dio(self, neighbor: int | None = None) -> None:
        self._stack.dodag.send_dio(neighbor)

    def send_keepalive(self, neighbor: int) -> None:
        self._stack.transmitter.send_keepalive(neighbor)

    def reconsider_parent(self) -> None:
        """Have RPL choose again, after `welcomes` or `admits` has changed."""
        self._stack.dodag.reconsider()
