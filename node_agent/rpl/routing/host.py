"""A node as a routing plug-in sees it."""

from collections.abc import Callable
from typing import NamedTuple

from node_agent.base.clock import Timer
from node_agent.base.context import Context
from node_agent.base.hardware import Powered
from node_agent.base.numbers import plain
from node_agent.mac.link_stats import ETX_UNIT, LinkStats
from node_agent.mac.queues import Queues
from node_agent.rpl.dodag import Dodag
from node_agent.rpl.messages import Messenger
from node_agent.wire import Dis


class Candidate(NamedTuple):
    """A neighbour that is nearer to the root."""

    id: int
    rank: int  # in its last DIO
    etx: float  # of the link to it, in transmissions
    cost: float  # the rank that the objective function gives for the path through it


class Layers(NamedTuple):
    """The parts of the stack that a `Host` shows."""

    context: Context
    dodag: Dodag
    messenger: Messenger
    links: LinkStats
    queues: Queues


class Host(Powered):
    """A routing plug-in's `self.node`: its `id`, `is_root`, its random stream `rng`, and more."""

    def __init__(self, layers: Layers, behavior: str | None) -> None:
        context, self._dodag, self._messenger, self._links, self._queues = layers
        self.id, self.is_root, self.rng = context.id, context.root, context.rng
        self._log, self._clock, self._hardware = context.log, context.clock, context.hardware
        self._behavior, self._stopped = behavior, False

    @property
    def now(self) -> int:
        """The time, in µs."""
        return self._clock.now

    @property
    def parent(self) -> int | None:
        """RPL's preferred parent, if there is one."""
        return self._dodag.parent

    @property
    def children(self) -> tuple[int, ...]:
        """The neighbours that have this node as their parent, as far as it knows."""
        return self._dodag.children

    @property
    def rank(self) -> int:
        """RPL's rank: 0xFFFF outside a DODAG."""
        return self._dodag.rank

    @property
    def root_rank(self) -> int:
        """The rank of the DODAG's root, which is also the least that a hop adds."""
        return self._dodag.announcement.config.min_hop_rank_increase

    @property
    def version(self) -> int | None:
        """The version of the node's DODAG, while it is in one."""
        return None if self._dodag.id is None else self._dodag.announcement.version

    @property
    def candidates(self) -> list[Candidate]:
        """The neighbours of lower rank in this DODAG version: the parent, then by rising cost."""
        dodag, ours = self._dodag, self._dodag.announcement
        found = [
            Candidate(neighbor, heard.rank, self.etx(neighbor), dodag.candidates.cost(neighbor))
            for neighbor, heard in dodag.candidates.table.items()
            if dodag.parent is not None
            and (heard.dodag.key, heard.dodag.version) == (ours.key, ours.version)
            and ours.dag_rank(heard.rank) < ours.dag_rank(dodag.rank)
        ]
        return sorted(found, key=lambda each: (each.id != dodag.parent, each.cost, each.id))

    def etx(self, neighbor: int) -> float:
        """A link's expected number of attempts for each frame: 2 until measured."""
        return self._links.etx(plain(neighbor)) / ETX_UNIT

    def queue_length(self, neighbor: int) -> int:
        """How many frames wait for a neighbour, other than 6P's."""
        queue = self._queues.busy.get(neighbor)
        return len(queue.frames) if queue else 0

    def timer(self, action: Callable[[], object]) -> Timer:
        """A stopped timer that calls `action`."""
        return self._clock.timer(lambda: self._stopped or action())

    def send_dio(self, neighbor: int | None = None) -> None:
        """Queue a DIO for a neighbour, or for all."""
        self._dodag.send_dio(plain(neighbor), behavior=self._behavior)

    def send_dis(self, neighbor: int | None = None) -> None:
        """Queue a DIS for a neighbour, or for all. It takes the place of one that still waits."""
        self._messenger.send(Dis(), plain(neighbor), behavior=self._behavior)

    def reset_trickle(self) -> None:
        """Go back to the shortest interval between DIOs, if the node is in a DODAG."""
        if self._dodag.id is not None:
            self._dodag.trickle.reset()


def silence(host: Host) -> None:
    """Keep the timers of a behaviour that is over from firing."""
    host._stopped = True
