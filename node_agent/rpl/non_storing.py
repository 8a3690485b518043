"""Non-storing mode (9.7): each node tells the root its parent, and the root routes at the source.

With mode of operation 0 the same holds without the DAOs.
"""

from typing import Any

from node_agent.base.clock import SECOND
from node_agent.net.interface import is_link_local
from node_agent.rpl.announcement import LIFETIME, LIFETIME_UNIT_S, NON_STORING
from node_agent.rpl.downward import (
    ACCEPTED,
    DAO_GRACE_S,
    MAX_DAO_GRACE_S,
    REJECTED,
    Downward,
    Pairs,
    Position,
)
from node_agent.rpl.routes import Route
from node_agent.wire import Dao, DaoAck, Datagram, Target, Transit

FIRST_ACK_WAIT_S = 10
LONGEST_ACK_WAIT_S = 320
MAX_HOPS = 64


class NonStoring(Downward):
    """Non-storing mode, in which DAOs go to the root and it sends by source routes.

    A router hears no DAO. It learns who is `below` from the datagrams that it passes up.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._awaited: int | None = None  # the DAOSequence that a DAO-ACK must have
        self._ack_wait_s = FIRST_ACK_WAIT_S
        self._asked_at, self._asking_gap_s = self._clock.now, 4 * DAO_GRACE_S

    def source_route(self, target: bytes) -> list[bytes] | None:
        """On a root, the addresses from the first hop to `target`, if every link is known."""
        path: list[bytes] = []
        while len(path) < MAX_HOPS and (route := self.stored.routes.get(target)):
            path.append(target)
            target = route.parent
            if target == self._position.address:
                return path[::-1]
        return None

    def move(self, position: Position) -> None:
        self._position = position
        self._delay.stop()
        if position.parent is not None:
            self.below.remove_child(position.parent)
            self.announce()

    def announce(self, subtree: bool = False) -> None:
        if self._awaited is not None:  # the timer is that of a retry, which may be far off
            self._delay.stop()
        self._awaited, self._ack_wait_s = None, FIRST_ACK_WAIT_S
        self._send_later()

    def receive_dao(self, dao: Dao, pairs: Pairs, datagram: Datagram, sender: int) -> None:
        source = datagram.src
        if not (self._root and pairs) or is_link_local(source) or self._is_stale(dao, source):
            return
        if any(transit.parent is None for _, transit in pairs):  # 9.7, rule 1
            return
        self._note_below(source, sender)
        accepted = [self._take_parent(target, transit) for target, transit in pairs]
        if dao.ack_request:
            status = ACCEPTED if all(accepted) else REJECTED
            self._messenger.send_routed(DaoAck(dao.instance, dao.sequence, status), source)

    def receive_ack(self, ack: DaoAck, datagram: Datagram) -> None:
        from_root = datagram.src == self._position.dodag.dodag_id
        if from_root and ack.sequence == self._awaited and ack.status < REJECTED:
            self._awaited, self._ack_wait_s = None, FIRST_ACK_WAIT_S
            self._delay.stop()

    def saw_upward(self, source: bytes, sender: int) -> None:
        self._note_below(source, sender)
        if not self._root or self._position.dodag.mop != NON_STORING:
            return
        if self.source_route(source):
            if self._missing:
                self._missing.pop(source, None)
        elif self._is_overdue(source):
            self._ask_everyone()

    def _ask_everyone(self) -> None:
        """Raise the DTSN. That costs a DAO from every node, so it gets rarer while routes lack."""
        waited_s = (self._clock.now - self._asked_at) / SECOND / self._clock.stretch
        if waited_s > self._asking_gap_s:
            again = waited_s < 2 * MAX_DAO_GRACE_S
            gap_s = min(2 * self._asking_gap_s, MAX_DAO_GRACE_S) if again else 4 * DAO_GRACE_S
            self._asked_at, self._asking_gap_s = self._clock.now, gap_s
            self._ask_for_daos(None)

    def _note_below(self, source: bytes, sender: int) -> None:
        """Note a node below for as long as its route would last: its next DAO passes by then."""
        dodag, now = self._position.dodag, self._clock.now
        if dodag.mop == NON_STORING:
            expiry = dodag.expiry(dodag.config.default_lifetime, now)
        else:
            expiry = now + int(LIFETIME * LIFETIME_UNIT_S * self._clock.stretch * SECOND)
        route = self.below.routes.get(source)
        if route is not None and route.via == sender:
            route.expiry = max(route.expiry, expiry)
        else:
            self.below.put(source, Route(sender, expiry))

    def _take_parent(self, target: Target, transit: Transit) -> bool:
        parent, own = transit.parent or b"", self._position.address
        return target.prefix != own and self._take(target, transit, self._name(parent), parent)

    def _send_due(self) -> None:
        """Send the DAO, and again at doubling intervals until the root acknowledges it."""
        position, dodag = self._position, self._position.dodag
        if position.parent is None or dodag.mop != NON_STORING:
            return
        transit = self._own_transit(dodag.config.default_lifetime, position.parent_address)
        self._awaited = self._next_dao_sequence()
        options = Target(position.address), transit
        dao = Dao(dodag.instance, self._awaited, ack_request=True, options=options)
        self._messenger.send_routed(dao, dodag.dodag_id)
        self._delay.start(self._ack_wait_s * self._clock.stretch * self._rng.uniform(0.75, 1.25))
        self._ack_wait_s = min(2 * self._ack_wait_s, LONGEST_ACK_WAIT_S)
        self._renew_in_time()
