"""Routine outcomes: a node is not woken to hear that its frame has fared as it expected.

The invariant: the skipped wake would have ended the planned frame, and done nothing else. It would
have started no timer, queued no frame, and left the cells, the clock and the parent as they were.
And the node is woken no later than the first slot in which it could have sent another frame.

So this file foresees what other code will do, and has to change with it:

- `_expected_ack` mirrors `Tsch.sent` and `Transmitter.sent`;
- `is_perfect` mirrors `LinkStats.sample`;
- `_next_chance` mirrors `Transmitter.plan`. To wake too early is safe, and too late is not.
"""

from channel_broker.protocol import Plan, Transmission
from node_agent.base.context import Context
from node_agent.mac.frames import enhanced_ack
from node_agent.mac.link_stats import ETX_UNIT, LinkStats
from node_agent.mac.network import TschNetwork
from node_agent.mac.queues import Outgoing
from node_agent.mac.sync import Sync
from node_agent.mac.transmitter import Transmitter
from node_agent.wire.header_cache import FrameTemplate, cached


class RoutineOutcomes:
    """Tells the broker which outcome of one node's planned frame needs no wake."""

    __slots__ = (
        "_acks", "_asn_offset", "_context", "_links", "_network", "_slot_us", "_sync",
        "_transmitter",
    )  # fmt: skip

    def __init__(
        self,
        context: Context,
        network: TschNetwork,
        transmitter: Transmitter,
        links: LinkStats,
        sync: Sync,
    ) -> None:
        self._slot_us, self._asn_offset = context.clock.slot_us, network.asn_offset
        self._transmitter, self._links, self._sync = transmitter, links, sync
        self._context, self._network = context, network
        self._acks: dict[int, FrameTemplate] = {}  # by neighbour

    def foresee(self, plan: Plan, tx: Transmission, timer: int) -> None:
        """Add any routine outcome of `tx` to the plan, with the timer that then wakes the node."""
        assert self._transmitter.planned is not None
        frame, after = self._transmitter.planned[0], tx["slot"] + 1
        if timer > after and (ack := self._expected_ack(frame, after)) is not None:
            tx["routine"], plan["timer"] = ack, self._next_chance(frame, after, timer)

    def _expected_ack(self, frame: Outgoing, slot: int) -> bytes | None:
        """The answer just before `slot` that would only end the frame: empty for a broadcast."""
        if frame.kind == "eb":
            return b""
        if len(frame.payloads) != 1 or frame.attempts or frame.pending or self._transmitter.burst:
            return None
        if frame.neighbor is None:
            return b""
        if frame.kind != "data" or not self._sync.exact:
            return None
        if not is_perfect(self._links, frame.neighbor, slot * self._slot_us):
            return None
        return (self._acks.get(frame.neighbor) or self._ack_of(frame.neighbor)).emit(frame.seq)

    def _ack_of(self, neighbor: int) -> FrameTemplate:
        context, network = self._context, self._network
        src = context.directory.eui64(neighbor) if network.settings.ack_source else None
        ack = enhanced_ack(network.pan, context.eui64, 0, 0, (), src)
        return cached(self._acks, neighbor, FrameTemplate(ack))

    def _next_chance(self, gone: Outgoing, first_slot: int, timer: int) -> int:
        """The first slot that could carry a frame after `gone`, or `timer` if that is earlier."""
        transmitter, asn = self._transmitter, first_slot + self._asn_offset
        search, beacons = transmitter.search, transmitter.beacons
        if (chance := transmitter.no_beacon_before) < asn:
            chance = timer + self._asn_offset
            if (due := beacons.due_asn) is not None:
                due = beacons.earliest_after() if gone.kind == "eb" else due
                if due < chance:
                    chance = search.earliest(beacons.frame, due if due > asn else asn, chance)
        for queue in transmitter.queues.busy.values():
            for line in queue.sixp, queue.frames:
                if line and (line[0] is not gone or len(line) > 1):
                    chance = search.earliest(line[1 if line[0] is gone else 0], asn, chance)
        return chance - self._asn_offset


def is_perfect(links: LinkStats, neighbor: int, instant: int) -> bool:
    """Whether an ACK for a first attempt, at that instant, would leave the link's state alone."""
    link = links.table.get(neighbor)
    return link is not None and link.etx == ETX_UNIT and instant < link.fresh_until
