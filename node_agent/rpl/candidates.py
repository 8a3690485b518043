"""The neighbours that could be the parent, and the rules that limit the choice (8.2.2)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from node_agent.mac.link_stats import LinkStats
from node_agent.rpl import lollipop
from node_agent.rpl.announcement import INFINITE_RANK, Announcement
from node_agent.rpl.objectives.supported import Supported

TABLE_SIZE = 16
REMEMBERED_DODAGS = 16


@dataclass(slots=True)
class Candidate:
    """What a neighbour's last DIO said, and its global address."""

    rank: int
    dodag: Announcement
    dtsn: int
    address: bytes


@dataclass(slots=True)
class _Membership:
    version: int
    lowest_rank: int = INFINITE_RANK  # that this node has advertised in it: L of 8.2.2.4


class Candidates:
    """The candidate neighbour set, and the DODAG versions that this node has been a member of."""

    def __init__(self, links: LinkStats, objectives: Supported, pinned: int | None) -> None:
        self._pinned = pinned
        self.table: dict[int, Candidate] = {}
        self._links, self._objectives = links, objectives
        self._memberships: dict[tuple[int, bytes], _Membership] = {}

    def add(self, neighbor: int, candidate: Candidate, keep: int | None) -> None:
        """Note a neighbour. A full table forgets its worst entry, other than `keep`."""
        self.table[neighbor] = candidate
        if len(self.table) > TABLE_SIZE:
            del self.table[max((n for n in self.table if n != keep), key=self.cost)]

    def invalidate(self, neighbor: int) -> None:
        """Rule a neighbour out until its next DIO, as its last may be out of date."""
        if candidate := self.table.get(neighbor):
            candidate.rank = INFINITE_RANK

    def known(self, key: tuple[int, bytes]) -> Announcement | None:
        """What any neighbour has said of a DODAG."""
        return next((c.dodag for c in self.table.values() if c.dodag.key == key), None)

    def joined(self, dodag: Announcement) -> None:
        """Note that the node is a member of this version, and never again of an earlier one."""
        membership = self._memberships.pop(dodag.key, None)
        if membership is None or membership.version != dodag.version:
            membership = _Membership(dodag.version)
        self._memberships[dodag.key] = membership
        if len(self._memberships) > REMEMBERED_DODAGS:
            del self._memberships[next(iter(self._memberships))]

    def advertised(self, dodag: Announcement, rank: int) -> None:
        """Note that the node has put this rank in a DIO."""
        if membership := self._memberships.get(dodag.key):
            membership.lowest_rank = min(membership.lowest_rank, rank)

    def lowest_rank(self, dodag: Announcement) -> int:
        """The lowest rank that the node has advertised in this version, if any."""
        membership = self._memberships.get(dodag.key)
        same = membership is not None and membership.version == dodag.version
        return membership.lowest_rank if membership and same else INFINITE_RANK

    def is_outdated(self, dodag: Announcement) -> bool:
        """Whether the node has been in a later version of this DODAG (8.2.2.1, rule 6)."""
        membership = self._memberships.get(dodag.key)
        return membership is not None and lollipop.greater(membership.version, dodag.version)

    def rank_via(self, neighbor: int) -> int:
        """The node's rank with that neighbour as its parent (RFC 6719, 3.3)."""
        candidate = self.table[neighbor]
        least = candidate.rank + candidate.dodag.config.min_hop_rank_increase
        return max(min(int(self.cost(neighbor)), INFINITE_RANK - 1), least)

    def acceptable(self, only_above: bool) -> dict[int, float]:
        """The path cost and penalty of each neighbour that the objective and section 8.2.2 allow.

        With `only_above`, a neighbour's rank must be lower than any that this node has advertised.
        Such a neighbour cannot be below it, and two nodes cannot choose each other.
        A pinned parent is allowed however poor its link is, as there is no other.
        """
        costs: dict[int, float] = {}
        dodag, etx_of = None, self._links.etx
        for neighbor, candidate in self.table.items():
            if candidate.dodag is not dodag:
                dodag = candidate.dodag
                objective = self._objectives.switch_to(dodag.config)
                highest, highest_parent = self._limits(dodag, only_above)
            if neighbor == self._pinned and self._keeps(candidate, only_above):
                costs[neighbor] = self.cost(neighbor)
            elif candidate.rank <= highest_parent:
                etx = etx_of(neighbor)
                cost = objective.path_cost(neighbor, candidate.rank, etx)
                if cost <= highest and objective.accepts(neighbor, cost, etx):
                    costs[neighbor] = cost + objective.penalty(neighbor)
        return costs

    def _keeps(self, pinned: Candidate, only_above: bool) -> bool:
        limit = self.lowest_rank(pinned.dodag) if only_above else INFINITE_RANK
        limit = min(limit, INFINITE_RANK - pinned.dodag.config.min_hop_rank_increase)
        return pinned.rank < limit and not self.is_outdated(pinned.dodag)

    def best(self, neighbors: Sequence[int], costs: Mapping[int, float], parent: int | None) -> int:
        """The first with the lowest cost, unless that gains too little over the parent."""
        rival = min(neighbors, key=costs.__getitem__)
        if parent is None or parent not in neighbors:
            return rival
        threshold = self._objectives.switch_to(self.table[parent].dodag.config).switch_threshold()
        return parent if costs[parent] - costs[rival] < threshold else rival

    def preferred(self, neighbors: list[int]) -> list[int]:
        """Those in the grounded and most preferred DODAGs, each in its latest version."""
        dodags = [self.table[neighbor].dodag for neighbor in neighbors]
        if all(dodag is dodags[0] for dodag in dodags):
            return neighbors
        top = max((dodag.grounded, dodag.preference) for dodag in dodags)
        pairs = [
            (neighbor, dodag)
            for neighbor, dodag in zip(neighbors, dodags, strict=True)
            if (dodag.grounded, dodag.preference) == top
        ]
        versions = {(dodag.key, dodag.version) for _, dodag in pairs}
        latest = [
            neighbor
            for neighbor, dodag in pairs
            if not any(
                key == dodag.key and lollipop.greater(v, dodag.version) for key, v in versions
            )
        ]
        return latest or neighbors  # versions far apart can each be greater than another

    def cost(self, neighbor: int) -> float:
        """The path cost through a neighbour."""
        candidate = self.table[neighbor]
        objective = self._objectives.switch_to(candidate.dodag.config)
        return objective.path_cost(neighbor, candidate.rank, self._links.etx(neighbor))

    def _limits(self, dodag: Announcement, only_above: bool) -> tuple[int, int]:
        """The highest rank that this node may have in a version, and its parent."""
        if self.is_outdated(dodag):
            return 0, 0
        lowest, config = self.lowest_rank(dodag), dodag.config
        highest = min(INFINITE_RANK - 1, lowest + (config.max_rank_increase or INFINITE_RANK))
        highest_parent = highest - config.min_hop_rank_increase
        return highest, min(highest_parent, lowest - 1) if only_above else highest_parent
