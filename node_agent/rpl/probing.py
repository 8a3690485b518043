"""Measuring the links to the neighbours that could be the parent, with unicast DIOs."""

from collections.abc import Callable

from node_agent.base.context import Context
from node_agent.mac.link_stats import ETX_UNIT, LinkStats
from node_agent.mac.queues import Outgoing
from node_agent.net.lowpan import Done
from node_agent.rpl.announcement import INFINITE_RANK
from node_agent.rpl.candidates import Candidates

INTERVAL_S = (30, 90)
URGENT_S = 4
ORPHAN_INTERVAL_S = (5, 10)
POOR_ETX = 4 * ETX_UNIT
GOOD_ETX = 2 * ETX_UNIT


class Probing:
    """Measures the links to candidate parents with unicast DIOs.

    One probe a minute, as in Contiki-NG, and more for a link that an outage has discredited.
    """

    def __init__(
        self,
        context: Context,
        candidates: Candidates,
        links: LinkStats,
        send_dio: Callable[[int, Done | None], None],
        welcomes: Callable[[int], object],
    ) -> None:
        self._rng, self._stretch = context.rng, context.clock.stretch
        self._candidates, self._links, self._send_dio = candidates, links, send_dio
        self._welcomes = welcomes
        self._timer = context.clock.timer(self._probe)
        self._recheck = context.clock.timer(self._probe_poor_link)
        self._parent: int | None = None
        self._urgent: int | None = None
        self._improving: tuple[int, int] | None = None  # a neighbour, and its ETX before the probe

    def set_parent(self, parent: int | None) -> None:
        """Note the parent. Probing begins with the first."""
        self._parent = parent
        if parent is None:
            self._recheck.start(self._wait_s(*ORPHAN_INTERVAL_S))
        elif not self._timer.running:
            self._timer.start(self._wait_s(*INTERVAL_S))

    def hurry(self, neighbor: int) -> None:
        """Probe soon a neighbour that seems the best parent, but has not been measured lately."""
        if neighbor != self._urgent:
            self._urgent = neighbor
            self._timer.start(self._wait_s(0, URGENT_S))

    def _probe(self) -> None:
        target, self._urgent = self._urgent, None
        if target is None:
            target = self._most_needed()
        if target is not None:
            self._send_dio(target, None)
        self._timer.start(self._wait_s(*INTERVAL_S))

    def _most_needed(self) -> int | None:
        links, table = self._links, list(filter(self._welcomes, self._candidates.table))
        if self._parent is not None and not links.is_fresh(self._parent):
            return self._parent
        if table == [self._parent] and len(self._candidates.table) > 1:
            return None  # the scheduler would take no other, whatever a probe showed
        stale = [neighbor for neighbor in table if not links.is_fresh(neighbor)]
        if stale and self._rng.random() < 0.5:
            return min(stale, key=self._candidates.cost)
        return min(table, key=links.last_tx, default=None)

    def _probe_poor_link(self) -> None:
        """An orphan tries a poor link whose other end it hears, and goes on while the ETX falls."""
        links, last, self._improving = self._links, self._improving, None
        if last and GOOD_ETX < links.etx(last[0]) < last[1]:
            targets = [last[0]]
        elif self._parent is None:
            targets = [
                neighbor
                for neighbor, candidate in self._candidates.table.items()
                if candidate.rank != INFINITE_RANK
                and links.etx(neighbor) > POOR_ETX
                and links.heard_since_tx(neighbor)
            ]
        else:
            return
        self._recheck.start(self._wait_s(*ORPHAN_INTERVAL_S))
        if targets:
            self._send_dio(min(targets, key=links.last_tx), self._probe_sent)

    def _probe_sent(self, frame: Outgoing, acked: bool) -> None:
        if acked and frame.neighbor is not None:  # its outcome is about to be counted
            self._improving = frame.neighbor, self._links.etx(frame.neighbor)
            self._recheck.start(self._wait_s(0, 1))

    def _wait_s(self, shortest: float, longest: float) -> float:
        return self._rng.uniform(shortest, longest) * self._stretch
