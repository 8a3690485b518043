"""Storing mode (9.8): each router keeps routes to its subtree, and tells its parent of them."""

from dataclasses import replace
from itertools import islice
from typing import Any

from node_agent.base.clock import NEVER, SECOND
from node_agent.net.interface import is_link_local
from node_agent.net.lowpan import Done
from node_agent.rpl.announcement import FOREVER, NO_PATH, Announcement
from node_agent.rpl.downward import ACCEPTED, PATH_CONTROL, REJECTED, Downward, Pairs, Position
from node_agent.rpl.routes import Route
from node_agent.rpl.settings import MOST_DAO_TARGETS
from node_agent.wire import Dao, DaoAck, Datagram, Target, Transit

News = dict[bytes, Transit]  # by target
# Contiki-NG does not repeat a lost DAO. Repeated at a steady pace, DAOs keep a shared cell jammed.
BACKOFF_FACTOR, MAX_BACKOFF = 4, 32


class Storing(Downward):
    """Storing mode, in which each router keeps the routes to the nodes below it.

    One DAO is under way to a neighbour at a time, so that a subtree cannot fill the queue.
    """

    def __init__(self, targets_per_dao: int, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._targets_per_dao = targets_per_dao
        self._news: News = {}  # still to tell the parent
        self._sending = False
        self._backoff = 1  # how many times the usual delay the last lost DAO was held back
        self._no_paths: dict[int, News] = {}  # by former parent

    def move(self, position: Position) -> None:
        old, self._position = self._position, position
        moved = (old.parent, old.dodag.key) != (position.parent, position.dodag.key)
        if old.parent is not None and old.parent != position.parent:
            # A node that detaches sends poison, which takes its subtree's routes with it.
            self._leave(old, old.parent, with_subtree=position.parent is not None)
        if moved:
            self._news.clear()
            self._delay.stop()
        if position.parent is not None:
            self._no_paths.pop(position.parent, {}).clear()
            self.below.remove_child(position.parent)
            self.announce(subtree=moved)

    def announce(self, subtree: bool = False) -> None:
        position = self._position
        self._send_later()
        self._news[position.address] = self._own_transit(position.dodag.config.default_lifetime)
        if subtree:
            self._news |= {t: self._transit(route) for t, route in self.below.routes.items()}
        self._renew_in_time()

    def receive_dao(self, dao: Dao, pairs: Pairs, datagram: Datagram, sender: int) -> None:
        if not pairs or not is_link_local(datagram.src) or self._is_stale(dao, datagram.src):
            return
        accepted = [
            not is_link_local(target.prefix) and self._take(target, transit, sender)
            for target, transit in pairs
        ]
        if dao.ack_request:
            status = ACCEPTED if all(accepted) else REJECTED
            self._messenger.send(DaoAck(dao.instance, dao.sequence, status), sender)
        self._send_unless_delayed()

    def receive_ack(self, ack: DaoAck, datagram: Datagram) -> None:
        """Ignore a DAO-ACK. None is asked for: the link's ACK shows that the parent has a DAO."""

    def saw_upward(self, source: bytes, sender: int) -> None:
        route = self.below.routes.get(source)
        if route is not None and route.via == sender:
            if self._missing:
                self._missing.pop(source, None)
        elif self._is_overdue(source):
            if route is not None:  # its owner may have rebooted, and count from the start again
                route.trusted = False
            self._ask_for_daos(sender)

    def _added(self, target: bytes, transit: Transit) -> None:
        self._missing.pop(target, None)
        if transit.path_control != PATH_CONTROL or transit.parent is not None:
            transit = replace(transit, path_control=PATH_CONTROL, parent=None)
        self._news[target] = transit

    def _removed(self, target: bytes, route: Route) -> None:
        super()._removed(target, route)
        self._news[target] = Transit(NO_PATH, route.sequence, PATH_CONTROL)
        self._send_unless_delayed()

    def _transit(self, route: Route) -> Transit:
        """A stored route as it is passed on, with the lifetime that it has left."""
        unit_us = self._position.dodag.config.lifetime_unit * SECOND
        left = min(FOREVER - 1, max(1, -((self._clock.now - route.expiry) // unit_us)))
        return Transit(FOREVER if route.expiry == NEVER else left, route.sequence, PATH_CONTROL)

    def _leave(self, old: Position, parent: int, with_subtree: bool) -> None:
        """Withdraw the routes through a former parent (9.8, rule 4), for as long as it answers."""
        left = self._no_paths[parent] = {old.address: self._own_transit(NO_PATH)}
        left |= {target: each for target, each in self._news.items() if each.lifetime == NO_PATH}
        for target, route in self.below.routes.items() if with_subtree else ():
            left[target] = Transit(NO_PATH, route.sequence, PATH_CONTROL)

        def send_next(_frame: object, acked: bool) -> None:
            going_on = acked and left and self._send(old.dodag, self._pop(left), parent, send_next)
            if not going_on and self._no_paths.get(parent) is left:
                del self._no_paths[parent]

        send_next(None, True)

    def _send_unless_delayed(self) -> None:
        if not self._delay.running:
            self._send_due()

    def _send_due(self) -> None:
        position = self._position
        if position.parent is None:
            self._news.clear()
        if position.parent is None or self._sending or not self._news:
            return
        news = self._pop(self._news)

        def done(_frame: object, acked: bool) -> None:
            self._sending = False
            if acked or position.parent != self._position.parent:
                self._backoff = 1
                self._send_unless_delayed()
            else:
                self._news = news | self._news
                self._backoff = min(self._backoff * BACKOFF_FACTOR, MAX_BACKOFF)
                self._delay.stop()
                self._send_later(self._backoff)

        self._sending = self._send(position.dodag, news, position.parent, done)
        if not self._sending:  # the queue is full
            self._news = news | self._news
            self._send_later()

    def _pop(self, news: News) -> News:
        """Take out as much as one DAO holds."""
        return {target: news.pop(target) for target in list(islice(news, self._targets_per_dao))}

    def _send(self, dodag: Announcement, news: News, neighbor: int, done: Done) -> bool:
        options = tuple(option for each in news for option in (Target(each), news[each]))
        dodag_id = None if len(news) == MOST_DAO_TARGETS else dodag.dodag_id  # for want of room
        dao = Dao(dodag.instance, self._next_dao_sequence(), dodag_id, options=options)
        return self._messenger.send(dao, neighbor, done)

    def stop(self) -> None:
        self.move(replace(self._position, parent=None))
        super().stop()
