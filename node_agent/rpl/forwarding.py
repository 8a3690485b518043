"""Next hops along the DODAG, and the checks on the data path (section 11)."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

from node_agent.base.context import Context
from node_agent.mac.link_stats import LinkStats
from node_agent.net.errors import NO_ROUTE, Discard
from node_agent.net.hooks import Hop
from node_agent.net.interface import Interface, is_link_local
from node_agent.net.join_traffic import TO_REGISTRAR
from node_agent.net.tunnels import encapsulate
from node_agent.rpl.announcement import RPI_0X23
from node_agent.rpl.control import Control
from node_agent.rpl.dodag import Dodag
from node_agent.rpl.hooks import RoutingPolicy
from node_agent.rpl.non_storing import NonStoring
from node_agent.wire import Datagram, Extension, HopByHop, Icmpv6, RplOption, SourceRoute, find
from node_agent.wire.extensions import IpOption
from node_agent.wire.ipv6 import IPV6

Headers = tuple[Extension, ...]


class Forwarding:
    """RPL as the network layer's `Routing`."""

    __slots__ = (
        "_control", "_dodag", "_interface", "_links", "_name", "_root", "_scheduler", "_tunnels",
    )  # fmt: skip

    def __init__(
        self,
        context: Context,
        interface: Interface,
        links: LinkStats,
        dodag: Dodag,
        scheduler: RoutingPolicy,
        tunnels: bool,
    ) -> None:
        """`tunnels` says that every node can end one."""
        self._tunnels = tunnels
        self._root, self._name = context.root, context.directory.name_of_ip
        self._interface, self._links = interface, links
        self._dodag, self._scheduler = dodag, scheduler
        self._control = Control(context, dodag, scheduler)

    def receive(self, message: Icmpv6, datagram: Datagram, sender: int) -> None:
        self._control.receive(message, datagram, sender)

    def is_neighbor(self, name: int) -> bool:
        return name in self._links or name in self._dodag.children

    def arrived(self, datagram: Datagram, sender: int) -> None:
        if self._root and not is_link_local(datagram.src):
            self._dodag.downward.saw_upward(datagram.src, sender)

    def route(self, datagram: Datagram) -> Hop:
        option = _rpl_option(datagram.extensions)
        if option is None and datagram.src == self._interface.address:
            option = self._own_option()
        going_down = option is not None and option.down
        return self._next_hop(datagram, datagram.hop_limit, option, may_go_up=not going_down)

    def forward(self, datagram: Datagram, sender: int) -> Hop:
        dodag, option = self._dodag, _rpl_option(datagram.extensions)
        hop_limit = datagram.hop_limit - 1
        if option:
            self._check_instance(option)
            if option.forwarding_error:
                return self._returned(datagram, option, sender)
        if option.down if option else sender == dodag.parent:
            if dodag.child_towards(datagram.dst) is None:
                # A root may end its tunnel at the destination's parent (RFC 8138, 5.2.2).
                if not (option or dodag.storing) and self._name(datagram.dst) in dodag.children:
                    return self._name(datagram.dst), replace(datagram, hop_limit=hop_limit)
                return self._send_back(datagram, option, sender)
        else:
            self._going_up(datagram, sender)
        if option and self._is_inconsistent(option):  # 11.2.2.2
            dodag.rank_error(sender, option.rank, confirmed=option.rank_error)
            if option.rank_error:
                raise Discard("loop")
            option = replace(option, rank_error=True)
        return self._next_hop(datagram, hop_limit, option, may_go_up=True)

    def pass_through(self, datagram: Datagram) -> Datagram:
        if (option := _rpl_option(datagram.extensions)) is None:
            return datagram
        self._check_instance(option)
        headers = _with_option(datagram.extensions, option, self._dodag.rank, option.down)
        return _rebuilt(datagram, datagram.dst, datagram.hop_limit, headers)

    def _own_option(self) -> RplOption:
        dodag = self._dodag.announcement
        return _new_option(dodag.instance, dodag.config.flags)

    def _check_instance(self, option: RplOption) -> None:
        if option.instance != self._dodag.announcement.instance:  # 11.2.2.1
            raise Discard("wrong_instance", NO_ROUTE)

    def _going_up(self, datagram: Datagram, sender: int) -> None:
        dodag = self._dodag
        if sender not in dodag.children:
            dodag.note_child(sender)
        if dodag.id is None:
            dodag.send_dio(sender)  # it has missed our poison
            raise Discard("no_route")
        dodag.downward.saw_upward(datagram.src, sender)
        if datagram.traffic_class != TO_REGISTRAR:  # it earns no cells (RFC 9031, 6.1.1)
            self._scheduler.on_forwarding()

    def _is_inconsistent(self, option: RplOption) -> bool:
        """Whether a datagram has come the wrong way for its sender's rank.

        SenderRank is 0 from a source, and a DAGRank (11.2) or a whole rank from a router.
        """
        if not option.rank:
            return False
        dag_rank = self._dodag.announcement.dag_rank
        theirs, ours = dag_rank(option.rank) or option.rank, dag_rank(self._dodag.rank)
        return theirs > ours if option.down else theirs < ours

    def _returned(self, datagram: Datagram, option: RplOption, sender: int) -> Hop:
        """Handle a datagram that a child has sent back for want of a route (11.2.2.3)."""
        dodag = self._dodag
        if dodag.child_towards(datagram.dst) == sender:
            dodag.downward.below.remove([datagram.dst])
        if dodag.child_towards(datagram.dst) is None:
            return self._send_back(datagram, option, dodag.parent)
        cleared = replace(option, forwarding_error=False)
        return self._next_hop(datagram, datagram.hop_limit - 1, cleared, may_go_up=False)

    def _send_back(self, datagram: Datagram, option: RplOption | None, to: int | None) -> Hop:
        """Handle a datagram that has met a dead end on its way down (11.2.2.3)."""
        dodag = self._dodag
        if option is None or to is None or not dodag.storing:
            raise Discard("no_route", NO_ROUTE if self._root else None)
        flagged = replace(option, forwarding_error=True)
        headers = _with_option(datagram.extensions, flagged, dodag.rank, option.down)
        return to, _rebuilt(datagram, datagram.dst, datagram.hop_limit - 1, headers)

    def _next_hop(
        self, datagram: Datagram, hop_limit: int, option: RplOption | None, may_go_up: bool
    ) -> Hop:
        """A child or else the parent, with the RPL option for that way."""
        dodag, dst, headers = self._dodag, datagram.dst, datagram.extensions
        child = dodag.child_towards(dst)
        if self._root and isinstance(dodag.downward, NonStoring):
            path = dodag.downward.source_route(dst)
            # In this mode, only a source route says where a 6LoRH's tunnel ends (RFC 8138, 7).
            if path and (len(path) > 1 or (datagram.lorh and datagram.next_header == IPV6)):
                return self._name(path[0]), self._source_routed(datagram, hop_limit, path)
            child = self._name(dst) if path else None
        next_hop = dodag.parent if child is None and may_go_up else child
        if next_hop is None or dst == self._interface.address:
            raise Discard("no_route", NO_ROUTE)
        if option:
            headers = _with_option(headers, option, dodag.rank, child is not None)
        return next_hop, _rebuilt(datagram, dst, hop_limit, headers)

    def _source_routed(self, datagram: Datagram, hop_limit: int, path: list[bytes]) -> Datagram:
        """A root's datagram for the first hop of `path`.

        Another node's belongs in a tunnel (RFC 6554, 4.1), which Contiki-NG could not open. So it
        gets one only with 6LoRHs, or where its source would be in its own route.
        """
        own, lorh = self._interface.address, self._interface.lorh or bool(datagram.lorh)
        if datagram.src != own and (lorh or (self._tunnels and datagram.src in path)):
            datagram = encapsulate(replace(datagram, hop_limit=hop_limit), own, lorh)
            hop_limit = datagram.hop_limit
        headers = _with_source_route(datagram.extensions, path)
        if lorh:  # RFC 8138, 6
            headers = _with_option(headers, self._own_option(), self._dodag.rank, down=True)
        return _rebuilt(datagram, path[0], hop_limit, headers)


def _rpl_option(headers: Headers) -> RplOption | None:
    if headers and type(first := headers[0]) is HopByHop:
        return find(first.options, RplOption)
    return None


@lru_cache(maxsize=8)
def _new_option(instance: int, flags: int) -> RplOption:
    return RplOption(rank=0, instance=instance, type=0x23 if flags & RPI_0X23 else 0x63)


def _with_option(headers: Headers, option: RplOption, rank: int, down: bool) -> Headers:
    """The same headers, with this RPL option in place of any other."""
    alone = _option_header(
        rank,
        option.instance,
        down,
        option.rank_error,
        option.forwarding_error,
        option.type,
        option.sub_tlvs,
    )
    if not headers or type(first := headers[0]) is not HopByHop:
        return alone + headers
    if len(first.options) == 1 and type(first.options[0]) is RplOption:
        return alone + headers[1:]
    if find(first.options, RplOption) is None:
        return HopByHop((*alone[0].options, *first.options)), *headers[1:]
    return _replace_option(first, alone[0].options[0]), *headers[1:]


def _replace_option(header: HopByHop, option: IpOption) -> HopByHop:
    return HopByHop(tuple(option if type(o) is RplOption else o for o in header.options))


@lru_cache(maxsize=256)
def _option_header(*fields: Any) -> tuple[HopByHop]:
    """A header with this RPL option. Its fields are quicker to hash than the option."""
    return (HopByHop((RplOption(*fields),)),)


def _with_source_route(headers: Headers, path: list[bytes]) -> Headers:
    """These headers with a source route in the RPL option's place (RFC 6553, 4; RFC 6554, 3)."""
    shared = next(size for size in range(15, -1, -1) if len({hop[:size] for hop in path}) == 1)
    route = SourceRoute(len(path) - 1, tuple(path[1:]), shared, shared)
    if not headers or type(first := headers[0]) is not HopByHop:
        return route, *headers
    others = tuple(each for each in first.options if type(each) is not RplOption)
    return *([HopByHop(others)] if others else []), route, *headers[1:]


def _rebuilt(datagram: Datagram, dst: bytes, hop_limit: int, headers: Headers) -> Datagram:
    return Datagram(
        datagram.src,
        dst,
        datagram.next_header,
        datagram.payload,
        hop_limit,
        headers,
        datagram.traffic_class,
        datagram.flow_label,
        datagram.lorh,
    )
