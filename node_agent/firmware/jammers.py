"""Has firmware read the jammers in its signal strength, for a CCA or a sample of the noise."""

import ctypes
from collections.abc import Callable, Sequence
from typing import Any

from channel_broker.noise import Bursts
from channel_broker.protocol import SensedJammer
from node_agent.firmware.image import Image
from node_agent.firmware.library import Library

_DRIVER = "cooja_radio_driver"
_SET_VALUE = 11  # its place among the functions of Contiki-NG's `struct radio_driver`
_Setter = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int, ctypes.c_int)


class Jammers:
    """Those that reach one mote."""

    def __init__(self, sensed: Sequence[SensedJammer]) -> None:
        self._all = [
            (frozenset(each["channels"]), each["dbm"], Bursts(*each["bursts"])) for each in sensed
        ]

    def strength(self, channel: int, time_us: int, floor: int) -> int:
        """The strongest of `floor` and those that are busy there and then, in dBm."""
        for channels, dbm, bursts in self._all:
            if dbm > floor and channel in channels and bursts.busy(time_us, time_us):
                floor = dbm
        return floor


def on_tuning(library: Library, image: Image, action: Callable[[], None]) -> Any:
    """Call `action` after each setting of the radio. The result must be kept, or the call crashes.

    Firmware tunes to a channel and samples it within one tick, so the tick's start is too early.
    """
    if _DRIVER not in image.symbols or image.symbols[_DRIVER].size <= 8 * _SET_VALUE:
        return None

    def set_value(parameter: int, value: int) -> int:
        result: int = original(parameter, value)
        action()
        return result

    hook = _Setter(set_value)
    address = ctypes.cast(hook, ctypes.c_void_p).value or 0
    original = _Setter(library.replace_pointer(_DRIVER, _SET_VALUE, address))
    return hook
