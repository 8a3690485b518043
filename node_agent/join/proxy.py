"""The stateless join proxy (7.1): what it knows of a pledge travels in the token."""

from struct import Struct

from aiocoap import ACK, CON, NON, POST, Message

from node_agent.base.addresses import LINK_LOCAL
from node_agent.base.clock import SECOND
from node_agent.base.context import Context
from node_agent.join import coap, objects
from node_agent.net.join_traffic import COAP_PORT

GAP_S = 3  # between two requests that it forwards (6.1)
_LONGEST_TOKEN = 8  # of a pledge
# A pledge's interface identifier, its Message ID and these flags. Its port and token follow.
_STATE = Struct(">8sHB")
_CONFIRMABLE, _HAS_PORT = 1, 2


class Proxy:
    """Turns a pledge's request into one for the registrar, and the response back."""

    def __init__(self, context: Context) -> None:
        self._clock = context.clock
        self._id = context.rng.randrange(0x10000)
        self._closed_until = 0

    def request(self, message: Message, pledge: bytes, port: int) -> bytes | None:
        """What to send to the registrar, if this is a Join Request and the rate allows it."""
        options, clock = message.opt, self._clock
        if (message.code, options.proxy_scheme, options.uri_host) != (POST, "coap", objects.HOST):
            return None
        if options.oscore is None or len(message.token) > _LONGEST_TOKEN:
            return None
        if clock.now < self._closed_until:
            return None
        self._closed_until = clock.now + int(GAP_S * clock.stretch * SECOND)
        other_port = b"" if port == COAP_PORT else port.to_bytes(2)
        flags = _CONFIRMABLE * (message.mtype == CON) | _HAS_PORT * bool(other_port)
        state = _STATE.pack(pledge[8:], message.mid, flags) + other_port + message.token
        return coap.emit(coap.relayed(message), NON, self._next_id(), state)

    def response(self, message: Message) -> tuple[bytes, bytes, int] | None:
        """What to send to a pledge, with its address and port, if the token is one of ours."""
        if len(message.token) < _STATE.size or message.opt.oscore is None:
            return None
        pledge, id, flags = _STATE.unpack_from(message.token)
        port, token = COAP_PORT, message.token[_STATE.size :]
        if flags & _HAS_PORT:
            port, token = int.from_bytes(token[:2]), token[2:]
        type, id = (ACK, id) if flags & _CONFIRMABLE else (NON, self._next_id())
        return coap.emit(coap.relayed(message), type, id, token), LINK_LOCAL + pledge, port

    def _next_id(self) -> int:
        self._id = (self._id + 1) & 0xFFFF
        return self._id
