"""What the log does not hold about the radio, worked out again from its model and the faults."""

import heapq
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence, Set
from typing import NamedTuple

from channel_broker.protocol import Event
from channel_broker.radio import Medium, build_medium
from channel_broker.radio.jammer import Jammer
from orchestrator.scenario import CheckedNode, Scenario

Links = Mapping[int, Collection[int]]  # whom each node hears


class WeakestLink(NamedTuple):
    """The weakest link of a path to a root."""

    success: float  # the chance that a frame and its ACK both arrive
    child: int
    parent: int


def replay(
    scenario: Scenario, times: Iterable[float], faults: Iterable[Event], jammers: bool = True
) -> Iterator[Medium]:
    """The medium at each of these rising times, after the log's `faults`."""
    medium = build_medium(scenario.radio_spec() | ({} if jammers else {"jammers": []}))
    steps = deque(faults)
    for now in times:
        while steps and steps[0]["t"] <= now:
            step = steps.popleft()
            medium.advance(round(step["t"] * 1e6))
            medium.apply(step)
        medium.advance(round(now * 1e6))
        yield medium


def final_links(
    scenario: Scenario, faults: Iterable[Event], jammers: bool = True
) -> dict[int, dict[int, float]]:
    """Whom each node hears at the end, and with what PRR."""
    [medium] = replay(scenario, [scenario.end_s], faults, jammers)
    return medium.links([node.id for node in scenario.nodes])


def jammed_share(
    scenario: Scenario, hopping: Sequence[int], node: CheckedNode, until_s: float
) -> float:
    """How much of the air time on these channels was jammed at a node, up to `until_s`."""
    share = 0.0
    for spec in scenario.radio_spec()["jammers"]:
        jammer = Jammer("", **spec)
        active_s = min(jammer.stop_us / 1e6, until_s) - jammer.start_us / 1e6
        if active_s > 0 and jammer.covers((node.x, node.y)):
            channels = sum(channel in jammer.channels for channel in hopping) / (len(hopping) or 1)
            share += jammer.duty * channels * active_s / until_s
    return share


def reachable(links: Links, roots: Iterable[int], without: Set[int] = frozenset()) -> set[int]:
    """The nodes that links good in both directions connect to a root."""

    def both_ways(node: int) -> Iterator[int]:
        return (other for other in links[node] if other not in without and node in links[other])

    return set(search([root for root in roots if root not in without], both_ways))


def weakest_links(
    links: Mapping[int, Mapping[int, float]], nodes: Collection[CheckedNode]
) -> dict[int, WeakestLink]:
    """For each node with a path to a root, the weakest link of the path where that is strongest."""
    pinned = {node.id: node.parent for node in nodes}
    heap = [(-1.0, node.id, node.id, node.id) for node in nodes if node.root]
    found: dict[int, WeakestLink] = {}
    while heap:
        worst, node, child, parent = heapq.heappop(heap)
        if node in found:
            continue
        found[node] = WeakestLink(-worst, child, parent)
        for other, prr in links[node].items():
            both = prr * links[other].get(node, 0)
            if both and other not in found and pinned[other] in (None, node):
                link = (other, node) if both < -worst else (child, parent)
                heapq.heappush(heap, (max(worst, -both), other, *link))
    return found


def search(starts: Iterable[int], neighbours: Callable[[int], Iterable[int]]) -> dict[int, int]:
    """Search breadth first. Gives each node reached, the nearest first, and from which start."""
    found = {start: start for start in starts}
    frontier = list(found)
    for node in frontier:
        for other in neighbours(node):
            if other not in found:
                found[other] = found[node]
                frontier.append(other)
    return found
