"""The tester as a 6P requester."""

from typing import Any

from node_agent import wire
from orchestrator.conform.messages import Node
from orchestrator.conform.profile import SixpCommand
from orchestrator.conform.tester import Tester
from orchestrator.conform.verdicts import given, needs, require
from orchestrator.testing.sniffed import Sniffed

Cell = tuple[int, int]
SUCCESS = wire.ReturnCode.SUCCESS
_CANDIDATES = 5


def code_name(code: int) -> str:
    """A return code as RFC 8480 writes it."""
    return f"RC_{wire.ReturnCode(code).name}" if code <= max(wire.ReturnCode) else f"code {code}"


class Requester:
    """One neighbour's transactions with the device. `seqnum` is that of its next request."""

    def __init__(self, t: Tester, *commands: SixpCommand, by: Node | None = None) -> None:
        """The check does not apply unless the device has 6P, with these commands."""
        needs(t.facts.sfid is not None, "it does not answer 6P")
        for command in commands:
            needs(command in t.facts.sixp_commands, f"its scheduling function has no {command}")
        self._t, self._node = t, by or t.child
        self.sfid, self.sub_id, self.seqnum = t.facts.sfid or 0, t.facts.sixp_sub_id, 0
        self.length = t.slotframe or 0
        self.last: Sniffed | None = None  # the frame of the last response

    @property
    def response_frame(self) -> wire.Frame:
        """The MAC frame of the last response."""
        return given(self.last.mac if self.last else None, "no response came")

    def request(self, command: int, *cells: Cell, **fields: Any) -> wire.SixpRequest:
        """The next request, by default for all these cells, with the TX option."""
        count = len(fields.get("relocate", cells))
        usual = {"sfid": self.sfid, "seqnum": self.seqnum, "options": wire.CELL_TX}
        return wire.SixpRequest(command, cells=cells, **{**usual, "num_cells": count, **fields})

    def add(self, *taken: Cell, **fields: Any) -> wire.SixpRequest:
        """The next request: to add one cell, in a slot other than these."""
        return self.request(wire.Command.ADD, *self.candidates(*taken), num_cells=1, **fields)

    def send(self, message: wire.SixpRequest | wire.SixpResponse | bytes) -> None:
        """Send a 6P message."""
        content = message if isinstance(message, bytes) else message.emit()
        self._t.send(wire.SixpIE(content, self.sub_id), self._node)

    def response(self) -> wire.SixpResponse | None:
        """Run until the device sends this neighbour a response."""
        self.last = self._t.next_frame(_is_response, to=self._node.id)
        answer = self.last and self.last.sixp
        return answer if isinstance(answer, wire.SixpResponse) else None

    def responses(self, since: float) -> list[Sniffed]:
        """The frames with a response for this neighbour, from that second on."""
        return self._t.frames(_is_response, since, to=self._node.id)

    def ask(
        self, message: wire.SixpRequest | wire.SixpResponse | bytes
    ) -> wire.SixpResponse | None:
        """Make a transaction of two steps."""
        self.send(message)
        if answer := self.response():
            self.seqnum = self.seqnum % 0xFF + 1
        return answer

    def require(
        self, message: wire.SixpRequest | wire.SixpResponse | bytes, *codes: int
    ) -> wire.SixpResponse:
        """Fail unless a message gets one of these return codes."""
        wanted = " or ".join(map(code_name, codes))
        answer = require(self.ask(message), f"no response came, where {wanted} was due")
        self.verify(answer.code in codes, f"it answered {code_name(answer.code)}, not {wanted}")
        return answer

    def verify(self, condition: object, otherwise: str) -> None:
        """Fail unless the last response meets a condition."""
        require(condition, otherwise, self.last)

    def candidates(self, *taken: Cell) -> list[Cell]:
        """Cells beside the minimal one, in slots other than these."""
        given(self.length, "the length of its slotframe is not known")
        free = [slot for slot in range(1, self.length) if slot not in dict(taken)]
        return [(slot, 1 + slot % 3) for slot in free[:_CANDIDATES]]

    def hold(self, count: int, *taken: Cell, options: int = wire.CELL_TX) -> list[Cell]:
        """Add so many cells, one at a time, as a set-up."""
        held: list[Cell] = []
        for _ in range(count):
            answer = self.ask(self.add(*taken, *held, options=options))
            granted = cells_of(answer) if answer and answer.code == SUCCESS else []
            given(len(granted) == 1, "it did not grant one cell")
            held += granted
        return held

    def count(self, options: int) -> int:
        """Fail unless COUNT gets a sound response, and return its NumCells."""
        body = self.require(self.request(wire.Command.COUNT, options=options), SUCCESS).body
        self.verify(len(body) == 2, f"its NumCells has {len(body)} bytes, not 2")
        return int.from_bytes(body, "little")

    def proposal(self, request: wire.SixpRequest) -> list[Cell]:
        """Begin a transaction of three steps, and return the cells that the device offers."""
        self.send(request)
        answer = self.response()
        offered = cells_of(answer) if answer and answer.code == SUCCESS else []
        return needs(offered, "its scheduling function has no 3-step transactions")

    def confirm(self, code: int, *cells: Cell) -> None:
        """End a transaction of three steps."""
        body = wire.emit_cells(cells)
        self.send(wire.SixpResponse(code, self.sfid, self.seqnum, body, confirmation=True))
        self.seqnum = self.seqnum % 0xFF + 1

    def listens_in(self, cell: Cell) -> bool:
        """Whether the device takes a frame in a cell's slot."""
        return self._t.listens_in(self._node, cell[0], self.length, self._t.asn_offset())


def _is_response(frame: Sniffed) -> bool:
    return isinstance(frame.sixp, wire.SixpResponse)


def cells_of(response: wire.SixpResponse) -> list[Cell]:
    """The whole cells in a response's body."""
    return list(wire.parse_cells(response.body[: len(response.body) // 4 * 4]))
