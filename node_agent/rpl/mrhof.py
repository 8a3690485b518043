"""The neighbours that could be the parent, and MRHOF's choice among them (RFC 6719)."""

import random
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from node_agent.net.link_stats import LinkStats

INFINITE_RANK = 0xFFFF
MIN_HOP_RANK_INCREASE = 128
ROOT_RANK = MIN_HOP_RANK_INCREASE
MAX_RANK_INCREASE = 7 * MIN_HOP_RANK_INCREASE
MAX_LINK_METRIC = 1024
MAX_PATH_COST = 32768
PARENT_SWITCH_THRESHOLD = 96
OBJECTIVE_CODE_POINT = 1
TABLE_SIZE = 16


def dag_rank(rank: int) -> int:
    return rank // MIN_HOP_RANK_INCREASE


class Identity(NamedTuple):
    """What a root says of its DODAG, and every other node repeats (RFC 6550, 8.1)."""

    dodag_id: bytes
    version: int
    grounded: bool
    preference: int


@dataclass(slots=True)
class Candidate:
    """What a neighbour's last DIO said."""

    rank: int
    identity: Identity
    dtsn: int


class Candidates:
    def __init__(self, links: LinkStats) -> None:
        self.table: dict[int, Candidate] = {}
        self._links = links

    def add(self, neighbor: int, candidate: Candidate, keep: int | None) -> None:
        """A full table forgets its worst entry, other than `keep`."""
        self.table[neighbor] = candidate
        if len(self.table) > TABLE_SIZE:
            del self.table[max((n for n in self.table if n != keep), key=self.rank_via)]

    def rank_via(self, neighbor: int) -> int:
        increase = max(MIN_HOP_RANK_INCREASE, self._links.etx(neighbor))
        return min(INFINITE_RANK, self.table[neighbor].rank + increase)

    def acceptable(self, lowest_rank: int) -> list[int]:
        """RFC 6719, 3.2.2, and the limit on a rank's growth of RFC 6550, 8.2.2.4."""
        limit = dag_rank(min(MAX_PATH_COST, lowest_rank + MAX_RANK_INCREASE))
        return [
            neighbor
            for neighbor in self.table
            if self._links.etx(neighbor) <= MAX_LINK_METRIC
            and dag_rank(self.rank_via(neighbor)) <= limit
        ]

    def best(self, neighbors: Iterable[int], parent: int | None) -> int | None:
        def cost(neighbor: int) -> int:
            return self.rank_via(neighbor) - (PARENT_SWITCH_THRESHOLD - 1) * (neighbor == parent)

        return min(neighbors, key=lambda each: (cost(each), each != parent), default=None)

    def probing_target(self, parent: int | None, rng: random.Random) -> int | None:
        links = self._links
        if parent is not None and not links.is_fresh(parent):
            return parent
        stale = [neighbor for neighbor in self.table if not links.is_fresh(neighbor)]
        if stale and rng.random() < 0.5:
            return min(stale, key=self.rank_via)
        return min(self.table, key=links.last_tx, default=None)
