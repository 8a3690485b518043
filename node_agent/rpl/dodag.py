"""This node's place in a DODAG: its parent and rank, its DIOs, and both kinds of repair."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from node_agent.base.clock import SECOND
from node_agent.base.context import Context
from node_agent.base.refusals import CannotFollow, Refusals
from node_agent.mac.link_stats import ETX_UNIT, LinkStats
from node_agent.mac.queues import Outgoing
from node_agent.net.interface import Interface
from node_agent.net.lowpan import Done
from node_agent.rpl import lollipop
from node_agent.rpl.announcement import COMPRESSION, INFINITE_RANK, STORING, Announcement
from node_agent.rpl.candidates import Candidate, Candidates
from node_agent.rpl.downward import DAO_GRACE_S, Downward, Position
from node_agent.rpl.hooks import RoutingPolicy
from node_agent.rpl.messages import Messenger
from node_agent.rpl.non_storing import NonStoring
from node_agent.rpl.objectives.interface import UNREACHABLE_ETX, AnyObjective
from node_agent.rpl.objectives.supported import Supported
from node_agent.rpl.probing import Probing
from node_agent.rpl.settings import RplSettings
from node_agent.rpl.solicitation import Solicitation
from node_agent.rpl.storing import Storing
from node_agent.rpl.trickle import Trickle

HOLD_DOWN_S = 20  # after losing its parent, a node lets its poison spread before it sinks lower


class Dodag:
    """The state of RPL in one node. `Control` and `Forwarding` act on it."""

    def __init__(
        self,
        context: Context,
        settings: RplSettings,
        lorh: bool,
        pinned: int | None,
        interface: Interface,
        messenger: Messenger,
        links: LinkStats,
        scheduler: RoutingPolicy,
        objective: AnyObjective,
        moved: Callable[[int | None], None],
    ) -> None:
        """`moved` is called with the former parent when the parent or the rank has changed."""
        self._context, self._log, self._rng = context, context.log, context.rng
        self._stretch = context.clock.stretch
        self._dao_targets = settings.dao_targets or 1
        self._pinned = pinned  # the only neighbour that may be the parent
        self._interface, self._messenger, self._links = interface, messenger, links
        self._scheduler, self._moved = scheduler, moved
        self.id: bytes | None = None  # the root's address, while the node is in a DODAG
        self.parent: int | None = None
        self.rank = INFINITE_RANK
        self.has_joined = False  # until then, `announcement` is only what the settings say
        self.announcement = Announcement.configured(
            settings, objective, interface.address, self._stretch, lorh
        )
        self._lorh = interface.lorh = lorh
        interface.root = self.announcement.dodag_id
        self.assumed, self._assumed_prefix = self.announcement.config, interface.address[:8]
        self.objectives = Supported(objective)
        self.candidates = Candidates(links, self.objectives, pinned)
        self._position = Position(self.announcement, interface.address)
        self.downward = self._new_downward()
        # A random start tells children of a reboot.
        self._dtsn, self._dtsn_raised = self._rng.randrange(128, 256), 0
        self._refusals = Refusals(context.log, "dio")
        self.trickle = Trickle(context.clock, self._rng, self.assumed, self._trickle_fired)
        self._solicitation = Solicitation(context, messenger, links, pinned, self._repeat_poison)
        self._probing = Probing(context, self.candidates, links, self.send_dio, scheduler.welcomes)
        self._hold_down = context.clock.timer(self._end_hold_down)

    @property
    def address(self) -> bytes:
        """This node's global address."""
        return self._interface.address

    @property
    def storing(self) -> bool:
        """Whether routers keep downward routes."""
        return self.announcement.mop == STORING

    @property
    def children(self) -> tuple[int, ...]:
        """The neighbours whose parent this node is, as far as it knows."""
        return self.downward.below.children

    def child_towards(self, address: bytes) -> int | None:
        """The next hop of a stored route, which only storing mode has."""
        route = self.downward.below.routes.get(address)
        return route.via if route is not None and self.announcement.mop == STORING else None

    def prefix_of(self, dodag: Announcement) -> bytes:
        """The 8 bytes from which the nodes of a DODAG form their addresses."""
        return dodag.prefix.prefix[:8] if dodag.prefix else self._assumed_prefix

    def start(self, has_keys: bool) -> None:
        """A root begins its DODAG. Any other node begins to look for one, unless it is a pledge."""
        self.objectives.chosen.start()
        if not self._context.root:
            if has_keys:
                self.solicit()
            return
        self.id, self.has_joined = self.address, True
        self.rank = self.assumed.min_hop_rank_increase
        self.trickle.reset()
        self._log("parent_changed", parent=None, old=None, rank=self.rank, root=self._context.id)
        self._moved(None)

    def solicit(self) -> None:
        """Begin to ask for DIOs."""
        self._solicitation.start(self._rng.uniform(5, 35), self.trickle.minimum_s)

    # DIOs.

    def send_dio(
        self, neighbor: int | None = None, done: Done | None = None, behavior: str | None = None
    ) -> None:
        """Queue a DIO for a neighbour, or for all. Outside a DODAG it is poison."""
        if not self.has_joined:
            return
        if neighbor is None and self.id is not None and not self._scheduler.advertises():
            return
        self.candidates.advertised(self.announcement, self.rank)
        objective = self.objectives.switch_to(self.announcement.config)
        options = *self._scheduler.dio_options(), *objective.dio_options()
        dio = self.announcement.dio(self.rank, self._dtsn, self.address, options)
        self._messenger.send(dio, neighbor, done, behavior)

    def refuse(self, sender: int, refusal: CannotFollow) -> None:
        """Rule out a neighbour that is in a DODAG that this node cannot be in."""
        self.candidates.invalidate(sender)
        if sender == self.parent:
            self.choose_parent()
        if self.id is None:
            self._refusals.log(sender, refusal)

    def dtsn_changed(self, parent: Candidate, dtsn: int, asked: bool) -> None:
        """Send the DAO that the parent wants, and ask the children for theirs (9.6).

        `asked` says that the parent has told this node alone.
        """
        has_routes = self.storing or parent.address == self.id
        if dtsn == self._dtsn and not has_routes:
            return  # OpenWSN repeats any neighbour's DTSN, so an answer would come back for ever
        raised, parent.dtsn = lollipop.follows(dtsn, parent.dtsn), dtsn
        # A parent that has rebooted, or that asks this node alone, lacks the subtree's routes.
        self.downward.announce(subtree=asked or not raised)
        if raised or has_routes:
            self._dtsn = lollipop.increment(self._dtsn)
            if not self.storing:  # only the children can tell the root of themselves
                self.trickle.reset()

    def global_repair(self, after: int | None = None) -> None:
        """On a root, begin the version that follows its own, or `after` (8.2.2.1)."""
        version = lollipop.increment(self.announcement.version if after is None else after)
        self._adopt(replace(self.announcement, version=version))
        self._settle(None, b"")
        self.send_dio()

    def _ask_for_daos(self, child: int | None) -> None:
        # Many increments at once would leave the window in which a child can compare them.
        now = self._context.clock.now
        if now - self._dtsn_raised > DAO_GRACE_S * self._stretch * SECOND:
            self._dtsn, self._dtsn_raised = lollipop.increment(self._dtsn), now
        if child is None:
            self.trickle.reset()
        self.send_dio(child)

    def _trickle_fired(self) -> None:
        if self._context.root and self.storing:  # as in Contiki-NG's RPL Classic
            self._dtsn = lollipop.increment(self._dtsn)
        self.send_dio()

    # What the links and the traffic show.

    def link_changed(self, neighbor: int) -> None:
        """Choose again, now that a link's ETX or its freshness has changed."""
        if self._links.etx(neighbor) > UNREACHABLE_ETX:
            self.downward.below.remove_child(neighbor)
        if neighbor in self.candidates.table:
            self.choose_parent()

    def rank_error(self, sender: int, rank: int, confirmed: bool) -> None:
        """Correct a sender whose datagram has come the wrong way for its rank (11.2.2.2)."""
        self._log("rank_error", sender=sender, sender_rank=rank, rank=self.rank, loop=confirmed)
        self.send_dio(sender)
        if confirmed:
            self.trickle.reset()

    def note_child(self, neighbor: int) -> None:
        """Rule out as a parent a neighbour that sends upward through this node."""
        if neighbor == self.parent:
            self.loop_detected(neighbor)
        else:
            self.candidates.invalidate(neighbor)

    def loop_detected(self, sender: int) -> None:
        """Give up the parent, since the way up leads back to this node."""
        if self.parent is not None:
            self._log("loop_detected", sender=sender)
            self.candidates.invalidate(self.parent)
            self.choose_parent()

    def reconsider(self) -> None:
        """Choose again, as the scheduler has changed its mind on a neighbour."""
        self.choose_parent()
        if self.parent is not None and not self._scheduler.welcomes(self.parent):
            self._solicitation.ask_a_neighbor(but=self.parent)

    # The parent.

    def choose_parent(self) -> None:
        """Take the best neighbour as the parent, or detach if none will do."""
        candidates, links, parent = self.candidates, self._links, self.parent
        costs = candidates.acceptable(only_above=self._hold_down.running)
        if parent is not None and parent not in costs and links.etx(parent) <= UNREACHABLE_ETX:
            # The trouble lies further up, so it is about to reach this node's siblings too.
            costs = candidates.acceptable(only_above=True)
        usable = [n for n in self._contenders(costs) if self._scheduler.admits(n)]
        if usable:
            self._attach(self._best(usable, costs))
        elif parent is not None:
            self._detach(parent)

    def _best(self, usable: list[int], costs: dict[int, float]) -> int:
        candidates, links, parent = self.candidates, self._links, self.parent
        if usable == [parent] and links.is_fresh(usable[0]) and self._context.shortcuts:
            return usable[0]  # as it nearly always is
        usable = [n for n in usable if self._scheduler.welcomes(n)] or (
            [parent] if parent is not None and parent in usable else usable
        )
        usable = candidates.preferred(usable)
        if parent in usable:
            for neighbor in usable:
                if neighbor != parent:
                    costs[neighbor] += self._scheduler.switch_cost(neighbor)
        best = candidates.best(usable, costs, parent)
        if links.is_fresh(best):
            return best
        if parent is not None:  # otherwise the probe would only hold up the DAO
            self._probing.hurry(best)
        proven = [n for n in usable if n == parent or links.is_fresh(n)]
        return candidates.best(proven or usable, costs, parent)

    def _contenders(self, costs: Mapping[int, float]) -> list[int]:
        """The parent, and those that the node may take and that could replace it."""
        parent, table, neighbors = self.parent, self.candidates.table, list(costs)
        if parent is not None and parent in costs and self._context.shortcuts:
            policy, most, ours = self._scheduler, costs[parent], table[parent].dodag
            if policy.admits(parent) and policy.welcomes(parent):
                neighbors = [n for n in costs if costs[n] <= most or table[n].dodag is not ours]
        return [n for n in neighbors if n == parent or self._may_take(n)]

    def _may_take(self, neighbor: int) -> bool:
        """Whether it is in this node's instance, and not known to be below it."""
        candidate, ours = self.candidates.table[neighbor], self.announcement
        dodag = candidate.dodag
        if self._pinned not in (None, neighbor):
            return False
        if self.id is not None and dodag.instance != ours.instance:
            return False
        below = self.downward.below
        if neighbor not in below.children and candidate.address not in below.routes:
            return True
        if dodag.key != ours.key:
            return False
        if dodag.version != ours.version:
            return True  # it has the new version from elsewhere
        # Without DAOs nothing tells of a child that has left, but its rank may.
        return not self.storing and candidate.rank < self.candidates.lowest_rank(dodag)

    def _attach(self, parent: int) -> None:
        candidate, rank = self.candidates.table[parent], self.candidates.rank_via(parent)
        dodag, old = candidate.dodag, self.parent
        unchanged = dodag is self.announcement or dodag == self.announcement
        if unchanged and (old, self.rank) == (parent, rank):
            return
        news = (old, self.id) != (parent, dodag.dodag_id)
        if not (unchanged and self.has_joined):
            self._adopt(dodag)
        self.parent, self.rank, self.id = parent, rank, dodag.dodag_id
        if news:
            root = self._context.directory.name_of_ip(dodag.dodag_id)
            self._log("parent_changed", parent=parent, old=old, rank=rank, root=root)
            if self.storing:
                self._dtsn = lollipop.increment(self._dtsn)
            self.trickle.reset()
            self._solicitation.stop()
            self._hold_down.stop()
            self._refusals.clear()
            self._probing.set_parent(parent)
        self._moved(old)
        self._settle(parent, candidate.address)

    def _adopt(self, dodag: Announcement) -> None:
        """Go by another DODAG, version or configuration."""
        old, self.announcement = self.announcement, dodag
        if self.has_joined and dodag.key == old.key and dodag.version != old.version:
            self._log("version_changed", version=dodag.version)
        self.has_joined = True
        self.candidates.joined(dodag)
        self._interface.set_prefix(self.prefix_of(dodag))
        self._interface.root = dodag.dodag_id
        self._interface.lorh = self._lorh or bool(dodag.config.flags & COMPRESSION)
        self.trickle.configure(dodag.config)
        self.trickle.reset()  # 8.3
        if (dodag.mop == STORING) != (old.mop == STORING):
            self.downward.stop()
            self._position = Position(dodag, self.address)
            self.downward = self._new_downward()

    def _settle(self, parent: int | None, parent_address: bytes) -> None:
        position = Position(self.announcement, self.address, parent, parent_address)
        if position != self._position:
            self._position = position
            self.downward.move(position)

    def _new_downward(self) -> Downward:
        hooks = self._scheduler.on_children, self._ask_for_daos
        if self.storing:
            return Storing(
                self._dao_targets, self._context, self._messenger, self._position, *hooks
            )
        return NonStoring(self._context, self._messenger, self._position, *hooks)

    # Local repair (8.2.2.5).

    def _detach(self, old: int) -> None:
        """Leave the DODAG. The poison goes at once, as Imin may be minutes."""
        etx, rank = round(self._links.etx(old) / ETX_UNIT, 2), self.candidates.table[old].rank
        self._log("local_repair", parent=old, etx=etx, parent_rank=rank)
        self._log("parent_changed", parent=None, old=old, rank=INFINITE_RANK, root=None)
        self.parent, self.rank, self.id = None, INFINITE_RANK, None
        self._moved(old)
        self.send_dio()
        self._settle(None, b"")
        self.trickle.reset()
        self._probing.set_parent(None)
        self._hold_down.start(HOLD_DOWN_S * self._stretch)
        self._solicitation.start(HOLD_DOWN_S + self._rng.uniform(0, 4), self.trickle.minimum_s)

    def _end_hold_down(self) -> None:
        """Rule out each neighbour that may have hung below this node, until its next DIO."""
        for neighbor, candidate in self.candidates.table.items():
            if candidate.rank >= self.candidates.lowest_rank(candidate.dodag):
                self.candidates.invalidate(neighbor)

    def _repeat_poison(self) -> None:
        """Send the poison to all, and to each child that has not shown that it has left."""
        self.send_dio()
        for child in self.children:
            self.send_dio(child, self._poison_sent)

    def _poison_sent(self, frame: Outgoing, acked: bool) -> None:
        child, below = frame.neighbor, self.downward.below
        if acked and child is not None and self.id is None:
            for neighbor, candidate in self.candidates.table.items():
                route = below.routes.get(candidate.address)
                if neighbor == child or (route and route.via == child):
                    self.candidates.invalidate(neighbor)
            below.remove_child(child)
