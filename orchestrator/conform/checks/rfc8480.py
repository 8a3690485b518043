"""RFC 8480: the device answers 6P requests. Cells count as scheduled where it listens."""

from node_agent import wire
from node_agent.wire import CELL_RX, CELL_SHARED, CELL_TX, Command
from node_agent.wire import ReturnCode as RC
from orchestrator.conform.definition import check
from orchestrator.conform.facts import SUBID_6TOP
from orchestrator.conform.setups import joined
from orchestrator.conform.sixp import Cell, Requester, cells_of
from orchestrator.conform.tester import Tester
from orchestrator.conform.verdicts import given, needs, require


def _held(t: Tester, link: Requester, count: int) -> list[Cell]:
    cells = link.hold(count)
    given(all(map(link.listens_in, cells)), "it does not listen in a cell that it has granted")
    return cells


@check("RFC 8480, 3.1.1", "MUST", setup=joined)
def two_step_add(t: Tester) -> None:
    """A node grants at most NumCells of the candidates, and schedules those that it grants."""
    link = Requester(t, "ADD")
    offered = link.candidates()
    granted = cells_of(link.require(link.request(Command.ADD, *offered, num_cells=1), RC.SUCCESS))
    link.verify(len(granted) <= 1, f"it granted {len(granted)} cells for one")
    link.verify(set(granted) <= set(offered), "it granted a cell that was no candidate")
    (cell,) = given(granted, "it granted no cell")
    link.verify(link.listens_in(cell), f"it does not listen in the cell {cell}")


@check("RFC 8480, 3.1.1", "MUST", setup=joined)
def schedules_every_granted_cell(t: Tester) -> None:
    """A node that grants several cells at once takes them from the list, and schedules all."""
    link = Requester(t, "ADD")
    answer = link.ask(link.request(Command.ADD, *link.candidates(), num_cells=2))
    granted = cells_of(given(answer, "no response came"))
    link.verify(set(granted) <= set(link.candidates()), f"it grants {granted}, not candidates")
    needs(len(granted) > 1, "its scheduling function grants one cell at a time")
    for cell in granted:
        link.verify(link.listens_in(cell), f"it does not listen in the cell {cell}")


@check("RFC 8480, 3.1.2", "MUST", setup=joined)
def three_step_add(t: Tester) -> None:
    """Of the cells that a node offers, it schedules those that the confirmation names."""
    link = Requester(t, "ADD")
    *others, chosen = link.proposal(link.request(Command.ADD, num_cells=1))
    link.confirm(RC.SUCCESS, chosen)
    link.verify(link.listens_in(chosen), f"it does not listen in the cell {chosen}")
    for cell in others:
        link.verify(not link.listens_in(cell), f"it listens in {cell}, which was not confirmed")


@check("RFC 8480, 3.2.1", "MUST", role="root", setup=joined)
def sends_subtype_1(t: Tester) -> None:
    """A 6P message goes in an IETF IE with the subtype ID that is assigned to 6top, which is 1."""
    link = Requester(t, "ADD")
    link.hold(1)
    ie = wire.find(link.response_frame.payload_ies, wire.SixpIE)
    sub_id = given(ie, "no response came").sub_id
    link.verify(sub_id == SUBID_6TOP, f"it sends the subtype ID {sub_id}")


@check("RFC 8480, 3.2.1", "MUST", role="root", setup=joined)
def takes_subtype_1(t: Tester) -> None:
    """A node takes a 6P message in an IETF IE with the subtype ID 1."""
    link = Requester(t, "ADD")
    link.sub_id = SUBID_6TOP
    require(link.ask(link.add()), "no response came")


@check("RFC 8480, 3.2.2", "MUST", setup=joined)
def response_matches_request(t: Tester) -> None:
    """A response has the Version, SFID and SeqNum of its request."""
    link = Requester(t, "ADD")
    for _ in range(3):
        request = link.add()
        answer = given(link.ask(request), "no response came")
        due, found = ((each.version, each.sfid, each.seqnum) for each in (request, answer))
        given(answer.code != RC.ERR_SEQNUM, "it answered RC_ERR_SEQNUM")
        link.verify(found == due and not answer.confirmation, f"they are {found}, not {due}")


@check("RFC 8480, 3.2.2", "MUST", role="root", setup=joined)
def ignores_reserved_bits(t: Tester) -> None:
    """The two reserved bits of the header are ignored."""
    link = Requester(t, "ADD")
    data = link.add().emit()
    link.require(bytes([data[0] | 0xC0]) + data[1:], RC.SUCCESS)


@check("RFC 8480, 3.2.3", "MUST", role="root", setup=joined)
def options_are_mirrored(t: Tester) -> None:
    """The requester's TX cell is an RX cell at the responder, and its RX cell a TX cell."""
    link = Requester(t, "ADD")
    (up,) = link.hold(1)
    link.verify(link.listens_in(up), f"it does not listen in {up}, where the requester sends")
    (down,) = link.hold(1, up, options=CELL_RX)
    link.verify(not link.listens_in(down), f"it listens in {down}, where the requester listens too")


@check("RFC 8480, 3.2.3", "MUST", role="root", setup=joined)
def neither_tx_nor_rx(t: Tester) -> None:
    """A request for cells that are neither TX nor RX gets RC_ERR."""
    link = Requester(t, "ADD")
    for options in 0, CELL_SHARED:
        link.require(link.add(options=options), RC.ERR)


@check("RFC 8480, 3.2.3", "MUST", role="root", setup=joined)
def options_select_cells(t: Tester) -> None:
    """COUNT selects all cells if no option is set, and otherwise those with just these options."""
    link = Requester(t, "ADD", "COUNT")
    link.hold(1, *link.hold(2), options=CELL_RX)
    for options, due in (
        (0, 3),
        (CELL_TX, 2),
        (CELL_RX, 1),
        (CELL_TX | CELL_RX, 0),
        (CELL_SHARED, 0),
    ):
        found = link.count(options)
        link.verify(found == due, f"it counts {found} for the options {options}, not {due}")


@check("RFC 8480, 3.3.1", "MUST", role="root", setup=joined)
def too_few_candidates(t: Tester) -> None:
    """An ADD with fewer candidates than NumCells gets RC_ERR_CELLLIST."""
    link = Requester(t, "ADD")
    link.require(link.request(Command.ADD, link.candidates()[0], num_cells=2), RC.ERR_CELLLIST)


@check("RFC 8480, 3.3.1", "MUST", role="root", setup=joined)
def no_free_candidate(t: Tester) -> None:
    """An ADD gets RC_SUCCESS even if some or all of its candidates cannot be used."""
    link, other = Requester(t, "ADD"), Requester(t, by=t.other)
    (taken,) = other.hold(1)
    link.require(link.request(Command.ADD, taken), RC.SUCCESS)
    link.require(link.request(Command.ADD, taken, link.candidates(taken)[-1]), RC.SUCCESS)


@check("RFC 8480, 3.3.2", "MUST", setup=joined)
def delete(t: Tester) -> None:
    """DELETE removes the cell that it names, and no other."""
    link = Requester(t, "ADD", "DELETE")
    gone, kept = _held(t, link, 2)
    answer = link.require(link.request(Command.DELETE, gone), RC.SUCCESS)
    link.verify(cells_of(answer) == [gone], f"its response does not name just {gone}")
    link.verify(not link.listens_in(gone), f"it still listens in {gone}")
    link.verify(link.listens_in(kept), f"it no longer listens in {kept}")


@check("RFC 8480, 3.3.2", "MUST", role="root", setup=joined)
def delete_num_cells_of_more(t: Tester) -> None:
    """Of a CellList that is longer than NumCells, exactly NumCells cells are deleted."""
    link = Requester(t, "ADD", "DELETE")
    held = link.hold(2)
    gone = cells_of(link.require(link.request(Command.DELETE, *held, num_cells=1), RC.SUCCESS))
    link.verify(len(gone) == 1 and gone[0] in held, f"it deleted {gone}")


@check("RFC 8480, 3.3.2", "SHOULD", role="root", setup=joined)
def delete_chooses_cells(t: Tester) -> None:
    """For a DELETE with an empty CellList, the responder chooses among the link's cells."""
    link = Requester(t, "ADD", "DELETE")
    held = link.hold(2)
    chosen = cells_of(link.require(link.request(Command.DELETE, num_cells=1), RC.SUCCESS))
    link.verify(chosen and set(chosen) <= set(held), f"it chose {chosen} of {held}")


@check("RFC 8480, 3.3.2", "MUST", role="root", setup=joined)
def delete_wrong_list(t: Tester) -> None:
    """A DELETE of too few cells, or of cells that the link lacks, gets RC_ERR_CELLLIST."""
    link = Requester(t, "ADD", "DELETE")
    (held,) = link.hold(1)
    link.require(link.request(Command.DELETE, link.candidates(held)[0]), RC.ERR_CELLLIST)
    link.require(link.request(Command.DELETE, held, options=CELL_RX), RC.ERR_CELLLIST)
    link.require(link.request(Command.DELETE, held, num_cells=2), RC.ERR_CELLLIST)


@check("RFC 8480, 3.3.2", "MUST", role="root", setup=joined)
def delete_anothers_cell(t: Tester) -> None:
    """A DELETE of another neighbour's cell gets RC_ERR_CELLLIST, and the cell stays."""
    link, other = Requester(t, "ADD", "DELETE"), Requester(t, by=t.other)
    (cell,) = _held(t, other, 1)
    link.require(link.request(Command.DELETE, cell), RC.ERR_CELLLIST)
    link.verify(other.listens_in(cell), f"it no longer listens in {cell}")


@check("RFC 8480, 3.3.3", "MUST", setup=joined)
def relocate(t: Tester) -> None:
    """RELOCATE moves a cell to the candidate that the response names."""
    link = Requester(t, "ADD", "RELOCATE")
    (old,) = _held(t, link, 1)
    offered = link.candidates(old)
    answer = link.require(link.request(Command.RELOCATE, *offered, relocate=(old,)), RC.SUCCESS)
    moved = given(cells_of(answer), "it took no candidate")
    link.verify(len(moved) == 1 and moved[0] in offered, f"it names {moved}")
    link.verify(link.listens_in(moved[0]), f"it does not listen in {moved[0]}")
    link.verify(not link.listens_in(old), f"it still listens in {old}")


@check("RFC 8480, 3.3.3", "MUST", role="root", setup=joined)
def relocate_in_part(t: Tester) -> None:
    """If the response names fewer cells than were to move, the first move and the others stay."""
    link, other = Requester(t, "ADD", "RELOCATE"), Requester(t, by=t.other)
    first, second = _held(t, link, 2)
    (taken,) = other.hold(1, first, second)
    offered = taken, link.candidates(first, second, taken)[-1]
    request = link.request(Command.RELOCATE, *offered, relocate=(first, second))
    given(len(cells_of(link.require(request, RC.SUCCESS))) == 1, "it did not move just one cell")
    link.verify(not link.listens_in(first), f"it still listens in {first}")
    link.verify(link.listens_in(second), f"it no longer listens in {second}")


@check("RFC 8480, 3.3.3", "MUST", role="root", setup=joined)
def relocate_in_three_steps(t: Tester) -> None:
    """With no candidates, a cell moves to the place that the confirmation names."""
    link = Requester(t, "ADD", "RELOCATE")
    (old,) = _held(t, link, 1)
    new = link.proposal(link.request(Command.RELOCATE, relocate=(old,)))[-1]
    link.confirm(RC.SUCCESS, new)
    link.verify(link.listens_in(new), f"it does not listen in {new}")
    link.verify(not link.listens_in(old), f"it still listens in {old}")


@check("RFC 8480, 3.3.3", "MUST", role="root", setup=joined)
def relocate_wrong_list(t: Tester) -> None:
    """A RELOCATE of an unscheduled cell, or with too few candidates, gets RC_ERR_CELLLIST."""
    link = Requester(t, "ADD", "RELOCATE")
    held = link.hold(2)
    stranger, free, *_ = link.candidates(*held)
    link.require(link.request(Command.RELOCATE, free, relocate=(stranger,)), RC.ERR_CELLLIST)
    link.require(link.request(Command.RELOCATE, free, relocate=tuple(held)), RC.ERR_CELLLIST)


@check("RFC 8480, 3.3.4", "MUST", setup=joined)
def count(t: Tester) -> None:
    """COUNT gives the number of the cells with the requester, in two bytes, low byte first."""
    link, other = Requester(t, "ADD", "COUNT"), Requester(t, by=t.other)
    link.hold(2, *other.hold(1))
    found = link.count(CELL_TX)
    link.verify(found == 2, f"it counts {found} cells, not 2")


@check("RFC 8480, 3.3.5", "MUST", setup=joined)
def list_in_pages(t: Tester) -> None:
    """LIST gives up to MaxNumCells cells from the Offset on, with RC_EOL if the last is there."""
    link = Requester(t, "ADD", "LIST")
    held = link.hold(3)
    listed: list[Cell] = []
    for offset, code in enumerate((RC.SUCCESS, RC.SUCCESS, RC.EOL)):
        page = cells_of(link.require(link.request(Command.LIST, offset=offset, max_cells=1), code))
        link.verify(len(page) == 1, f"it listed {len(page)} cells for one")
        listed += page
    link.verify(sorted(listed) == sorted(held), f"it listed {listed}, and has {held}")


@check("RFC 8480, 3.3.5", "MUST", role="root", setup=joined)
def list_beyond_the_end(t: Tester) -> None:
    """A LIST from beyond the last cell gets RC_EOL, and no cell."""
    link = Requester(t, "ADD", "LIST")
    link.hold(1)
    answer = link.require(link.request(Command.LIST, offset=3, max_cells=2), RC.EOL)
    link.verify(not answer.body, "its response holds cells")


@check("RFC 8480, 3.3.6", "MUST", setup=joined)
def clear(t: Tester) -> None:
    """CLEAR removes all the cells with the requester, and those with nobody else."""
    link, other = Requester(t, "ADD", "CLEAR"), Requester(t, by=t.other)
    held = _held(t, link, 2)
    (kept,) = other.hold(1, *held)
    link.require(link.request(Command.CLEAR), RC.SUCCESS)
    for cell in held:
        link.verify(not link.listens_in(cell), f"it still listens in {cell}")
    link.verify(other.listens_in(kept), f"it no longer listens in another neighbour's {kept}")


@check("RFC 8480, 3.3.6", "MUST", role="root", setup=joined)
def clear_resets_any_seqnum(t: Tester) -> None:
    """The SeqNum of a CLEAR is not checked, and the next transaction has SeqNum 0."""
    link = Requester(t, "ADD", "CLEAR")
    link.hold(2)
    link.require(link.request(Command.CLEAR, seqnum=77), RC.SUCCESS)
    link.seqnum = 0
    link.require(link.add(), RC.SUCCESS)
