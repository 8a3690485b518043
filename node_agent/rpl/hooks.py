"""What RPL needs from above."""

from collections.abc import Sequence
from typing import Protocol

from node_agent.wire import Dao, DaoAck, Dio, Dis, UnknownOption

Message = Dis | Dio | Dao | DaoAck


class MessagePolicy(Protocol):
    """A node's routing plug-ins."""

    def outgoing(
        self, message: Message, neighbor: int | None, behavior: str | None
    ) -> tuple[Message, str | None]:
        """What to send in a message's place, and the behaviour that made or changed it."""


class RoutingPolicy(Protocol):
    """A say in the choice of parent, and DIO options. `Scheduler` describes each hook."""

    def admits(self, sender: int) -> bool: ...
    def welcomes(self, neighbor: int) -> bool: ...
    def switch_cost(self, neighbor: int) -> float: ...
    def advertises(self) -> bool: ...
    def dio_options(self) -> Sequence[UnknownOption]: ...
    def on_dio(self, sender: int, options: Sequence[UnknownOption]) -> None: ...
    def on_children(self) -> None: ...
    def on_forwarding(self) -> None: ...
