"""RFC 4443: ICMPv6."""

from dataclasses import replace

from node_agent import wire
from orchestrator.conform import setups
from orchestrator.conform.definition import check
from orchestrator.conform.messages import ALL_NODES, MTU, Packet, icmp, schedule_of, text
from orchestrator.conform.setups import booted, exercised, joined, reporting, routing
from orchestrator.conform.tester import Tester
from orchestrator.conform.verdicts import forbid, given, needs, require

_NO_ROUTE, _BEYOND_SCOPE, _NO_PORT, _TIME_EXCEEDED = (1, 0), (1, 2), (1, 4), (3, 0)
_REDIRECT, _EXPERIMENTAL = 137, 200
_ERROR_HEADERS = 40 + 8
_LONGEST_FLOOD_S = 30


def _for_closed_port(t: Tester, size: int = 4) -> wire.Datagram:
    return t.datagram(t.child.link_local, t.device.link_local, size=size)


def _expiring(t: Tester, message: wire.Icmpv6) -> wire.Datagram:
    return replace(icmp(t.child.address, t.dio.dodag_id, message, t.option()), hop_limit=1)


def _require_no_error_for(t: Tester, message: wire.Icmpv6) -> None:
    given(t.error(_expiring(t, t.echo())), "it reports no Hop Limit that runs out")
    t.require_silence(_expiring(t, message))


def _require_largest(error: Packet[wire.UnknownIcmpv6]) -> None:
    size = len(error.outer.emit())
    require(size <= MTU, f"its error has {size} bytes", error)
    require(size > MTU - 64, f"its error has only {size} bytes", error)


@check("RFC 4443, 2.2", "MUST", setup=routing)
def error_comes_from_the_address_in_question(t: Tester) -> None:
    """The answer to a datagram for one of a node's addresses comes from that address."""
    for ends in (t.child.link_local, t.device.link_local), (t.child.link_local, t.address):
        error = needs(t.error(t.datagram(*ends)), "it reports no closed port")
        require(error.ip.src == ends[1], f"it answers from {text(error.ip.src)}", error)


@check("RFC 4443, 2.3", "MUST", setup=exercised)
def own_checksum(t: Tester) -> None:
    """Each message has the checksum over itself and the pseudo-header."""
    for frame in t.frames(lambda frame: frame.error and frame.error.layer == "icmp"):
        forbid(frame, str(frame.error))


@check("RFC 4443, 2.3", "MUST")
def wrong_checksum(t: Tester) -> None:
    """A message with a wrong checksum is not taken."""
    request = t.ping()
    t.require_silence(replace(request, payload=request.payload[:-1] + b"\xff"))


@check("RFC 4443, 2.4", "MUST")
def unknown_informational_message(t: Tester) -> None:
    """An informational message of an unknown type is discarded silently."""
    t.require_silence(wire.UnknownIcmpv6(_EXPERIMENTAL, 0, bytes(4)))


@check("RFC 4443, 2.4", "MUST", setup=reporting)
def quotes_the_datagram(t: Tester) -> None:
    """An error holds all of a short datagram that has caused it."""
    sent = _for_closed_port(t, size=24)
    error = given(t.error(sent), "it sent no error")
    require(error.message.body[4:] == sent.emit(), "it holds something else", error)


@check("RFC 4443, 2.4", "MUST", setup=reporting)
def quotes_what_fits(t: Tester) -> None:
    """An error holds as much of a long datagram as fits in 1,280 bytes."""
    sent = _for_closed_port(t, size=MTU - _ERROR_HEADERS - 24)
    _require_largest(needs(t.error(sent), "it sends no error for a datagram of 1,256 bytes"))


@check("RFC 4443, 2.4", "MUST", role="root", setup=routing, mode="non-storing")
def error_with_a_source_route_fits(t: Tester) -> None:
    """An error has at most 1,280 bytes, even with a source route."""
    near, far = t.node(20), t.node(21)
    t.register(near, t.child.address)
    t.register(far, near.address)
    t.run(t.reply_s)
    sent = t.datagram(far.address, t.address, t.option(), size=MTU - _ERROR_HEADERS - 8)
    _require_largest(needs(t.error(sent), "it sends no error for a datagram of 1,280 bytes"))


@check("RFC 4443, 2.4", "MUST", role="router", setup=routing)
def no_error_for_an_error(t: Tester) -> None:
    """An ICMPv6 error never gets an error."""
    _require_no_error_for(t, wire.UnknownIcmpv6(*_NO_PORT, bytes(4) + t.upward().emit()[:40]))


@check("RFC 4443, 2.4", "MUST", role="router", setup=routing)
def no_error_for_a_redirect(t: Tester) -> None:
    """A Redirect never gets an error."""
    _require_no_error_for(t, wire.UnknownIcmpv6(_REDIRECT, 0, bytes(4) + 2 * t.child.address))


@check("RFC 4443, 2.4", "MUST", setup=reporting)
def no_error_for_a_multicast(t: Tester) -> None:
    """A datagram for a multicast address gets no Destination Unreachable."""
    t.require_silence(t.datagram(t.child.link_local, ALL_NODES))


@check("RFC 4443, 2.4", "MUST", setup=reporting)
def no_error_for_a_broadcast_frame(t: Tester) -> None:
    """A datagram in a link-layer broadcast gets no Destination Unreachable."""
    t.require_silence(_for_closed_port(t), broadcast=True)


@check("RFC 4443, 2.4", "MUST", setup=reporting)
def no_error_for_no_single_source(t: Tester) -> None:
    """A datagram from the unspecified address, or from a multicast one, gets no error."""
    for src in bytes(16), ALL_NODES:
        t.require_silence(t.datagram(src, t.device.link_local))


@check("RFC 4443, 2.4", "MUST", role="router", setup=booted)
def rate_limit(t: Tester) -> None:
    """A node limits the rate of its errors: here, to `icmp_burst` and `icmp_errors_per_s`."""
    dense = schedule_of(8, (0, 0), (2, 0), (4, 0), (6, 0))  # so that many errors could go
    schedule = dense if t.facts.slotframe else None
    given(setups.synchronises(t, schedule) and setups.joins(t), "it did not join")
    needs(t.error(_for_closed_port(t)), "it reports no closed port")
    t.run(t.profile.icmp_burst / (t.profile.icmp_errors_per_s or 1))
    since, errors = t.now, list[Packet[wire.UnknownIcmpv6]]()
    while t.now < since + _LONGEST_FLOOD_S:
        if not (error := t.error(_for_closed_port(t))):
            return
        errors.append(error)
        allowed = t.profile.icmp_burst + t.profile.icmp_errors_per_s * (t.now - since)
        reason = f"all {len(errors)} datagrams of {t.now - since:.1f} s got an error"
        require(len(errors) <= allowed + 1, reason, *(each.frame for each in errors[-4:]))
    needs(False, "its link cannot carry more errors than the profile allows")


@check("RFC 4443, 3.1", "SHOULD")
def port_unreachable(t: Tester) -> None:
    """A datagram for a closed UDP port gets Destination Unreachable of code 4, at its source."""
    error = t.require_error(_for_closed_port(t), _NO_PORT)
    require(error.ip.dst == t.child.link_local, f"it goes to {text(error.ip.dst)}", error)
    require(not any(error.message.body[:4]), "its unused field is not zero", error)


@check("RFC 4443, 3.1", "SHOULD", role="root", setup=routing)
def no_route(t: Tester) -> None:
    """A datagram that a root has no route for gets Destination Unreachable."""
    error = t.error(t.datagram(t.child.address, t.node(20).address, t.option()))
    found = require(error, "no error came")
    require(found.message.type == _NO_ROUTE[0], f"it has type {found.message.type}", found)


@check("RFC 4443, 3.1", "SHOULD", role="router", setup=routing)
def beyond_scope(t: Tester) -> None:
    """A link-local source that sends beyond the link gets Destination Unreachable of code 2."""
    t.require_error(t.datagram(t.child.link_local, t.dio.dodag_id, t.option()), _BEYOND_SCOPE)


@check("RFC 4443, 3.3", "MUST", role="router", setup=routing)
def time_exceeded(t: Tester) -> None:
    """A datagram whose Hop Limit runs out gets Time Exceeded of code 0, sent to its source."""
    for value in 1, 0:
        error = t.require_error(replace(t.upward(), hop_limit=value), _TIME_EXCEEDED)
        require(error.ip.dst == t.child.address, f"it goes to {text(error.ip.dst)}", error)


@check("RFC 4443, 4.1", "MUST", setup=joined)
def answers_an_echo_request(t: Tester) -> None:
    """Every node answers Echo Requests."""
    t.adopt(t.child)
    require(t.replies(t.ping()), "no Echo Reply came")


@check("RFC 4443, 4.2", "MUST")
def echo_reply_repeats_the_request(t: Tester) -> None:
    """An Echo Reply has code 0, and the identifier, sequence number and data of the request."""
    for size in 0, 1, 61:
        request = t.ping(size=size)
        reply = require(t.replies(request), f"it did not answer one with {size} bytes of data")
        same = reply.ip.payload[1] == 0 and reply.ip.payload[4:] == request.payload[4:]
        require(same, "its reply differs from the request", reply)


@check("RFC 4443, 4.2", "MUST", setup=routing)
def echo_reply_addresses(t: Tester) -> None:
    """An Echo Reply goes to the request's source, from the address that the request was for."""
    for src in t.child.link_local, t.child.address:
        for dst in t.device.link_local, t.address:
            request = icmp(src, dst, t.echo())
            reply = require(t.replies(request), f"it did not answer {text(src)} at {text(dst)}")
            found = f"it answered {text(reply.ip.dst)} from {text(reply.ip.src)}"
            same = (reply.ip.src, reply.ip.final_dst) == (dst, src)
            require(same, f"{found}, and was asked at {text(dst)}", reply)


@check("RFC 4443, 4.2", "SHOULD")
def multicast_echo(t: Tester) -> None:
    """An Echo Request for all nodes is answered, from a unicast address."""
    request = icmp(t.child.link_local, ALL_NODES, t.echo())
    reply = require(t.replies(request, broadcast=True), "no Echo Reply came")
    own = reply.ip.src in (t.device.link_local, t.address)
    require(own, f"it answers from {text(reply.ip.src)}", reply)


@check("RFC 4443, 4.2", "MUST")
def no_reply_to_a_reply(t: Tester) -> None:
    """An Echo Reply answers only a request."""
    t.require_silence(replace(t.echo(), reply=True))
