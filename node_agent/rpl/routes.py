"""A table of the addresses below a node, each with the way to it and a lifetime."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from node_agent.base.clock import NEVER, SECOND, Clock
from node_agent.rpl import lollipop

MAX_ROUTES = 10_000
REORDERING_US = 30 * SECOND


def may_be_reordered(clock: Clock, heard: int) -> bool:
    """Whether a counter older than the one `heard` then marks a stale message, not a reboot."""
    return clock.now - heard <= REORDERING_US * clock.stretch


@dataclass(slots=True)
class Route:
    """`via` is the child that leads to the target, or in a root's source routes its parent."""

    via: int
    expiry: int
    sequence: int = 0  # the Path Sequence
    learned: int = 0  # when
    parent: bytes = b""  # the address of `via`, in a root's source routes
    trusted: bool = True  # false once the traffic has contradicted it

    def supersedes(self, sequence: int, same_origin: bool, clock: Clock) -> bool:
        """Whether a DAO with this Path Sequence is stale (9.4, rule 5).

        An equal one is not: Contiki-NG's is always 0, and a subtree keeps its own when it moves.
        """
        rebooted = same_origin and not may_be_reordered(clock, self.learned)
        return self.trusted and not rebooted and lollipop.greater(self.sequence, sequence)


class RouteTable:
    """Routes by target. It tells of each that goes, and of any change in the set of `children`."""

    def __init__(
        self,
        clock: Clock,
        removed: Callable[[bytes, Route], None] = lambda target, route: None,
        children_changed: Callable[[], object] = lambda: None,
    ) -> None:
        self.routes: dict[bytes, Route] = {}
        self.children: tuple[int, ...] = ()
        self._clock, self._removed, self._children_changed = clock, removed, children_changed
        self._counts: dict[int, int] = {}  # of routes, by child
        self._timer, self._next_expiry = clock.timer(self._expire), NEVER

    def put(self, target: bytes, route: Route) -> bool:
        """Add or replace a route. False means that the table is full."""
        old = self.routes.get(target)
        if old is None and len(self.routes) >= MAX_ROUTES:
            return False
        self.routes[target] = route
        if old is None or old.via != route.via:
            self._counts[route.via] = self._counts.get(route.via, 0) + 1
            self._recount([old] if old else [])
        if route.expiry < self._next_expiry:
            self._expire_at(route.expiry)
        return True

    def remove(self, targets: Iterable[bytes]) -> None:
        """Forget the routes to these targets."""
        gone = [(target, self.routes.pop(target)) for target in list(targets)]
        self._recount([route for _, route in gone])
        for target, route in gone:
            self._removed(target, route)

    def remove_child(self, child: int) -> None:
        """Forget every route through a neighbour."""
        if child in self._counts:
            self.remove(target for target, route in self.routes.items() if route.via == child)

    def _recount(self, gone: Iterable[Route]) -> None:
        for route in gone:
            self._counts[route.via] -= 1
            if not self._counts[route.via]:
                del self._counts[route.via]
        if (children := tuple(sorted(self._counts))) != self.children:
            self.children = children
            self._children_changed()

    def _expire_at(self, instant: int) -> None:
        self._next_expiry = instant
        if instant != NEVER:
            self._timer.start((instant - self._clock.now) / SECOND)

    def _expire(self) -> None:
        now = self._clock.now
        self.remove(target for target, route in self.routes.items() if route.expiry <= now)
        self._expire_at(min((route.expiry for route in self.routes.values()), default=NEVER))
