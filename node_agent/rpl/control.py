"""What a node does with each RPL control message that it receives."""

from node_agent.base.context import Context
from node_agent.base.refusals import CannotFollow
from node_agent.net.interface import MULTICAST, is_link_local
from node_agent.rpl import lollipop
from node_agent.rpl.announcement import INFINITE_RANK, NO_PATH, Announcement
from node_agent.rpl.candidates import Candidate
from node_agent.rpl.dodag import Dodag
from node_agent.rpl.downward import targets
from node_agent.rpl.hooks import RoutingPolicy
from node_agent.rpl.solicitation import is_solicited
from node_agent.wire import Dao, DaoAck, Datagram, Dio, Dis, Icmpv6, PrefixInfo, UnknownOption


class Control:
    """Checks each message, and brings the `Dodag` up to date with it."""

    def __init__(self, context: Context, dodag: Dodag, scheduler: RoutingPolicy) -> None:
        self._root, self._dodag, self._scheduler = context.root, dodag, scheduler

    def receive(self, message: Icmpv6, datagram: Datagram, sender: int) -> None:
        """Handle a message. Only a DAO or DAO-ACK can come from beyond one hop (section 6)."""
        dodag, multicast = self._dodag, datagram.dst[0] == MULTICAST
        if isinstance(message, Dio):
            if is_link_local(datagram.src):
                self._receive_dio(message, datagram, sender)
        elif not dodag.has_joined:
            return
        elif isinstance(message, Dis):
            if is_link_local(datagram.src) and is_solicited(message, dodag.announcement):
                if not multicast:
                    dodag.send_dio(sender)
                elif dodag.id is not None:
                    dodag.trickle.reset()
        elif multicast:
            return
        elif isinstance(message, Dao):
            if message.instance == dodag.announcement.instance:
                self._receive_dao(message, datagram, sender)
        elif isinstance(message, DaoAck) and message.instance == dodag.announcement.instance:
            dodag.downward.receive_ack(message, datagram)

    def _receive_dio(self, dio: Dio, datagram: Datagram, sender: int) -> None:
        dodag, key = self._dodag, (dio.instance, dio.dodag_id)
        ours = dodag.has_joined and key == dodag.announcement.key
        known = dodag.announcement if ours else dodag.candidates.known(key)
        try:
            heard = Announcement.heard(dio, known, dodag.assumed, dodag.objectives)
        except CannotFollow as refusal:
            dodag.refuse(sender, refusal)
            return
        if dio.rank < heard.config.min_hop_rank_increase:  # not even a root's
            return
        unknown = [option for option in dio.options if isinstance(option, UnknownOption)]
        self._scheduler.on_dio(sender, unknown)
        dodag.objectives.switch_to(heard.config).on_dio(sender, unknown)
        if dio.rank == INFINITE_RANK:
            dodag.downward.below.remove_child(sender)
        behind = ours and lollipop.greater(dodag.announcement.version, dio.version)
        if behind:
            dodag.trickle.reset()
        if not self._root:
            self._update_candidate(dio, heard, datagram, sender)
            dodag.choose_parent()
        elif ours and lollipop.greater(dio.version, dodag.announcement.version):
            dodag.global_repair(after=dio.version)  # this root has rebooted since that version
        elif ours and not behind and dio.rank != INFINITE_RANK:
            dodag.trickle.heard_consistent()

    def _update_candidate(
        self, dio: Dio, heard: Announcement, datagram: Datagram, sender: int
    ) -> None:
        dodag = self._dodag
        known, address = dodag.candidates.table.get(sender), _address(dio, heard, datagram, dodag)
        if known is None:
            dodag.candidates.add(
                sender, Candidate(dio.rank, heard, dio.dtsn, address), dodag.parent
            )
            return
        if sender != dodag.parent:
            known.dtsn = dio.dtsn
        elif dio.dtsn != known.dtsn:
            dodag.dtsn_changed(known, dio.dtsn, asked=datagram.dst[0] != MULTICAST)
        if (
            dodag.id is not None
            and known.rank == dio.rank
            and (known.dodag is heard or known.dodag == heard)
        ):
            dodag.trickle.heard_consistent()
        known.rank, known.dodag, known.address = dio.rank, heard, address

    def _receive_dao(self, dao: Dao, datagram: Datagram, sender: int) -> None:
        dodag = self._dodag
        pairs = targets(dao)
        added = [target.prefix for target, transit in pairs if transit.lifetime != NO_PATH]
        foreign = dao.dodag_id not in (None, dodag.announcement.dodag_id)  # 9.3, rule 2
        if dodag.storing and added and (sender == dodag.parent or dodag.address in added):
            dodag.loop_detected(sender)
        elif not foreign:
            dodag.downward.receive_dao(dao, pairs, datagram, sender)
        if added and (foreign or dodag.id is None):  # the sender has missed a DIO of ours
            dodag.send_dio(sender)


def _address(dio: Dio, heard: Announcement, datagram: Datagram, dodag: Dodag) -> bytes:
    """The global address of a DIO's sender, for the Transit option (9.4)."""
    if dio.rank == heard.config.min_hop_rank_increase:
        return dio.dodag_id
    for option in dio.options:
        # Contiki-NG repeats the option as it is, so the address may be the root's.
        if type(option) is PrefixInfo and option.router_address and option.prefix != dio.dodag_id:
            return option.prefix
    return dodag.prefix_of(heard) + datagram.src[8:]
