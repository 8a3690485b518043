"""The inline transport, with radios that a test can borrow to send frames of its own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from channel_broker.protocol import CHANNELS, Plan, Received, Transmission, Wake
from channel_broker.slot_broker import SlotBroker
from node_agent.firmware import Image
from node_agent.plugins.registry import Registry
from node_agent.runtime.mote import AnyMote
from orchestrator.launch.inline_transport import InlineTransport
from orchestrator.testing.sniffed import Sniffed


@dataclass(eq=False)
class Injection:
    """A frame for `slot` on `channel`, or for the first time from then that `listener` can hear."""

    sender: int
    encode: Callable[[int], bytes]  # given the ASN
    slot: int
    channel: int | None = None
    listener: int | None = None
    replay: bool = False
    late_us: int = 0  # by the listener's clock
    sent: Sniffed | None = None


class TestTransport(InlineTransport):
    def __init__(self, registry: Registry, firmware: Mapping[int, Image]) -> None:
        super().__init__(registry, firmware)
        self.scripted: dict[int, Callable[[Received], bytes | None]] = {}  # each gives its ACK
        self.guests: dict[int, AnyMote] = {}  # each plays a node in place of our stack
        self.waiting: list[Injection] = []
        self.sending: dict[int, Injection] = {}
        self.held: dict[int, bytes] = {}  # an ACK to give in place of waking the node
        self._plans: dict[int, Plan] = {}  # each node's own next transmission and timer

    def start(self, nodes: Sequence[int]) -> None:
        super().start(nodes)
        self.motes |= {node: self.guests[node] for node in nodes if node in self.guests}

    def inject(self, broker: SlotBroker) -> None:
        """Give the coming slot to the waiting frames that can use it."""
        slot, stations = broker.slot, broker.stations
        due = [each for each in self.waiting if each.slot <= slot]
        # The slot's timers come first, since they can change who sends and who listens.
        timers = [node for node in sorted(stations) if due and stations[node].timer_slot == slot]
        if timers:
            broker.wake([(node, {"type": "timer", "slot": slot}) for node in timers])
        for injection in due:
            sender, listener = stations[injection.sender], injection.listener
            if not sender.alive or (
                injection.replay and listener is not None and not stations[listener].alive
            ):
                self.waiting.remove(injection)
            elif sender.tx_slot != slot and (channel := self._channel(broker, injection)):
                self.waiting.remove(injection)
                injection.channel, self.sending[sender.id] = channel, injection
                if listener is not None and sender.id in self.scripted:
                    behind_us = stations[listener].late_us(slot) - sender.late_us(slot)
                    sender.adjust(round(behind_us) + injection.late_us)
                broker.wake([(sender.id, {"type": "timer", "slot": slot})])

    def exchange(self, wakes: list[tuple[int, Wake]]) -> list[Plan]:
        return [self._wake(node, message) for node, message in wakes]

    def _wake(self, node: int, message: Wake) -> Plan:
        plan = self._plans.get(node, {"type": "plan"})
        if injection := self.sending.get(node):
            if message["type"] == "sent":
                del self.sending[node]
                return plan
            slot = message["slot"]
            assert injection.channel is not None
            tx = Transmission(slot=slot, channel=injection.channel, data=injection.encode(slot))
            return {**plan, "tx": tx}
        if node in self.held:
            return {**plan, "ack": self.held.pop(node)}
        if node in self.scripted:
            ack = self.scripted[node](message) if message["type"] == "received" else None
            return {**plan, "ack": ack} if ack else plan
        (plan,) = super().exchange([(node, message)])
        if "refused" in plan or message["type"] == "read":  # its last plan stands
            return plan
        kept = self._plans[node] = {"type": "plan"}
        if "tx" in plan:
            plan["tx"].pop("routine", None)  # a test may look at the node in any slot
            kept["tx"] = plan["tx"]
        if "timer" in plan:
            kept["timer"] = plan["timer"]
        return plan

    def _channel(self, broker: SlotBroker, injection: Injection) -> int | None:
        """Where the listener listens now, unless it or a node within two hops sends there."""
        if injection.listener is None:
            return injection.channel
        slot, stations, reach = broker.slot, broker.stations, broker.medium.reach
        listener = stations[injection.listener]
        channel = CHANNELS[0] if listener.id in self.scripted else listener.channel_at(slot)
        if channel is None or listener.tx_slot == slot or injection.channel not in (None, channel):
            return None
        near = {
            far for node in reach(listener.id, channel) for far in (node, *reach(node, channel))
        }
        for node in near:
            tx = stations[node].tx
            if tx and (tx["slot"], tx["channel"]) == (slot, channel):
                return None
        return channel
