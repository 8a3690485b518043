"""Firmware as a node under microsecond timing: each wake is one tick, as in Cooja."""

import contextlib
import sys
import traceback
from collections import deque
from collections.abc import Mapping
from ctypes import c_int
from time import monotonic
from typing import Any, Final, cast

from channel_broker.protocol import Boot, Plan, Request, Tick, Wake
from node_agent.firmware import debugger
from node_agent.firmware.image import FirmwareError, Image
from node_agent.firmware.library import RandomState
from node_agent.firmware.mote import (
    CLICK_US,
    HANG_S,
    STEP_US,
    CoojaMote,
    checked_channel,
    typed,
    with_fcs,
)
from node_agent.firmware.trap import Trap

_WATCHDOG_EVERY_S: Final = 0.05  # to restart it is a system call, too dear for each tick
_NEVER: Final = 1 << 61


class Process:
    """What the motes of one process share: libc's `rand`, as in Cooja, and the trap.

    Both are dear to set up. So a tick enters them, and they stay until `leave` is called, which
    must be before any code but the broker's runs.
    """

    def __init__(self, hang_s: float = HANG_S) -> None:
        self.random, self.trap = RandomState(), Trap(hang_s)
        self.refresh_at = 0.0  # by `monotonic`
        self._entered: contextlib.ExitStack | None = None

    def enter(self) -> None:
        """Be ready to run firmware, with the watchdog at its start."""
        if self._entered is None:
            self._entered = entered = contextlib.ExitStack()
            entered.enter_context(self.random)
            entered.enter_context(self.trap)
        else:
            self.trap.restart_watchdog()
        self.refresh_at = monotonic() + _WATCHDOG_EVERY_S

    def leave(self) -> None:
        """Give `rand` and the signals back."""
        entered, self._entered, self.refresh_at = self._entered, None, 0.0
        if entered is not None:
            entered.close()


class _Mote(CoojaMote):
    """A mote whose ms clock begins at `starts`. Its µs clock is the run's."""

    def __init__(self, image: Image, node: int, trap: Trap, starts: int) -> None:
        super().__init__(image, node, trap)
        self._starts = starts
        self.radio_on: bool = self._radio_on.value
        self.channel: int = self._channel.value
        self.inputs: deque[bytes] = deque()  # for the serial line, a tick each
        self.release_at = _NEVER  # of the button
        self._sending = self._has_address = False
        # The platform notes the strength in this. Where it is absent, no tick may be spared.
        self._last_strength: Any = None
        if "simLastSignalStrength" in image.symbols:
            self._last_strength = self._library.variable(c_int, "simLastSignalStrength")

    def tick(self, message: Tick) -> Plan:
        """Run the firmware once, and say when it is to run again and what is new."""
        now = message["slot"]
        self._us.value, self._ms.value = now, (now - self._starts) // 1000
        self._strength.value = message["strength"]
        if self._jammers is not None:
            self._unjammed_dbm = message["strength"]
            self._set_strength()
        if len(message) > 3:
            self._set_radio(message)
        if self.inputs:
            self.put_input(self.inputs.popleft())
        if now >= self.release_at:
            self.release_at = _NEVER
            self.set_button(False)
        self._tick()
        timer, busy = self.release_at, False
        if self._busy.value or self.inputs:
            busy = True
        elif self._etimer_set.value:
            etimer: int = self._etimer_ms.value * 1000 + self._starts
            if etimer <= now:
                busy = True
            elif etimer < timer:
                timer = etimer
        if busy and now + STEP_US < timer:
            timer = now + STEP_US
        if self._rtimer_set.value:
            rtimer: int = self._rtimer_us.value
            if now <= rtimer < timer:  # it fires only at its exact time
                timer = rtimer
        busy = busy or self._last_strength is None
        plan: Plan = {"type": "plan", "timer": -1 if timer == _NEVER else timer, "busy": busy}
        if self._printed.value:
            self._report_text(now, plan)
        if self._radio_on.value != self.radio_on or self._channel.value != self.channel:
            self._report_tuning(plan)
        if not self._sending and self._out_size.value > 0 and self.radio_on:
            self._sending = True
            plan["frame"] = with_fcs(bytes(self._out[: self._out_size.value]))
        if not self._has_address and any(self.eui64):
            self._has_address, plan["address"] = True, self.eui64
        return plan

    def _set_radio(self, message: Tick) -> None:
        if "frame" in message:
            frame = message["frame"][:-2]
            size = len(frame) if len(frame) <= len(self._in) else 0
            self._in_size.value = size
            if size:
                self._in[:size] = frame
        if "receiving" in message:
            self._receiving.value = message["receiving"]
        if "began" in message:
            self._timestamp.value = message["began"]
        if "last_strength" in message:
            self._last_strength.value = message["last_strength"]
        if "sent" in message:
            self._out_size.value, self._sending = 0, False

    def _report_text(self, now: int, plan: Plan) -> None:
        self._read_text(now)
        if self.lines:
            plan["events"] = [self.take_line(now) for _ in range(len(self.lines))]
        if self.output:
            plan["serial"] = self.output.pop()[1]
        if self.trap.signal:
            plan["crashed"] = self.describe_crash()

    def _report_tuning(self, plan: Plan) -> None:
        was_on, self.radio_on, self.channel = (
            self.radio_on,
            self._radio_on.value,
            self._channel.value,
        )
        plan["radio_on"], plan["channel"] = self.radio_on, self.channel
        if self.radio_on:
            checked_channel(self.channel)
        elif was_on:
            self._receiving.value = self._sending = False
            self._in_size.value = self._out_size.value = 0


class MicrosecondHost:
    """A firmware node from power-on: what either transport holds. `images` are by name.

    With no `process` to share, the state of `rand` travels in its messages.
    """

    def __init__(self, images: Mapping[str, Image], process: Process | None) -> None:
        self._images, self._shared = images, process
        self._random = b""  # as the broker knows it
        self._owes_counts = False  # to gcov

    def wake(self, message: Wake) -> Plan:
        """Answer one message. Raises `FirmwareError` if the firmware cannot run."""
        if "jammers" in message and message["type"] != "boot":
            self._mote.sense(cast(Any, message)["jammers"])
        if message["type"] == "tick":
            process, mote = self._process, self._mote
            if monotonic() > process.refresh_at:
                process.enter()
            process.trap.running = mote
            return self._tick_alone(message) if self._shared is None else mote.tick(message)
        if message["type"] == "boot":
            return self._boot(message)
        if message["type"] in ("read", "serial", "press"):
            return self._mote.refusal(message) or self._take(message)
        self.power_off()  # the run is over, and still waits for gcov
        return {"type": "plan"}

    def power_off(self) -> None:
        """Have gcov write its counts."""
        if self._owes_counts:
            self._owes_counts = False
            self._process.leave()
            self._mote.unload()

    def describe_crash(self, message: Wake) -> str:
        """The exception being handled, worded to follow "node N"."""
        error = sys.exception()
        if isinstance(error, FirmwareError):
            return str(error)
        return f"crashed at {message['slot'] / 1e6:.3f} s:\n{traceback.format_exc().rstrip()}"

    def _boot(self, boot: Boot) -> Plan:
        settings, node = boot["settings"], boot["settings"]["id"]
        image = self._images[settings["firmware"]]
        if settings["debugged"]:  # stepping and watchpoints take CPU time, so it has no watchdog
            image, self._process = Image(image.content, debugged=True), Process(0)
        else:
            self._process = self._shared or Process()
        self._process.leave()  # to load many libraries is no hang
        self._mote = mote = _Mote(image, node, self._process.trap, boot["slot"])
        self._owes_counts, mote.keeps_output = image.has_coverage, boot.get("serial_port", False)
        if image.debugged:
            debugger.wait(node)
        self._process.enter()
        self._process.trap.running = mote
        mote.power_on(settings["seed"] + node)
        if "jammers" in boot:
            mote.sense(cast(Any, boot)["jammers"])
        return {"type": "plan", "radio_on": mote.radio_on, "channel": checked_channel(mote.channel)}

    def _tick_alone(self, message: Tick) -> Plan:
        random = self._process.random
        if "random" in message:
            self._random = message["random"]
            random.set(self._random)
        plan = self._mote.tick(message)
        if (state := random.get()) != self._random:
            plan["random"] = self._random = state
        return plan

    def _take(self, request: Request) -> Plan:
        mote = self._mote
        if request["type"] == "read":
            return {"type": "plan", "answer": mote.read(request["value"])}
        if request["type"] == "press":
            mote.set_button(True)
            mote.release_at = request["slot"] + CLICK_US
        else:
            mote.inputs += typed(request["value"])
        return {"type": "plan"}
