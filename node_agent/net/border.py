"""A root as the border router: which packets may cross between the network and the host."""

from dataclasses import replace
from ipaddress import IPv6Address

from node_agent.base.addresses import HOST_ID
from node_agent.base.context import Context
from node_agent.mac.queues import Queues
from node_agent.net import errors
from node_agent.net.errors import Discard
from node_agent.net.hooks import Routing
from node_agent.net.lowpan import MTU
from node_agent.net.router import Router
from node_agent.net.tunnels import encapsulate
from node_agent.wire import ICMPV6, Datagram, HopByHop, RplOption, WireError
from node_agent.wire.extensions import FRAGMENT, ROUTING
from node_agent.wire.ipv6 import IPV6

_ECHO_REPLY = 129  # higher types are neighbour discovery, RPL and other business of one link


class Border:
    """Passes packets between a root and the host.

    The host has one address in the network's prefix, and no other outside is served.
    """

    def __init__(
        self,
        context: Context,
        router: Router,
        routing: Routing,
        queues: Queues,
        instance: int,
        outbox: list[bytes] | None,
    ) -> None:
        """Take the `outbox` for the host's packets, which is None if no host is attached."""
        self._log, self._router, self._routing = context.log, router, routing
        self._queues, self._outbox = queues, outbox
        self._address = router.interface.address
        self._host = router.interface.host = self._address[:8] + HOST_ID
        self._name = context.directory.name_of_ip
        self._rpl_header = HopByHop((RplOption(rank=0, instance=instance),))
        router.to_host = self._to_host

    def from_host(self, data: bytes, last: bool) -> str | None:
        """Take a packet of the host's, and return the reason if it is dropped.

        Unless this root is the `last` to be asked, another may have the route that it lacks.
        """
        try:
            datagram = Datagram.parse(data)
            self._check(datagram, len(data))
            if datagram.dst == self._address:
                self._take(datagram)
            else:
                self._forward(datagram)
        except WireError:
            return "malformed"
        except Discard as discard:
            if discard.error and (last or discard.reason != "no_route"):
                self._router.report(datagram, self._name(datagram.src), discard.error, False)
            return discard.reason
        return None

    def _check(self, datagram: Datagram, size: int) -> None:
        if datagram.dst[:8] != self._address[:8] or datagram.dst == self._host:
            raise Discard("bad_destination")
        if datagram.src != self._host:
            raise Discard("bad_source")
        if size > MTU or any(header.type == FRAGMENT for header in datagram.extensions):
            raise Discard("too_big")
        # With these, a host could steer packets or forge routes.
        is_control = datagram.next_header == ICMPV6 and datagram.payload[:1] > bytes([_ECHO_REPLY])
        if datagram.extensions or datagram.next_header == IPV6 or is_control:
            raise Discard("not_allowed")

    def _take(self, datagram: Datagram) -> None:
        """Deliver a packet to this node. It has crossed, even if UDP or ICMPv6 then refuses it."""
        self._log_crossing("from_host", datagram)
        try:
            self._router.receive(datagram, self._name(datagram.src), broadcast=False)
        except WireError as error:
            self._log("frame_rejected", layer=error.layer, offset=error.offset, cause=error.cause)

    def _forward(self, datagram: Datagram) -> None:
        # The route comes first, so that the root that has it is the one to answer a traceroute.
        hop_limit = max(0, datagram.hop_limit - 1)
        onward = replace(datagram, hop_limit=hop_limit)
        if self._router.interface.lorh:
            onward = encapsulate(onward, self._address, lorh=True)
        hop = self._routing.route(replace(onward, extensions=(self._rpl_header,)))
        if not hop_limit:
            raise Discard("hop_limit", errors.TIME_EXCEEDED)
        # A flood must leave room for the DIOs and DAO-ACKs that keep the network up.
        room = self._queues.capacity - self._queues.capacity // 4
        if self._queues.used >= room or not self._router.transmit(*hop, None):
            raise Discard("queue_full")
        self._log_crossing("from_host", datagram)

    def _to_host(self, datagram: Datagram, packet: str | None) -> None:
        if self._outbox is None and packet is None:
            raise Discard("no_route", errors.NO_ROUTE)
        if datagram.src[:8] != self._address[:8] or datagram.src == self._host:
            raise Discard("beyond_scope")
        # With these, a node could have the host pass a packet on.
        if datagram.next_header == IPV6 or any(h.type == ROUTING for h in datagram.extensions):
            raise Discard("bad_header")
        if packet:
            self._log("packet_delivered", packet=packet)
        if self._outbox is not None:
            # Linux discards a packet that has RPL's option, as the option's type tells it to.
            headers = tuple(h for h in datagram.extensions if not isinstance(h, HopByHop))
            self._outbox.append(replace(datagram, extensions=headers).emit())
            self._log_crossing("to_host", datagram)

    def _log_crossing(self, event: str, datagram: Datagram) -> None:
        src, dst = (str(IPv6Address(each)) for each in (datagram.src, datagram.dst))
        self._log(event, src=src, dst=dst, bytes=len(datagram.payload))
