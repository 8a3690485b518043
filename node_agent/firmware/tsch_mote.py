"""Drives TSCH firmware from one use of its radio to the next, for slot timing.

Times are in µs on the mote's own clock, from power-on, and frames have no FCS.
"""

import contextlib
from collections.abc import Iterator
from ctypes import c_int, c_uint16
from enum import Enum, auto
from typing import Any, NamedTuple

from node_agent.firmware.image import Image
from node_agent.firmware.library import RandomState
from node_agent.firmware.mote import SILENCE_DBM, STEP_US, CoojaMote
from node_agent.firmware.trap import Trap

_NEVER = 1 << 64
_BYTE_US = 32
_PROBE_US = 100_000
_INPUT_TICKS = 16  # at most, in which its processes take one line or one change of the button


class Timing(NamedTuple):
    """The timeslot template, in the order of Contiki-NG's `tsch_timing_us`."""

    cca_offset: int
    cca: int
    tx_offset: int
    rx_offset: int
    rx_ack_delay: int
    tx_ack_delay: int
    rx_wait: int
    ack_wait: int
    rx_tx: int
    max_ack: int
    max_tx: int
    slot: int


class StopReason(Enum):
    """Why `CoojaMote.run` has returned."""

    TIME = auto()
    SENDING = auto()
    LISTENING = auto()
    SCAN_CHANGED = auto()
    PRINTED = auto()
    CRASHED = auto()


class TschMote(CoojaMote):
    """A mote with TSCH. Use its methods inside `with mote.running()`."""

    def __init__(self, image: Image, node: int, hang_s: float) -> None:
        # Stepping and watchpoints take CPU time.
        super().__init__(image, node, Trap(0 if image.debugged else hang_s))
        self.trap.running = self
        self.now = 0
        self.windows: list[tuple[int, int]] = []  # when each opened, and its channel
        self._fired = self._fired_before = -_NEVER  # the last two times of the real-time timer
        self._saved: tuple[Any, ...] = ()
        self._random = RandomState()
        self._associated = self._library.variable(c_int, "tsch_is_associated")
        self._timing = self._library.variable(c_uint16 * len(Timing._fields), "tsch_timing_us")

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Give the library its own random numbers, and catch its crashes."""
        with self._random, self.trap:
            yield

    @property
    def channel(self) -> int:
        """What the radio is tuned to."""
        return int(self._channel.value)

    @property
    def scan_channel(self) -> int | None:
        """Where it listens while it is in no network."""
        return self._channel.value if self._radio_on.value and not self._associated.value else None

    @property
    def opened(self) -> int:
        """After `StopReason.LISTENING`, when the window opened."""
        return self._fired

    @property
    def frame(self) -> bytes:
        """After `StopReason.SENDING`, the frame, which starts now."""
        return bytes(self._out[: self._out_size.value])

    @property
    def timing(self) -> Timing:
        """The template in use."""
        return Timing._make(self._timing[:])

    @property
    def hopping(self) -> list[int] | None:
        """The sequence in use, while it is in a network."""
        if not self._associated.value:
            return None
        length = self._library.variable(c_uint16, "tsch_hopping_sequence_length").value
        return list(self._library.buffer("tsch_hopping_sequence")[:length])

    def boot(self, seed: int) -> int:
        """Start the firmware, and return the PAN that it is built for."""
        pan_id: int = self._library.function("frame802154_get_pan_id", c_uint16)()
        self.power_on(seed)
        self._strength.value = SILENCE_DBM
        self._tick_at(0)  # only primes the coroutines
        self._tick_at(STEP_US)
        return pan_id

    def default_hopping(self) -> list[int] | None:
        """Find the built-in sequence. TSCH sets it only in a network, so start one and undo it."""
        self.save()
        self._library.variable(c_int, "tsch_is_coordinator").value = 1
        while not self.trap.signal and self.hopping is None and self.now < _PROBE_US:
            self._tick_at(self.now + STEP_US)
        hopping = None if self.trap.signal else self.hopping
        self.restore()
        return hopping

    def save(self) -> None:
        """Take the one snapshot."""
        self._library.save()
        times = self.now, self._fired, self._fired_before
        text = self.lines.copy(), self._unfinished_line, self.output.copy()
        self._saved = times, text, self.trap.signal, self._random.get()

    def restore(self) -> None:
        """Undo all since the snapshot, once: what it has printed too, and a crash."""
        self._library.restore()
        times, text, self.trap.signal, random = self._saved
        self.lines, self._unfinished_line, self.output = text
        self._random.set(random)
        self.now, self._fired, self._fired_before = times

    def run(self, until: int, silent_until: int = 0) -> StopReason:
        """Play the ticks before `until`, or to the first reason to stop.

        A listening window that opens before `silent_until` hears nothing, and joins `windows`.
        A run spends most of its time in this loop, which is why it calls no helper.
        """
        if self.trap.signal:
            return StopReason.CRASHED
        ms, us, tick, busy, printed = self._ms, self._us, self._tick, self._busy, self._printed
        rtimer_set, rtimer_us = self._rtimer_set, self._rtimer_us
        etimer_set, etimer_ms = self._etimer_set, self._etimer_ms
        radio_on, channel, associated = self._radio_on, self._channel, self._associated
        out_size, windows, scan = self._out_size, self.windows, self.scan_channel
        cca_offset, cca, _, _, _, _, rx_wait = self._timing[:7]
        now, fired, fired_before = self.now, self._fired, self._fired_before
        jammed = self._jammers is not None
        try:
            while True:
                rtimer = due = rtimer_us.value if rtimer_set.value else _NEVER
                waits = False
                if radio_on.value:
                    if out_size.value > 0:
                        return StopReason.SENDING
                    if (None if associated.value else channel.value) != scan:
                        return StopReason.SCAN_CHANGED
                    # Only inside a slot has TSCH no timer set. It is in a busy wait.
                    waits = rtimer == _NEVER and scan is None and now < fired + rx_wait
                elif scan is not None:
                    return StopReason.SCAN_CHANGED
                if waits:
                    if now == fired == fired_before + cca_offset:
                        due = now + cca
                    elif fired < silent_until:
                        windows.append((fired, channel.value))
                        due = fired + rx_wait
                    else:
                        return StopReason.LISTENING
                else:
                    if busy.value:
                        due = now + STEP_US
                    elif etimer_set.value:
                        due = etimer_ms.value * 1000
                        if due <= now:
                            due = now + STEP_US
                    # The real-time timer fires only at its exact time.
                    if now < rtimer <= due:
                        due = rtimer
                    elif due <= now:
                        due = _NEVER
                    if due >= until:
                        return StopReason.TIME
                    if due == rtimer:
                        fired_before, fired = fired, due
                us.value = now = due
                ms.value = due // 1000
                if jammed:
                    self._set_strength()
                tick()
                if printed.value and self._read_text(now):
                    return StopReason.CRASHED if self.trap.signal else StopReason.PRINTED
        finally:
            self.now, self._fired, self._fired_before = now, fired, fired_before

    def finish_sending(self) -> None:
        """After `StopReason.SENDING`, let the frame leave."""
        size, self._out_size.value = self._out_size.value, 0
        self._tick_at(self.now + _BYTE_US * size)

    def receive(self, frame: bytes, start: int, dbm: int) -> None:
        """Deliver a frame now, with the true timestamp of its `start`, which has passed."""
        self._timestamp.value, self._strength.value = start, dbm
        self._receiving.value = True
        self._tick_at(max(start, self.now))  # TSCH measures its drift by the clock at this tick
        self._in[: len(frame)], self._in_size.value = frame, len(frame)
        self._receiving.value, self._strength.value = False, SILENCE_DBM
        self._tick_at(self.now + _BYTE_US * len(frame))

    def hear_nothing(self, wait_us: int) -> None:
        """After `StopReason.LISTENING`, let a window of this length close."""
        self._tick_at(self._fired + wait_us)

    def take_input(self, time: int) -> None:
        """Tick until it is idle, with the clock held: the next frame may be under 1 ms away."""
        for _ in range(_INPUT_TICKS):
            self._tick_at(max(time, self.now))
            if not self._busy.value:
                return

    def _tick_at(self, time: int) -> None:
        if self.trap.signal:
            return
        if self._rtimer_set.value and self.now < self._rtimer_us.value < time:
            self._tick_at(self._rtimer_us.value)
            self._tick_at(time)
            return
        self._us.value = self.now = time
        self._ms.value = time // 1000
        if self._jammers is not None and not self._receiving.value:
            self._set_strength()
        self._tick()
        if self._printed.value:
            self._read_text(time)
