"""The join registrar/coordinator (JRC), which each root runs (8.1)."""

from collections.abc import Iterable

from aiocoap import ACK, BAD_REQUEST, CHANGED, CON, NON, NOT_FOUND, POST, Message

from node_agent.base.addresses import parse_eui64
from node_agent.base.context import Context
from node_agent.join import coap, objects
from node_agent.join.coap import Rejected, SecurityContext
from node_agent.mac.security import SecuritySettings


class Registrar:
    """Gives the keys to each pledge that it has a PSK for. It keeps nothing on any other."""

    def __init__(
        self, context: Context, pledges: Iterable[tuple[str, str]], pan: int, keys: SecuritySettings
    ) -> None:
        self._log, self._name, self._pan = context.log, context.directory.name, pan
        self._configuration = objects.configuration(keys)
        self._psks = {parse_eui64(pledge): bytes.fromhex(psk) for pledge, psk in pledges}
        self._contexts: dict[bytes, SecurityContext] = {}
        self._id = context.rng.randrange(0x10000)

    def answer(self, message: Message) -> bytes | None:
        """The response to a request. One that OSCORE refuses gets none (7.3.2)."""
        pledge = b""
        try:
            pledge = coap.pledge_of(message)
            security = self._context_of(pledge)
            request, binding = security.open(message)
        except Rejected as rejected:
            name = self._name(pledge) if len(pledge) == 8 else None
            self._log("cojp_rejected", pledge=name, cause=rejected.cause)
            return None
        response, _ = security.protect(self._response(request), binding)
        if message.mtype == CON:
            return coap.emit(response, ACK, message.mid, message.token)
        self._id = (self._id + 1) & 0xFFFF
        return coap.emit(response, NON, self._id, message.token)

    def _context_of(self, pledge: bytes) -> SecurityContext:
        if pledge not in self._psks:
            raise Rejected("unknown")
        if pledge not in self._contexts:
            self._contexts[pledge] = SecurityContext.of_registrar(self._psks[pledge], pledge)
        return self._contexts[pledge]

    def _response(self, request: Message) -> Message:
        if (request.code, request.opt.uri_path) != (POST, objects.PATH):
            return Message(code=NOT_FOUND)
        if objection := objects.objection(request.payload, self._pan):
            return Message(code=BAD_REQUEST, payload=objection)
        return Message(code=CHANGED, payload=self._configuration)
