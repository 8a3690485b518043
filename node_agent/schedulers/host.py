"""A node as its scheduler sees it."""

from collections.abc import Callable, Iterable
from typing import Protocol

from channel_broker.protocol import CHANNELS
from node_agent.base.clock import Timer
from node_agent.base.context import Context
from node_agent.base.hardware import Powered
from node_agent.base.numbers import Integer, plain
from node_agent.mac.cell import Cell
from node_agent.mac.link_stats import ETX_UNIT
from node_agent.mac.network import TschNetwork
from node_agent.mac.schedule import Schedule
from node_agent.mac.tsch import Tsch
from node_agent.rpl.dodag import Dodag
from node_agent.schedulers.messages import Messages
from node_agent.sixtop.sixtop import Sixtop


class Layers(Protocol):
    """The layers below a scheduler. They are built after it, since they call its hooks."""

    mac: Tsch
    sixtop: Sixtop
    dodag: Dodag
    messages: Messages


class Host(Powered):
    """A scheduler's `self.node`. Neighbours are named by integers.

    It has the node's `id`, `is_root`, the `tsch` settings, its random stream `rng` and its
    `schedule`, beside the members below.
    """

    def __init__(
        self,
        context: Context,
        network: TschNetwork,
        schedule: Schedule,
        layers: Layers,
    ) -> None:
        self.id = context.id
        self.is_root = context.root
        self.tsch = network.settings
        self.rng = context.rng
        self.schedule = schedule
        self._log, self._clock, self._hardware = context.log, context.clock, context.hardware
        self._network, self._directory, self._layers = network, context.directory, layers

    @property
    def now(self) -> int:
        """The time, in µs."""
        return self._clock.now

    @property
    def stretch(self) -> float:
        """How many times slower than usual the schedule is: multiply fixed waits by it."""
        return self._clock.stretch

    @property
    def asn(self) -> int:
        """The ASN of the next slot to begin."""
        return self._clock.slot + self._network.asn_offset

    @property
    def sixtop(self) -> Sixtop:
        """The node's 6P."""
        return self._layers.sixtop

    @property
    def time_source(self) -> int | None:
        """The neighbour that the node keeps time with; None on a root."""
        return self._layers.mac.sync.source

    @property
    def parent(self) -> int | None:
        """RPL's preferred parent, if there is one."""
        return self._layers.dodag.parent

    @property
    def root(self) -> int | None:
        """The root of the node's DODAG, while it is in one."""
        address = self._layers.dodag.id
        return None if address is None else self._directory.name_of_ip(address)

    @property
    def tree(self) -> dict[int, int]:
        """On a root, the parent of each node below it, top down. It needs `sees_tree`."""
        return self._layers.messages.tree()

    @property
    def children(self) -> tuple[int, ...]:
        """The neighbours that have this node as their parent, as far as it knows."""
        return self._layers.dodag.children

    @property
    def descendants(self) -> int:
        """How many nodes are known to be below this one."""
        return len(self._layers.dodag.downward.below.routes)

    @property
    def rank(self) -> int:
        """RPL's rank: 0xFFFF outside a DODAG."""
        return self._layers.dodag.rank

    @property
    def min_hop_rank_increase(self) -> int:
        """The least by which a rank exceeds its parent's, as the root announces it."""
        return self._layers.dodag.announcement.config.min_hop_rank_increase

    @property
    def root_rank(self) -> int:
        """The rank of the DODAG's root."""
        return self.min_hop_rank_increase

    @property
    def storing(self) -> bool:
        """Whether RPL is in storing mode, in which children send their DAOs to their parent."""
        return self._layers.dodag.storing

    @property
    def beacon_lengths(self) -> dict[int, int]:
        """The length of each slotframe that the first EB advertised, by its handle."""
        return {each.handle: each.size for each in self._network.slotframes}

    @property
    def beacon_cells(self) -> list[Cell]:
        """The cells that the first EB advertised: none on a root."""
        return self._network.cells()

    def eui64(self, node: Integer) -> bytes:
        """The MAC address of this node or a neighbour, as it is written."""
        return self._directory.eui64(plain(node))

    def timer(self, action: Callable[[], object]) -> Timer:
        """A stopped timer that calls `action`."""
        return self._clock.timer(action)

    def neighbors(self, within_s: float) -> list[int]:
        """The neighbours heard in the last `within_s` seconds."""
        return self._layers.mac.links.neighbors(within_s)

    def etx(self, neighbor: Integer) -> float:
        """A link's expected number of attempts for each frame, not in 128ths: 2 until measured."""
        return self._layers.mac.links.etx(plain(neighbor)) / ETX_UNIT

    def rssi(self, neighbor: Integer) -> float | None:
        """The signal strength of a neighbour's last frame in dBm, if the link model has one."""
        link = self._layers.mac.links.table.get(plain(neighbor))
        return link.rssi if link else None

    def watch_cells(self, observer: Callable[[int, Cell, str], object]) -> None:
        """From now on, call `observer(asn, cell, state)` for each Rx cell that has passed.

        The state is "idle", "busy", "overheard" or "received". Observe only, as in `on_attempt`.
        """
        self._layers.mac.cell_observer = observer
        self._hardware.news["watch_cells"] = True

    def queue_length(self, neighbor: Integer) -> int:
        """How many frames wait for a neighbour, other than 6P's."""
        queue = self._layers.mac.transmitter.queues.busy.get(neighbor)
        return len(queue.frames) if queue else 0

    def send_beacon(self) -> None:
        """Send an EB in the next cell that may carry one."""
        self._layers.mac.transmitter.beacons.hurry()

    def send_dio(self, neighbor: Integer | None = None) -> None:
        """Queue a DIO for a neighbour, or for all."""
        self._layers.dodag.send_dio(plain(neighbor))

    def send_keepalive(self, neighbor: Integer) -> None:
        """Queue an empty frame for a neighbour, unless one waits already."""
        self._layers.mac.transmitter.send_keepalive(plain(neighbor))

    def send_message(self, to: Integer, payload: object) -> None:
        """Send to the scheduler of any node in the DODAG. It may be lost, like any packet."""
        self._layers.messages.send(plain(to), payload)

    def avoid_channels(self, neighbor: Integer, channels: Iterable[int]) -> None:
        """From now on, frames for a neighbour let a cell pass when it is on one of these."""
        avoided, wanted = self._layers.mac.transmitter.avoided, frozenset(channels)
        if not wanted <= set(CHANNELS):
            raise ValueError(f"channels are from 11 to 26, not {set(wanted - set(CHANNELS))}")
        avoided.pop(neighbor, None)
        if wanted:
            avoided[neighbor] = wanted

    def discard(self, neighbor: Integer) -> None:
        """Give up the frames that wait for a neighbour, other than packets."""
        self._layers.mac.transmitter.discard(plain(neighbor))

    def reconsider_parent(self) -> None:
        """Have RPL choose again, after `welcomes` or `admits` has changed."""
        self._layers.dodag.reconsider()
