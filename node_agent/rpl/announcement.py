"""What a root announces of its DODAG, and every other node repeats (8.1, 6.7.6, 6.7.10)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Final

from node_agent.base.clock import NEVER, SECOND
from node_agent.base.refusals import CannotFollow
from node_agent.rpl import lollipop
from node_agent.rpl.objectives.interface import AnyObjective
from node_agent.rpl.objectives.supported import Supported
from node_agent.rpl.settings import RplSettings
from node_agent.wire import Dio, DodagConfig, MetricContainer, PrefixInfo, UnknownOption, find

INFINITE_RANK: Final = 0xFFFF
# Modes of operation.
NO_DOWNWARD_ROUTES: Final = 0
NON_STORING: Final = 1
STORING: Final = 2
NO_PATH, FOREVER = 0, 0xFF  # lifetimes
LIFETIME, LIFETIME_UNIT_S = 30, 60
# Flags of the DODAG Configuration option (RFC 9035, 3; RFC 9008, 4.1.3).
COMPRESSION, RPI_0X23 = 0x20, 0x10
_FIRST_LOCAL_INSTANCE = 128
_ETX_METRIC = 7


@dataclass(frozen=True)
class Announcement:
    """One version of one DODAG."""

    instance: int
    dodag_id: bytes
    version: int
    grounded: bool
    preference: int
    mop: int
    config: DodagConfig
    prefix: PrefixInfo | None

    @staticmethod
    def configured(
        settings: RplSettings, objective: AnyObjective, address: bytes, stretch: float, lorh: bool
    ) -> "Announcement":
        """The DODAG that a root with this address starts."""
        limit = settings.max_rank_increase
        config = DodagConfig(
            interval_doublings=settings.dio_doublings,
            interval_min=settings.dio_interval_min,
            redundancy=settings.dio_redundancy,
            max_rank_increase=objective.root_max_rank_increase if limit is None else limit,
            min_hop_rank_increase=objective.root_min_hop_rank_increase,
            ocp=objective.code_point,
            default_lifetime=LIFETIME,
            lifetime_unit=min(0xFFFF, round(LIFETIME_UNIT_S * stretch)),
            flags=COMPRESSION if lorh else 0,
        )
        mop = STORING if settings.mode == "storing" else NON_STORING
        prefix = PrefixInfo(address[:8] + bytes(8))
        return Announcement(
            settings.instance, address, lollipop.INITIAL, True, 0, mop, config, prefix
        )

    @staticmethod
    def heard(
        dio: Dio, known: "Announcement | None", assumed: DodagConfig, objectives: Supported
    ) -> "Announcement":
        """A DIO's DODAG. `known` gives the options that this DIO leaves out. May `CannotFollow`."""
        config = find(dio.options, DodagConfig) or (known.config if known else assumed)
        prefix = _usable_prefix(dio) or (known.prefix if known else None)
        _check_metrics(dio)
        flags = dio.grounded, dio.preference, dio.mop
        fields = dio.instance, dio.dodag_id, dio.version, *flags, config, prefix
        if known is not None and fields == known._fields:
            return known
        heard = Announcement(*fields)
        heard._check(objectives)
        return heard

    @cached_property
    def _fields(self) -> tuple[object, ...]:
        flags = self.grounded, self.preference, self.mop
        return self.instance, self.dodag_id, self.version, *flags, self.config, self.prefix

    @cached_property
    def key(self) -> tuple[int, bytes]:
        """What names the DODAG in all its versions."""
        return self.instance, self.dodag_id

    def dag_rank(self, rank: int) -> int:
        """The part of a rank that is compared (3.5.1)."""
        return rank // self.config.min_hop_rank_increase

    def expiry(self, lifetime: int, now: int) -> int:
        """When a route with this Path Lifetime ends, in µs."""
        return NEVER if lifetime == FOREVER else now + lifetime * self.config.lifetime_unit * SECOND

    def dio(self, rank: int, dtsn: int, address: bytes, others: Sequence[UnknownOption]) -> Dio:
        """The DIO of the node with this address."""
        prefix = self.prefix
        if prefix and prefix.router_address:
            prefix = replace(prefix, prefix=address)
        passed_on = (prefix,) if prefix and not prefix.on_link else ()
        flags = self.grounded, self.mop, self.preference
        options = self.config, *passed_on, *others
        return Dio(self.instance, self.version, rank, dtsn, self.dodag_id, *flags, options)

    def _check(self, objectives: Supported) -> None:
        config = self.config
        if self.instance >= _FIRST_LOCAL_INSTANCE:
            raise CannotFollow("instance", f"is in the local RPL instance {self.instance}")
        if self.mop > STORING:
            raise CannotFollow("mode", f"has RPL's mode of operation {self.mop}, not 0, 1 or 2")
        if config.ocp not in objectives:
            raise CannotFollow(
                "objective", f"has the objective code point {config.ocp}, not OF0's or MRHOF's"
            )
        lifetime = config.default_lifetime * config.lifetime_unit
        if not config.min_hop_rank_increase or (self.mop != NO_DOWNWARD_ROUTES and not lifetime):
            raise CannotFollow("configuration", "has a MinHopRankIncrease or a route lifetime of 0")


def _usable_prefix(dio: Dio) -> PrefixInfo | None:
    """The first from which an address can be formed, without its sender's own address."""
    for option in dio.options:
        if type(option) is PrefixInfo and option.autonomous and option.length == 64:
            if option.prefix[0] >= 0xFE or not any(option.prefix[:8]):  # multicast or link-local
                continue
            if option.router_address:
                return replace(option, prefix=option.prefix[:8] + bytes(8))
            return option
    return None


def _check_metrics(dio: Dio) -> None:
    container = find(dio.options, MetricContainer)
    for metric in container.metrics if container else ():
        if metric.type != _ETX_METRIC:
            raise CannotFollow("objective", f"routes by the metric of type {metric.type}, not ETX")
