"""The fate of every packet.

A lost ACK leaves a copy at both ends, so one node may drop a packet that another delivers. A
packet is lost only when its last copy goes undelivered, and then for the last reason given.
"""

import math
from array import array
from collections import Counter, OrderedDict, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from channel_broker.protocol import Event
from node_agent.base.packet_names import REPLY, flow_of, is_reply, reply_flow

# The next hop acknowledged it and never took it: a failed reassembly, say.
VANISHED = "not_forwarded"
DELIVERED, IN_FLIGHT = "delivered", "in_flight"
RECALLED = 16_384  # the latest losses, of which an inferred one may prove wrong


def origin_of(packet: str) -> int:
    return int(packet.partition(":")[0])


def is_traffic(packet: str) -> bool:
    """Whether it is one that `[traffic]` sends to a root: no reply, and no flow's."""
    return packet.count(":") == 1 and not packet.endswith(REPLY)


class Fate(NamedTuple):
    generated: Event  # its `packet_generated`
    outcome: str  # `DELIVERED`, `IN_FLIGHT` or the reason for its loss
    node: int | None  # where it arrived or was lost
    hops: int
    arrived_s: float | None = None


@dataclass(slots=True)
class _Packet:
    generated: Event
    tally: "Tally"
    origin: int
    born: float
    holders: list[int]
    delivered: bool = False
    loss: tuple[str, int] | None = None  # the reason and the node
    hops: dict[int, int] | None = None  # to each node that took a copy, if the ledger is followed

    def fate(self, outcome: str, node: int | None, arrived_s: float | None = None) -> Fate:
        reached = self.hops or {}
        hops = max(reached.values(), default=0) if node is None else reached.get(node, 0)
        return Fate(self.generated, outcome, node, hops, arrived_s)


@dataclass
class Tally:
    """The packets of `[traffic]` or of one flow, or the replies to them."""

    # By origin. A `Counter` is slow to write to.
    generated: dict[int, int] = field(default_factory=lambda: defaultdict(int))
    delivered: dict[int, int] = field(default_factory=lambda: defaultdict(int))
    dropped: Counter[tuple[str, int]] = field(default_factory=Counter)  # by reason and where
    delays_s: "array[float]" = field(default_factory=lambda: array("d"))
    total_delay_s: dict[int, float] = field(default_factory=lambda: defaultdict(float))  # by origin
    first_lost: str | None = None

    def reasons(self) -> dict[str, int]:
        totals: Counter[str] = Counter()
        for (reason, _), count in self.dropped.items():
            totals[reason] += count
        return dict(sorted(totals.items()))


class Ledger:
    def __init__(self, inferring: bool = False) -> None:
        """With `inferring`, a lost packet may be found again."""
        self.up, self.down = Tally(), Tally()
        self.flows: defaultdict[str, Tally] = defaultdict(Tally)
        self._lost: OrderedDict[str, _Packet] | None = OrderedDict() if inferring else None
        self._open: dict[str, _Packet] = {}
        # If the latest delivery was a packet's first: its name, origin and time of birth.
        self.arrived: tuple[str, int, float] | None = None
        # Takes each packet of `[traffic]` as it is lost, with the reason and the node.
        self.on_loss: Callable[[str, str, int], object] | None = None
        self._follower: Callable[[Fate], object] | None = None

    def follow(self, follower: Callable[[Fate], object]) -> None:
        """Give `follower` each fate once it is certain, in place of keeping `delays_s`."""
        self._follower = follower

    def remaining(self) -> Iterator[Fate]:
        """At the end: the fates that the follower has not been given."""
        lost = self._lost.values() if self._lost else ()
        yield from (packet.fate(*packet.loss) for packet in lost if packet.loss)
        yield from (p.fate(IN_FLIGHT, None) for p in self._open.values() if not p.delivered)

    def generated(self, event: Event) -> None:
        name = event["packet"]
        if not event.get("counted", True):
            return
        reply = is_reply(name)
        if not reply:
            born = event["born"]
        elif "request_born" in event:
            born = event["request_born"]
        elif self.arrived and name == self.arrived[0] + REPLY:
            born = self.arrived[2]  # a reply follows its request at once: time the round trip
        else:
            # The reply to a second copy is a second copy.
            self.received(event)
            return
        tally, origin = self.down if reply else self.up, origin_of(name)
        if flow := flow_of(name):
            tally = self.flows[reply_flow(flow) if reply else flow]
        packet = self._open[name] = _Packet(event, tally, origin, born, [event["node"]])
        if self._follower:
            packet.hops = {}
        tally.generated[origin] += 1

    def received(self, event: Event) -> None:
        if packet := self._open.get(event["packet"]):
            packet.holders.append(event["node"])
            if packet.hops is not None and "sender" in event:
                packet.hops[event["node"]] = packet.hops.get(event["sender"], 0) + 1

    def found(self, event: Event) -> None:
        """A node sends a copy that it was thought not to have."""
        name = event["packet"]
        if self._lost and (packet := self._lost.pop(name, None)):
            assert packet.loss is not None
            if packet.tally.first_lost == name:
                packet.tally.first_lost = None
            dropped = packet.tally.dropped
            dropped[packet.loss] -= 1
            if dropped[packet.loss] <= 0:
                del dropped[packet.loss]
            self._open[name], packet.loss = packet, None
        self.received(event)

    def sent(self, event: Event) -> None:
        self._release(event["packet"], event["node"], None)

    def dropped(self, event: Event) -> None:
        self._release(event["packet"], event["node"], event["reason"])

    def delivered(self, event: Event) -> None:
        name, self.arrived = event["packet"], None
        packet = self._open.get(name)
        if packet is None:
            return
        if not packet.delivered:
            packet.delivered, self.arrived = True, (name, packet.origin, packet.born)
            tally = packet.tally
            origin, delay_s = packet.origin, event["t"] - packet.born
            tally.delivered[origin] += 1
            tally.total_delay_s[origin] += delay_s
            if self._follower:
                self._follower(packet.fate(DELIVERED, event["node"], event["t"]))
            else:
                tally.delays_s.append(delay_s)
        self._release(name, event["node"], None)

    def node_died(self, node: int) -> None:
        for name, packet in list(self._open.items()):
            for _ in range(packet.holders.count(node)):
                self._release(name, node, "node_killed")

    def in_flight(self, tally: Tally) -> list[str]:
        return [n for n, p in self._open.items() if not p.delivered and p.tally is tally]

    def fates(self, tally: Tally) -> dict[str, Any]:
        """The counts of one of its tallies, as the summary has them."""
        generated, delivered = sum(tally.generated.values()), sum(tally.delivered.values())
        return {
            "generated": generated,
            "delivered": delivered,
            "in_flight": len(self.in_flight(tally)),
            "dropped": tally.reasons(),
            "pdr": delivered / generated if generated else None,
        }

    def _release(self, name: str, node: int, reason: str | None) -> None:
        packet = self._open.get(name)
        if packet is None or node not in packet.holders:
            return
        packet.holders.remove(node)
        if reason:
            packet.loss = reason, node
        if not packet.holders:
            del self._open[name]
            if not packet.delivered:
                packet.loss = packet.loss or (VANISHED, node)
                packet.tally.dropped[packet.loss] += 1
                packet.tally.first_lost = packet.tally.first_lost or name
                self._remember(name, packet)
                if self.on_loss and packet.tally is self.up:
                    self.on_loss(name, *packet.loss)

    def _remember(self, name: str, packet: _Packet) -> None:
        """A loss is certain once it can no longer be taken back."""
        if self._lost is not None:
            self._lost[name] = packet
            if len(self._lost) <= RECALLED:
                return
            _, packet = self._lost.popitem(last=False)
        if self._follower and packet.loss:
            self._follower(packet.fate(*packet.loss))


def distribution_ms(seconds: Sequence[float]) -> dict[str, float | None]:
    """The mean and the nearest-rank percentiles."""
    shares = {"p50": 0.5, "p95": 0.95, "p99": 0.99, "max": 1}
    if not seconds:
        return dict.fromkeys(("mean", *shares))
    ordered = sorted(seconds)
    values = {key: ordered[math.ceil(share * len(ordered)) - 1] for key, share in shares.items()}
    values = {"mean": math.fsum(ordered) / len(ordered), **values}
    return {key: round(value * 1000, 3) for key, value in values.items()}
