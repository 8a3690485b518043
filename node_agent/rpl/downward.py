"""What both modes of downward routing share: reading DAOs, and this node's own (section 9)."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from node_agent.base.clock import SECOND
from node_agent.base.context import Context
from node_agent.net.interface import is_unicast
from node_agent.rpl import lollipop
from node_agent.rpl.announcement import FOREVER, NO_PATH, STORING, Announcement
from node_agent.rpl.messages import Messenger
from node_agent.rpl.routes import Route, RouteTable, may_be_reordered
from node_agent.wire import Dao, DaoAck, Datagram, Target, Transit

ACCEPTED, REJECTED = 0, 128  # a DAO-ACK's status
PATH_CONTROL = 0x80  # the one bit that is always active (9.9)
DAO_DELAY_S = (2, 6)
DAO_GRACE_S = 15  # how long a node may send through this one before its DAO is missed
MAX_DAO_GRACE_S = 960
MAX_SOURCES = 1024  # of DAOs or of traffic, that are kept track of


Pairs = list[tuple[Target, Transit]]


def targets(dao: Dao) -> Pairs:
    """Each Target with the first Transit that follows it; none if the DAO breaks 9.4."""
    pairs: Pairs = []
    waiting: list[Target] = []
    for option in dao.options:
        if isinstance(option, Target):
            waiting.append(option)
        elif isinstance(option, Transit):
            if not (waiting or pairs):
                return []
            for target in waiting:
                pairs.append((target, option))
            waiting = []
    return [] if waiting else pairs


@dataclass(frozen=True)
class Position:
    """Where a node stands. A root, and a node that has detached, have no `parent`."""

    dodag: Announcement
    address: bytes
    parent: int | None = None
    parent_address: bytes = b""


class Downward(ABC):
    """One mode of operation. `below` holds the addresses that are known to be under this node.

    `stored` holds the routes that DAOs have brought, which in storing mode are the same.
    """

    def __init__(
        self,
        context: Context,
        messenger: Messenger,
        position: Position,
        children_changed: Callable[[], object],
        ask_for_daos: Callable[[int | None], None],
    ) -> None:
        """`ask_for_daos` raises the DTSN, and tells one child or all."""
        self._clock, self._rng, self._log = context.clock, context.rng, context.log
        self._root, self._name = context.root, context.directory.name_of_ip
        self._messenger, self._position, self._ask_for_daos = messenger, position, ask_for_daos
        if position.dodag.mop == STORING:
            self.below = self.stored = RouteTable(self._clock, self._removed, children_changed)
        else:
            self.below = RouteTable(self._clock, children_changed=children_changed)
            self.stored = RouteTable(self._clock, self._removed)
        self._dao_sequence = self._path_sequence = lollipop.INITIAL - 1
        self._last_daos: dict[bytes, tuple[int, int]] = {}  # by source: its DAOSequence, and when
        self._missing: dict[bytes, tuple[int, float]] = {}  # by source: since when, and the grace
        self._delay = self._clock.timer(self._send_due)
        self._refresh = self._clock.timer(self.announce)

    @abstractmethod
    def move(self, position: Position) -> None:
        """The node has another parent, address, DODAG or version."""

    @abstractmethod
    def announce(self, subtree: bool = False) -> None:
        """Send a DAO for this node soon. `subtree` says that the parent has lost its routes."""

    @abstractmethod
    def receive_dao(self, dao: Dao, pairs: Pairs, datagram: Datagram, sender: int) -> None:
        """Take a unicast DAO of this DODAG, with its `targets`."""

    @abstractmethod
    def receive_ack(self, ack: DaoAck, datagram: Datagram) -> None:
        """Take a DAO-ACK of this instance."""

    @abstractmethod
    def saw_upward(self, source: bytes, sender: int) -> None:
        """A neighbour has sent a datagram of `source` up through this node, or to this root."""

    def route_count(self) -> int:
        """How many downward routes the node holds."""
        return len(self.stored.routes)

    def stop(self) -> None:
        """The node has joined a DODAG of another mode."""
        self._delay.stop()
        self._refresh.stop()
        self.below.remove(self.below.routes)

    @abstractmethod
    def _send_due(self) -> None: ...

    def _take(self, target: Target, transit: Transit, via: int, parent: bytes = b"") -> bool:
        """Store or remove the route to one target. False if it is refused.

        `parent` is the address of `via` in non-storing mode, where a DAO is its target's own.
        """
        address, sequence, now = target.prefix, transit.path_sequence, self._clock.now
        if target.length != 128 or not is_unicast(address):
            return False
        old = self.stored.routes.get(address)
        same_way = old is not None and old.via == via and old.parent == parent
        if old and old.supersedes(sequence, same_way or bool(parent), self._clock):
            return True
        if transit.lifetime == NO_PATH:
            if old and same_way:
                old.sequence = sequence
                self.stored.remove([address])
            return True
        expiry = self._position.dodag.expiry(transit.lifetime, now)
        if not self.stored.put(address, Route(via, expiry, sequence, now, parent)):
            return False
        if not same_way:
            self._log("route_added", target=self._name(address), via=via)
        self._added(address, transit)
        return True

    def _added(self, target: bytes, transit: Transit) -> None:  # noqa: B027
        """A route has been stored or renewed."""

    def _removed(self, target: bytes, route: Route) -> None:
        self._log("route_removed", target=self._name(target), via=route.via)

    def _send_later(self, backoff: int = 1) -> None:
        if not self._delay.running:
            self._delay.start(self._rng.uniform(*DAO_DELAY_S) * backoff * self._clock.stretch)

    def _own_transit(self, lifetime: int, parent: bytes | None = None) -> Transit:
        """A Transit option for this node, with the next Path Sequence (9.2.1)."""
        self._path_sequence = lollipop.increment(self._path_sequence)
        return Transit(lifetime, self._path_sequence, PATH_CONTROL, parent=parent)

    def _next_dao_sequence(self) -> int:
        self._dao_sequence = lollipop.increment(self._dao_sequence)
        return self._dao_sequence

    def _renew_in_time(self) -> None:
        config = self._position.dodag.config
        if config.default_lifetime != FOREVER:
            lifetime_s = config.default_lifetime * config.lifetime_unit
            self._refresh.start(lifetime_s * self._rng.uniform(0.5, 0.75))

    def _is_stale(self, dao: Dao, source: bytes) -> bool:
        """Whether a later DAO of the same source has overtaken this one (9.3, rule 6)."""
        now, last = self._clock.now, self._last_daos.get(source)
        if (
            last
            and may_be_reordered(self._clock, last[1])
            and lollipop.greater(last[0], dao.sequence)
        ):
            return True
        if len(self._last_daos) >= MAX_SOURCES:
            self._last_daos.clear()
        self._last_daos[source] = dao.sequence, now
        return False

    def _is_overdue(self, source: bytes) -> bool:
        """Whether to ask again for the DAO of a node that sends with no route: ever more rarely."""
        if len(self._missing) >= MAX_SOURCES:
            self._missing.clear()
        now = self._clock.now
        since, grace_s = self._missing.setdefault(source, (now, DAO_GRACE_S))
        if now - since <= grace_s * self._clock.stretch * SECOND:
            return False
        self._missing[source] = now, min(2 * grace_s, MAX_DAO_GRACE_S)
        return True
