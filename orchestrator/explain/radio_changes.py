"""Changes to the channels and the reach of the radio, where the scenario's model allows them."""

import bisect
import math
import statistics
from collections.abc import Collection, Iterable, Iterator, Mapping

from channel_broker.protocol import CHANNELS, Event
from channel_broker.radio import build_medium
from node_agent.schedulers.gt_tsch.scheduler import MIN_CHANNELS
from orchestrator.explain import radio
from orchestrator.explain.change import Change
from orchestrator.scenario import Scenario

POOR_CHANNEL = 0.7  # of the best channel's PRR
MOST_NODES = 500  # for which the gap is measured: it takes time by the square


class RadioChanges:
    """Proposes settings for the scenario's radio. What depends on its link model, that decides."""

    def __init__(self, scenario: Scenario, faults: Collection[Event]) -> None:
        self._scenario, self._faults = scenario, faults
        self._model = build_medium(scenario.radio_spec() | {"jammers": [], "mobility": None}).model
        self.positional = self._model.positional

    def unjammed_channels(self) -> list[int]:
        """The channels that no jammer is on, of those in use and those that could be."""
        jammed = {c for each in self._scenario.radio_spec()["jammers"] for c in each["channels"]}
        return sorted({*self._scenario.tsch.hopping, *self._spare_channels()} - jammed)

    def clear_channels(self) -> Change | None:
        """The hopping sequence, with a clear channel in place of each jammed one."""
        hopping, free = self._scenario.tsch.hopping, self.unjammed_channels()
        spare = [channel for channel in free if channel not in hopping]
        clear = [c if c in free else spare.pop() if spare else None for c in hopping]
        channels = [channel for channel in clear if channel is not None]
        if not channels or channels == list(hopping):
            return None
        return Change("Hop around the jammer", {"tsch.hopping": channels})

    def more_channels(self) -> Change | None:
        """Twice as many channels, as far as the band has them."""
        hopping = self._scenario.tsch.hopping
        spare = self._spare_channels()[: len(hopping)]
        return Change("Add channels", {"tsch.hopping": [*hopping, *spare]}) if spare else None

    def good_channels(self, links: Iterable[tuple[int, int]]) -> Change | None:
        """The hopping sequence without the channels on which these links are much worse.

        Enough stay for any scheduler.
        """
        scenario, pairs = self._scenario, list(links)
        if self.positional or not pairs:
            return None
        spec = scenario.radio_spec() | {"jammers": []}
        quality: dict[int, float] = {}
        for channel in set(scenario.tsch.hopping):
            medium = build_medium(spec | {"channels": (channel,)})
            medium.advance(round((scenario.warmup_s + scenario.duration_s / 2) * 1e6))
            quality[channel] = statistics.fmean(
                medium.prr(*link) * medium.prr(*link[::-1]) for link in pairs
            )
        least = POOR_CHANNEL**2 * max(quality.values())  # of a frame and its ACK
        least = min(least, *sorted(quality.values())[-MIN_CHANNELS:])
        good = [channel for channel in scenario.tsch.hopping if quality[channel] >= least]
        if len(good) == len(scenario.tsch.hopping):
            return None
        return Change("Leave out the poor channels", {"tsch.hopping": good})

    def mirror(self) -> Change | None:
        """`radio.mirror`, if the scenario's check has found that one-way links cut nodes off."""
        if not any("radio.mirror" in warning for warning in self._scenario.warnings):
            return None
        return Change("Give each one-way link the same link back", {"radio.mirror": True})

    def stronger_links(self) -> Change | None:
        """Longer links, if the model's links weaken with their length."""
        return self._reach("Strengthen the links", 0) if self._model.weakens() else None

    def bridge(
        self,
        purpose: str,
        without_nodes: Collection[int] = (),
        without_links: Collection[frozenset[int]] = (),
    ) -> Change | None:
        """A range at which every node has a path to a root, at the end of the run."""
        scenario = self._scenario
        if not self.positional or len(scenario.nodes) > MOST_NODES:
            return self._reach(purpose, 0)
        [medium] = radio.replay(scenario, [scenario.end_s], self._faults)
        places = {n.id: medium.position(n.id) for n in scenario.nodes if n.id not in without_nodes}
        pinned = {node.id: node.parent for node in scenario.nodes}
        hops = {
            parent: {
                child: math.dist(here, there)
                for child, there in places.items()
                if pinned[child] in (None, parent) and {parent, child} not in without_links
            }
            for parent, here in places.items()
        }
        gap_m = _widest_gap(hops, [n.id for n in scenario.nodes if n.root and n.id in places])
        if self._model.spans(gap_m):
            return self._reach(purpose, 0) if scenario.radio_spec()["mobility"] else None
        return self._reach(purpose, gap_m) if gap_m else None

    def _reach(self, purpose: str, gap_m: float) -> Change | None:
        keys = {f"radio.{key}": value for key, value in self._model.stronger(gap_m).items()}
        if self._scenario.topology.kind == "random":  # its places are drawn to suit the radio
            purpose += ", which may also change the random places"
        return Change(purpose, keys) if keys else None

    def _spare_channels(self) -> list[int]:
        """The channels not in use; none for measured links, which may exist only on the others."""
        hopping = self._scenario.tsch.hopping
        return [] if self._model.per_channel else [c for c in CHANNELS if c not in hopping]


def _widest_gap(hops: Mapping[int, Mapping[int, float]], roots: Collection[int]) -> float:
    """The least length up to which these hops lead from the roots to every node that they can.

    A pinned parent makes a hop one-way, so a minimum spanning tree would not tell.
    """

    def reached(limit_m: float) -> int:
        def near(node: int) -> Iterator[int]:
            return (other for other, length_m in hops[node].items() if length_m <= limit_m)

        return len(radio.search(roots, near))

    lengths = sorted({0.0}.union(*(each.values() for each in hops.values())))
    return lengths[bisect.bisect_left(lengths, reached(math.inf), key=reached)]
