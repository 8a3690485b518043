"""The pledge: a synchronised node that asks for the network's keys (8.1)."""

from collections.abc import Callable

from aiocoap import CHANGED, CON, POST, Message

from node_agent.base.addresses import link_local_address
from node_agent.base.context import Context
from node_agent.base.refusals import CannotFollow, Refusals
from node_agent.join import coap, objects
from node_agent.join.coap import Rejected, Request, SecurityContext
from node_agent.mac.security import SecuritySettings
from node_agent.mac.sync import Sync

# 7.2.
ACK_TIMEOUT_S, ACK_RANDOM_FACTOR, MAX_RETRANSMIT, DEFAULT_LEISURE_S = 10, 1.5, 4, 5


class Pledge:
    """Sends Join Requests through its time source, and calls `joined` with the keys.

    If no response comes, the MAC gives up the network, as for any node that finds no parent.
    """

    def __init__(
        self,
        context: Context,
        psk: str,
        pan: int,
        sync: Sync,
        send: Callable[[bytes, bytes], None],
        joined: Callable[[SecuritySettings], None],
    ) -> None:
        """`send` takes a message and its IPv6 destination."""
        self._context, self._pan, self._sync = context, pan, sync
        self._send, self._joined = send, joined
        self._security = SecurityContext.of_pledge(bytes.fromhex(psk), context.eui64)
        self._refusals = Refusals(context.log, "join")
        self._open: dict[bytes, Request] = {}  # by token
        rng, stretch = context.rng, context.clock.stretch
        self._id = rng.randrange(0x10000)
        self._timeout_s = ACK_TIMEOUT_S * stretch * rng.uniform(1, ACK_RANDOM_FACTOR)
        self._timer = context.clock.timer(self._request)
        self._timer.start(rng.uniform(0, DEFAULT_LEISURE_S) * stretch)  # many hear the same EB

    def _request(self) -> None:
        """Send a new request. A copy would be a replay, if only the response had been lost."""
        context, proxy = self._context, self._sync.source
        assert proxy is not None
        # The slot stands in for a counter in persistent memory: it never repeats (7.3.1).
        self._security.sender_sequence_number = context.clock.slot
        self._id = (self._id + 1) & 0xFFFF
        token, payload = bytes([self._id & 0xFF]), objects.join_request(self._pan)
        inner = Message(code=POST, uri_host=objects.HOST, uri_path=objects.PATH, payload=payload)
        message, self._open[token] = self._security.protect(inner)
        message.opt.proxy_scheme = "coap"
        context.log("cojp_requested", proxy=proxy)
        address = link_local_address(context.directory.eui64(proxy))
        self._send(coap.emit(message, CON, self._id, token), address)
        if len(self._open) <= MAX_RETRANSMIT:
            self._timer.start(self._timeout_s)
            self._timeout_s *= 2

    def receive(self, message: Message, proxy: int) -> None:
        """Take a message. All but an authentic response is dropped in silence (7.3.2)."""
        if not message.code.is_response() or message.token not in self._open:
            return
        try:
            response, _ = self._security.open(message, self._open[message.token])
        except Rejected:
            return
        if response.code != CHANGED:
            text = f"the registrar answers with the code {response.code.dotted}"
            self._refusals.log(proxy, CannotFollow("request", text))
        elif keys := objects.keys_in(response.payload):
            self._timer.stop()
            self._joined(keys)
        else:
            text = "the registrar gives no K1 with the index 1 and K2 with the index 2, for MIC-32"
            self._refusals.log(proxy, CannotFollow("configuration", text))
