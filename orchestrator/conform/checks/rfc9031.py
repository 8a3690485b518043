"""RFC 9031: secure joining. A root is tested as the registrar, a router as a pledge and a proxy."""

from dataclasses import replace

import cbor2
from aiocoap import ACK, BAD_REQUEST, CHANGED, CON, NON, POST, Message

from node_agent import wire
from node_agent.join import coap, objects
from node_agent.join.coap import Rejected, Request, SecurityContext
from node_agent.mac.security import CONTIKI_KEYS
from node_agent.net.join_traffic import COAP_PORT, FROM_REGISTRAR, TO_REGISTRAR
from orchestrator.conform.definition import check
from orchestrator.conform.link import SLOTFRAME
from orchestrator.conform.messages import Node, Packet, udp
from orchestrator.conform.setups import adopt_child, joins, routing
from orchestrator.conform.tester import Tester
from orchestrator.conform.verdicts import forbid, given, needs, require

_COJP = {"security": CONTIKI_KEYS | {"join": "cojp"}}
_ROLE, _KEY_SET, _NETWORK = 1, 2, 5
_ID, _TOKEN = 0x1234, b"\x8c\x01"  # of a pledge's request
_RETRY_S = 10


def _context(t: Tester, pledge: Node, *, registrar: bool = False) -> SecurityContext:
    psk = needs(t.psk(pledge), 'it cannot be told security.join = "cojp"')
    make = SecurityContext.of_registrar if registrar else SecurityContext.of_pledge
    return make(psk, pledge.eui64)


def _request(t: Tester, context: SecurityContext, role: int = 0) -> tuple[Message, Request]:
    payload = cbor2.dumps({_ROLE: role, _NETWORK: t.facts.pan_id.to_bytes(2)})
    inner = Message(code=POST, uri_host=objects.HOST, uri_path=objects.PATH, payload=payload)
    message, binding = context.protect(inner)
    message.opt.proxy_scheme = "coap"
    return message, binding


def _over_the_link(t: Tester, data: bytes, by: Node, port: int = COAP_PORT) -> None:
    """Send CoAP as the proxy, if `by` is the parent, or else as a pledge."""
    datagram = udp(by.link_local, t.device.link_local, wire.Udp(COAP_PORT, port, data))
    (payload,) = wire.encode_lowpan(datagram, by.eui64, t.facts.eui64, t.room, 0, {})
    spoil = None if by == t.parent else lambda plain, _: plain
    t.send_frame(t.frame(by, payload=payload), by, spoil=spoil, exempt=True)


def _next_coap(t: Tester, within_s: float | None = None) -> Packet[wire.Udp] | None:
    def is_coap(packet: Packet[wire.Udp]) -> bool:
        return COAP_PORT in (packet.message.src_port, packet.message.dst_port)

    return t.next_packet(wire.Udp, is_coap, within_s)


def _ask(t: Tester, request: Message, id: int = _ID) -> Packet[wire.Udp] | None:
    """Send the second neighbour's Join Request, and return the CoAP that follows."""
    _over_the_link(t, coap.emit(request, CON, id, _TOKEN), t.other)
    return _next_coap(t)


def _parsed(packet: Packet[wire.Udp]) -> Message:
    try:
        return coap.parse(packet.message.payload)
    except wire.WireError as error:
        return require(None, f"it is no CoAP message: {error.cause}", packet)


def _opened(
    context: SecurityContext, packet: Packet[wire.Udp], binding: Request = None
) -> tuple[Message, Request]:
    try:
        return context.open(_parsed(packet), binding)
    except Rejected as rejected:
        return require(None, f"OSCORE refuses it ({rejected.cause})", packet)


def _map(message: Message, packet: Packet[wire.Udp]) -> dict[object, object]:
    try:
        value = cbor2.loads(message.payload)
    except cbor2.CBORDecodeError:
        value = None
    return require(value if isinstance(value, dict) else None, "it holds no CBOR map", packet)


# The registrar.


def _registrar(t: Tester) -> None:
    _context(t, t.other)
    routing(t)


def _through_the_child(t: Tester, token: bytes) -> Packet[wire.Udp] | None:
    request, _ = _request(t, _context(t, t.other))
    request.opt.proxy_scheme = None
    message = wire.Udp(COAP_PORT, COAP_PORT, coap.emit(request, NON, _ID, token))
    t.send(udp(t.child.address, t.address, message, t.option()))
    return _next_coap(t)


@check("RFC 9031, 5.1", "MUST", role="root", setup=_registrar, settings=_COJP)
def authenticates_frames_to_a_pledge(t: Tester) -> None:
    """A frame to a pledge is authenticated with the network's key, and readable without it."""
    frame = given(_ask(t, _request(t, _context(t, t.other))[0]), "it did not answer").frame
    security = require(frame.mac.security if frame.mac else None, "it is not secured", frame)
    require(security.mic and not security.encrypted, f"its level is {security.level}", frame)


@check("RFC 9031, 6.1.2", "SHOULD", role="root", setup=_registrar, settings=_COJP)
def marks_a_response(t: Tester) -> None:
    """A Join Response for a proxy has the code point AF42."""
    answer = given(_through_the_child(t, _TOKEN), "it did not answer")
    dscp = answer.ip.traffic_class >> 2
    require(dscp == FROM_REGISTRAR >> 2, f"its code point is {dscp}", answer)


@check("RFC 9031, 7.1", "MUST", role="root", setup=_registrar, settings=_COJP)
def echoes_an_extended_token(t: Tester) -> None:
    """The registrar takes RFC 8974's long tokens, which hold a proxy's state."""
    token = bytes(range(20))
    answer = require(_through_the_child(t, token), "it did not answer")
    require(answer.message.payload[4:25] == b"\7" + token, "it has another token", answer)


@check("RFC 9031, 7.3.1", "MUST", role="root", setup=_registrar, settings=_COJP)
def refuses_a_replay(t: Tester) -> None:
    """A Join Request that comes again, as a new CoAP message, gets no response."""
    context = _context(t, t.other)
    request, _ = _request(t, context)
    given(_ask(t, request), "it did not answer")
    forbid(_ask(t, request, _ID + 1), "it answered the replay")
    given(_ask(t, _request(t, context)[0], _ID + 2), "it no longer answers at all")


@check("RFC 9031, 7.3.2", "MUST", role="root", setup=_registrar, settings=_COJP)
def wrong_key_gets_silence(t: Tester) -> None:
    """A request that OSCORE refuses is dropped, with no error response."""
    stranger = SecurityContext.of_pledge(bytes(16), t.other.eui64)
    forbid(_ask(t, _request(t, stranger)[0]), "it answered a request with another key")
    given(_ask(t, _request(t, _context(t, t.other))[0], _ID + 1), "it answers no request")


@check("RFC 9031, 8.1.2", "MUST", role="root", setup=_registrar, settings=_COJP)
def join_response(t: Tester) -> None:
    """A Join Response has the code 2.04, and a Configuration."""
    request, binding = _request(t, context := _context(t, t.other))
    answer = require(_ask(t, request), "it did not answer")
    response, _ = _opened(context, answer, binding)
    require(response.code == CHANGED, f"its code is {response.code.dotted}", answer)
    require(_map(response, answer).get(_KEY_SET), "it gives no keys", answer)


@check("RFC 9031, 8.3.1", "MUST", role="root", setup=_registrar, settings=_COJP)
def diagnoses_an_unknown_role(t: Tester) -> None:
    """A request with a parameter that the registrar does not support gets the code 4.00."""
    request, binding = _request(t, context := _context(t, t.other), role=99)
    answer = require(_ask(t, request), "it did not answer")
    code = _opened(context, answer, binding)[0].code
    require(code == BAD_REQUEST, f"its code is {code.dotted}", answer)


# The pledge.


def _asking(t: Tester) -> None:
    """The device has sent a Join Request, and had its ACK."""
    _context(t, t.device)
    t.slotframe, end = SLOTFRAME, t.now + t.profile.join_s
    while t.now < end and not t.packets(wire.Udp):
        t.send_beacon()
        _next_coap(t, _RETRY_S)
    given(t.packets(wire.Udp), "it sent no Join Request")
    t.run(t.slotframe_s)


def _answer(t: Tester, *, protected: bool) -> None:
    asked, context = t.packets(wire.Udp)[-1], _context(t, t.device, registrar=True)
    keys = given(t.keys, "the network is not secured")
    response = Message(code=CHANGED, payload=objects.configuration(keys))
    if protected:
        response, _ = context.protect(response, _opened(context, asked)[1])
    request = _parsed(asked)
    data = coap.emit(response, ACK, request.mid, request.token)
    _over_the_link(t, data, t.parent, asked.message.src_port)


@check("RFC 9031, 7.3.2", "MUST", role="router", setup=_asking, settings=_COJP)
def ignores_an_unprotected_response(t: Tester) -> None:
    """A pledge discards a response that OSCORE does not protect."""
    _answer(t, protected=False)
    forbid(joins(t), "it took the keys, and joined the DODAG")


@check("RFC 9031, 8.1.1", "MUST", role="router", setup=_asking, settings=_COJP)
def join_request(t: Tester) -> None:
    """A Join Request is a confirmable POST to coap://6tisch.arpa/j, for a proxy, under OSCORE."""
    asked = t.packets(wire.Udp)[0]
    outer = _parsed(asked)
    require(outer.mtype == CON, "it is not confirmable", asked)
    target = outer.opt.proxy_scheme, outer.opt.uri_host
    require(target == ("coap", "6tisch.arpa"), "its Proxy-Scheme or Uri-Host is wrong", asked)
    inner, _ = _opened(_context(t, t.device, registrar=True), asked)
    require((inner.code, inner.opt.uri_path) == (POST, ("j",)), "it is no POST to /j", asked)
    require(_NETWORK in _map(inner, asked), "it names no network", asked)


@check("RFC 9031, 8.1.1", "MUST", role="router", setup=_asking, settings=_COJP)
def retransmits_the_same_message(t: Tester) -> None:
    """CoAP's retransmission repeats a Join Request that has no answer."""
    first = t.packets(wire.Udp)[0]
    again = require(_next_coap(t, t.profile.join_s), "it did not ask again")
    require(again.message == first.message, "it sent a new request", first, again)


# The proxy.


def _proxy(t: Tester) -> None:
    _asking(t)
    _answer(t, protected=True)
    given(joins(t), "it did not join the DODAG after the Join Response")
    adopt_child(t)


def _forwarded(t: Tester) -> Packet[wire.Udp]:
    request, _ = _request(t, _context(t, t.other))
    onward = require(_ask(t, request), "it did not forward a Join Request")
    require(onward.ip.dst == t.dio.dodag_id, "it did not send it to the DODAG's root", onward)
    require(_parsed(onward).payload == request.payload, "it changed the ciphertext", onward)
    return onward


@check("RFC 9031, 6.1", "SHOULD", role="router", setup=_proxy, settings=_COJP)
def caps_join_traffic(t: Tester) -> None:
    """A proxy forwards at most one request in 3 seconds."""
    since, context = t.now, _context(t, t.other)
    for id in range(20):
        _over_the_link(t, coap.emit(_request(t, context)[0], CON, id, _TOKEN), t.other)
    most = 1 + (t.now - since) // 3
    t.run(t.reply_s)
    sent = {each.ip.payload for each in t.packets(wire.Udp, since)}
    given(sent, "it forwarded no request")
    require(len(sent) <= most, f"it forwarded {len(sent)} requests, where {most:g} are allowed")


@check("RFC 9031, 6.1.1", "SHOULD", role="router", setup=_proxy, settings=_COJP)
def marks_a_request(t: Tester) -> None:
    """A forwarded Join Request has the code point AF43."""
    dscp = (onward := _forwarded(t)).ip.traffic_class >> 2
    require(dscp == TO_REGISTRAR >> 2, f"its code point is {dscp}", onward)


@check("RFC 9031, 7.1", "SHOULD", role="router", setup=_proxy, settings=_COJP)
def stateless_proxy(t: Tester) -> None:
    """A proxy forwards a request as non-confirmable, and finds the pledge by the echoed token."""
    onward = _forwarded(t)
    request = _parsed(onward)
    require(request.mtype == NON, "it forwarded the request as confirmable", onward)
    data = coap.emit(Message(code=CHANGED, oscore=b"", payload=bytes(20)), NON, 1, request.token)
    message = replace(onward.message, dst_port=onward.message.src_port, src_port=COAP_PORT)
    response = udp(t.dio.dodag_id, t.address, replace(message, payload=data), t.option(down=True))
    t.send(response, t.parent)
    back = require(_next_coap(t), "it did not pass the response on")
    require(back.frame.to == t.other.id, "it went to another neighbour", back)
    require(_parsed(back).token == _TOKEN, "it has not the pledge's token", back)
