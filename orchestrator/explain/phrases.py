"""Counts, lists, percentages, queue sizes and the reasons for losses, as English phrases."""

from collections.abc import Iterable, Mapping
from functools import cache

from node_agent.mac.queues import Outgoing, Queues

MAX_LISTED = 6

# Why a packet was dropped, after "lost to".
LOSSES = {
    "queue_full": "a full queue",
    "retries": "running out of retries",
    "no_route": "having no route",
    "not_joined": "not being joined",
    "desync": "losing synchronisation",
    "node_killed": "being switched off",
    "loop": "a routing loop",
    "hop_limit": "the hop limit",
    "not_forwarded": "a node that took it and never passed it on",
    "not_sent": "a node that made it and never sent it",
    "bad_checksum": "a bad checksum",
    "no_listener": "a port that nobody listens on",
    "wrong_instance": "naming another RPL instance",
    "beyond_scope": "a link-local address",
    "bad_header": "an IPv6 header that cannot be processed",
    "too_big": "being too big to forward",
}
# Why an attempt failed, by the `outcome` of its `tx` event.
FAILURES = {
    "collision": "a collision",
    "link_loss": "link loss",
    "jammed": "a jammer",
    "ack_lost": "a lost ACK",
    "no_ack": "no ACK from the receiver",
    "drift": "clocks too far apart",
    "out_of_range": "the receiver out of range",
    "receiver_dead": "the receiver dead",
    "receiver_asleep": "the receiver asleep",
    "receiver_sending": "the receiver sending",
    "receiver_scanning": "the receiver scanning for a beacon",
    "other_channel": "the receiver on another channel",
}


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def series(items: Iterable[object]) -> str:
    """As in "a, b and c", cut short if there are many."""
    words = [str(item) for item in items]
    if len(words) > MAX_LISTED + 1:
        words[MAX_LISTED:] = [f"{len(words) - MAX_LISTED:,} more"]
    return " and ".join(filter(None, (", ".join(words[:-1]), *words[-1:])))


def named(noun: str, numbers: Iterable[int]) -> str:
    """As in "node 3" or "nodes 3 and 4"."""
    listed = list(numbers)
    return f"{noun}{'' if len(listed) == 1 else 's'} {series(listed)}"


def losses(reasons: Mapping[str, int]) -> str:
    """As in "7 to a full queue and 2 to a routing loop"."""
    ordered = sorted(reasons.items(), key=lambda item: -item[1])
    return series(f"{number:,} to {LOSSES.get(reason, reason)}" for reason, number in ordered)


def percent(part: float, whole: float) -> str:
    share = 100 * part / whole if whole else 0
    return f"{share:.0f}%" if 10 <= share <= 99 or share in (0, 100) else f"{share:.2f}%"


@cache
def places_per_neighbor(queue: int) -> int:
    """How many frames can wait for one neighbour, as the MAC's own queues answer it."""
    queues = Queues(queue, lambda: 0)
    return sum(queues.push(Outgoing("data", 1), reserved=0) for _ in range(queue))


def queue_size(queue: int) -> str:
    """A sentence on what `tsch.queue` comes to."""
    return (
        f"With tsch.queue = {queue}, a node holds {count(places_per_neighbor(queue), 'frame')} "
        "for one neighbour, and a waiting EB or RPL message takes one of the buffers."
    )
