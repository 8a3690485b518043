"""UDP ports, which applications bind."""

from collections.abc import Callable

from node_agent.net.errors import PORT_UNREACHABLE, Discard
from node_agent.net.hooks import Routing
from node_agent.net.router import Router
from node_agent.wire import UDP, Datagram, Udp, WireError

# Takes a UDP datagram, its source address, and the packet's name in the log.
Listener = Callable[[Udp, bytes, str | None], None]


class UdpLayer:
    """Hands each UDP datagram that is for this node to whoever has bound its port."""

    def __init__(self, router: Router, routing: Routing) -> None:
        self._router, self._routing = router, routing
        self._listeners: dict[int, Listener] = {}
        router.handlers[UDP] = self._receive

    @property
    def prefix(self) -> bytes:
        """The first 8 bytes of this node's address, which those of its DODAG share."""
        return self._router.interface.address[:8]

    def bind(self, port: int, listener: Listener) -> None:
        """Have `listener` called with each datagram for `port`."""
        self._listeners[port] = listener

    def send(self, udp: Udp, dst: bytes, packet: str | None = None) -> None:
        """Send from this node's address. `packet` is a name under which the log follows it."""
        src = self._router.interface.address
        self._router.send(Datagram(src, dst, UDP, udp.emit(src, dst)), packet)

    def _receive(self, datagram: Datagram, sender: int, packet: str | None) -> None:
        try:
            udp = Udp.parse(datagram.payload, datagram.src, datagram.dst)
        except WireError:
            if packet:
                self._router.drop(datagram, packet, "bad_checksum")
            raise
        if datagram.src != self._router.interface.host:
            self._routing.arrived(datagram, sender)
        if udp.dst_port not in self._listeners:
            raise Discard("no_listener", PORT_UNREACHABLE)
        self._listeners[udp.dst_port](udp, datagram.src, packet)
