"""IPv6: taking datagrams in, and forwarding them along the DODAG.

Each copy of an application packet is logged when a node takes it (`packet_generated`,
`packet_received`) and when the node lets go (`packet_sent`, `packet_dropped`, `packet_delivered`).
"""

from dataclasses import replace
from functools import lru_cache

from node_agent import traffic
from node_agent.addresses import LINK_LOCAL, global_address, link_local_address
from node_agent.context import Context
from node_agent.mac.queues import Outgoing, Queues
from node_agent.net.lowpan import Lowpan
from node_agent.rpl.dodag import Dodag
from node_agent.schedulers.interface import AnyScheduler
from node_agent.wire import (
    ICMPV6,
    UDP,
    Datagram,
    Echo,
    HopByHop,
    RplOption,
    Udp,
    WireError,
    emit_icmpv6,
    find,
    parse_icmpv6,
)

HOP_LIMIT = 64
_MULTICAST = 0xFF


@lru_cache(maxsize=64)
def _rpl_header(rank: int, down: bool, rank_error: bool) -> tuple[HopByHop]:
    return (HopByHop(options=(RplOption(rank=rank, down=down, rank_error=rank_error),)),)


class Router:
    def __init__(
        self, context: Context, lowpan: Lowpan, dodag: Dodag, scheduler: AnyScheduler
    ) -> None:
        self._config, self._log = context.config, context.log
        self._lowpan, self._dodag, self._scheduler = lowpan, dodag, scheduler
        self._address = global_address(context.config.id)
        self._link_local = link_local_address(context.config.id)

    def send_packet(self, payload: bytes, packet: str) -> None:
        """Send one of the application's packets to the DODAG's root."""
        root = self._dodag.id
        if root is None:
            self._drop(packet, "no_route")
        else:
            udp = Udp(traffic.CLIENT_PORT, traffic.SERVER_PORT, payload)
            self._originate(root, UDP, udp.emit(self._address, root), packet)

    def receive(self, datagram: Datagram, sender: int) -> None:
        dst = datagram.dst
        packet = traffic.packet_name(datagram)
        if packet:
            self._log("packet_received", packet=packet, sender=sender)
        if dst == self._address or dst == self._link_local or dst[0] == _MULTICAST:
            self._take(datagram, sender, packet)
        elif self._config.root and packet and not traffic.is_reply(packet):
            # It left for the root of another DODAG, and roots share a backbone.
            self._take(datagram, sender, packet)
        elif datagram.hop_limit <= 1:
            self._drop(packet, "hop_limit")
        else:
            self._forward(datagram, sender, packet)

    def reroute(self, queues: Queues, old_parent: int) -> None:
        """Packets that wait for a former parent go to the new one."""
        for frame in queues.waiting(old_parent):
            if frame.done == self._sent and frame.datagram:
                queues.remove(frame)
                self._route(frame.datagram, frame.datagram.hop_limit, frame.packet)

    def _take(self, datagram: Datagram, sender: int, packet: str | None) -> None:
        src, dst = datagram.src, datagram.dst
        if datagram.next_header == ICMPV6:
            message = parse_icmpv6(datagram.payload, src, dst)
            if not isinstance(message, Echo):
                self._dodag.receive(message, sender, multicast=dst[0] == _MULTICAST)
            elif not message.reply:
                self._answer_echo(replace(message, reply=True), src, sender)
        elif packet:
            try:
                udp = Udp.parse(datagram.payload, src, dst)
            except WireError:
                self._drop(packet, "bad_checksum")
                raise
            self._log("packet_delivered", packet=packet)
            if self._config.root:
                self._dodag.downward.saw_upward(sender)
                if self._config.traffic.settings.reply and not traffic.is_reply(packet):
                    self._reply(udp, src, packet + traffic.REPLY)

    def _reply(self, request: Udp, client: bytes, packet: str) -> None:
        self._log("packet_generated", packet=packet)
        udp = Udp(src_port=request.dst_port, dst_port=request.src_port, payload=request.payload)
        self._originate(client, UDP, udp.emit(self._address, client), packet)

    def _answer_echo(self, reply: Echo, client: bytes, sender: int) -> None:
        if client.startswith(LINK_LOCAL):
            src = self._link_local
            payload = emit_icmpv6(reply, src, client)
            datagram = Datagram(src=src, dst=client, next_header=ICMPV6, payload=payload)
            self._lowpan.send(datagram, sender, "echo")
        else:
            self._originate(client, ICMPV6, emit_icmpv6(reply, self._address, client), None)

    def _originate(self, dst: bytes, protocol: int, payload: bytes, packet: str | None) -> None:
        next_hop, header = self._next_hop(dst, False)
        datagram = Datagram(self._address, dst, protocol, payload, HOP_LIMIT, header)
        self._send(datagram, next_hop, packet)

    def _forward(self, datagram: Datagram, sender: int, packet: str | None) -> None:
        header = find(datagram.extensions, HopByHop)
        option = find(header.options, RplOption) if header else None
        dodag, rank_error = self._dodag, False
        if option and option.down:
            if dodag.downward.next_hop(datagram.dst) is None:  # RFC 6550, 11.2.2.3
                dodag.downward.disown(datagram.dst, sender)
                self._drop(packet, "no_route")
                return
        elif dodag.id is None:
            dodag.send_dio(sender)  # it has missed our poison
            self._drop(packet, "no_route")
            return
        else:
            dodag.downward.saw_upward(sender)
            self._scheduler.on_forwarding()
        if option:
            rank_error = option.rank_error
            if option.down != (option.rank < dodag.rank):  # RFC 6550, 11.2.2.2
                dodag.rank_error(sender, option.rank, confirmed=rank_error)
                if rank_error:
                    self._drop(packet, "loop")
                    return
                rank_error = True
        self._route(datagram, datagram.hop_limit - 1, packet, rank_error)

    def _route(
        self, datagram: Datagram, hop_limit: int, packet: str | None, rank_error: bool = False
    ) -> None:
        next_hop, header = self._next_hop(datagram.dst, rank_error)
        routed = Datagram(
            datagram.src,
            datagram.dst,
            datagram.next_header,
            datagram.payload,
            hop_limit,
            header,
            datagram.traffic_class,
            datagram.flow_label,
        )
        self._send(routed, next_hop, packet)

    def _next_hop(self, dst: bytes, rank_error: bool) -> tuple[int | None, tuple[HopByHop]]:
        """A child or else the parent, and the RPL option for that way."""
        dodag = self._dodag
        child = dodag.downward.next_hop(dst)
        header = _rpl_header(dodag.rank, child is not None, rank_error)
        if dst[8:] == self._address[8:]:
            return None, header
        return dodag.parent if child is None else child, header

    def _send(self, datagram: Datagram, next_hop: int | None, packet: str | None) -> None:
        kind = "data" if datagram.next_header == UDP else "echo"
        if next_hop is None:
            self._drop(packet, "no_route")
        elif not self._lowpan.send(datagram, next_hop, kind, self._sent, packet):
            self._drop(packet, "queue_full")

    def _sent(self, frame: Outgoing, acked: bool) -> None:
        if not acked:
            self._drop(frame.packet, "retries")
        elif frame.packet:
            self._log("packet_sent", packet=frame.packet, to=frame.neighbor)

    def _drop(self, packet: str | None, reason: str) -> None:
        if packet:
            self._log("packet_dropped", packet=packet, reason=reason)
