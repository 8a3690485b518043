"""What the log does not hold about the radio, worked out again from the scenario."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Set

from channel_broker.radio import Medium, build_medium
from channel_broker.radio.jammer import Jammer
from orchestrator.scenario import Node, Scenario

Links = Mapping[int, list[tuple[int, float]]]  # whom each node hears, and with what PRR


def replay(scenario: Scenario, times: Iterable[float], jammers: bool = True) -> Iterator[Medium]:
    """The medium at each of these rising times."""
    medium = build_medium(scenario.radio_spec() | ({} if jammers else {"jammers": []}))
    steps = deque(scenario.timeline())
    for now in times:
        while steps and steps[0]["at_s"] <= now:
            step = steps.popleft()
            medium.advance(round(step["at_s"] * 1e6))
            if step["action"] == "move":
                medium.move(step["node"], step["x"], step["y"])
            elif step["action"] == "link":
                medium.set_prr(step["from"], step["to"], step["prr"])
                if not step.get("directed"):
                    medium.set_prr(step["to"], step["from"], step["prr"])
        medium.advance(round(now * 1e6))
        yield medium


def final_links(scenario: Scenario, jammers: bool = True) -> Links:
    [medium] = replay(scenario, [scenario.end_s], jammers)
    links: dict[int, list[tuple[int, float]]] = {node.id: [] for node in scenario.nodes}
    for sender in links:
        for node in sorted({n for c in scenario.tsch.hopping for n in medium.reach(sender, c)}):
            if (prr := round(medium.prr(sender, node), 3)) > 0:
                links[node].append((sender, prr))
    return links


def jammed_share(scenario: Scenario, node: Node, until_s: float) -> float:
    """How much of the hopping sequence's air time was jammed at a node, up to `until_s`."""
    hopping, share = scenario.tsch.hopping, 0.0
    for spec in scenario.radio_spec()["jammers"]:
        jammer = Jammer("", **spec)
        active_s = min(jammer.stop_us / 1e6, until_s) - jammer.start_us / 1e6
        if active_s > 0 and jammer.covers((node.x, node.y)):
            channels = sum(channel in jammer.channels for channel in hopping) / len(hopping)
            share += jammer.duty * channels * active_s / until_s
    return share


def reachable(links: Links, roots: Iterable[int], without: Set[int] = frozenset()) -> set[int]:
    """The nodes that links good in both directions connect to a root."""
    hears = {node: {sender for sender, _ in heard} for node, heard in links.items()}
    frontier = [root for root in roots if root not in without]
    found = set(frontier)
    for node in frontier:
        for other in hears[node]:
            if other not in found and other not in without and node in hears[other]:
                found.add(other)
                frontier.append(other)
    return found
