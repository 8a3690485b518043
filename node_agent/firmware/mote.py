"""A library as Cooja sees it: the variables of its clocks, radio, serial line and button.

The library does nothing between calls to its tick function.
"""

import os
from collections import deque
from collections.abc import Sequence
from ctypes import c_bool, c_int, c_uint64
from typing import Any, Final

from mypy_extensions import mypyc_attr

from channel_broker.protocol import CHANNELS, Event, Plan, Request, SensedJammer
from node_agent.firmware.image import FirmwareError, Image
from node_agent.firmware.jammers import Jammers, on_tuning
from node_agent.firmware.library import Library
from node_agent.firmware.trap import HANG, Trap
from node_agent.wire import compute_fcs

HANG_S = 3  # of CPU time
MAX_LINE = 8192
LAST_LINES = 5
STEP_US: Final = 1000  # Cooja's, for a mote that has work left
SILENCE_DBM: Final = -100  # above -95, a CCA finds the channel busy
CLICK_US = 250_000  # for which the button stays down


@mypyc_attr(allow_interpreted_subclasses=True)
class CoojaMote:
    """One mote's copy of a library. A subclass ticks it, and times go by its µs clock."""

    def __init__(self, image: Image, node: int, trap: Trap) -> None:
        self.node, self.trap, self._image = node, trap, image
        self.origin = 0  # the run's time 0
        self.lines: deque[tuple[int, bytes]] = deque()  # printed, each with its time
        self.keeps_output = False
        self.output: deque[tuple[int, bytes]] = deque()  # the same as raw bytes, if it is kept
        self._jammers: Jammers | None = None
        self._jammed_dbm: dict[int, int] = {}  # by channel, during this tick
        self._unjammed_dbm = SILENCE_DBM  # the strength of the frames on its channel
        self._unfinished_line = b""
        self._last_lines: deque[str] = deque(maxlen=LAST_LINES)
        self._library = library = Library(image)
        self._tick: Any = library.function(image.tick)
        self.yield_function = library.function("cooja_mt_yield")
        self._ms = library.variable(c_uint64, "simCurrentTime")
        self._us = library.variable(c_uint64, "simRtimerCurrentTicks")
        self._rtimer_set = library.variable(c_int, "simRtimerPending")
        self._rtimer_us = library.variable(c_uint64, "simRtimerNextExpirationTime")
        self._etimer_set = library.variable(c_int, "simEtimerPending")
        self._etimer_ms = library.variable(c_uint64, "simEtimerNextExpirationTime")
        self._busy = library.variable(c_int, "simProcessRunValue")
        self._radio_on = library.variable(c_bool, "simRadioHWOn")
        self._channel = library.variable(c_int, "simRadioChannel")
        self._out_size = library.variable(c_int, "simOutSize")
        self._out = library.buffer("simOutDataBuffer")
        self._receiving = library.variable(c_bool, "simReceiving")
        self._in_size = library.variable(c_int, "simInSize")
        self._in = library.buffer("simInDataBuffer")
        self._timestamp = library.variable(c_uint64, "simLastPacketTimestamp")
        self._strength = library.variable(c_int, "simSignalStrength")
        self._printed = library.variable(c_bool, "simLoggedFlag")
        self._text_size = library.variable(c_int, "simLoggedLength")
        self._text = library.buffer("simLoggedData")

    @property
    def eui64(self) -> bytes:
        """Its link-layer address."""
        return self.read("linkaddr_node_addr")

    def power_on(self, seed: int) -> None:
        """Prepare the firmware for its first tick."""
        self._library.function(self._image.init)()
        self._library.variable(c_int, "simMoteID").value = self.node
        self._library.variable(c_int, "simRandomSeed").value = seed
        self._library.variable(c_bool, "simMoteIDChanged").value = True

    def sense(self, sensed: Sequence[SensedJammer]) -> None:
        """From now on, have the signal strength show these jammers."""
        if self._jammers is None:
            self._tuning_hook = on_tuning(self._library, self._image, self._tuned)
        self._jammers = Jammers(sensed)

    def _set_strength(self) -> None:
        """For the tick that is about to run."""
        assert self._jammers is not None
        self._jammed_dbm = self._jammers.strengths(self._us.value - self.origin)
        self._tuned()

    def _tuned(self) -> None:
        dbm = self._jammed_dbm.get(self._channel.value, SILENCE_DBM)
        self._strength.value = dbm if dbm > self._unjammed_dbm else self._unjammed_dbm

    def unload(self) -> None:
        """End it for good. gcov then writes its counts."""
        self._library.unload()

    def refusal(self, request: Request) -> Plan | None:
        """The answer to a request for which the library lacks a variable."""
        why = self._image.refusal(request["type"], request["value"])
        return {"type": "plan", "refused": why} if why else None

    def read(self, name: str) -> bytes:
        """The bytes of one of its global variables."""
        return bytes(self._library.buffer(name))

    def put_input(self, data: bytes) -> None:
        """Have the next tick take these bytes from the serial line."""
        self._library.buffer("simSerialReceivingData")[: len(data)] = data
        self._library.variable(c_int, "simSerialReceivingLength").value = len(data)
        self._library.variable(c_bool, "simSerialReceivingFlag").value = True

    def set_button(self, down: bool) -> bool:
        """Press or release its button. Returns whether the firmware watches it."""
        self._library.variable(c_bool, "simButtonIsDown").value = down
        if active := bool(self._library.variable(c_bool, "simButtonIsActive").value):
            self._library.variable(c_bool, "simButtonChanged").value = True
        return active

    def take_line(self, time_us: int) -> Event:
        """Remove the oldest of `lines`, and return it as an event at this time of the run."""
        self._last_lines.append(text := _decode(self.lines.popleft()[1]))
        return {"t": time_us / 1e6, "node": self.node, "event": "serial", "text": text}

    def describe_crash(self) -> str:
        """What has ended it, worded to follow "node N"."""
        trap = self.trap
        assert trap.signal is not None
        when = f"at {(self._us.value - self.origin) / 1e6:.3f} s"
        if trap.signal is HANG:
            what = f"hangs {when}: its firmware has not yielded in {trap.hang_s:g} s of CPU time"
        elif trap.memory_error:
            what = f"crashed {when}: AddressSanitizer found a {trap.memory_error}"
        else:
            what = f"crashed {when}: its firmware got {trap.signal.name}"
        lines = [*self._last_lines, *(_decode(line) for _, line in self.lines)][-LAST_LINES:]
        backtrace = self._library.source_lines(trap.calls)
        calls = "".join(f"\n  in {_decode(os.fsencode(call))}" for call in backtrace)
        if not lines:
            return f"{what}, and has printed nothing{calls}"
        what += f"{calls}\n" if calls else ". "
        return "\n  ".join([f"{what}Its last printed lines:", *lines])

    def note_crash(self) -> None:
        self._printed.value = True  # which is looked at after each tick anyway
        self._library.keep_loaded()

    def last_words(self) -> str:
        self._read_text(self._us.value)
        return f"node {self.node} {self.describe_crash()}"

    def _read_text(self, now: int) -> bool:
        """Collect what was printed. Return whether there is news, or the mote has crashed."""
        text = bytes(self._text[: max(0, self._text_size.value)])
        self._printed.value, self._text_size.value = False, 0
        if self.keeps_output:
            self.output.append((now, text))
        lines = (self._unfinished_line + text).split(b"\n")
        rest = lines.pop()
        if len(rest) >= MAX_LINE or (rest and self.trap.signal):
            lines, rest = [*lines, rest], b""
        self._unfinished_line = rest
        self.lines += [(now, line) for line in lines]
        return bool(lines or self.keeps_output or self.trap.signal)


def typed(value: str | bytes) -> list[bytes]:
    """What a `serial` request gives to each tick in turn. The platform adds each line's end."""
    if isinstance(value, bytes):
        return [value]
    return [line or b"\n" for line in value.encode().splitlines()]


def checked_channel(channel: int) -> int:
    """Raises `FirmwareError` unless the band has this channel."""
    if channel not in CHANNELS:
        raise FirmwareError(f"runs firmware that tunes to channel {channel}, not 11 to 26")
    return channel


def with_fcs(frame: bytes) -> bytes:
    return frame + compute_fcs(frame)


def _decode(line: bytes) -> str:
    """A line as text. Control characters but tabs, and bytes that are no UTF-8, become escapes."""
    text = line.removesuffix(b"\r").decode(errors="backslashreplace")
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c == "\t" else ascii(c)[1:-1] for c in text)
