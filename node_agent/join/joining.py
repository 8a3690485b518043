"""One node's part in secure joining: a pledge, and then a proxy; or on a root the registrar."""

from collections.abc import Callable

from channel_broker.protocol import Plan, Received
from node_agent.base.addresses import link_local_address
from node_agent.base.context import Context
from node_agent.join import coap
from node_agent.join.pledge import Pledge
from node_agent.join.proxy import Proxy
from node_agent.join.registrar import Registrar
from node_agent.join.settings import JoinSettings
from node_agent.mac.duplicates import DuplicateFilter
from node_agent.mac.security import Keys, LinkSecurity, SecuritySettings
from node_agent.mac.tsch import Tsch
from node_agent.net.interface import is_link_local
from node_agent.net.join_traffic import COAP_PORT, FROM_REGISTRAR, TO_REGISTRAR
from node_agent.net.router import Router
from node_agent.net.udp import UdpLayer
from node_agent.rpl.dodag import Dodag
from node_agent.wire import UDP, Datagram, Frame, Udp, decode_lowpan


class Joining:
    """It lasts as long as the node is synchronised. So do the keys that a pledge is given."""

    def __init__(
        self,
        context: Context,
        settings: JoinSettings,
        pan: int,
        keys: SecuritySettings | None,
        security: LinkSecurity,
        layers: tuple[Tsch, Router, UdpLayer, Dodag],
        leave: Callable[[str], None],
    ) -> None:
        """`keys` are those that the node has from the start."""
        self._context, self._pan, self._security, self._leave = context, pan, security, leave
        self._mac, self._router, udp, self._dodag = layers
        self._duplicates = DuplicateFilter(context.clock.stretch)
        self._proxy = Proxy(context)
        self._registrar = self._pledge = None
        if context.root and keys:
            self._registrar = Registrar(context, settings.pledges, pan, keys)
        elif settings.psk:
            sync = self._mac.sync
            self._pledge = Pledge(context, settings.psk, pan, sync, self._send, self._joined)
        udp.bind(COAP_PORT, self._receive_udp)

    def receive(self, radio: Received, plan: Plan) -> bool:
        """Take a frame between a pledge and its proxy. False means that it is no such frame.

        Only a keep-alive or CoAP in one frame is exempt from security (5). It passes the MAC's
        tables, the scheduler and reassembly by, so that a stranger leaves nothing in them (6).
        """
        context = self._context
        data = self._security.exempt(radio["data"], radio["slot"] + self._mac.asn_offset)
        if data is None:
            return False
        frame = Frame.parse(data)
        assert frame.src is not None
        datagram = self._coap_in(frame, frame.src) if frame.payload else None
        if frame.payload_ies or (frame.payload and datagram is None):
            return False
        if frame.ack_request:
            plan["ack"] = self._mac.transmitter.framer.ack(frame.src, frame.seq, radio["offset_us"])
        sender, seq = context.directory.name(frame.src), frame.seq
        if datagram and (
            seq is None or not self._duplicates.is_repeat(sender, seq, context.clock.now)
        ):
            self._router.receive(datagram, sender, broadcast=False)
        return True

    def _coap_in(self, frame: Frame, src: bytes) -> Datagram | None:
        """The frame's datagram, if that is for CoAP's port and between the link's own ends."""
        datagram = decode_lowpan(frame.payload, src, frame.dst)
        if not isinstance(datagram, Datagram) or datagram.next_header != UDP or datagram.extensions:
            return None
        ends = link_local_address(src), self._router.interface.link_local
        is_coap = int.from_bytes(datagram.payload[2:4]) == COAP_PORT
        return datagram if is_coap and (datagram.src, datagram.dst) == ends else None

    def _receive_udp(self, udp: Udp, src: bytes, _packet: str | None) -> None:
        message, registrar = coap.parse(udp.payload), self._dodag.id
        if self._pledge:
            self._pledge.receive(message, self._context.directory.name_of_ip(src))
        elif self._registrar:
            if message.code.is_request() and (response := self._registrar.answer(message)):
                self._send(response, src, udp.src_port, FROM_REGISTRAR)
        elif registrar and is_link_local(src):
            if request := self._proxy.request(message, src, udp.src_port):
                self._send(request, registrar, COAP_PORT, TO_REGISTRAR)
        elif src == registrar and (returned := self._proxy.response(message)):
            self._send(*returned)

    def _send(
        self, message: bytes, dst: bytes, port: int = COAP_PORT, traffic_class: int = 0
    ) -> None:
        interface = self._router.interface
        src = interface.address
        if is_link_local(dst):
            src, traffic_class = interface.link_local, 0
        payload = Udp(COAP_PORT, port, message).emit(src, dst)
        self._router.send(Datagram(src, dst, UDP, payload, traffic_class=traffic_class))

    def _joined(self, keys: SecuritySettings) -> None:
        """Only now can the response's frame show that the EB had the right ASN (5.1)."""
        if not self._security.install(Keys(keys)):
            self._leave("asn_mismatch")
            return
        self._pledge, proxy = None, self._mac.sync.source
        assert proxy is not None
        self._context.log("cojp_joined")
        self._mac.start(proxy)  # the wait for a parent begins anew
        self._dodag.solicit()
