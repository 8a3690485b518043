"""IPv6: handing this node's datagrams to their protocols, and forwarding the others."""

from collections.abc import Callable
from dataclasses import replace
from ipaddress import IPv6Address

from node_agent.base.context import Context
from node_agent.mac.queues import Outgoing, Queues
from node_agent.net import errors, extension_headers
from node_agent.net.errors import Discard, ErrorMessages, IcmpError
from node_agent.net.hooks import PacketObserver, PacketPolicy, Routing
from node_agent.net.interface import Interface, is_link_local, is_unicast
from node_agent.net.lowpan import MTU, Lowpan
from node_agent.net.tunnels import decapsulate
from node_agent.wire import ICMPV6, UDP, Datagram, HopByHop, Icmpv6, emit_icmpv6
from node_agent.wire.extensions import is_partial
from node_agent.wire.ipv6 import IPV6

_NO_NEXT_HEADER = 59
_ICMPV6_HEADER = 4

# Takes a datagram, the neighbour that brought it, and the packet's name in the log.
Handler = Callable[[Datagram, int, str | None], None]


class Router:
    """One node's IPv6 layer. ICMPv6 and UDP put themselves in `handlers`, by next header."""

    __slots__ = (
        "_directory", "_errors", "_log", "_lowpan", "_observer", "_policy", "_routing", "handlers",
        "interface", "to_host",
    )  # fmt: skip

    def __init__(
        self,
        context: Context,
        interface: Interface,
        lowpan: Lowpan,
        routing: Routing,
        observer: PacketObserver,
        policy: PacketPolicy | None = None,
    ) -> None:
        self._policy = policy
        self._log, self._directory = context.log, context.directory
        self._lowpan, self._routing, self._observer = lowpan, routing, observer
        self._errors = ErrorMessages(context.clock)
        self.interface = interface
        self.handlers: dict[int, Handler] = {IPV6: self._decapsulate}
        self.to_host: Callable[[Datagram, str | None], None] | None = None  # a root's `Border`

    def send(
        self,
        datagram: Datagram,
        packet: str | None = None,
        behavior: str | None = None,
        again: bool = False,
    ) -> None:
        """Route a datagram of this node's own, or `again` one that the policy has placed."""
        try:
            if is_link_local(datagram.dst):
                self.transmit(self._directory.name_of_ip(datagram.dst), datagram, packet)
            elif self.to_host and datagram.dst == self.interface.host:
                self.to_host(datagram, packet)
            else:
                next_hop, routed = self._routing.route(datagram)
                if self._policy is None or again:
                    self.transmit(next_hop, routed, packet, behavior)
                else:
                    self._place(next_hop, routed, None, packet, behavior)
        except Discard as discard:
            self.drop(datagram, packet, discard.reason)

    def answer(self, received: Datagram, sender: int, message: Icmpv6) -> None:
        """Send an ICMPv6 message to the source of a datagram that `sender` has brought."""
        src, dst = self.interface.source_for(received), received.src
        datagram = Datagram(src, dst, ICMPV6, emit_icmpv6(message, src, dst))
        if is_link_local(src) or is_link_local(dst):
            self.transmit(sender, datagram, None)
        else:
            self.send(datagram)

    def receive(
        self, datagram: Datagram, sender: int, broadcast: bool, packet: str | None = None
    ) -> None:
        """Take a datagram that a neighbour has sent, to all or to this node alone.

        `packet` is its name, if it has been logged already within a tunnel.
        """
        packet = packet or self._observer.received(datagram, sender)
        try:
            self._process(datagram, sender, packet, broadcast)
        except Discard as discard:
            self.drop(datagram, packet, discard.reason)
            if discard.error:
                self.report(datagram, sender, discard.error, broadcast)

    def reroute(self, queues: Queues, old_parent: int) -> None:
        """Datagrams that wait for a former parent go to the new one."""
        for frame in queues.waiting(old_parent):
            datagram = frame.datagram
            if frame.done == self._sent and datagram and not is_link_local(datagram.src):
                queues.remove(frame)
                self.send(datagram, frame.packet, frame.behavior, again=True)

    def drop(self, datagram: Datagram, packet: str | None, reason: str) -> None:
        """Give up a datagram, and tell nobody but the log."""
        if packet:
            self._observer.dropped(packet, reason)
        else:
            src, dst = (str(IPv6Address(each)) for each in (datagram.src, datagram.final_dst))
            self._log("datagram_dropped", src=src, dst=dst, reason=reason)

    def _process(
        self, datagram: Datagram, sender: int, packet: str | None, broadcast: bool
    ) -> None:
        headers, dst = datagram.extensions, datagram.dst
        if headers and type(first := headers[0]) is HopByHop:
            extension_headers.check_options(datagram, 0, first)
        if dst in self.interface.listens_to:
            if headers and (onward := extension_headers.at_destination(datagram)):
                self._follow_source_route(onward, sender, packet)
            else:
                self._deliver(datagram, sender, packet)
        elif dst in self.interface.backbone:  # roots stand for the border routers of one backbone
            if datagram.next_header != UDP:
                raise Discard("no_route")
            extension_headers.at_destination(datagram)
            self._deliver(datagram, sender, packet)
        elif broadcast or not is_unicast(dst):
            self.drop(datagram, packet, "no_listener")
        else:
            self._check_forwardable(datagram)
            _check_udp_checksum(datagram)
            if datagram.hop_limit <= 1:
                raise Discard("hop_limit", errors.TIME_EXCEEDED)
            if self._policy is not None:
                self._policy.check_forwarding(datagram, sender, packet)
            if self.to_host and dst == self.interface.host:
                self.to_host(replace(datagram, hop_limit=datagram.hop_limit - 1), packet)
                self._routing.arrived(datagram, sender)
            else:
                next_hop, onward = self._routing.forward(datagram, sender)
                if self._policy is None:
                    self.transmit(next_hop, onward, packet)
                else:
                    self._place(next_hop, onward, sender, packet, None)

    def _place(
        self,
        next_hop: int,
        datagram: Datagram,
        sender: int | None,
        packet: str | None,
        behavior: str | None,
    ) -> None:
        """Queue a routed datagram for the next hops that the policy chooses."""
        assert self._policy is not None
        if datagram.final_dst != datagram.dst:  # a source route is fixed
            self.transmit(next_hop, datagram, packet, behavior)
            return
        hops = self._policy.next_hops(datagram, sender, packet, next_hop)
        if packet:
            for neighbor in list(hops)[1:]:
                self._observer.copied(packet, neighbor)
        for number, (neighbor, chooser) in enumerate(hops.items(), 1):
            try:
                self.transmit(neighbor, datagram, packet, chooser or behavior)
            except Discard as discard:
                if number == len(hops):
                    raise
                self.drop(datagram, packet, discard.reason)

    def _deliver(self, datagram: Datagram, sender: int, packet: str | None) -> None:
        if self._policy is not None:
            self._policy.check_arrival(datagram, packet)
        if handler := self.handlers.get(datagram.next_header):
            handler(datagram, sender, packet)
        elif datagram.next_header != _NO_NEXT_HEADER:
            raise extension_headers.unknown_next_header(datagram, len(datagram.extensions))

    def _decapsulate(self, tunnel: Datagram, sender: int, packet: str | None) -> None:
        """End a tunnel (RFC 6553, 4). What it held did not come from this link."""
        inner = decapsulate(self._routing.pass_through(tunnel))
        self._check_forwardable(inner)
        self.receive(inner, sender, broadcast=False, packet=packet)

    def _follow_source_route(self, datagram: Datagram, sender: int, packet: str | None) -> None:
        self._check_forwardable(datagram)
        _check_udp_checksum(datagram)
        neighbor = self._directory.name_of_ip(datagram.dst)
        if not self._routing.is_neighbor(neighbor):
            raise Discard("no_route", errors.BAD_SOURCE_ROUTE)
        if self._policy is not None:
            self._policy.check_forwarding(datagram, sender, packet)
        self.transmit(neighbor, self._routing.pass_through(datagram), packet)

    @staticmethod
    def _check_forwardable(datagram: Datagram) -> None:
        """Discard a datagram whose addresses may not leave the link (RFC 4291, 2.5.2 and 2.5.6)."""
        if is_link_local(datagram.dst) or not is_unicast(datagram.src):
            raise Discard("beyond_scope")
        if is_link_local(datagram.src):
            raise Discard("beyond_scope", errors.BEYOND_SCOPE)

    def report(self, cause: Datagram, sender: int, error: IcmpError, broadcast: bool) -> None:
        """Tell the source of `cause` of an error, if that is allowed now."""
        if message := self._errors.about(cause, error, broadcast):
            room = MTU - self._header_bytes(cause.src) - _ICMPV6_HEADER
            self.answer(cause, sender, replace(message, body=message.body[:room]))

    def _header_bytes(self, dst: bytes) -> int:
        """The size of the IPv6 headers with which this node would send to `dst`."""
        empty = Datagram(self.interface.address, dst, ICMPV6, b"")
        try:
            return len(self._routing.route(empty)[1].emit())
        except Discard:
            return len(empty.emit())

    def transmit(
        self, next_hop: int, datagram: Datagram, packet: str | None, behavior: str | None = None
    ) -> bool:
        """Queue a datagram for a neighbour. False means that there is no room."""
        if not (queued := self._lowpan.send(datagram, next_hop, self._sent, packet, behavior)):
            self.drop(datagram, packet, "queue_full")
        return queued

    def _sent(self, frame: Outgoing, acked: bool) -> None:
        if not acked:
            assert frame.datagram is not None
            self.drop(frame.datagram, frame.packet, "queue_full" if frame.displaced else "retries")
        elif frame.packet:
            self._observer.sent(frame.packet, frame.neighbor)


def _check_udp_checksum(datagram: Datagram) -> None:
    """Discard a datagram whose checksum was elided, and so reads as 0 (RFC 6282, 4.3.2)."""
    elided = datagram.next_header == UDP and datagram.payload[6:8] == b"\0\0"
    if elided and not any(is_partial(header) for header in datagram.extensions):
        raise Discard("bad_checksum")
