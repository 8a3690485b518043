"""RFC 4944: dispatches and fragments."""

from dataclasses import replace

from node_agent import wire
from orchestrator.conform.definition import check
from orchestrator.conform.messages import MTU, UNCOMPRESSED, Node, Packet, icmp, text
from orchestrator.conform.setups import exercised, routing
from orchestrator.conform.tester import Tester
from orchestrator.conform.verdicts import forbid, given, require

_ECHO_HEADERS = 40 + 8
_THREE_FRAGMENTS = 220  # bytes of an echo's data
_FRAGN_SIZE = 5
_TIMEOUT_S = 60


def _train(
    t: Tester, tag: int, by: Node | None = None, size: int = _THREE_FRAGMENTS
) -> tuple[wire.Echo, list[bytes]]:
    """An Echo Request's reply, and the request's fragments."""
    sender, echo = by or t.child, t.echo(size)
    request = icmp(sender.link_local, t.device.link_local, echo)
    return replace(echo, reply=True), t.fragments(request, tag, sender)


def _answers(t: Tester, fragments: list[tuple[bytes, Node]]) -> list[Packet[wire.Echo]]:
    """Send fragments, and return the Echo Replies that have come once the device is silent."""
    since = t.now
    for fragment, sender in fragments:
        t.send(fragment, sender)
    while t.next_frame(lambda frame: frame.fragment):
        pass
    return t.packets(wire.Echo, since)


def _answered(t: Tester, reply: wire.Echo, fragments: list[bytes]) -> Packet[wire.Echo] | None:
    answers = _answers(t, [(fragment, t.child) for fragment in fragments])
    return next((each for each in answers if each.message == reply), None)


def _reassembles(t: Tester) -> Packet[wire.Echo]:
    return given(_answered(t, *_train(t, 0x100)), "it answers no Echo Request in fragments")


def _require_apart(t: Tester, *trains: tuple[Node, wire.Echo, list[bytes]]) -> None:
    """Interleave datagrams. A device with one buffer may drop all but one."""
    _reassembles(t)
    rounds = zip(*([(part, by) for part in parts] for by, _, parts in trains), strict=True)
    answers = _answers(t, [each for one in rounds for each in one])
    require(answers, "it answered neither datagram")
    for answer in answers:
        sound = answer.message in [reply for _, reply, _ in trains]
        require(sound, "its answer mixes the two datagrams", answer)


@check("RFC 4944, 4", "MUST")
def takes_1280_bytes(t: Tester) -> None:
    """The MTU is 1,280 bytes, so an Echo Request of that size is answered."""
    _reassembles(t)
    require(_answered(t, *_train(t, 1, size=MTU - _ECHO_HEADERS)), "no whole answer came")


@check("RFC 4944, 4", "MUST", role="router", setup=routing)
def forwards_1280_bytes(t: Tester) -> None:
    """The MTU is 1,280 bytes, so a datagram of that size is forwarded whole."""
    given(t.forwards(t.upward(size=_THREE_FRAGMENTS)), "it forwards no datagram in fragments")
    require(t.forwards(t.upward(size=MTU - 40 - 8 - 8)), "it did not arrive whole")


@check("RFC 4944, 5.1", "MUST")
def uncompressed_header(t: Tester) -> None:
    """The dispatch 0x41 stands before an uncompressed IPv6 header."""
    require(t.replies(UNCOMPRESSED + t.ping().emit()), "it did not answer an Echo Request so sent")


@check("RFC 4944, 5.1", "MUST")
def discards_what_is_not_lowpan(t: Tester) -> None:
    """A payload whose first two bits are 00 is discarded."""
    (payload,) = t.fragments(t.ping(), 0)
    t.require_silence(bytes([payload[0] & 0x3F]) + payload[1:])
    t.require_silence(b"\x01" + t.ping().emit())


@check("RFC 4944, 5.3", "SHOULD")
def no_fragment_header_in_one_frame(t: Tester) -> None:
    """A datagram that fits one frame has no fragment header."""
    reply = given(t.replies(t.ping(size=40)), "it did not answer an Echo Request")
    require(not reply.frame.fragment, "it fragments a datagram of 88 bytes", reply)


@check("RFC 4944, 5.3", "MUST")
def reassembles(t: Tester) -> None:
    """A node puts fragments together, by their offsets in the uncompressed datagram."""
    since = t.now
    for fragment in _train(t, 0xFFFF)[1]:
        t.send(fragment)
    t.run(t.reply_s)
    answer = t.frames(lambda frame: frame.fragment or frame.kind == "echo", since)
    require(answer, "it did not answer an Echo Request in three fragments")


@check("RFC 4944, 5.3", "MUST")
def own_fragments(t: Tester) -> None:
    """A datagram's fragments share its size and a tag, and their offsets leave no gap."""
    since, (reply, fragments) = t.now, _train(t, 1)
    whole = _answered(t, reply, fragments)
    frames = given(t.frames(lambda f: f.fragment or f.error, since), "it sent no fragment")
    require(whole, "its fragments do not add up to the Echo Reply", *frames)


@check("RFC 4944, 5.3", "MUST")
def next_tag(t: Tester) -> None:
    """Each fragmented datagram has the tag after that of the one before."""
    since = t.now
    for tag in range(3):
        given(_answered(t, *_train(t, tag)), "it answers no Echo Request in fragments")
    firsts = t.frames(lambda frame: frame.fragment and not frame.fragment.offset, since, acked=True)
    tags = [frame.fragment.tag for frame in firsts if frame.fragment]
    due = [(tags[0] + step) & 0xFFFF for step in range(len(tags))]
    require(tags == due, f"its tags are {tags}", *firsts)


@check("RFC 4944, 5.3", "MUST")
def any_order(t: Tester) -> None:
    """A fragment's place is given by its offset, even if it comes before the first."""
    _reassembles(t)
    reply, fragments = _train(t, 1)
    require(_answered(t, reply, fragments[::-1]), "fragments in reverse order got no answer")


@check("RFC 4944, 5.3", "MUST")
def repeated_fragment(t: Tester) -> None:
    """A fragment that comes twice, with the same offset and size, counts once."""
    _reassembles(t)
    reply, (first, second, *rest) = _train(t, 1)
    require(_answered(t, reply, [first, second, second, *rest]), "the datagram got no answer")


@check("RFC 4944, 5.3", "MUST")
def keeps_senders_apart(t: Tester) -> None:
    """Fragments from two senders belong to two datagrams, even with one tag."""
    t.adopt(t.other)
    _require_apart(t, (t.child, *_train(t, 1)), (t.other, *_train(t, 1, t.other)))


@check("RFC 4944, 5.3", "MUST")
def keeps_tags_apart(t: Tester) -> None:
    """Fragments with two tags belong to two datagrams."""
    _require_apart(t, (t.child, *_train(t, 1)), (t.child, *_train(t, 0x201)))


@check("RFC 4944, 5.3", "MUST")
def keeps_sizes_apart(t: Tester) -> None:
    """Fragments with two values of datagram_size belong to two datagrams, even with one tag."""
    longer = _train(t, 1, size=_THREE_FRAGMENTS + 8)
    _require_apart(t, (t.child, *_train(t, 1)), (t.child, *longer))


@check("RFC 4944, 5.3", "MUST")
def overlap(t: Tester) -> None:
    """A fragment that overlaps another, with another offset or size, discards those so far."""
    _reassembles(t)
    reply, (first, second, *rest) = _train(t, 1)
    offset = bytes([second[_FRAGN_SIZE - 1] + 1])
    within = second[: _FRAGN_SIZE - 1] + offset + second[_FRAGN_SIZE + 8 : _FRAGN_SIZE + 16]
    forbid(_answered(t, reply, [first, second, within, *rest]), "it still answered the datagram")


@check("RFC 4944, 5.3", "MUST")
def time_out(t: Tester) -> None:
    """The fragments of a datagram are discarded at most 60 s after the first has come."""
    _reassembles(t)
    reply, (first, second, *rest) = _train(t, 1)
    t.send(first)
    t.run(_TIMEOUT_S / 2)
    t.send(second)
    t.run(_TIMEOUT_S / 2 + 1)
    forbid(_answered(t, reply, rest), "it answered a datagram that took over 61 s")


@check("RFC 4944, 7", "MUST", setup=exercised)
def link_local_address(t: Tester) -> None:
    """A link-local address is fe80::/64 with the EUI-64, whose U/L bit is inverted."""
    dio = t.own_dio()
    require(dio.ip.src == t.device.link_local, f"its address is {text(dio.ip.src)}", dio)
    ends = t.child.link_local + t.device.link_local
    echo = wire.emit_icmpv6(t.echo(), ends[:16], ends[16:])
    in_line = bytes([0x7A, 0x00, wire.ICMPV6]) + ends + echo
    require(t.replies(in_line), f"it does not answer to {text(t.device.link_local)}")
