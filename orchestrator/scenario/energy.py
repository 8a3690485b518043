"""The `[energy]` table, and common radios' currents. `docs/guides/energy.md` has the sources."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from channel_broker.battery import EnergySpec, current_at
from node_agent.base.settings import within


class Profile(NamedTuple):
    """A radio's currents, in mA."""

    rx_ma: float
    sleep_ma: float
    tx_ma: Mapping[int, float]  # by dBm


PROFILES = {
    "cc2538": Profile(20, 0.0013, {0: 24}),
    "cc2420": Profile(
        18.8, 0.023, {-25: 8.8, -15: 9.9, -10: 11, -7: 12.8, -5: 14, -3: 15.4, -1: 16.7, 0: 17.4}
    ),
    "cc2650": Profile(5.9, 0.001, {0: 6.1, 5: 9.1}),
    "nrf52840": Profile(
        4.6,
        0.00316,
        {-40: 2.3, -20: 2.7, -16: 2.8, -12: 3, -8: 3.3, -4: 3.1, 0: 4.8, 4: 9.6, 8: 14.8},
    ),
}
_CURRENT = 0, 10_000


@dataclass(frozen=True)
class Energy:
    """`tx_ma` is the current at 0 dBm. At other powers it follows the profile in proportion."""

    profile: Literal[*PROFILES] = "cc2538"  # type: ignore[valid-type]
    rx_ma: float = 20
    tx_ma: float = 24
    sleep_ma: float = 0.0013
    cpu_ma: float = 0
    harvest_ma: float = 0
    battery_mah: float = 2200
    mains: bool | None = None  # by default, on a root

    def __post_init__(self) -> None:
        within(self, rx_ma=_CURRENT, tx_ma=_CURRENT, sleep_ma=_CURRENT, cpu_ma=_CURRENT)
        within(self, harvest_ma=_CURRENT, battery_mah=(0.001, 10_000_000))

    def on_mains(self, root: bool) -> bool:
        return root if self.mains is None else self.mains

    def tx_ma_at(self, dbm: float) -> float:
        return current_at(self._levels(), dbm)

    def spec(self, root: bool) -> EnergySpec:
        """As the broker is told it."""
        return {
            "battery_mah": None if self.on_mains(root) else self.battery_mah,
            "rx_ma": self.rx_ma,
            "sleep_ma": self.sleep_ma,
            "tx_ma": self._levels(),
            "steady_ma": self.cpu_ma - self.harvest_ma,
        }

    def _levels(self) -> list[tuple[float, float]]:
        levels = PROFILES[self.profile].tx_ma
        return [(dbm, self.tx_ma * (ma / levels[0])) for dbm, ma in levels.items()]


def with_profile(table: Any) -> Any:
    """A table as it is written, with the currents that it lacks from the profile that it names."""
    match table:
        case {"profile": str(name)} if name in PROFILES:
            rx_ma, sleep_ma, tx_ma = PROFILES[name]
            return {"rx_ma": rx_ma, "tx_ma": tx_ma[0], "sleep_ma": sleep_ma, **table}
    return table
