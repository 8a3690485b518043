"""Builds the layers of a synchronised node and connects them. It alone knows them all."""

from collections.abc import Callable, Sequence

from node_agent.apps.flows import Connection, Flow
from node_agent.apps.packet_log import PacketLog
from node_agent.base.context import Context
from node_agent.config import NodeConfig
from node_agent.mac.network import TschNetwork
from node_agent.mac.schedule import Schedule
from node_agent.mac.tsch import Tsch
from node_agent.net.border import Border
from node_agent.net.icmpv6 import IcmpLayer
from node_agent.net.interface import Interface
from node_agent.net.lowpan import Lowpan
from node_agent.net.router import Router
from node_agent.net.udp import UdpLayer
from node_agent.rpl.dodag import Dodag
from node_agent.rpl.forwarding import Forwarding
from node_agent.rpl.messages import Messenger
from node_agent.rpl.objectives.interface import AnyObjective
from node_agent.rpl.routing.chain import Chain, Planned
from node_agent.rpl.routing.host import Layers
from node_agent.schedulers.host import Host
from node_agent.schedulers.interface import AnyScheduler, allows_routine_outcomes
from node_agent.schedulers.messages import Messages
from node_agent.sixtop.sixtop import Sixtop
from node_agent.wire import BROADCAST, Datagram
from node_agent.wire.iphc_address import compressible_prefix

MAX_JOIN_METRIC = 0xFF


class Stack:
    """The layers. Losing synchronisation discards them all, through `leave`."""

    __slots__ = (
        "_lowpan", "border", "chain", "dodag", "mac", "messages", "router", "scheduler", "sixtop",
        "udp",
    )  # fmt: skip

    def __init__(
        self,
        context: Context,
        config: NodeConfig,
        network: TschNetwork,
        make_scheduler: Callable[[Host], AnyScheduler],
        make_objective: Callable[[Host], AnyObjective],
        routings: Planned,
        flows: Sequence[Flow],
        leave: Callable[[str], None],
        to_host: list[bytes] | None,
    ) -> None:
        schedule = Schedule()
        host = Host(context, network, schedule, self)
        self.scheduler = scheduler = make_scheduler(host)
        self.mac = mac = Tsch(context, network, schedule, scheduler, self, leave)
        mac.skips_routine_wakes = context.shortcuts and allows_routine_outcomes(type(scheduler))
        self.sixtop = Sixtop(context, mac.transmitter, scheduler)
        prefixes = config.network.contexts
        others = [root for root in config.roots if context.root and root != context.id]
        interface = Interface(
            context.eui64, compressible_prefix(prefixes), map(context.directory.eui64, others)
        )
        self._lowpan = lowpan = Lowpan(context, interface, prefixes, mac.transmitter)
        messenger = Messenger(context, interface, lowpan, mac.transmitter.queues, self._route)
        self.dodag = Dodag(
            context,
            config.rpl,
            config.network.lorh,
            config.parent,
            interface,
            messenger,
            mac.links,
            scheduler,
            make_objective(host),
            self._moved,
        )
        routing = Forwarding(context, interface, mac.links, self.dodag, scheduler, config.tunnels)
        packet_log = PacketLog(context, config.traffic.settings, config.roots, config.flows)
        self.chain: Chain | None = None
        if routings or config.removes_duplicates:
            layers = Layers(context, self.dodag, messenger, mac.links, mac.transmitter.queues)
            self.chain = messenger.policy = Chain(layers, routings, config.removes_duplicates)
        self.router = Router(context, interface, lowpan, routing, packet_log, self.chain)
        self.messages = Messages(
            context, self.dodag, self._route, scheduler.on_message, bool(scheduler.sees_tree)
        )
        IcmpLayer(context.log, self.router, routing, self.messages.receive)
        self.udp = udp = UdpLayer(self.router, routing)
        self.border: Border | None = None
        if context.root:
            queues, instance = mac.transmitter.queues, config.rpl.instance
            self.border = Border(context, self.router, routing, queues, instance, to_host)
        for flow in flows:
            flow.connect(Connection(udp, self.dodag, scheduler.on_generated))

    def start(self, time_source: int | None, has_keys: bool) -> None:
        """Begin with the sender of the first EB, or on a root with nobody."""
        self.scheduler.start()
        if time_source is not None:
            self.mac.start(time_source)
        self.dodag.start(has_keys)
        if self.chain:
            self.chain.start()

    # The MAC's `UpperLayers`.

    def receive_sixp(self, message: bytes, sender: int) -> None:
        self.sixtop.receive(message, sender)

    def receive_payload(self, payload: bytes, src: bytes, dst: bytes, sender: int) -> None:
        if datagram := self._lowpan.receive(payload, src, dst):
            self.router.receive(datagram, sender, dst == BROADCAST)

    def link_changed(self, neighbor: int) -> None:
        self.dodag.link_changed(neighbor)

    def _route(self, datagram: Datagram, behavior: str | None = None) -> None:
        self.router.send(datagram, None, behavior)

    def _moved(self, old: int | None) -> None:
        dodag, transmitter = self.dodag, self.mac.transmitter
        metric = min(MAX_JOIN_METRIC, dodag.announcement.dag_rank(dodag.rank) - 1)  # RFC 8180, 6.1
        transmitter.beacons.join_metric = None if dodag.id is None else metric
        if dodag.parent == old:
            return
        self.mac.set_parent(dodag.parent)
        self.messages.parent_changed()
        self.scheduler.on_parent(old)
        if old is not None:
            self.router.reroute(transmitter.queues, old)
