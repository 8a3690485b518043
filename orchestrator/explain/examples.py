"""For each cause, packets whose own trace shows it."""

from collections.abc import Callable, Iterable, Mapping, Set
from typing import NamedTuple

from channel_broker.protocol import Event
from node_agent.base.packet_names import is_reply
from orchestrator.explain.root_cause import SUCCESS, Cause, RootCauseTracker

# What a trace has to show for each kind of finding: an attempt's outcome, or a reason for a drop.
# The other kinds cost packets that never went on the air, so a node's story shows them instead.
SYMPTOMS: Mapping[str, tuple[str, ...]] = {
    "queue": ("queue_full",),
    "hidden": ("collision",),
    "collision": ("collision",),
    "broadcast": ("collision", "receiver_sending"),
    "jammed": ("jammed",),
    "link": ("link_loss",),
    "range": ("out_of_range",),
    "outage": ("out_of_range",),
    "drift": ("drift",),
    "dead": ("receiver_dead", "receiver_scanning", "node_killed"),
    "deaf": ("receiver_asleep", "receiver_sending", "other_channel", "no_ack"),
    "joining": ("not_joined", "no_route", "desync"),
    "loop": ("loop", "hop_limit"),
    "discarding": ("not_forwarded", "queue_full"),  # the second is a guess from frames
    "unseen": ("queue_full", "not_sent", "not_forwarded"),
}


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
        if (packet := attempt.get("packet")) and not is_reply(packet):
            for key in _keys(attempt, cause):
                self._delayed.setdefault(key, packet)

    def lost(
        self, packet: str, cause: Cause, reason: str, node: int, recent: Iterable[Event]
    ) -> None:
        """Take a loss, with the recent attempts of the node that dropped the packet."""
        self._lost.setdefault(_Key(cause, reason, frozenset([node])), packet)
        for attempt in recent:
            if attempt.get("packet") == packet and attempt["outcome"] not in SUCCESS:
                for key in _keys(attempt, self._causes.attempt(attempt)):
                    self._lost.setdefault(key, packet)

    def found(self, packet: str) -> None:
        """A packet that was taken for lost is not."""
        self._lost = {key: each for key, each in self._lost.items() if each != packet}

    def find(
        self, cause: Cause, resolve: Callable[[Cause], Cause], nodes: Set[int] = frozenset()
    ) -> str | None:
        """A packet that shows this resolved cause at all of `nodes`; a lost one, if any does."""
        symptoms = SYMPTOMS.get(cause.kind, ())
        for key, packet in (*self._lost.items(), *self._delayed.items()):
            shows = key.symptom in symptoms or cause.kind == "other"
            if shows and nodes <= key.nodes and resolve(key.cause) == cause:
                return packet
        return None


def _keys(attempt: Event, cause: Cause) -> list[_Key]:
    symptom = attempt["cause"] if attempt["outcome"] == "ack_lost" else attempt["outcome"]
    sender = attempt["node"]
    rivals = attempt.get("with") or [sender]
    return [_Key(cause, symptom, frozenset([sender, rival])) for rival in rivals]
