"""One 6P transaction, as either end sees it (RFC 8480, 3.1)."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum, auto
from operator import index
from typing import NamedTuple

from node_agent.base.clock import Timer
from node_agent.mac.queues import Outgoing
from node_agent.wire import Command, ReturnCode, SixpRequest, SixpResponse

Place = tuple[int, int]  # slot offset, channel offset


def places(cells: Iterable[Place]) -> tuple[Place, ...]:
    """A scheduler's cells as pairs of `int`, though it may have made them with NumPy."""
    return tuple((index(slot), index(channel)) for slot, channel in cells)


class Negotiated(NamedTuple):
    """A cell agreed with a neighbour. `options` are as this node sees them."""

    slot: int
    channel: int
    options: int
    metadata: int


class State(StrEnum):
    REQUESTING = auto()
    AWAITING_RESPONSE = auto()
    CONFIRMING = auto()
    RESPONDING = auto()
    PROPOSING = auto()
    AWAITING_CONFIRMATION = auto()
    DONE = auto()


class Step(StrEnum):
    ACKED = auto()  # our message was acknowledged
    ANSWERED = auto()  # the peer's last message came
    PROPOSED = auto()  # the response of a 3-step transaction came


# An answer proves that our message arrived, so it may come before the ACK that was lost.
TRANSITIONS = {
    (State.REQUESTING, Step.ACKED): State.AWAITING_RESPONSE,
    (State.REQUESTING, Step.ANSWERED): State.DONE,
    (State.REQUESTING, Step.PROPOSED): State.CONFIRMING,
    (State.AWAITING_RESPONSE, Step.ANSWERED): State.DONE,
    (State.AWAITING_RESPONSE, Step.PROPOSED): State.CONFIRMING,
    (State.CONFIRMING, Step.ACKED): State.DONE,
    (State.RESPONDING, Step.ACKED): State.DONE,
    (State.PROPOSING, Step.ACKED): State.AWAITING_CONFIRMATION,
    (State.PROPOSING, Step.ANSWERED): State.DONE,
    (State.AWAITING_CONFIRMATION, Step.ANSWERED): State.DONE,
}


@dataclass(slots=True, eq=False)
class Transaction:
    request: SixpRequest
    state: State
    timer: Timer
    cells: tuple[Place, ...] = ()  # what this end has offered or chosen: locked until the end
    response: SixpResponse | None = None
    frame: Outgoing | None = None  # our message, while it is queued

    @property
    def clears(self) -> bool:
        return self.request.command == Command.CLEAR

    @property
    def transmitted(self) -> bool:
        """Whether our response or confirmation has been on the air, with or without an ACK."""
        if self.frame:  # a scheduler that starts its attempts afresh leaves a mark
            return bool(self.frame.attempts or self.frame.mark)
        return self.state is not State.RESPONDING  # which had no room in the queue

    @property
    def advances(self) -> bool:
        """Whether its end adds 1 to the SeqNum. RC_RESET undoes a request (3.4.3)."""
        last = self.response
        undone = last is not None and last.code == ReturnCode.RESET and not last.confirmation
        return not self.clears and not undone

    def awaits(self, answer: SixpResponse) -> bool:
        """Whether this answer is for this transaction.

        RC_ERR_SEQNUM carries its sender's SeqNum (3.4.6.2), and never answers CLEAR (3.3.6).
        """
        request = self.request
        inconsistent = answer.code == ReturnCode.ERR_SEQNUM
        numbered = not self.clears if inconsistent else answer.seqnum == request.seqnum
        alike = (answer.version, answer.sfid) == (0, request.sfid)
        return numbered and alike and (self.state, Step.ANSWERED) in TRANSITIONS

    def take(self, step: Step) -> None:
        self.state = TRANSITIONS[self.state, step]
