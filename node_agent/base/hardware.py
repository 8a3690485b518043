"""A node's battery and transmit power, and how a plug-in reaches them."""

import math

from channel_broker.protocol import TX_POWER_DBM
from node_agent.base.metrics import Measuring
from node_agent.base.numbers import plain


class Hardware:
    """What outlasts a loss of synchronisation. `news` are for the next plan."""

    __slots__ = ("battery_mah", "charge_mah", "news", "tx_power_dbm")

    def __init__(self) -> None:
        self.charge_mah = self.battery_mah = math.inf
        self.tx_power_dbm = 0.0
        self.news: dict[str, object] = {}


class Powered(Measuring):
    """The part of every plug-in's `self.node` that has the battery and the radio's power."""

    _hardware: Hardware

    @property
    def charge_mah(self) -> float:
        """What was left in the battery at its last reading: infinity on mains power."""
        return self._hardware.charge_mah

    @property
    def battery_mah(self) -> float:
        """The battery's capacity: infinity on mains power."""
        return self._hardware.battery_mah

    @property
    def tx_power_dbm(self) -> float:
        """The transmit power. A new value holds from the next slot until the node reboots."""
        return self._hardware.tx_power_dbm

    @tx_power_dbm.setter
    def tx_power_dbm(self, dbm: float) -> None:
        (low, high), number = TX_POWER_DBM, plain(dbm)
        if not (isinstance(number, int | float) and low <= number <= high):
            raise ValueError(f"tx_power_dbm must be from {low} to {high}, not {dbm!r}")
        if number != self._hardware.tx_power_dbm:
            self._hardware.tx_power_dbm = self._hardware.news["tx_power_dbm"] = float(number)
            self._log("tx_power_changed", dbm=float(number))
