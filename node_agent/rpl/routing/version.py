"""The version number attack."""

from dataclasses import dataclass, replace

from node_agent.rpl import lollipop
from node_agent.rpl.routing import Routing, within
from node_agent.wire import Dio


@dataclass(frozen=True)
class VersionSettings:
    strength: float = 1  # new versions a minute

    def __post_init__(self) -> None:
        within(self, strength=(0, 60))


class Version(Routing[VersionSettings]):
    """Advertises the DODAG's next version, as only a root may, so that all rebuild their routes."""

    name = "version"
    Settings = VersionSettings

    def start(self) -> None:
        self._claimed: int | None = None
        self._timer = self.node.timer(self._claim)
        if self.settings.strength:
            self._claim()

    def outgoing_dio(self, dio: Dio, neighbor: int | None) -> Dio:
        if self._claimed is None or not lollipop.greater(self._claimed, dio.version):
            return dio
        return replace(dio, version=self._claimed)

    def _claim(self) -> None:
        if (version := self.node.version) is not None:
            self._claimed = lollipop.increment(version)
            self.node.send_dio()
            self.node.reset_trickle()
        self._timer.start(60 / self.settings.strength)
