"""The fate of every packet.

A lost ACK leaves a copy at both ends, and a routing plug-in may make more, so one node may drop a
packet that another delivers. A packet is lost only when its last copy goes undelivered, and then
for the last reason given.
"""

from collections import Counter, OrderedDict, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Final

from channel_broker.events import DUPLICATE
from channel_broker.protocol import Event
from node_agent.base.packet_names import REPLY, PacketName
from orchestrator.results.delays import Delays

TRAFFIC: Final = "traffic"  # the flow of `[traffic]`
REPLIES: Final = "reply"  # and that of the replies to it
DELIVERED: Final = "delivered"
IN_FLIGHT: Final = "in_flight"
VANISHED = "not_forwarded"  # the next hop acknowledged it and never took it
RECALLED = 16_384  # the latest losses, of which an inferred one may prove wrong

# What happens to a packet. These are numbers, so that no event can have the name of one.
MADE: Final = 0
RELEASED: Final = 1  # a node sends a copy on, or drops it
ARRIVED: Final = 2  # for the first time
LOST: Final = 3
FOUND: Final = 4  # an inferred loss is taken back
SETTLED: Final = 5  # it has arrived, or its loss can no longer be taken back

# A listener takes each event of one name, or each `Packet` to which one of the above happens.
Listener = Callable[[Any], object]
Listeners = Mapping[str | int, Listener]


class Tally:
    """The counts of one flow's packets, or of the replies to them."""

    def __init__(self) -> None:
        # By the node that made them. A `Counter` is slow to write to.
        self.generated: dict[int, int] = defaultdict(int)
        self.delivered: dict[int, int] = defaultdict(int)
        self.total_delay_s: dict[int, float] = defaultdict(float)  # one way
        self.dropped: Counter[tuple[str, int]] = Counter()  # by reason and where
        self.delays = Delays()  # of replies, the round trips
        self.deadline_ms: float | None = None
        self.late = 0


class Packet:
    """A packet, from its `packet_generated` event on."""

    __slots__ = (
        "born", "cause", "destination", "flow", "holders", "hops", "last", "loss", "made_s", "name",
        "node", "outcome", "reply", "source",
    )  # fmt: skip

    def __init__(self, made: Event, born: float) -> None:
        """`born` is when its delay begins: for a reply, when its request was made."""
        self.name: str = made["packet"]
        self.reply = self.name.endswith(REPLY)
        self.flow: str = made.get("flow") or (REPLIES if self.reply else TRAFFIC)
        self.source: int = made["node"]
        self.destination: int | None = made.get("destination")  # None is any root
        if self.flow == REPLIES:
            self.destination = PacketName.parse(self.name).origin
        self.born = born
        self.made_s: float = made["born" if "born" in made else "t"]
        self.last = made  # the latest event that made, released or delivered a copy
        self.holders = [self.source]
        self.hops: dict[int, int] = {}  # to each that took a copy, if `SETTLED` has a listener
        self.outcome = IN_FLIGHT  # or `DELIVERED`, or the reason for its loss
        self.node = self.source  # where it arrived or was lost
        self.loss: tuple[str, int] | None = None  # the last drop of a copy: the reason and the node
        self.cause: Any = None  # of its loss, if a listener works that out


class Ledger:
    """Follows every copy of each packet, and tells `listeners` what happens to the packet."""

    def __init__(self, listeners: dict[str | int, list[Listener]], inferring: bool) -> None:
        """With `inferring`, a lost packet may be found again."""
        self.tallies: defaultdict[str, Tally] = defaultdict(Tally)  # by flow
        self.inferring = inferring
        self._on = [listeners.setdefault(what, []) for what in range(SETTLED + 1)]
        self._open: dict[str, Packet] = {}
        self._lost: OrderedDict[str, Packet] = OrderedDict()
        self._arrived: Packet | None = None  # if the latest delivery was a packet's first
        self.steps: Listeners = {
            "packet_generated": self._generated,
            "packet_received": self._received,
            "packet_copied": self._received,
            "packet_found": self._found,
            "packet_sent": self._let_go,
            "packet_dropped": self._let_go,
            "packet_delivered": self._delivered,
        }

    def powered_off(self, event: Event) -> None:
        """Drop the copies of the node that this event kills or reboots."""
        for packet in list(self._open.values()):
            for _ in range(packet.holders.count(event["node"])):
                self._release(packet, event, "node_killed")

    def unsettled(self) -> Iterator[Packet]:
        """The packets whose loss may yet be taken back, and then those that are on their way."""
        yield from self._lost.values()
        yield from (packet for packet in self._open.values() if packet.outcome == IN_FLIGHT)

    def counts(self, flows: Sequence[str]) -> dict[str, Any]:
        """The counts of these flows together, as the summary has them."""
        generated = delivered = 0
        dropped: Counter[str] = Counter()
        for flow in flows:
            tally = self.tallies[flow]
            generated += sum(tally.generated.values())
            delivered += sum(tally.delivered.values())
            for (reason, _), number in tally.dropped.items():
                dropped[reason] += number
        queued = (p.outcome == IN_FLIGHT and p.flow in flows for p in self._open.values())
        return {
            "generated": generated,
            "delivered": delivered,
            "in_flight": sum(queued),
            "dropped": dict(sorted(dropped.items())),
            "pdr": delivered / generated if generated else None,
        }

    def counts_at(self, node: int, flows: Sequence[str]) -> dict[str, Any]:
        """The packets of these flows that a node made, and those that were lost there."""
        tallies = [self.tallies[flow] for flow in flows]
        delivered = sum(tally.delivered[node] for tally in tallies)
        delay_s = sum(tally.total_delay_s[node] for tally in tallies)
        dropped: Counter[str] = Counter()
        for tally in tallies:
            dropped.update({why: n for (why, where), n in tally.dropped.items() if where == node})
        return {
            "generated": sum(tally.generated[node] for tally in tallies),
            "delivered": delivered,
            "delay_ms": round(delay_s * 1000 / delivered, 3) if delivered else None,
            "dropped": dict(sorted(dropped.items())),
        }

    def _generated(self, event: Event) -> None:
        name = event["packet"]
        if not event.get("counted", True):
            return
        if not name.endswith(REPLY):
            born = event["born"]
        elif "request_born" in event:
            born = event["request_born"]
        elif self._arrived and name == self._arrived.name + REPLY:
            born = self._arrived.born  # a reply follows its request at once
        else:
            self._received(event)  # the reply to a second copy is a second copy
            return
        packet = self._open[name] = Packet(event, born)
        self.tallies[packet.flow].generated[packet.source] += 1
        for listener in self._on[MADE]:
            listener(packet)

    def _received(self, event: Event) -> None:
        if packet := self._open.get(event["packet"]):
            packet.holders.append(event["node"])
            if self._on[SETTLED] and "sender" in event:
                packet.hops[event["node"]] = packet.hops.get(event["sender"], 0) + 1

    def _found(self, event: Event) -> None:
        """A node sends a copy that it was thought not to have."""
        if packet := self._lost.pop(event["packet"], None):
            for listener in self._on[FOUND]:
                listener(packet)
            self.tallies[packet.flow].dropped -= Counter([(packet.outcome, packet.node)])
            self._open[packet.name], packet.outcome, packet.loss = packet, IN_FLIGHT, None
        self._received(event)

    def _let_go(self, event: Event) -> None:
        if packet := self._open.get(event["packet"]):
            packet.last = event
            for listener in self._on[RELEASED]:
                listener(packet)
            self._release(packet, event, event.get("reason"))

    def _delivered(self, event: Event) -> None:
        self._arrived = None
        if (packet := self._open.get(event["packet"])) is None:
            return
        if packet.outcome == IN_FLIGHT:
            self._arrived = packet
            packet.outcome, packet.node, packet.last = DELIVERED, event["node"], event
            tally, delay_s = self.tallies[packet.flow], event["t"] - packet.born
            tally.delivered[packet.source] += 1
            tally.total_delay_s[packet.source] += event["t"] - packet.made_s
            tally.delays.add(delay_s)
            if tally.deadline_ms is not None:
                tally.late += round(delay_s * 1000, 3) > tally.deadline_ms
            for listener in self._on[ARRIVED] + self._on[SETTLED]:
                listener(packet)
        self._release(packet, event, None)

    def _release(self, packet: Packet, event: Event, reason: str | None) -> None:
        node = event["node"]
        if node not in packet.holders:
            return
        packet.holders.remove(node)
        if reason and reason != DUPLICATE:
            packet.loss = reason, node
        if packet.holders:
            return
        del self._open[packet.name]
        if packet.outcome == IN_FLIGHT:
            packet.outcome, packet.node = packet.loss or (VANISHED, node)
            packet.last = event
            self.tallies[packet.flow].dropped[packet.outcome, packet.node] += 1
            for listener in self._on[LOST]:
                listener(packet)
            self._lost[packet.name] = packet
            if len(self._lost) > RECALLED * self.inferring:
                _, packet = self._lost.popitem(last=False)
                for listener in self._on[SETTLED]:
                    listener(packet)
