"""One mote. It takes the broker's wakes and returns its plans, with no I/O and no clock."""

import random
from typing import TYPE_CHECKING, Any, Final, cast

from channel_broker.protocol import Boot, Plan, Received, Request, Sent, Wake
from node_agent.apps.application import ApplicationFlow
from node_agent.apps.flows import Flow, TimedFlow
from node_agent.apps.traffic import ROOT, FlowPlan
from node_agent.base.addresses import Directory
from node_agent.base.clock import NEVER, SECOND, Clock
from node_agent.base.context import Context
from node_agent.base.learning import Memory
from node_agent.base.log import EventBuffer
from node_agent.base.numbers import as_json
from node_agent.base.refusals import CannotFollow, Refusals
from node_agent.base.settings import rebuild
from node_agent.config import NodeConfig
from node_agent.mac.network import TschNetwork
from node_agent.mac.scanner import Scanner
from node_agent.mac.security import OVERHEAD, LinkSecurity
from node_agent.net.interface import is_link_local
from node_agent.plugins.kinds import APPLICATIONS, OBJECTIVES, ROUTINGS, SCHEDULERS
from node_agent.plugins.registry import Registry
from node_agent.rpl.objectives.interface import AnyObjective
from node_agent.rpl.routing.plan import RoutingPlan
from node_agent.schedulers.host import Host
from node_agent.schedulers.interface import AnyScheduler, check_network
from node_agent.stack import Stack
from node_agent.wire import FrameType, WireError
from node_agent.wire.header_cache import FrameReader, Header

if TYPE_CHECKING:
    from node_agent.join.joining import Joining

_ACK: Final = FrameType.ACK


class Node:
    """It scans until it hears an EB, and then has a `stack` until it loses synchronisation."""

    __slots__ = (
        "_clock", "_configured", "_context", "_events", "_flows", "_joining", "_log", "_news",
        "_objective", "_objective_settings", "_reader", "_refusals", "_routings", "_scanner",
        "_scheduler", "_scheduler_settings", "_security", "_to_host", "_traffic", "config", "stack",
    )  # fmt: skip

    def __init__(self, boot: Boot, registry: Registry) -> None:
        self.config = config = rebuild(NodeConfig, boot["settings"])
        self._scheduler = registry.get(SCHEDULERS, config.scheduler)
        self._scheduler_settings = rebuild(self._scheduler.Settings, config.scheduler_settings)
        self._objective = registry.get(OBJECTIVES, config.rpl.objective)
        self._objective_settings = rebuild(self._objective.Settings, config.objective_settings)
        plans = list(config.routings)
        if config.discard:
            plans.append(RoutingPlan("discard", {"strength": config.discard}, behavior=True))
        self._routings = [(plan, registry.get(ROUTINGS, plan.name)) for plan in plans]
        slotframes = self._scheduler.slotframes(self._scheduler_settings, config.tsch)
        stretch = config.tsch.stretch(slotframes)
        shortcuts = boot.get("shortcuts", True)
        self._clock = clock = Clock(config.tsch.slot_us, boot["slot"], stretch, shortcuts)
        self._events = EventBuffer(config.id, clock)
        self._log = self._events.log
        rng = random.Random(f"{config.seed}/node/{config.id}/{boot['slot']}")
        directory = Directory(config.eui64s)
        self._context = Context(
            config.id,
            config.root,
            directory.eui64(config.id),
            directory,
            clock,
            rng,
            self._log,
            Memory(config.learned),
            shortcuts,
        )
        hardware = self._context.hardware
        hardware.tx_power_dbm, self._news = boot.get("tx_power_dbm", 0.0), hardware.news
        if "battery" in boot:
            hardware.charge_mah, hardware.battery_mah = boot["battery"]
        pan, keys = config.network.pan_id, config.security
        secured = keys is not None or config.join is not None
        self._configured = TschNetwork.configured(pan, config.tsch, OVERHEAD if secured else 0)
        self._refusals = Refusals(self._log, "eb")
        self._security = LinkSecurity(self._context, keys, pan, self._refusals) if secured else None
        self._joining: Joining | None = None
        self._scanner = Scanner(self._context, self.config.tsch)
        self._reader = FrameReader(shortcuts)
        self.stack: Stack | None = None
        self._to_host: list[bytes] | None = [] if boot.get("border_router") else None
        traffic = FlowPlan("", config.traffic, () if config.root else (ROOT,))
        seed = f"{config.seed}/traffic/{config.id}"
        self._traffic = TimedFlow(self._context, traffic, config.roots, seed)
        for at_s, rate_ppm in boot.get("rates", ()):
            self._traffic.change_rate(at_s, rate_ppm)
        self._flows = [self._traffic, *(self._make_flow(plan, registry) for plan in config.flows)]

    def wake(self, message: Wake) -> Plan:
        """Take one message of the broker, and say what the node does until the next."""
        plan: Plan = {"type": "plan"}
        clock, slot = self._clock, message["slot"]
        earlier: Any = message.get("earlier")
        if earlier is not None:
            assert self.stack is not None
            clock.move_to(earlier["slot"] + 1)
            self.stack.mac.sent_routinely()
            if self._events.events:
                plan["earlier_events"] = self._events.take()
        if "cells" in message and self.stack is not None:
            self.stack.mac.listened(cast(Any, message)["cells"])
        if message["type"] == "received":
            clock.move_to(slot + 1)
            try:
                self._receive(message, plan)
            except WireError as error:
                self._reject(error)
        elif message["type"] == "sent":
            self._sent(message)
        elif message["type"] == "timer":
            clock.move_to(slot)
        elif not self._take_other(message, plan):
            return plan

        deadline = NEVER
        for flow in self._flows:
            if flow.due <= clock.now:
                flow.run()
            if flow.due < deadline:
                deadline = flow.due
        if (due := clock.run_timers()) < deadline:
            deadline = due
        if deadline != NEVER:
            plan["timer"] = clock.slot_at(deadline)
        if self.stack is not None:
            self.stack.mac.plan(plan)
        elif self._scanner.listening:
            plan["listen"], self._scanner.listening = self._scanner.listening, None
        if self._security is not None:
            self._secure(self._security, plan)
        if message["type"] == "report":
            self._report()
        if self._events.events:
            plan["events"] = self._events.take()
        if self._news:
            plan.update(self._news)  # type: ignore[typeddict-item]
            self._news.clear()
        if self._to_host:
            plan["to_host"] = self._to_host.copy()
            self._to_host.clear()
        return plan

    def _take_other(self, message: Wake, plan: Plan) -> bool:
        """Take one of the rarer messages. False means that the node's last plan stands."""
        if message["type"] == "rate":
            self._traffic.change_rate(message["at_s"], message["rate_ppm"])
            return False
        if message["type"] == "command":
            return self._command(message, plan)
        self._clock.move_to(message["slot"])
        if message["type"] == "boot" and self.config.root:
            self._start_root()
        elif message["type"] == "gauge":
            self._context.hardware.charge_mah = message["battery"][0]
        elif message["type"] == "from_host":
            assert self.stack is not None and self.stack.border is not None
            if reason := self.stack.border.from_host(message["data"], message["last"]):
                plan["dropped"] = reason
        return True

    def _command(self, message: Request, plan: Plan) -> bool:
        """Give a command to each plug-in that has `on_command`. The first answer counts."""
        stack, now = self.stack, message["slot"] * self._clock.slot_us
        plugins: list[object] = [stack.scheduler, stack.dodag.objectives.chosen] if stack else []
        if stack and stack.chain:
            plugins += stack.chain.plugins
        found = [getattr(plugin, "on_command", None) for plugin in plugins]
        found += [flow.on_command(now) for flow in self._flows]
        if not (hooks := list(filter(callable, found))):
            lacking = "no plug-in that runs on it has a method on_command(self, value)"
            plan["refused"] = lacking if stack else f"it is not synchronised, and {lacking}"
            return False
        self._clock.move_to(message["slot"])
        answers = [answer for hook in hooks if (answer := hook(message["value"])) is not None]
        if answers:
            plan["answer"] = as_json({"answer": answers[0]})["answer"]
        return True

    def _secure(self, security: LinkSecurity, plan: Plan) -> None:
        security.secure_ack(plan)
        if self.stack and "tx" in plan and (planned := self.stack.mac.transmitter.planned):
            frame = planned[0]
            datagram = frame.datagram if frame.kind == "join" else None
            exempt = datagram is not None and is_link_local(datagram.dst)
            security.secure_frame(plan["tx"], self.stack.mac.asn_offset, frame.neighbor, exempt)

    def _reject(self, error: WireError) -> None:
        self._log("frame_rejected", layer=error.layer, offset=error.offset, cause=error.cause)

    def _sent(self, radio: Sent) -> None:
        assert self.stack is not None
        self._clock.move_to(radio["slot"] + 1)
        ack = None
        if answer := radio["ack"]:
            try:
                if self._security:
                    answer = self._security.unsecure_ack(answer)
                ack = self._reader.read(answer) if answer else None
            except WireError as error:
                self._reject(error)
        self.stack.mac.sent(ack)

    def _receive(self, radio: Received, plan: Plan) -> None:
        data = radio["data"]
        if self._security is not None:
            if self._joining is not None and self._joining.receive(radio, plan):
                return
            asn = radio["slot"] + self.stack.mac.asn_offset if self.stack else None
            if (unsecured := self._security.unsecure(data, asn)) is None:
                return
            data = unsecured
        frame = self._reader.read(data)
        if self.stack is None and frame.asn is not None:
            self._join(frame.header, frame.asn - radio["slot"])
        if (sender := frame.header.sender) is None:
            sender = frame.header.sender = self._sender(frame.header)
        if self.stack is not None and sender is not None:
            self.stack.mac.receive(frame, sender, radio, plan)

    def _sender(self, header: Header) -> int | None:
        """The neighbour that sent a frame, unless the frame is to be ignored."""
        if header.type is _ACK or (header.pan != self._configured.pan and header.pan is not None):
            return None
        if header.secured or header.src is None or len(header.src) != 8:
            raise WireError("mac", 0, "secured, or not from an EUI-64")
        own = header.src == self._context.eui64
        return None if own else self._context.directory.name(header.src)

    def _join(self, beacon: Header, asn_offset: int) -> None:
        """Synchronise to an EB, unless it announces what this node cannot follow."""
        if beacon.src is None or len(beacon.src) != 8 or beacon.src == self._context.eui64:
            return
        sender = self._context.directory.name(beacon.src)
        try:
            network = self._configured.learn(beacon, asn_offset)
            check_network(self._scheduler, self._scheduler_settings, network)
        except CannotFollow as refusal:
            self._refusals.log(sender, refusal)
        else:
            self._refusals.clear()
            self._synchronise(network, sender)

    def _start_root(self) -> None:
        dodag = self._synchronise(self._configured, None).dodag
        for at_s in self.config.repairs_s:
            if (wait_s := at_s - self._clock.now / SECOND) >= 0:
                self._clock.timer(dodag.global_repair).start(wait_s)

    def _make_flow(self, plan: FlowPlan, registry: Registry) -> Flow:
        config = self.config
        seed = f"{config.seed}/flow/{plan.name}/{config.id}"
        if plan.application:
            kind = registry.get(APPLICATIONS, plan.application)
            return ApplicationFlow(self._context, plan, config.roots, random.Random(seed), kind)
        return TimedFlow(self._context, plan, config.roots, seed)

    def _make_scheduler(self, host: Host) -> AnyScheduler:
        scheduler = self._scheduler(host, self._scheduler_settings)
        self._context.memory.hand_over(self.config.scheduler, scheduler)
        return scheduler

    def _make_objective(self, host: Host) -> AnyObjective:
        objective = self._objective(host, self._objective_settings)
        self._context.memory.hand_over(self.config.rpl.objective, objective)
        return objective

    def _synchronise(self, network: TschNetwork, time_source: int | None) -> Stack:
        self._clock.cancel_all()
        asn = self._clock.slot + network.asn_offset
        self._log("synchronised", time_source=time_source, asn=asn)
        self.stack = stack = Stack(
            self._context,
            self.config,
            network,
            self._make_scheduler,
            self._make_objective,
            self._routings,
            self._flows,
            self._leave,
            self._to_host,
        )
        config, security = self.config, self._security
        stack.start(time_source, has_keys=security is None or config.security is not None)
        if config.join is not None and security is not None:
            from node_agent.join.joining import Joining  # only here, since it adds two libraries

            layers = stack.mac, stack.router, stack.udp, stack.dodag
            self._joining = Joining(
                self._context,
                config.join,
                network.pan,
                config.security,
                security,
                layers,
                self._leave,
            )
        return stack

    def _leave(self, cause: str) -> None:
        assert self.stack is not None
        self._log("desynchronised", cause=cause, time_source=self.stack.mac.sync.source)
        for packet in self._queued():
            self._log("packet_dropped", packet=packet, reason="desync")
        self.stack = self._joining = None
        if self._security is not None and self.config.security is None:
            self._security.keys = None  # only a new join shows that the next ASN is right
        for flow in self._flows:
            flow.connection = None
        self._clock.cancel_all()
        self._scanner = Scanner(self._context, self.config.tsch)

    def _queued(self) -> list[str]:
        waiting = self.stack.mac.transmitter.queues.everything() if self.stack else []
        return [frame.packet for frame in waiting if frame.packet]

    def _report(self) -> None:
        self._context.memory.finish(self._log)
        dodag = self.stack.dodag if self.stack else None
        self._log(
            "final_state",
            rank=dodag.rank if dodag and dodag.id else None,
            candidates=sorted(dodag.candidates.table) if dodag else [],
            routes=dodag.downward.route_count() if dodag else 0,
            queued=self._queued(),
        )
