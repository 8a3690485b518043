"""Counts, lists, percentages, queue sizes and the reasons for losses, as English phrases."""

from collections.abc import Iterable, Mapping
from functools import cache

from node_agent.mac.queues import Outgoing, Queues
from orchestrator.scenario import Scenario

MAX_LISTED = 6

# Why a packet was dropped, as what it did.
_LOSSES = {
    "queue_full": "found a full queue",
    "retries": "ran out of retries",
    "no_route": "had no route",
    "not_joined": "{was} made by a node that had not joined",
    "desync": "{was} queued when the node lost synchronisation",
    "node_killed": "{was} queued when the node was switched off",
    "loop": "went round a routing loop",
    "hop_limit": "reached the hop limit",
    "not_forwarded": "{was} received but never forwarded",
    "not_sent": "{was} made but never sent",
    "bad_checksum": "had a bad checksum",
    "no_listener": "went to a closed port",
    "wrong_instance": "named another RPL instance",
    "beyond_scope": "had a link-local address",
    "bad_header": "had an IPv6 header that cannot be processed",
    "too_big": "{was} too big to forward",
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


def loss(reason: str, number: int = 1) -> str:
    """What befell so many packets, as in "found a full queue"."""
    was = "was" if number == 1 else "were"
    return _LOSSES[reason].format(was=was) if reason in _LOSSES else f"{was} dropped ({reason})"


def losses(reasons: Mapping[str, int]) -> str:
    """As in "7 packets found a full queue and 2 had no route"."""
    ordered = sorted(reasons.items(), key=lambda item: -item[1])
    return series(
        f"{f'{number:,}' if place else count(number, 'packet')} {loss(reason, number)}"
        for place, (reason, number) in enumerate(ordered)
    )


def percent(part: float, whole: float) -> str:
    share = 100 * part / whole if whole else 0
    return f"{share:.0f}%" if 10 <= share <= 99 or share in (0, 100) else f"{share:.2f}%"


@cache
def places_per_neighbor(queue: int) -> int:
    """How many frames can wait for one neighbour, as the MAC's own queues answer it."""
    queues = Queues(queue, lambda: 0)
    return sum(queues.push(Outgoing("data", 1), reserved=0) for _ in range(queue))


def queue_size(scenario: Scenario, node: int) -> str:
    """A sentence on the size of a node's queue."""
    if any(each.id == node and (each.firmware or each.external) for each in scenario.nodes):
        return "The full queue is inferred from the frames, and its size is not known."
    queue = scenario.settings_of(node).tsch.queue
    return (
        f"With tsch.queue = {queue}, a node holds {count(places_per_neighbor(queue), 'frame')} "
        "for one neighbour, and a waiting EB or RPL message takes one of the buffers."
    )
