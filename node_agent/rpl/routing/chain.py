"""Runs one node's routing plug-in and its behaviours, each on what the one before has answered."""

import functools
import operator
import struct
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NoReturn

from channel_broker.events import DUPLICATE
from node_agent.base.clock import SECOND
from node_agent.base.exceptions import wrong_answer
from node_agent.base.packet_names import flow_of
from node_agent.base.settings import rebuild
from node_agent.net.errors import Discard
from node_agent.net.lowpan import kind_of
from node_agent.net.tunnels import innermost
from node_agent.rpl.hooks import Message
from node_agent.rpl.routing.duplicates import Duplicates
from node_agent.rpl.routing.host import Host, Layers, silence
from node_agent.rpl.routing.interface import AnyRouting, Packet
from node_agent.rpl.routing.plan import RoutingPlan
from node_agent.wire import ALL_RPL_NODES, Dao, Datagram, Dio, emit_icmpv6

Planned = Sequence[tuple[RoutingPlan, type[AnyRouting]]]


class _Running(NamedTuple):
    plugin: AnyRouting
    behavior: str | None


class Chain:
    """The router's `PacketPolicy`, and the messenger's `MessagePolicy`."""

    def __init__(self, layers: Layers, planned: Planned, removes_duplicates: bool) -> None:
        self._layers, self._context, self._planned = layers, layers.context, planned
        self._removes_duplicates = removes_duplicates
        self._duplicates = Duplicates(self._context.clock)
        self._repeated = False  # of the neighbour's datagram that is being forwarded
        self._running: list[_Running] = []

    @property
    def plugins(self) -> list[AnyRouting]:
        """Those that run now."""
        return [each.plugin for each in self._running]

    def start(self) -> None:
        """Begin those whose time has come, and set timers for the others."""
        for plan, kind in self._planned:
            self._at(plan.start_s, functools.partial(self._begin, plan, kind))

    def _at(self, at_s: float, action: Callable[[], None]) -> None:
        if (wait_s := self._wait_s(at_s)) > 0:
            self._context.clock.timer(action).start(wait_s)
        else:
            action()

    def _wait_s(self, at_s: float) -> float:
        return (round(at_s * SECOND) - self._context.clock.now) / SECOND

    def _begin(self, plan: RoutingPlan, kind: type[AnyRouting]) -> None:
        if plan.stop_s is not None and self._wait_s(plan.stop_s) <= 0:
            return
        behavior = plan.name if plan.behavior else None
        host = Host(self._layers, behavior)
        plugin = kind(host, rebuild(kind.Settings, plan.settings))
        self._context.memory.hand_over(plan.name, plugin)
        self._running = [*self._running, running := _Running(plugin, behavior)]
        if behavior:
            self._context.log("behavior_started", behavior=behavior)
        if plan.stop_s is not None:
            self._at(plan.stop_s, lambda: self._end(running, host))
        plugin.start()

    def _end(self, running: _Running, host: Host) -> None:
        self._running = [each for each in self._running if each is not running]
        running.plugin.stop()
        silence(host)
        self._context.log("behavior_stopped", behavior=running.behavior)

    # Packets.

    def check_arrival(self, datagram: Datagram, packet: str | None) -> None:
        if packet and self._removes_duplicates and self._duplicates.repeats(datagram):
            raise Discard(DUPLICATE)

    def check_forwarding(self, datagram: Datagram, sender: int, packet: str | None) -> None:
        self._repeated = packet is not None and self._duplicates.repeats(datagram)
        shown = self._shown(datagram, sender, packet)
        for plugin, behavior in self._running:
            if (answer := plugin.forwards(shown)) is None:
                raise wrong_answer(plugin.forwards, "true or false", answer)
            if not answer:
                self._drop(shown, behavior)

    def next_hops(
        self, datagram: Datagram, sender: int | None, packet: str | None, next_hop: int
    ) -> dict[int, str | None]:
        shown = self._shown(datagram, sender, packet)
        hops: dict[int, str | None] = {next_hop: None}
        for plugin, behavior in self._running:
            chosen = [each for hop in hops for each in self._ask(plugin, shown, hop)]
            if not (hops := {each: hops.get(each, behavior) for each in chosen}):
                self._drop(shown, behavior)
        return hops

    def _ask(self, plugin: AnyRouting, packet: Packet, next_hop: int) -> list[int]:
        answer = plugin.next_hops(packet, next_hop)
        try:
            hops = [operator.index(each) for each in answer]
        except TypeError:
            raise wrong_answer(plugin.next_hops, "a list of neighbours' ids", answer) from None
        if any(not 0 < each < 1 << 64 or each == self._context.id for each in hops):
            raise wrong_answer(plugin.next_hops, "the ids of other nodes", answer)
        return hops

    def _shown(self, datagram: Datagram, sender: int | None, packet: str | None) -> Packet:
        datagram = innermost(datagram)
        source, destination = map(
            self._context.directory.name_of_ip, (datagram.src, datagram.final_dst)
        )
        flow, repeated = flow_of(packet) if packet else None, sender is not None and self._repeated
        return Packet(kind_of(datagram), source, destination, sender, packet, flow, repeated)

    def _drop(self, packet: Packet, behavior: str | None) -> NoReturn:
        if behavior:
            self._context.log("behavior_dropped", behavior=behavior, sender=packet.sender)
        raise Discard(DUPLICATE if packet.repeated and not behavior else "not_forwarded")

    # RPL's messages.

    def outgoing(
        self, message: Message, neighbor: int | None, behavior: str | None
    ) -> tuple[Message, str | None]:
        hook: Callable[..., Any]
        answer: Message
        for plugin, name in self._running:
            if isinstance(message, Dio):
                hook, answer = plugin.outgoing_dio, plugin.outgoing_dio(message, neighbor)
            elif isinstance(message, Dao):
                hook, answer = plugin.outgoing_dao, plugin.outgoing_dao(message)
            else:
                break
            if answer != message:
                _check_message(hook, answer, type(message))
                message, behavior = answer, name or behavior
        return message, behavior


def _check_message(hook: Callable[..., Any], answer: Message, kind: type) -> None:
    if type(answer) is not kind:
        raise wrong_answer(hook, f"a {kind.__name__}", answer)
    try:
        emit_icmpv6(answer, ALL_RPL_NODES, ALL_RPL_NODES)
    except (ValueError, TypeError, AttributeError, OverflowError, struct.error) as error:
        raise wrong_answer(hook, f"a {kind.__name__} that can be sent ({error})", answer) from None
