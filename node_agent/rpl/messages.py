"""Sending RPL's control messages (section 6)."""

from collections.abc import Callable

from node_agent.base.addresses import link_local_address
from node_agent.base.context import Context
from node_agent.mac.queues import Queues
from node_agent.net.interface import Interface
from node_agent.net.lowpan import Done, Lowpan
from node_agent.rpl.hooks import MessagePolicy
from node_agent.wire import ALL_RPL_NODES, ICMPV6, Dao, DaoAck, Datagram, Dio, Dis, emit_icmpv6

_REPLACED: dict[type, str] = {Dis: "dis", Dio: "dio"}


class Messenger:
    """Sends over one link, or for non-storing mode through `route`."""

    def __init__(
        self,
        context: Context,
        interface: Interface,
        lowpan: Lowpan,
        queues: Queues,
        route: Callable[[Datagram, str | None], None],
    ) -> None:
        self._eui64 = context.directory.eui64
        self._interface, self._lowpan, self._queues, self._route = interface, lowpan, queues, route
        self.policy: MessagePolicy | None = None

    def send(
        self,
        message: Dis | Dio | Dao | DaoAck,
        neighbor: int | None,
        done: Done | None = None,
        behavior: str | None = None,
    ) -> bool:
        """Send to a neighbour, or to all. A DIS or DIO takes the place of one that still waits."""
        if kind := _REPLACED.get(type(message)):
            for frame in self._queues.waiting(neighbor):
                if frame.kind == kind:
                    if frame.attempts:
                        return True
                    self._queues.remove(frame)
                    done = done or frame.done
        if self.policy is not None:
            message, behavior = self.policy.outgoing(message, neighbor, behavior)
        src = self._interface.link_local
        dst = ALL_RPL_NODES if neighbor is None else link_local_address(self._eui64(neighbor))
        datagram = Datagram(src, dst, ICMPV6, emit_icmpv6(message, src, dst))
        return self._lowpan.send(datagram, neighbor, done, None, behavior)

    def send_routed(self, message: Dao | DaoAck, dst: bytes) -> None:
        """Send between global addresses, over any number of hops."""
        sent, behavior = (
            self.policy.outgoing(message, None, None) if self.policy else (message, None)
        )
        src = self._interface.address
        self._route(Datagram(src, dst, ICMPV6, emit_icmpv6(sent, src, dst)), behavior)
