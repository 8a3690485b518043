"""The decreased rank attack, or sinkhole."""

from dataclasses import dataclass, replace

from node_agent.rpl.routing import Routing, within
from node_agent.wire import Dio

POISON = 0xFFFF


@dataclass(frozen=True)
class RankSettings:
    strength: float = 1  # how much of the way from its rank to the root's it claims

    def __post_init__(self) -> None:
        within(self, strength=(0, 1))


class Rank(Routing[RankSettings]):
    """Advertises a lower rank than it has, so that its neighbours take it as their parent."""

    name = "rank"
    Settings = RankSettings

    def start(self) -> None:
        if self.settings.strength:
            self.node.reset_trickle()

    def stop(self) -> None:
        self.start()  # the neighbours would believe the lie until its next DIO

    def outgoing_dio(self, dio: Dio, neighbor: int | None) -> Dio:
        if dio.rank == POISON:
            return dio
        gain = round(self.settings.strength * (dio.rank - self.node.root_rank))
        return replace(dio, rank=dio.rank - gain)
