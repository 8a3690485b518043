"""6P transactions with each neighbour: sequence numbers, time-outs and recovery (RFC 8480, 3.4).

Whenever the two ends may disagree, this end drops the link's cells and sends CLEAR (3.4.6.2).
"""

from collections.abc import Sequence
from dataclasses import replace
from operator import index

from node_agent.base.clock import SECOND
from node_agent.base.context import MAX_NEIGHBORS, Context
from node_agent.mac.queues import Outgoing
from node_agent.mac.transmitter import Transmitter
from node_agent.sixtop import commands
from node_agent.sixtop.hooks import SchedulingFunction
from node_agent.sixtop.peer import Peer
from node_agent.sixtop.transaction import Negotiated, Place, State, Step, Transaction, places
from node_agent.wire import (
    Command,
    ReturnCode,
    SixpRequest,
    SixpResponse,
    emit_cells,
    parse_cells,
    parse_sixp,
)


class Sixtop:
    """One node's 6P. A scheduler reaches it as `node.sixtop`."""

    def __init__(
        self, context: Context, transmitter: Transmitter, scheduler: SchedulingFunction
    ) -> None:
        self._clock, self._log = context.clock, context.log
        self._transmitter, self._scheduler = transmitter, scheduler
        self._peers: dict[int, Peer] = {}
        self.revision = 0  # counts the changes to the agreed cells

    def cells(self, neighbor: int) -> Sequence[Negotiated]:
        """The cells agreed with a neighbour."""
        return self._peers[neighbor].cells if neighbor in self._peers else ()

    def neighbors(self) -> list[int]:
        """Those with whom a cell is agreed."""
        return [peer.id for peer in self._peers.values() if peer.cells]

    def busy(self, neighbor: int) -> bool:
        """Whether a transaction with a neighbour is open, in either direction."""
        peer = self._peers.get(neighbor)
        return peer is not None and bool(peer.outgoing or peer.incoming)

    def pending(self) -> list[tuple[int, SixpRequest, Sequence[Place]]]:
        """Each open transaction: the neighbour, the request and the cells that it locks."""
        found: list[tuple[int, SixpRequest, Sequence[Place]]] = []
        for peer in self._peers.values():
            if peer.outgoing:
                found.append((peer.id, peer.outgoing.request, peer.outgoing.cells))
            if peer.incoming:
                found.append((peer.id, peer.incoming.request, peer.incoming.cells))
        return found

    def locked_slots(self) -> set[int]:
        """The slot offsets of the cells that open transactions lock."""
        return {slot for _, _, cells in self.pending() for slot, _ in cells}

    def retune(self, neighbor: int, channel: int) -> None:
        """Move a link's cells to one channel offset, where the other end knows to do the same."""
        if peer := self._peers.get(neighbor):
            peer.cells = [cell._replace(channel=channel) for cell in peer.cells]
            self.revision += 1

    def request(self, neighbor: int, request: SixpRequest) -> bool:
        """Begin a transaction, unless one is open. Its SFID and SeqNum are filled in here."""
        peer = self._peer(index(neighbor))
        if peer is None or peer.outgoing or peer.incoming:
            return False
        if request.command == Command.CLEAR:
            self._clear(peer, request, "requested")
        else:
            cells, relocate = places(request.cells), places(request.relocate)
            request = replace(request, cells=cells, relocate=relocate)
            request = commands.fit(request, self._transmitter.room)
            count = len(request.relocate) or index(request.num_cells)
            self._begin(peer, replace(request, seqnum=peer.seqnum, num_cells=count))
        return True

    def clear(self, neighbor: int, cause: str) -> None:
        """Drop all that is shared with a neighbour, and ask it to do the same."""
        if peer := self._peer(index(neighbor)):
            self._clear(peer, SixpRequest(command=Command.CLEAR), cause)

    def receive(self, data: bytes, sender: int) -> None:
        """Take a 6P message from the MAC."""
        message = parse_sixp(data)
        if isinstance(message, SixpResponse):
            self._on_answer(self._peers.get(sender) or Peer(sender), message)
            return
        peer = self._peer(sender)
        if peer and peer.repeats(message, self._clock.now):
            self._log("sixp_ignored", peer=sender, cause="duplicate")
        elif message.version == 0 and message.sfid != self._scheduler.sfid:
            self._answer_at_once(sender, message, ReturnCode.ERR_SFID)  # its SeqNum is not ours
            if peer:
                self._remember(peer, message)
        elif peer is None:
            self._answer_at_once(sender, message, ReturnCode.ERR_BUSY)
        else:
            self._on_request(peer, message)

    def _begin(self, peer: Peer, request: SixpRequest) -> None:
        request = replace(request, sfid=self._scheduler.sfid or 0)
        peer.outgoing = self._open(peer, request, State.REQUESTING)
        peer.outgoing.cells = request.relocate + request.cells
        self._send(peer, peer.outgoing, request)

    def _clear(self, peer: Peer, request: SixpRequest, cause: str) -> None:
        request = replace(request, seqnum=peer.number_clear())
        self._reset(peer, cause)
        peer.unsure = True
        self._begin(peer, request)

    def _on_request(self, peer: Peer, request: SixpRequest) -> None:
        if request.version != 0 and not peer.incoming:
            self._respond(peer, request, ReturnCode.ERR_VERSION, b"")
        elif request.version != 0:
            self._answer_at_once(peer.id, request, ReturnCode.ERR_VERSION)
        elif request.command == Command.CLEAR:
            self._reset(peer, "asked")
            self._answer_at_once(peer.id, request, ReturnCode.SUCCESS)
        elif peer.outgoing and peer.outgoing.frame and peer.outgoing.clears:
            self._log("sixp_ignored", peer=peer.id, cause="clearing")  # CLEAR will cancel it
            return
        elif peer.is_too_early(request):
            self._answer_at_once(peer.id, request, ReturnCode.RESET)
            return  # after which the same request may come again
        elif peer.is_one_ack_ahead(request):
            # It is no proof that our message arrived: a time-out advances the peer's SeqNum too.
            peer.deferred = request
        elif peer.incoming or request.seqnum != peer.seqnum:
            numbered = replace(request, seqnum=peer.seqnum if request.seqnum else 0)
            self._reset(peer, "seqnum")
            self._answer_at_once(peer.id, numbered, ReturnCode.ERR_SEQNUM)
        else:
            locked = self.locked_slots()
            code, body = commands.answer(request, peer.id, peer.cells, locked, self._scheduler)
            self._respond(peer, request, code, body)
            if code == ReturnCode.RESET:
                peer.last = None
                return
        self._remember(peer, request)

    def _respond(self, peer: Peer, request: SixpRequest, code: int, body: bytes) -> None:
        changes = code == ReturnCode.SUCCESS and request.command in commands.CHANGES
        proposing = changes and commands.is_three_step(request)
        state = State.PROPOSING if proposing else State.RESPONDING
        transaction = peer.incoming = self._open(peer, request, state)
        transaction.cells = parse_cells(body) if changes else ()
        transaction.response = SixpResponse(code, request.sfid, request.seqnum, body)
        self._send(peer, transaction, transaction.response)

    def _on_answer(self, peer: Peer, answer: SixpResponse) -> None:
        transaction = peer.incoming if answer.confirmation else peer.outgoing
        if transaction is None or not transaction.awaits(answer):
            self._on_unexpected(peer, answer)
            return
        request = transaction.request
        changes = answer.code == ReturnCode.SUCCESS and request.command in commands.CHANGES
        cells = parse_cells(answer.body) if changes else ()
        self._remember(peer, answer)
        self._withdraw(transaction)
        transaction.response = answer
        confirming = commands.is_three_step(request) and not answer.confirmation
        if confirming and changes:
            locked = self.locked_slots()
            unlocked = [cell for cell in cells if cell[0] not in locked]
            chosen = places(self._scheduler.choose_cells(peer.id, request, unlocked))
            count = min(request.num_cells, commands.MAX_CELLS)
            self._confirm(peer, transaction, ReturnCode.SUCCESS, chosen[:count])
        elif confirming and answer.code > max(ReturnCode):  # 3.4.7
            self._confirm(peer, transaction, ReturnCode.ERR, ())
        elif not commands.may_agree(transaction, cells, peer.cells):
            self.clear(peer.id, "wrong_cells")
        else:
            transaction.cells = cells
            transaction.take(Step.ANSWERED)
            self._complete(peer, transaction)

    def _on_unexpected(self, peer: Peer, answer: SixpResponse) -> None:
        """Handle an answer that no transaction awaits."""
        duplicate = peer.repeats(answer, self._clock.now)
        self._log("sixp_ignored", peer=peer.id, cause="duplicate" if duplicate else "unexpected")
        if duplicate or answer.version or answer.sfid != self._scheduler.sfid:
            return
        if answer.code == ReturnCode.SUCCESS and answer.body:  # the peer will act on it
            self.clear(peer.id, "late_response")
        elif answer.code == ReturnCode.ERR_SEQNUM and peer.cells:
            self.clear(peer.id, "seqnum")

    def _confirm(
        self, peer: Peer, transaction: Transaction, code: ReturnCode, chosen: Sequence[Place]
    ) -> None:
        request, body = transaction.request, emit_cells(chosen)
        transaction.take(Step.PROPOSED)
        transaction.cells = tuple(chosen)
        transaction.response = SixpResponse(
            code, request.sfid, request.seqnum, body, confirmation=True
        )
        self._send(peer, transaction, transaction.response)

    def _complete(self, peer: Peer, transaction: Transaction) -> None:
        request, response = transaction.request, transaction.response
        assert response is not None
        ours = transaction is peer.outgoing
        self._close(peer, transaction)
        if transaction.advances:
            peer.advance()
            peer.unsure = False
        elif transaction.clears:
            peer.unsure = response.code != ReturnCode.SUCCESS
        if ours:
            self._log(
                "sixp_transaction",
                peer=peer.id,
                command=int(request.command),
                code=int(response.code),
                asked=request.num_cells,
                cells=len(transaction.cells),
            )
        if transaction.cells:
            options = request.options if ours else commands.mirror(request.options)
            peer.cells = commands.apply(peer.cells, request, transaction.cells, options)
            self.revision += 1
            self._scheduler.on_cells(peer.id)
        if response.code == ReturnCode.ERR_SEQNUM and (ours or response.confirmation):
            self.clear(peer.id, "seqnum")
        if ours:
            self._scheduler.on_response(peer.id, request, response)
        if deferred := peer.deferred:
            peer.deferred = None
            self._on_request(peer, deferred)

    def _sent(self, peer: Peer, transaction: Transaction, acked: bool) -> None:
        transaction.frame = None
        if acked:
            transaction.take(Step.ACKED)
            if transaction.state is State.DONE:
                self._complete(peer, transaction)
                return
            if transaction.clears:
                peer.unsure = False
        elif transaction.state in (State.RESPONDING, State.CONFIRMING):
            self.clear(peer.id, "no_ack")
            return
        # The time-out runs from the last try (3.4.4), since it may be only the ACK that was lost.
        transaction.timer.start(self._scheduler.sixp_timeout_s(peer.id))

    def _timed_out(self, peer: Peer, transaction: Transaction) -> None:
        request = transaction.request
        self._log("sixp_timeout", peer=peer.id, command=int(request.command))
        advances = transaction.state is State.AWAITING_RESPONSE and not transaction.clears
        asking = transaction.state in (State.REQUESTING, State.AWAITING_RESPONSE)
        # If our CLEAR was lost, advancing could catch up with the old SeqNum and hide old cells.
        if not asking or (advances and peer.unsure):
            self.clear(peer.id, "timeout")
            return
        if advances:
            peer.advance()
        self._close(peer, transaction)
        self._scheduler.on_response(peer.id, request, None)

    def _reset(self, peer: Peer, cause: str) -> None:
        self._log("sixp_cleared", peer=peer.id, cause=cause, cells=len(peer.cells))
        for transaction in (peer.outgoing, peer.incoming):
            if transaction:
                self._close(peer, transaction)
        peer.reset()
        self.revision += 1
        self._scheduler.on_cleared(peer.id)
        self._scheduler.on_cells(peer.id)

    def _peer(self, neighbor: int) -> Peer | None:
        if neighbor not in self._peers:
            if len(self._peers) >= MAX_NEIGHBORS:
                spare = (p for p in self._peers.values() if not p.cells and not self.busy(p.id))
                if (forgotten := next(spare, None)) is None:
                    return None
                del self._peers[forgotten.id]
                self._scheduler.on_cleared(forgotten.id)
            self._peers[neighbor] = Peer(neighbor)
        return self._peers[neighbor]

    def _remember(self, peer: Peer, message: SixpRequest | SixpResponse) -> None:
        peer.last = message
        timeout_s = float(self._scheduler.sixp_timeout_s(peer.id))
        peer.last_expires = self._clock.now + timeout_s * SECOND

    def _open(self, peer: Peer, request: SixpRequest, state: State) -> Transaction:
        timer = self._clock.timer(lambda: self._timed_out(peer, transaction))
        transaction: Transaction = Transaction(request, state, timer)
        timer.start(self._scheduler.sixp_timeout_s(peer.id))
        return transaction

    def _close(self, peer: Peer, transaction: Transaction) -> None:
        transaction.timer.stop()
        self._withdraw(transaction)
        if transaction is peer.outgoing:
            peer.outgoing = None
        else:
            peer.incoming = None

    def _withdraw(self, transaction: Transaction) -> None:
        if transaction.frame:
            self._transmitter.queues.remove(transaction.frame)
            transaction.frame = None

    def _send(
        self, peer: Peer, transaction: Transaction, message: SixpRequest | SixpResponse
    ) -> None:
        frame = Outgoing(
            "sixp", peer.id, [message.emit()], lambda _, ok: self._sent(peer, transaction, ok)
        )
        if self._transmitter.send(frame):
            transaction.frame = frame

    def _answer_at_once(self, neighbor: int, request: SixpRequest, code: ReturnCode) -> None:
        """Send a response that opens no transaction, so that it disturbs none."""
        response = SixpResponse(code=code, sfid=request.sfid, seqnum=request.seqnum)
        self._transmitter.send(Outgoing("sixp", neighbor, [response.emit()]))
