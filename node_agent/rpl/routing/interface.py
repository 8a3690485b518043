"""What the stack asks of a routing plug-in. `docs/guides/routing.md` has an example."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

from node_agent.base.settings import NoSettings
from node_agent.rpl.routing.host import Host
from node_agent.wire import Dao, Dio

S = TypeVar("S")


@dataclass(frozen=True, slots=True)
class Packet:
    """A datagram that the node is to send on, or has made."""

    kind: str  # as its frame's: data, dao, dao_ack, echo or other
    source: int
    destination: int
    sender: int | None  # the neighbour that brought it; None if it is the node's own
    name: str | None  # in the log, if it belongs to `[traffic]` or a flow
    flow: str | None
    repeated: bool  # a copy of it has come before


class Routing(Generic[S]):
    """One node's say in where packets go, and in what RPL sends. Only `name` is required.

    A new one is made each time that the node synchronises, and for a behaviour at its start.
    """

    name: ClassVar[str]
    Settings: ClassVar[type[Any]] = NoSettings  # a frozen dataclass: `[routing.NAME]`

    def __init__(self, node: Host, settings: S) -> None:
        self.node = node
        self.settings = settings

    def start(self) -> None:
        """The node is synchronised, and a behaviour's time has come."""

    def stop(self) -> None:
        """A behaviour's time is over. No hook is called after this, and no timer fires."""

    def forwards(self, packet: Packet) -> bool:
        """Whether to take on a neighbour's packet. False drops it before RPL sees it."""
        return True

    def next_hops(self, packet: Packet, next_hop: int) -> Sequence[int]:
        """The neighbours that each get a copy, in place of RPL's `next_hop`; none to drop it."""
        return (next_hop,)

    def outgoing_dio(self, dio: Dio, neighbor: int | None) -> Dio:
        """What to queue in place of this DIO for a neighbour, or for all."""
        return dio

    def outgoing_dao(self, dao: Dao) -> Dao:
        """What to queue in place of this DAO."""
        return dao


AnyRouting = Routing[Any]
