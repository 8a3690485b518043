"""What each 6P command asks of the cells that two neighbours share (RFC 8480, 3.3)."""

from collections.abc import Sequence, Set
from dataclasses import replace

from node_agent.sixtop.hooks import SchedulingFunction
from node_agent.sixtop.transaction import Negotiated, Place, Transaction, places
from node_agent.wire import (
    CELL_RX,
    CELL_SHARED,
    CELL_TX,
    Command,
    ReturnCode,
    SixpRequest,
    emit_cells,
)

MAX_CELLS = 22  # in one frame
_REQUEST_HEADERS = 13  # HT1, the IETF IE with its sub-ID, and a request up to its cells
_CELL_SIZE = 4
CHANGES = (Command.ADD, Command.DELETE, Command.RELOCATE)


def mirror(options: int) -> int:
    """The same cell's options at the other end."""
    swapped = CELL_RX * bool(options & CELL_TX) | CELL_TX * bool(options & CELL_RX)
    return swapped | options & CELL_SHARED


def is_three_step(request: SixpRequest) -> bool:
    return request.command in (Command.ADD, Command.RELOCATE) and not request.cells


def fit(request: SixpRequest, room: int) -> SixpRequest:
    """A request less its last cells, where security leaves room for fewer than `MAX_CELLS`."""
    most = (room - _REQUEST_HEADERS) // _CELL_SIZE
    if not most < len(request.relocate + request.cells) <= MAX_CELLS:
        return request
    relocate = request.relocate[: most // 2 if request.cells else most]
    cells = request.cells[: most - len(relocate)]
    count = min(request.num_cells, len(relocate or cells))
    return replace(request, relocate=relocate, cells=cells, num_cells=count)


def answer(
    request: SixpRequest,
    peer: int,
    held: Sequence[Negotiated],
    locked: Set[int],
    scheduler: SchedulingFunction,
) -> tuple[int, bytes]:
    """The return code and body of the response."""
    command = request.command
    if command in CHANGES:
        if command == Command.DELETE and not request.options:
            # Invalid by figure 7, so the default is RC_ERR. Contiki-NG's example deletes this way.
            return scheduler.on_request(peer, request)
        nothing_to_move = command == Command.RELOCATE and not request.relocate
        if nothing_to_move or not request.options & (CELL_TX | CELL_RX):
            return ReturnCode.ERR, b""
        code, cells = _change(request, peer, held, locked, scheduler)
        return code, emit_cells(cells[:MAX_CELLS])
    if command == Command.COUNT:
        return ReturnCode.SUCCESS, len(_selected(held, request.options)).to_bytes(2, "little")
    if command == Command.LIST:
        rest = _selected(held, request.options)[request.offset :]
        listed = rest[: min(request.max_cells, MAX_CELLS)]
        return ReturnCode.EOL if listed == rest else ReturnCode.SUCCESS, emit_cells(listed)
    return scheduler.on_request(peer, request)


def may_agree(transaction: Transaction, cells: Sequence[Place], held: Sequence[Negotiated]) -> bool:
    """Whether the cells in the peer's last message are among those that this end offered."""
    request = transaction.request
    offered: Sequence[Place] = transaction.cells if is_three_step(request) else request.cells
    if request.command == Command.DELETE and not offered:
        offered = _selected(held, mirror(request.options))
    return len(cells) <= request.num_cells and _distinct_among(cells, offered)


def _distinct_among(cells: Sequence[Place], allowed: Sequence[Place]) -> bool:
    return len(set(cells).intersection(allowed)) == len(cells)


def _selected(held: Sequence[Negotiated], options: int) -> list[Place]:
    """The cells that `options` select: with none all, with SHARED alone the shared (figure 8)."""
    options &= CELL_TX | CELL_RX | CELL_SHARED
    return sorted(
        (cell.slot, cell.channel)
        for cell in held
        if not options
        or cell.options == mirror(options)
        or (options == CELL_SHARED and cell.options & CELL_SHARED)
    )


def _change(
    request: SixpRequest,
    peer: int,
    held: Sequence[Negotiated],
    locked: Set[int],
    scheduler: SchedulingFunction,
) -> tuple[int, Sequence[Place]]:
    count, ours = request.num_cells, _selected(held, request.options)
    going = request.cells if request.command == Command.DELETE else request.relocate
    if 0 < len(request.cells) < count or not _distinct_among(going, ours):
        return ReturnCode.ERR_CELLLIST, ()
    if any(slot in locked for slot, _ in going):
        return ReturnCode.ERR_LOCKED, ()
    if request.command == Command.DELETE:
        return ReturnCode.SUCCESS, (going or [c for c in ours if c[0] not in locked])[:count]
    if is_three_step(request):
        return ReturnCode.SUCCESS, places(scheduler.propose_cells(peer, request))
    unlocked = [cell for cell in request.cells if cell[0] not in locked]
    chosen = places(scheduler.choose_cells(peer, request, unlocked))[:count]
    if not chosen and len(unlocked) < len(request.cells):
        return ReturnCode.ERR_LOCKED, ()
    return ReturnCode.SUCCESS, chosen


def apply(
    held: Sequence[Negotiated], request: SixpRequest, agreed: Sequence[Place], options: int
) -> list[Negotiated]:
    """The cells after a transaction. RELOCATE moves the first of its cells, one for each agreed."""
    if request.command == Command.DELETE:
        gone, new = agreed, []
    else:
        gone = request.relocate[: len(agreed)]
        new = [Negotiated(slot, channel, options, request.metadata) for slot, channel in agreed]
    return [cell for cell in held if (cell.slot, cell.channel) not in gone] + new
