"""One node's part in `[traffic]` and in each `[[flow]]`. On the air, a flow is a UDP port."""

import dataclasses
import heapq
import itertools
import random
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Final, NamedTuple

from mypy_extensions import mypyc_attr

from node_agent.apps.traffic import HOST, ROOT, FlowPlan, TrafficPlan, packet_times
from node_agent.base.addresses import HOST_ID
from node_agent.base.clock import NEVER, SECOND
from node_agent.base.context import Context
from node_agent.base.packet_names import REPLY, flow_packet, reply_flow
from node_agent.net.udp import UdpLayer
from node_agent.rpl.dodag import Dodag
from node_agent.wire import Udp, interface_id

NUMBER_BYTES: Final = 4  # each payload begins with the packet's number

_Packet = tuple[int, int, int]  # its instant in µs, its destination and its payload's size
_NO_PACKET: Final = 0, (NEVER, 0, 0)


class Connection(NamedTuple):
    """What a synchronised node sends through. `on_generated` tells of a packet for the parent."""

    udp: UdpLayer
    dodag: Dodag
    on_generated: Callable[[], object]


@mypyc_attr(allow_interpreted_subclasses=True)
class Flow:
    """Sends and takes one flow's packets. It lasts from boot, with or without a network."""

    __slots__ = ("_roots", "_settings", "connection", "context", "due", "plan")

    def __init__(self, context: Context, plan: FlowPlan, roots: Sequence[int]) -> None:
        self.context, self.plan, self._roots = context, plan, roots
        self._settings = plan.traffic.settings
        self.connection: Connection | None = None
        self.due = 0  # the instant at which `run` has work

    def connect(self, connection: Connection) -> None:
        """Bind the flow's ports, as the node is synchronised."""
        self.connection = connection
        named, root = bool(self.plan.name), self.context.root
        if named or root:  # `[traffic]` may use one port for both ends
            connection.udp.bind(self._settings.port, self._receive)
        if self._settings.reply if named else not root:
            connection.udp.bind(self._settings.source_port, self._delivered)

    def run(self) -> None:
        """Do what is due, and set `due` anew."""
        raise NotImplementedError

    def on_command(self, now: int) -> Callable[[Any], object] | None:
        """What takes a command at this instant, if the flow has an application that does."""
        return None

    def resolve(self, destination: int) -> int:
        """The id for `ROOT` and `HOST`: this node's root, or the first while it has none."""
        if destination not in (ROOT, HOST):
            return destination
        if self.connection and (root := self.connection.dodag.id):
            return self.context.directory.name_of_ip(root)
        return self._roots[0]

    def send(self, destination: int, number: int, data: bytes, born: int) -> None:
        """Make a packet, which is dropped at once if the node is in no DODAG."""
        context, name, connection = self.context, self.plan.name, self.connection
        packet = flow_packet(context.id, name, number)
        if name:
            to = self.resolve(destination)
            context.log(
                "packet_generated", packet=packet, born=born / SECOND, flow=name, destination=to
            )
        else:
            context.log("packet_generated", packet=packet, born=born / SECOND)
        if connection is None:
            context.log("packet_dropped", packet=packet, reason="not_joined")
            return
        if (address := connection.dodag.id) is None:
            if not name:  # a scheduler counts the load of `[traffic]` before it has a parent
                connection.on_generated()
            context.log("packet_dropped", packet=packet, reason="no_route")
            return
        if destination == HOST:
            address = connection.udp.prefix + HOST_ID
        elif destination != ROOT:
            address = connection.udp.prefix + interface_id(context.directory.eui64(destination))
        payload = number.to_bytes(NUMBER_BYTES) + data
        self._send(Udp(self._settings.source_port, self._settings.port, payload), address, packet)

    def _send(self, udp: Udp, address: bytes, packet: str | None) -> None:
        assert self.connection is not None
        dodag = self.connection.dodag
        if not self.context.root and (address is dodag.id or dodag.child_towards(address) is None):
            self.connection.on_generated()
        self.connection.udp.send(udp, address, packet)

    def _delivered(self, _udp: Udp, _source: bytes, packet: str | None) -> None:
        if packet:
            self.context.log("packet_delivered", packet=packet)

    def _receive(self, udp: Udp, source: bytes, packet: str | None) -> None:
        if packet:
            self.context.log("packet_delivered", packet=packet)
        # `[traffic]` also echoes the host's datagrams, which have no name in the log.
        if not self._settings.reply or (self.plan.name and not packet):
            return
        if packet:
            packet += REPLY
            fields: dict[str, object] = {}
            if self.plan.name:
                sender = self.context.directory.name_of_ip(source)
                fields = {"flow": reply_flow(self.plan.name), "destination": sender}
            self.context.log("packet_generated", packet=packet, **fields)
        self._send(Udp(udp.dst_port, udp.src_port, udp.payload), source, packet)


class TimedFlow(Flow):
    """A flow whose packets come at a rate, or at the times in a file."""

    __slots__ = ("_booted", "_first", "_next", "_packets", "_rng", "_seed", "_state", "_traffic")

    def __init__(self, context: Context, plan: FlowPlan, roots: Sequence[int], seed: str) -> None:
        """`seed` starts a stream of its own, so that every scheduler meets the same traffic."""
        super().__init__(context, plan, roots)
        self._booted, self._seed, self._rng = context.clock.now, seed, random.Random(seed)
        # As of the last `change_rate`: the rates, the next packet's number and the stream's state.
        self._traffic, self._first = plan.traffic, 0
        self._state: Any = None
        self._next: tuple[int, _Packet] = _NO_PACKET  # with its number
        self._draw([])

    def run(self) -> None:
        while (due := self._next[1][0]) <= self.context.clock.now:
            number, (_, destination, size) = self._next
            self._next = next(self._packets, _NO_PACKET)
            self.send(destination, number, bytes(size - NUMBER_BYTES), due)
        self.due = due

    def change_rate(self, at_s: float, rate_ppm: float) -> None:
        """Go on as if the plan had always held this change. The flow has one destination."""
        plan, rng, unsent = self._traffic, self._rng, []
        while self._next[1][0] <= round(at_s * SECOND):
            unsent.append(self._next)
            self._next = next(self._packets, _NO_PACKET)
        before = tuple(change for change in plan.changes if change[0] <= at_s)
        # The next packet has been drawn already, so draw again from the last change to this one.
        if self._state:
            rng.setstate(self._state)
        else:
            rng.seed(self._seed)
        past = packet_times(dataclasses.replace(plan, changes=(*before, (at_s, 0))), rng)
        self._first += sum(1 for _ in past)
        self._state = rng.getstate()
        changes = (at_s, rate_ppm), *plan.changes[len(before) :]
        silent = dataclasses.replace(plan.settings, rate_ppm=0)
        self._traffic = TrafficPlan(silent, plan.start_s, plan.stop_s, changes)
        self._draw(unsent)

    def _draw(self, unsent: list[tuple[int, _Packet]]) -> None:
        listed = [(round(at_s * SECOND), to, size) for at_s, to, size in self.plan.packets]
        size = itertools.repeat(self._settings.payload_bytes)
        drawn = [
            zip(packet_times(self._traffic, self._rng), itertools.repeat(to), size)
            for to in self.plan.destinations
        ]
        # A packet's number is its place in the whole run, so a rebooted node reuses none.
        self._packets: Iterator[tuple[int, _Packet]] = itertools.dropwhile(
            lambda packet: packet[1][0] < self._booted,
            itertools.chain(unsent, enumerate(heapq.merge(listed, *drawn), self._first)),
        )
        self._next = next(self._packets, _NO_PACKET)
        self.due = self._next[1][0]
