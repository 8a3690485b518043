"""Asking for DIOs while a node has no parent (8.3)."""

from collections.abc import Callable

from node_agent.base.context import Context
from node_agent.mac.link_stats import LinkStats
from node_agent.rpl.announcement import Announcement
from node_agent.rpl.messages import Messenger
from node_agent.wire import Dis, SolicitedInfo, find

DIS_INTERVAL_S = 60
UNICAST_DIS_INTERVAL_S = 10


def is_solicited(dis: Dis, dodag: Announcement) -> bool:
    """Whether a DODAG meets each predicate that a DIS sets."""
    asked = find(dis.options, SolicitedInfo)
    return asked is None or (
        (not asked.match_instance or asked.instance == dodag.instance)
        and (not asked.match_dodag_id or asked.dodag_id == dodag.dodag_id)
        and (not asked.match_version or asked.version == dodag.version)
    )


class Solicitation:
    """Sends DISs from `start` until `stop`, and calls `each_round` with every multicast one."""

    def __init__(
        self,
        context: Context,
        messenger: Messenger,
        links: LinkStats,
        pinned: int | None,
        each_round: Callable[[], None],
    ) -> None:
        self._rng, self._messenger, self._links = context.rng, messenger, links
        self._pinned, self._each_round = pinned, each_round
        self._stretch = context.clock.stretch
        self._multicast = context.clock.timer(self._ask_all)
        self._unicast = context.clock.timer(self._ask_one)
        self._asked: list[int] = []

    def start(self, first_s: float, dio_min_s: float) -> None:
        """Send the first multicast DIS after `first_s`, stretched."""
        self._multicast.start(first_s * self._stretch)
        # The answer to a multicast would be too slow.
        if dio_min_s > UNICAST_DIS_INTERVAL_S * self._stretch:
            self._unicast.start(self._rng.uniform(0, 1))

    def stop(self) -> None:
        """Send no more DISs, as the node has a parent."""
        self._multicast.stop()
        self._unicast.stop()

    def ask_a_neighbor(self, but: int | None = None) -> None:
        """Send a unicast DIS to each recently heard neighbour in turn, the first heard first."""
        heard = [n for n in self._links.neighbors(2 * DIS_INTERVAL_S * self._stretch) if n != but]
        if self._pinned is not None:
            heard = [self._pinned]
        self._asked = [n for n in self._asked if n in heard]
        if heard:
            target = next((n for n in heard if n not in self._asked), None)
            self._asked.append(self._asked.pop(0) if target is None else target)
            self._messenger.send(Dis(), self._asked[-1])

    def _ask_all(self) -> None:
        self._messenger.send(Dis(), None)
        self._multicast.start(DIS_INTERVAL_S * self._stretch * self._rng.uniform(0.9, 1.1))
        self._each_round()

    def _ask_one(self) -> None:
        self.ask_a_neighbor()
        self._unicast.start(UNICAST_DIS_INTERVAL_S * self._stretch * self._rng.uniform(0.75, 1.25))
