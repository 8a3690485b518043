"""When this node sends Enhanced Beacons, and what they hold."""

from typing import Final

from node_agent.base.clock import SECOND
from node_agent.base.context import Context
from node_agent.mac import frames
from node_agent.mac.hooks import CellPolicy
from node_agent.mac.network import TschNetwork
from node_agent.mac.queues import Outgoing
from node_agent.mac.schedule import Schedule
from node_agent.wire.header_cache import BeaconTemplate

MIN_JITTER: Final = 0.75


class Beacons:
    """Times and builds EBs. Each is planned ahead, not queued by a timer, which saves a wake."""

    __slots__ = (
        "_clock", "_context", "_due", "_network", "_random", "_schedule", "_scheduler", "_template",
        "_usual_period_us", "due_asn", "frame", "join_metric",
    )  # fmt: skip

    def __init__(
        self, context: Context, network: TschNetwork, schedule: Schedule, scheduler: CellPolicy
    ) -> None:
        self.frame = Outgoing("eb", None)
        self._context, self._schedule, self._scheduler = context, schedule, scheduler
        self._network, self._clock = network, context.clock
        self._usual_period_us: float = network.settings.eb_period_s * SECOND
        self._random = context.rng.random
        self.join_metric: int | None = None  # with None, no EB is sent
        self._due = 0  # in µs
        self.due_asn: int | None = None  # as `due` last gave it
        self._template: tuple[object, BeaconTemplate] | None = None  # with what it was made from

    def due(self) -> int | None:
        """The ASN from which an EB waits for a cell."""
        if self.join_metric is None or not self._scheduler.advertises():
            self.due_asn = None
        elif self.due_asn is None:
            self._set_due(self._clock.now + int(self._random() * self._period_us()))
        return self.due_asn

    def earliest_after(self) -> int:
        """The earliest ASN that `sent` could draw for the EB after the one that is due."""
        # A scheduler that thins its EBs may stop before that one is sent.
        period, usual = self._period_us(), self._usual_period_us
        wait = int((period if period < usual else usual) * MIN_JITTER)
        return self._clock.slot_at(self._due + wait) + self._network.asn_offset

    def hurry(self) -> None:
        self._set_due(self._clock.now)

    def sent(self) -> None:
        due, period, now, draw = self._due, self._period_us(), self._clock.now, self._random
        while due < now:  # none is made while one waits
            due += int(period * (MIN_JITTER + (1 - MIN_JITTER) * draw()))
        self._set_due(due)

    def encode(self, asn: int) -> bytes:
        assert self.join_metric is not None
        vendor = tuple(self._scheduler.beacon_ies())
        content = tuple(self._scheduler.advertised_cells()), self._schedule.lengths, vendor
        if self._template is None or self._template[0] != content or not self._context.shortcuts:
            made = frames.enhanced_beacon(self._context.eui64, self._network, *content)
            self._template = content, made
        return self._template[1].emit(asn, self.join_metric)

    def _set_due(self, instant: int) -> None:
        self._due, self.due_asn = instant, self._clock.slot_at(instant) + self._network.asn_offset

    def _period_us(self) -> float:
        period: float = self._scheduler.beacon_period_s() * SECOND
        return self._clock.slot_us if period < self._clock.slot_us else period
