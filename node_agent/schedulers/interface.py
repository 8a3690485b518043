"""What a scheduler implements, and all that it may use. `docs/guides/plugins.md` has an example."""

from collections.abc import Mapping, Sequence, Set
from typing import Any, ClassVar, Generic, TypeVar

from node_agent.base.clock import SECOND
from node_agent.base.refusals import CannotFollow
from node_agent.base.settings import NoSettings, SettingError
from node_agent.mac.cell import Cell
from node_agent.mac.network import TschNetwork
from node_agent.mac.queues import Outgoing
from node_agent.mac.settings import TschSettings
from node_agent.schedulers.host import Host
from node_agent.sixtop.transaction import Negotiated, Place
from node_agent.wire import (
    CELL_RX,
    CELL_SHARED,
    CELL_TX,
    ReturnCode,
    SixpRequest,
    SixpResponse,
    UnknownOption,
    VendorIE,
)

# The hooks that are called between a frame's outcome and the next plan.
_PLANNING_HOOKS = (
    "on_attempt",
    "tx_cells",
    "advertises",
    "beacon_period_s",
    "beacon_ies",
    "advertised_cells",
)

S = TypeVar("S")


class Scheduler(Generic[S]):
    """One node's scheduler. A new one is made each time that the node synchronises.

    Only `name` and `start` are required: every other hook has a default.
    """

    name: ClassVar[str]
    Settings: ClassVar[type[Any]] = NoSettings  # a frozen dataclass: `[scheduler.NAME]`
    # The keys of `Settings` that no node may have by itself, beside those of `slotframes`.
    shared_settings: ClassVar[Sequence[str]] = ()
    sfid: ClassVar[int | None] = None  # with None, every 6P request is refused
    # True promises that the hooks need no wake of their own after a routine outcome: see
    # `allows_routine_outcomes`.
    skips_routine_wakes: ClassVar[bool] = True
    ie_bytes: ClassVar[int] = 0  # the most that `frame_ies` or `ack_ies` gives; 0 turns them off
    sees_tree: ClassVar[bool] = False  # true gives a root `node.tree`

    def __init__(self, node: Host, settings: S) -> None:
        self.node = node
        self.settings = settings

    # Before the run. Raise SettingError to refuse the scenario.

    @classmethod
    def slotframes(cls, settings: S, tsch: TschSettings) -> dict[str, int]:
        """The length of each slotframe by the name of its setting, for hopping and for waits."""
        return {}

    @classmethod
    def check_nodes(cls, settings: S, ids: Set[int]) -> None:
        """For settings that name nodes."""

    # The network.

    @classmethod
    def follows(cls, settings: S, lengths: Mapping[int, int], cells: Sequence[Cell]) -> bool:
        """Whether it can join by an EB that advertises these cells. `lengths` are by handle."""
        return True

    def start(self) -> None:
        """The node is synchronised: add the slotframes and the first cells."""
        raise NotImplementedError

    def on_time_source(self, old: int | None) -> None:
        """`node.time_source` has changed. It follows the parent, once there is one."""

    def on_parent(self, old: int | None) -> None:
        """`node.parent` has changed."""

    def on_children(self) -> None:
        """`node.children` has changed."""

    def welcomes(self, neighbor: int) -> bool:
        """False makes a neighbour the parent of last resort."""
        return True

    def switch_cost(self, neighbor: int) -> float:
        """What a move to this neighbour must gain beyond the objective's threshold, in rank."""
        return 0

    def on_generated(self) -> None:
        """The node's application has made a packet."""

    def on_forwarding(self) -> None:
        """A datagram has come to be passed on to the parent, whether or not the queue has room."""

    def on_message(self, sender: int, payload: bytes) -> None:
        """Another node's scheduler has sent this with `node.send_message`."""

    def cells(self, handle: int) -> Sequence[Cell]:
        """One slotframe as the log and the summary show it."""
        return self.node.schedule.cells(handle)

    def length(self, handle: int) -> int:
        """The length of the slotframe that `cells` shows."""
        return self.node.schedule.lengths[handle]

    # Frames.

    def queue_priority(self, frame: Outgoing) -> int:
        """From 0 to 255. A frame passes those of lower priority, and may take a packet's buffer."""
        return 0

    def on_queued(self, frame: Outgoing) -> None:
        """A frame has entered its queue."""

    def tx_cells(self, frame: Outgoing) -> Sequence[Cell]:
        """The cells that may carry a frame: its neighbour's own, else those open to anyone."""
        schedule = self.node.schedule
        return schedule.tx_cells(frame.neighbor) or schedule.tx_cells(None)

    def backoff_cells(self, frame: Outgoing) -> Sequence[Cell]:
        """The cells that a backoff counts, after a frame has failed in a shared cell."""
        return [cell for cell in self.tx_cells(frame) if cell.shared]

    def max_be(self, frame: Outgoing) -> int:
        """The largest exponent of that backoff."""
        return self.node.tsch.max_be

    def on_attempt(self, frame: Outgoing, cell: Cell, acked: bool) -> None:
        """A unicast has gone out. Observe only: change the schedule or use 6P from a timer."""

    def try_again(self, frame: Outgoing) -> bool:
        """A frame is out of retries. True gives it a new round."""
        return False

    def on_received(self, sender: int, cell: Cell | None) -> None:
        """A unicast has arrived, and is about to be handled. In a burst there may be no cell."""

    def admits(self, sender: int) -> bool:
        """False drops a neighbour's frames."""
        return True

    # IEs on unicast frames and their ACKs. These hooks are called only with `ie_bytes`.

    def frame_ies(self, frame: Outgoing, asn: int) -> Sequence[VendorIE]:
        """The header IEs for a frame that is planned for `asn`. Plans change, so only answer."""
        return ()

    def on_frame(self, sender: int, ies: Sequence[VendorIE]) -> None:
        """A unicast has arrived with these IEs, perhaps for the second time."""

    def ack_ies(self, sender: int) -> Sequence[VendorIE]:
        """The header IEs for the ACK of the frame that `on_frame` has just had."""
        return ()

    def on_ack(self, frame: Outgoing, ies: Sequence[VendorIE]) -> None:
        """A frame's ACK has arrived with these IEs."""

    # Broadcasts.

    def advertises(self) -> bool:
        """False holds back EBs and multicast DIOs."""
        return True

    def beacon_period_s(self) -> float:
        """The longest time from one EB to the next."""
        return self.node.tsch.eb_period_s

    def advertised_cells(self) -> Sequence[Cell]:
        """The cells that EBs tell a joining node to use: by default the first that is open to all.

        Contiki-NG replaces its whole schedule with them, so an autonomous scheduler gives none.
        """
        for cell in self.node.schedule.tx_cells(None):
            if cell.rx and cell.shared:
                return (cell,)
        return ()

    def beacon_ies(self) -> Sequence[VendorIE]:
        """The header IEs of the scheduler's own that go in each EB."""
        return ()

    def on_beacon(self, sender: int, ies: Sequence[VendorIE]) -> None:
        """An EB has arrived."""

    def dio_options(self) -> Sequence[UnknownOption]:
        """The options of the scheduler's own that go in each DIO."""
        return ()

    def on_dio(self, sender: int, options: Sequence[UnknownOption]) -> None:
        """A DIO has arrived, with these options that RPL does not know."""

    # 6P. By default, negotiated cells go into the last slotframe.

    def sixp_timeout_s(self, neighbor: int) -> float:
        """The longest that a response can take with one shared cell a slotframe (RFC 9033, 9)."""
        tsch, length = self.node.tsch, max(self.node.schedule.lengths.values())
        return ((1 << tsch.max_be) - 1) * max(1, tsch.max_retries) * length * tsch.slot_us / SECOND

    def free_slots(self) -> list[int]:
        """The slot offsets that hold no cell of any slotframe, and that 6P has not locked."""
        schedule = self.node.schedule
        taken = {cell.slot for cell in schedule.cells()} | self.node.sixtop.locked_slots()
        length = schedule.lengths[max(schedule.lengths)]
        return [slot for slot in range(length) if slot not in taken]

    def choose_cells(
        self, neighbor: int, request: SixpRequest, candidates: Sequence[Place]
    ) -> Sequence[Place]:
        """Pick up to `request.num_cells` of a neighbour's candidates."""
        free = set(self.free_slots())
        by_slot = {slot: channel for slot, channel in candidates if slot in free}
        return list(by_slot.items())[: request.num_cells]

    def propose_cells(self, neighbor: int, request: SixpRequest) -> Sequence[Place]:
        """Candidates for a neighbour that asks with none of its own, in 3 steps."""
        free, rng = self.free_slots(), self.node.rng
        slots = rng.sample(free, min(len(free), request.num_cells + 4))
        return [(slot, rng.randrange(len(self.node.tsch.hopping))) for slot in slots]

    def on_request(self, neighbor: int, request: SixpRequest) -> tuple[int, bytes]:
        """Answer SIGNAL, or a command of the scheduler's own, with a return code and a body."""
        return ReturnCode.ERR, b""

    def on_response(
        self, neighbor: int, request: SixpRequest, response: SixpResponse | None
    ) -> None:
        """Our request has ended, with None on a time-out. A cleared link ends it in silence."""

    def on_cleared(self, neighbor: int) -> None:
        """All that was agreed with a neighbour is gone. Ask again from a timer, not from here."""

    def on_cells(self, neighbor: int) -> None:
        """`node.sixtop.cells(neighbor)` has changed: bring the schedule in line."""
        schedule = self.node.schedule
        handle = max(schedule.lengths)
        others = [cell for cell in schedule.cells(handle) if cell.neighbor != neighbor]
        agreed = [
            self.negotiated_cell(handle, neighbor, cell)
            for cell in self.node.sixtop.cells(neighbor)
        ]
        schedule.replace(handle, others + agreed)

    @staticmethod
    def negotiated_cell(
        handle: int, neighbor: int | None, cell: Negotiated, kind: str = "data"
    ) -> Cell:
        """A cell that 6P has agreed, as a `Cell` of the slotframe `handle`."""
        tx, rx, shared = (bool(cell.options & bit) for bit in (CELL_TX, CELL_RX, CELL_SHARED))
        return Cell(handle, cell.slot, cell.channel, kind, tx, rx, shared, neighbor)


AnyScheduler = Scheduler[Any]


def allows_routine_outcomes(scheduler: type[AnyScheduler]) -> bool:
    """Whether a node may learn of a routine outcome late, with its next wake.

    A class that overrides a hook which runs then must say so itself: what its base class has
    promised does not hold for the new code.
    """
    if scheduler.ie_bytes:
        return False
    for cls in scheduler.__mro__:
        if "skips_routine_wakes" in vars(cls):
            return bool(vars(cls)["skips_routine_wakes"])
        if any(hook in vars(cls) for hook in _PLANNING_HOOKS):
            break
    return False


def check_network(scheduler: type[AnyScheduler], settings: object, network: TschNetwork) -> None:
    """Raise `CannotFollow` unless the scheduler can run in the network that an EB announces."""
    try:
        scheduler.slotframes(settings, network.settings)
    except SettingError as error:
        count = len(network.settings.hopping)
        raise CannotFollow("hopping", f"hops over {count} channels, and {error}") from None
    lengths, cells = {each.handle: each.size for each in network.slotframes}, network.cells()
    if cells and not scheduler.follows(settings, lengths, cells):
        first = cells[0]
        raise CannotFollow(
            "schedule",
            f"advertises the cell ({first.slot}, {first.channel}) in a slotframe of "
            f"{lengths[first.slotframe]}, which {scheduler.name} cannot use with its settings",
        )
