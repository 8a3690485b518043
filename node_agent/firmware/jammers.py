"""Has firmware read the jammers in its signal strength, for a CCA or a sample of the noise."""

import ctypes
import gc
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

    def strengths(self, time_us: int) -> dict[int, int]:
        """Of the strongest that is busy at this time, in dBm, by channel."""
        found: dict[int, int] = {}
        for channels, dbm, bursts in self._all:
            if bursts.busy(time_us, time_us):
                for channel in channels:
                    found[channel] = max(dbm, found.get(channel, dbm))
        return found


def on_tuning(library: Library, image: Image, action: Callable[[], None]) -> Any:
    """Call `action` after each setting of the radio. The result must be kept, or the call crashes.

    Firmware tunes to a channel and samples it within one tick, so the tick's start is too early.
    `action` runs on the firmware's stack of 8 kB, and so must be short and call nothing.
    """
    if _DRIVER not in image.symbols or image.symbols[_DRIVER].size <= 8 * _SET_VALUE:
        return None

    def set_value(parameter: int, value: int) -> int:
        collecting = gc.isenabled()
        gc.disable()  # a collection could overflow that stack
        result: int = original(parameter, value)
        action()
        if collecting:
            gc.enable()
        return result

    hook = _Setter(set_value)
    address = ctypes.cast(hook, ctypes.c_void_p).value or 0
    original = _Setter(library.replace_pointer(_DRIVER, _SET_VALUE, address))
    return hook
