"""RFC 8480, 3.4 and 3.5: versions, sequence numbers, time-outs and errors in 6P."""

from dataclasses import replace

from node_agent import wire
from node_agent.wire import Command
from node_agent.wire import ReturnCode as RC
from orchestrator.conform.definition import check
from orchestrator.conform.setups import joined, synchronised
from orchestrator.conform.sixp import Requester, cells_of, code_name
from orchestrator.conform.tester import Tester
from orchestrator.conform.verdicts import given, needs, require
from orchestrator.testing.sniffed import Sniffed


def _own_request(t: Tester) -> tuple[Sniffed, wire.SixpRequest] | None:
    """Run until the device's next request has its ACK."""
    frame = t.next_frame(
        lambda frame: isinstance(frame.sixp, wire.SixpRequest), 2 * t.profile.join_s, acked=True
    )
    return (frame, frame.sixp) if frame and isinstance(frame.sixp, wire.SixpRequest) else None


def _first_request(t: Tester) -> tuple[Sniffed, wire.SixpRequest]:
    needs(t.facts.sfid is not None, "it does not answer 6P")
    t.grants = False
    t.advertise()
    return needs(_own_request(t), "it asks its parent for nothing")


@check("RFC 8480, 3.3.1", "MUST", role="router", setup=synchronised)
def own_add_is_well_formed(t: Tester) -> None:
    """A node's ADD has the TX or RX option, and no candidates or at least NumCells of them."""
    frame, request = _first_request(t)
    needs(request.command == Command.ADD, "its first request is no ADD")
    require(request.options & (wire.CELL_TX | wire.CELL_RX), "it has neither option", frame)
    require(not 0 < len(request.cells) < request.num_cells, "it has too few candidates", frame)


@check("RFC 8480, 3.4.1", "MUST", setup=joined)
def unknown_version(t: Tester) -> None:
    """A request of an unknown version gets RC_ERR_VERSION, in the format of version 0."""
    link = Requester(t, "ADD")
    request = replace(link.add(), version=5, payload=link.add().emit()[4:])
    answer = link.require(request, RC.ERR_VERSION)
    link.verify(answer.version == 0, f"its response has version {answer.version}")


@check("RFC 8480, 3.4.1", "MUST", role="root", setup=joined)
def response_of_unknown_version(t: Tester) -> None:
    """Any message of an unknown version, even a response, gets RC_ERR_VERSION."""
    link = Requester(t)
    link.require(wire.SixpResponse(RC.SUCCESS, link.sfid, version=5), RC.ERR_VERSION)


@check("RFC 8480, 3.4.2", "MUST", setup=joined)
def unknown_sfid(t: Tester) -> None:
    """A request for an unknown scheduling function gets RC_ERR_SFID, with the request's SFID."""
    link = Requester(t, "ADD")
    answer = link.require(link.add(sfid=link.sfid ^ 0x55), RC.ERR_SFID)
    link.verify(answer.sfid == link.sfid ^ 0x55, f"its response has the SFID {answer.sfid}")


@check("RFC 8480, 3.4.2", "MUST", role="root", setup=joined)
def response_of_unknown_sfid(t: Tester) -> None:
    """Any message for an unknown scheduling function, even a response, gets RC_ERR_SFID."""
    link = Requester(t)
    link.require(wire.SixpResponse(RC.SUCCESS, link.sfid ^ 0x55), RC.ERR_SFID)


def _overtake(t: Tester, link: Requester, command: int) -> None:
    """Send a second request before the response to the first, and require RC_RESET."""
    held = link.hold(3)  # in which the device hears two frames before it can send one
    for _ in range(4):
        first = link.add(*held)
        second = replace(first, command=command, seqnum=first.seqnum + 1, cells=first.cells[::-1])
        link.send(first)
        since = t.now
        link.send(second)
        early = link.responses(since)
        t.run(t.reply_s)
        if not early:
            frames = link.responses(since)
            codes = [each.sixp.code for each in frames if isinstance(each.sixp, wire.SixpResponse)]
            found = " and ".join(map(code_name, codes)) or "nothing"
            require(RC.RESET in codes, f"it answered {found}, and not RC_RESET", *frames)
            return
        link.seqnum = 0 if command == Command.CLEAR else link.seqnum + 2
    given(False, "it always answered before a second request could go")


@check("RFC 8480, 3.4.3", "MUST", role="root", setup=joined)
def second_request(t: Tester) -> None:
    """A request that comes before the response to the previous one has gone gets RC_RESET."""
    _overtake(t, Requester(t, "ADD"), Command.ADD)


@check("RFC 8480, 3.4.3", "MUST", role="root", setup=joined)
def clear_as_second_request(t: Tester) -> None:
    """A CLEAR that comes before the response to the previous request has gone gets RC_RESET."""
    _overtake(t, Requester(t, "ADD", "CLEAR"), Command.CLEAR)


@check("RFC 8480, 3.4.3", "MUST", role="root", setup=joined)
def locked_cell(t: Tester) -> None:
    """A request for a cell that is on offer to another neighbour gets RC_ERR_LOCKED or _BUSY."""
    link, other = Requester(t, "ADD"), Requester(t, by=t.other)
    offered = other.proposal(other.request(Command.ADD, num_cells=1))
    link.require(link.request(Command.ADD, offered[0]), RC.ERR_LOCKED, RC.ERR_BUSY)


@check("RFC 8480, 3.4.4", "MUST", role="root", setup=joined)
def time_out(t: Tester) -> None:
    """A transaction whose confirmation does not come in time is cancelled."""
    link = Requester(t, "ADD")
    cell = link.proposal(link.request(Command.ADD, num_cells=1))[0]
    t.run(t.profile.sixp_timeout_s)
    link.confirm(RC.SUCCESS, cell)
    late_s = t.profile.sixp_timeout_s
    link.verify(not link.listens_in(cell), f"it took a confirmation after {late_s:g} s")


@check("RFC 8480, 3.4.6", "MUST", role="root", setup=joined)
def seqnum_for_each_neighbor(t: Tester) -> None:
    """Each neighbour has a SeqNum of its own, which begins at 0 and grows by one."""
    links = Requester(t, "ADD"), Requester(t, by=t.other)
    held: list[tuple[int, int]] = []
    for link in links[0], links[0], links[1], links[0], links[1]:
        held += cells_of(link.require(link.add(*held), RC.SUCCESS))


@check("RFC 8480, 3.4.6", "MUST", role="root", setup=joined)
def seqnum_after_an_error(t: Tester) -> None:
    """A transaction that ends in an error also advances the SeqNum."""
    link = Requester(t, "ADD")
    refused = link.ask(link.request(Command.ADD, link.candidates()[0], num_cells=2))
    needs(refused and refused.code in (RC.ERR, RC.ERR_CELLLIST), "it refuses no wrong request")
    link.require(link.add(), RC.SUCCESS)


@check("RFC 8480, 3.4.6", "MUST", role="root", setup=joined)
def seqnum_0_from_a_known_neighbor(t: Tester) -> None:
    """SeqNum 0 from a neighbour that had come further gets RC_ERR_SEQNUM, with SeqNum 0."""
    link = Requester(t, "ADD")
    answer = link.require(link.add(*link.hold(2), seqnum=0), RC.ERR_SEQNUM)
    link.verify(answer.seqnum == 0, f"its response has the SeqNum {answer.seqnum}")


@check("RFC 8480, 3.4.6", "MUST", role="root", setup=joined)
def seqnum_wraps_to_1(t: Tester) -> None:
    """After 255, the SeqNum is 1."""
    link = Requester(t, "ADD", "DELETE")
    (cell,) = link.hold(1)
    while link.seqnum < 0xFF:
        answer = link.ask(link.request(Command.DELETE if link.seqnum % 2 else Command.ADD, cell))
        given(answer and answer.code == RC.SUCCESS, f"transaction {link.seqnum} did not succeed")
    link.require(link.request(Command.DELETE, cell), RC.SUCCESS)
    link.require(link.request(Command.ADD, cell), RC.SUCCESS)


@check("RFC 8480, 3.4.6", "MUST", role="router", setup=synchronised)
def own_seqnum(t: Tester) -> None:
    """A node's first request has SeqNum 0, and that after a finished transaction has the next."""
    frame, first = _first_request(t)
    needs(first.command != Command.CLEAR, "it begins with CLEAR")
    require(first.seqnum == 0, f"its first request has the SeqNum {first.seqnum}", frame)
    Requester(t, by=t.parent).send(wire.SixpResponse(RC.SUCCESS, first.sfid, first.seqnum))
    later, second = needs(_own_request(t), "it makes no second request")
    needs(second.command != Command.CLEAR, "it goes on with CLEAR")
    require(second.seqnum == 1, f"its second request has the SeqNum {second.seqnum}", frame, later)


@check("RFC 8480, 3.4.6.1", "MUST", setup=joined)
def duplicate(t: Tester) -> None:
    """A request that comes twice is ignored the second time."""
    link = Requester(t, "ADD")
    request = link.add(*link.hold(1))
    given(link.ask(request), "no response came")
    link.verify(not link.ask(request), "it answered the duplicate")


@check("RFC 8480, 3.4.6.1", "MUST", role="root", setup=joined)
def duplicate_by_seqnum(t: Tester) -> None:
    """A message with the SeqNum and type of its sender's last is a duplicate, and ignored."""
    link = Requester(t, "ADD")
    request = link.add(*link.hold(1))
    given(link.ask(request), "no response came")
    link.verify(not link.ask(replace(request, cells=request.cells[::-1])), "it answered it")


@check("RFC 8480, 3.4.6.2", "MUST", setup=joined)
def unexpected_seqnum(t: Tester) -> None:
    """A request with another SeqNum than the expected one gets RC_ERR_SEQNUM."""
    link = Requester(t, "ADD")
    link.require(link.add(*link.hold(2), seqnum=9), RC.ERR_SEQNUM)


@check("RFC 8480, 3.4.6.2", "MUST", setup=joined)
def seqnum_after_a_reset(t: Tester) -> None:
    """A fresh node answers a SeqNum other than 0 with RC_ERR_SEQNUM, and with its own SeqNum, 0."""
    link = Requester(t, "ADD")
    answer = link.require(link.add(seqnum=88), RC.ERR_SEQNUM)
    link.verify(answer.seqnum == 0, f"its response has the SeqNum {answer.seqnum}")


@check("RFC 8480, 3.4.7", "MUST", role="root", setup=joined)
def confirmation_with_an_error(t: Tester) -> None:
    """A confirmation with an error adds no cell."""
    link = Requester(t, "ADD")
    for code in RC.ERR, RC.RESET:
        cell = link.proposal(link.request(Command.ADD, num_cells=1))[0]
        link.confirm(code, cell)
        link.verify(not link.listens_in(cell), f"it listens in {cell} after {code_name(code)}")


@check("RFC 8480, 3.5", "MUST", role="root", setup=joined)
def secured(t: Tester) -> None:
    """6P messages have link-layer security."""
    link = Requester(t, "ADD")
    link.hold(1)
    link.verify(link.response_frame.security, "its response has none")
