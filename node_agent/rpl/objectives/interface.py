"""What RPL asks of an objective function. `docs/guides/plugins.md` has an example."""

import random
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Generic, Protocol, TypeVar

from node_agent.base.clock import Timer
from node_agent.base.settings import NoSettings
from node_agent.mac.link_stats import ETX_UNIT
from node_agent.mac.settings import TschSettings
from node_agent.wire import UnknownOption

UNREACHABLE_ETX = 8 * ETX_UNIT  # above it, a neighbour counts as gone (8.2.1, rule 6)

S = TypeVar("S")


class RoutingHost(Protocol):
    """The type of an objective's `self.node`: the part of the scheduler's `Host` that it needs."""

    id: int
    is_root: bool
    tsch: TschSettings
    rng: random.Random

    @property
    def now(self) -> int: ...
    @property
    def parent(self) -> int | None: ...
    @property
    def children(self) -> tuple[int, ...]: ...
    @property
    def rank(self) -> int: ...
    @property
    def charge_mah(self) -> float: ...
    @property
    def battery_mah(self) -> float: ...
    def rssi(self, neighbor: int) -> float | None: ...
    def neighbors(self, within_s: float) -> list[int]: ...
    def etx(self, neighbor: int) -> float: ...
    def queue_length(self, neighbor: int) -> int: ...
    def timer(self, action: Callable[[], object]) -> Timer: ...
    def log(self, event: str, /, **fields: object) -> None: ...
    def count(self, name: str, amount: float = 1) -> None: ...
    def measure(self, name: str, value: float) -> None: ...
    def send_dio(self, neighbor: int | None = None) -> None: ...
    def reconsider_parent(self) -> None: ...


class Objective(Generic[S]):
    """One node's ranks and choice of parent. A new one is made each time that it synchronises.

    Only `name`, `code_point` and `path_cost` are required. An `etx` argument is in 128ths of a
    transmission, as ranks are, where `node.etx` is in transmissions.
    """

    name: ClassVar[str]
    Settings: ClassVar[type[Any]] = NoSettings  # a frozen dataclass: `[objective.NAME]`
    code_point: ClassVar[int]
    # What a root announces.
    root_min_hop_rank_increase: ClassVar[int] = 128
    root_max_rank_increase: ClassVar[int] = 7 * 128

    def __init__(self, node: RoutingHost, settings: S) -> None:
        self.node = node
        self.settings = settings
        self.min_hop_rank_increase = self.root_min_hop_rank_increase  # of the DODAG in question

    def start(self) -> None:
        """The node is synchronised."""

    def path_cost(self, neighbor: int, rank: int, etx: int) -> int:
        """The node's rank through a neighbour of that rank, over such a link."""
        raise NotImplementedError

    def penalty(self, neighbor: int) -> float:
        """What is added to a path's cost to choose the parent. It is no part of the rank."""
        return 0

    def accepts(self, neighbor: int, cost: int, etx: int) -> bool:
        """Whether a neighbour may become the parent, or stay it."""
        return etx <= UNREACHABLE_ETX

    def switch_threshold(self) -> int:
        """By how much another neighbour's cost must be lower than the parent's to replace it."""
        return 1

    def dio_options(self) -> Sequence[UnknownOption]:
        """The options of the objective's own that go in each DIO."""
        return ()

    def on_dio(self, sender: int, options: Sequence[UnknownOption]) -> None:
        """A DIO has come, with these options that RPL does not know. RPL then chooses a parent."""


AnyObjective = Objective[Any]
