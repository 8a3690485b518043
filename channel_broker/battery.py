"""Each node's battery, and when to look at it next.

A battery cannot be empty before its charge would last at the node's greatest current. So it is
read only then, or when a plug-in's gauge is due.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Final, TypedDict

from channel_broker.station import Radio

_HOUR_US: Final = 3.6e9
GAUGE_STEP: Final = 0.01  # of the capacity: a node is told when its charge has moved by this
_GAUGE_US: Final = 10_000_000  # the least time between two readings for that


class EnergySpec(TypedDict):
    """A node's supply and currents. `tx_ma` has pairs of dBm and mA, the weakest first."""

    battery_mah: float | None  # None on mains power
    rx_ma: float
    sleep_ma: float
    tx_ma: Sequence[Sequence[float]]
    steady_ma: float  # the CPU's, less the harvest


def current_at(levels: Sequence[Sequence[float]], dbm: float) -> float:
    """The current for a transmit power, on the straight line between the levels around it."""
    for (low, low_ma), (high, high_ma) in pairwise(levels):
        if low < dbm < high:
            return low_ma + (high_ma - low_ma) * (dbm - low) / (high - low)
    return min(levels, key=lambda level: abs(level[0] - dbm))[1]


class Battery:
    """Charges are in mA times µs. `left` is as of the last `read`."""

    __slots__ = (
        "_read_at", "_rx_us", "_sending", "_slot_us", "_spec", "_told", "_tx_drawn", "_tx_ma",
        "_tx_us", "capacity", "due", "left", "radio", "varies",
    )  # fmt: skip

    def __init__(self, spec: EnergySpec, radio: Radio, slot_us: int, dbm: float) -> None:
        self._spec, self.radio, self._slot_us = spec, radio, slot_us
        mah = spec["battery_mah"]
        self.capacity = self.left = self._told = math.inf if mah is None else mah * _HOUR_US
        self._tx_ma = current_at(spec["tx_ma"], dbm)
        self.varies = False  # whether that has ever changed
        self.due = -1  # the slot of the next reading, if there is one
        self._sending, self._tx_us = 0.0, 0  # drawn for sending, up to that much of `radio.tx_us`
        self._tx_drawn, self._rx_us, self._read_at = 0.0, 0, 0  # at the last reading

    @property
    def gauge(self) -> tuple[float, float]:
        """The charge left and the capacity, in mAh."""
        return self.left / _HOUR_US, self.capacity / _HOUR_US

    def sending_charge(self) -> float:
        """All that it has given for sending."""
        return self._sending + (self.radio.tx_us - self._tx_us) * self._tx_ma

    def set_power(self, dbm: float) -> None:
        """Take the current of another transmit power from now on."""
        if (tx_ma := current_at(self._spec["tx_ma"], dbm)) != self._tx_ma:
            self._sending, self._tx_us = self.sending_charge(), self.radio.tx_us
            self._tx_ma, self.varies = tx_ma, True

    def switch_on(self, slot: int) -> None:
        """The node boots. An empty battery is replaced."""
        self._read_at = slot
        if self.left <= 0:
            self.left = self.capacity
        self.read(slot)
        self._told = self.left

    def read(self, slot: int) -> bool:
        """Bring `left` and `due` up to this slot. Returns whether the node is to be told."""
        if self.capacity == math.inf:
            return False
        spec, radio, sleep_ma = self._spec, self.radio, self._spec["sleep_ma"]
        radio.count_listening(slot)
        tx_drawn = self.sending_charge() - radio.tx_us * sleep_ma
        drawn = (slot - self._read_at) * self._slot_us * (sleep_ma + spec["steady_ma"])
        drawn += (
            tx_drawn - self._tx_drawn + (radio.rx_us - self._rx_us) * (spec["rx_ma"] - sleep_ma)
        )
        self._tx_drawn, self._rx_us, self._read_at = tx_drawn, radio.rx_us, slot
        self.left = min(self.capacity, self.left - drawn)
        most_ma = max(spec["rx_ma"], sleep_ma, *(ma for _, ma in spec["tx_ma"])) + spec["steady_ma"]
        step = GAUGE_STEP * self.capacity
        self.due = -1
        if most_ma > 0:
            wait_us = min(self.left / most_ma, max(_GAUGE_US, step / most_ma))
            self.due = slot + max(1, math.ceil(min(wait_us, 1e18) / self._slot_us))
        if abs(self.left - self._told) < step:
            return False
        self._told = self.left
        return True
