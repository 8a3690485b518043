"""For each cause, packets whose own trace shows it."""

from collections.abc import Callable, Iterable, Set
from typing import NamedTuple

from channel_broker.protocol import Event
from orchestrator.explain.node_stats import SUCCESS
from orchestrator.explain.root_cause import Cause, CauseKind, RootCauseTracker
from orchestrator.results.ledger import Packet


class _Key(NamedTuple):
    cause: Cause
    symptom: str
    nodes: frozenset[int]  # where it showed: a sender and its rival, or one node


class Examples:
    """The first packet that each symptom held up, and the first that it lost."""

    def __init__(self, causes: RootCauseTracker) -> None:
        self._causes = causes
        self._delayed: dict[_Key, str] = {}
        self._lost: dict[_Key, str] = {}

    def failed(self, attempt: Event, cause: Cause) -> None:
        """Take an attempt that failed."""
        if packet := attempt.get("packet"):
            for key in _keys(attempt, cause):
                self._delayed.setdefault(key, packet)

    def lost(self, packet: Packet, cause: Cause, recent: Iterable[Event]) -> None:
        """Take a loss, with the recent attempts of the node that dropped the packet."""
        self._lost.setdefault(_Key(cause, packet.outcome, frozenset([packet.node])), packet.name)
        for attempt in recent:
            if attempt.get("packet") == packet.name and attempt["outcome"] not in SUCCESS:
                for key in _keys(attempt, self._causes.attempt(attempt)):
                    self._lost.setdefault(key, packet.name)

    def found(self, packet: str) -> None:
        """Forget a packet that was wrongly taken for lost."""
        self._lost = {key: each for key, each in self._lost.items() if each != packet}

    def find(
        self, cause: Cause, symptoms: list[str], resolve: Callable[[Cause], Cause], nodes: Set[int]
    ) -> str | None:
        """A packet that shows this resolved cause at all of `nodes`; a lost one, if any does."""
        for key, packet in (*self._lost.items(), *self._delayed.items()):
            shows = key.symptom in symptoms or cause.kind is CauseKind.OTHER
            if shows and nodes <= key.nodes and resolve(key.cause) == cause:
                return packet
        return None


def _keys(attempt: Event, cause: Cause) -> list[_Key]:
    symptom = attempt["cause"] if attempt["outcome"] == "ack_lost" else attempt["outcome"]
    sender = attempt["node"]
    rivals = attempt.get("with") or [sender]
    return [_Key(cause, symptom, frozenset([sender, rival])) for rival in rivals]
