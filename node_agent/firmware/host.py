"""Firmware as a node: the broker's wakes in, plans out.

A plan must say what the mote will do, and firmware can only be asked by running it. So the host
takes a snapshot and runs the mote ahead as if it heard nothing, noting where it listens. If a frame
does come, the host restores the snapshot and runs the mote again, up to that frame.

Under gdb, AddressSanitizer or gcov it instead asks for a wake in every slot, and plays only that.
"""

import random
import sys
import traceback
from collections.abc import Mapping, Sequence
from typing import Any, cast

from channel_broker.protocol import (
    CHANNELS,
    Boot,
    Event,
    Listening,
    Plan,
    Received,
    Request,
    Sent,
    Wake,
    timeslot_template,
)
from node_agent.firmware import debugger, settings
from node_agent.firmware.image import FirmwareError, Image
from node_agent.firmware.mote import CLICK_US, HANG_S, checked_channel, typed, with_fcs
from node_agent.firmware.tsch_mote import StopReason, TschMote
from node_agent.wire import compute_fcs

# Slots that a mote is run ahead. Many save wakes; few save ticks that a frame would undo.
MIN_HORIZON, MAX_HORIZON = 8, 128
_ACK_REQUEST = 0x20
_NEVER = 1 << 61
_HOPPING = tuple(CHANNELS)


class FirmwareHost:
    """A firmware node from power-on: what either transport holds.

    The firmware counts as hung if one wake takes `hang_s` seconds of CPU time.
    """

    def __init__(self, image: Image, hang_s: float = HANG_S) -> None:
        self._image, self._hang_s = image, hang_s
        self._owes_counts = False  # to gcov

    def _power_on(self, boot: Boot) -> None:
        """Load a fresh copy of the library."""
        self._settings: Mapping[str, Any] = boot["settings"]
        if self._settings["debugged"]:
            self._image = Image(self._image.content, debugged=True)
        self._can_roll_back = self._image.can_roll_back
        self._id: int = self._settings["id"]
        self._slot_us: int = round(self._settings["tsch"]["slot_ms"] * 1000)
        self._tx_offset = timeslot_template(self._slot_us).tx_offset
        self._mote = TschMote(self._image, self._id, self._hang_s)
        self._mote.keeps_output = boot.get("serial_port", False)
        stream = random.Random(f"{self._settings['seed']}/firmware/{boot['slot']}")
        # The stack keeps 16 bits of its seed. Adding the id keeps those of all nodes apart.
        self._seed = stream.getrandbits(30) + self._id
        delay_s = random.Random(self._seed).uniform(0, self._settings["startup_s"])
        self._first_slot: int = boot["slot"] + int(delay_s * 1e6 / self._slot_us)
        self._mote.origin = -self._first_slot * self._slot_us
        self._half_guard = 0  # from a window's opening to the frame
        self._is_ahead = False  # of its snapshot
        self._horizon, self._horizon_end = MAX_HORIZON, 0
        self._scan: int | None = None  # as planned
        self._timer: int | None = None
        self._release_slot = _NEVER  # of the button
        self._was_read = False  # since the last plan
        self._last_line_us = 0
        self._owes_counts = self._image.has_coverage
        if self._image.debugged:
            debugger.wait(self._id)

    def power_off(self) -> None:
        """Play the rest of its last slot, and have gcov write its counts."""
        if self._owes_counts:
            if self._timer is not None:
                with self._mote.running():
                    self._run(self._start(self._timer), self._first_opening(self._timer))
            self._write_counts()

    def _write_counts(self) -> None:
        self._owes_counts = False
        self._mote.unload()

    def describe_crash(self, message: Wake) -> str:
        """The exception being handled, worded to follow "node N"."""
        error = sys.exception()
        if isinstance(error, FirmwareError):
            return str(error)
        return f"crashed in slot {message['slot']}:\n{traceback.format_exc().rstrip()}"

    def wake(self, message: Wake) -> Plan:
        """Answer one message. Raises `FirmwareError` on a crash, a hang or wrong settings."""
        if message["type"] == "boot":
            self._power_on(message)
        elif message["type"] == "read":
            return self._mote.refusal(message) or self._read(message)
        elif message["type"] in ("serial", "press") and (refusal := self._mote.refusal(message)):
            return refusal
        plan: Plan = {"type": "plan"}
        mote, slot, origin = self._mote, message["slot"], self._mote.origin
        with mote.running():
            if message["type"] == "received":
                self._receive(message, plan)
                slot += 1
            elif message["type"] == "sent":
                if self._was_read:  # and so is back at the present
                    self._run(self._start(slot + 1), silent_until=self._first_opening(slot))
                self._finish_sending(message)
                slot += 1
            elif message["type"] == "boot":
                self._boot()
            elif self._is_ahead and slot != self._timer:  # woken early, as a test may do
                mote.restore()
            self._run(self._start(slot), silent_until=self._first_opening(slot))
            if (jammers := message.get("jammers")) is not None:
                mote.sense(cast(Any, jammers))
            if slot >= self._release_slot:
                self._release_slot = _NEVER
                self._set_button(False, slot)
            if message["type"] in ("serial", "press"):
                self._take_input(message)
            # A crash is raised once the lines before it have left for the log.
            last = message["type"] == "report"
            if mote.trap.signal and mote.now < self._start(slot) and (last or not mote.lines):
                raise FirmwareError(mote.describe_crash())
            if mote.lines and (events := self._take_lines(slot)):
                plan["events"] = events
            while mote.output and mote.output[0][0] < self._start(slot):
                plan["serial"] = plan.get("serial", b"") + mote.output.popleft()[1]
            if not last and slot < self._first_slot:
                plan["timer"] = self._timer = self._first_slot
            elif not last and (self._image.may_run_ahead or message["type"] == "timer"):
                self._plan(slot, plan)
            elif not last:  # only a timer shows that the node lives to see this slot
                plan["timer"] = self._timer = slot
        if mote.trap.memory_error:  # at once, since a second report would end the process
            raise FirmwareError(mote.describe_crash())
        if last and self._owes_counts:  # while the run still waits for it
            self._write_counts()
        if self._mote.origin != origin:
            plan["adjust_us"] = self._mote.origin - origin
        return plan

    def _boot(self) -> None:
        mote = self._mote
        pan_id = mote.boot(self._seed)
        if not mote.trap.signal:
            hopping = mote.default_hopping() if self._can_roll_back else None
            self._check_settings(hopping, pan_id)

    def _check_settings(self, hopping: list[int] | None, pan_id: int | None = None) -> None:
        timing = self._mote.timing
        built_for = settings.by_key(timing.slot, hopping, pan_id)
        settings.check(built_for, self._mote.eui64, self._settings)
        self._half_guard = timing.tx_offset - timing.rx_offset

    def _read(self, request: Request) -> Plan:
        """Answer with a variable's bytes at present. The mote will run ahead the same way again."""
        mote, slot = self._mote, request["slot"]
        with mote.running():
            if self._is_ahead:
                mote.restore()
                self._run(self._start(slot), silent_until=self._first_opening(slot))
                mote.save()
                self._was_read = True
            return {"type": "plan", "answer": mote.read(request["value"])}

    def _take_input(self, request: Request) -> None:
        mote, slot = self._mote, request["slot"]
        if request["type"] == "press":
            self._set_button(True, slot)
            self._release_slot = slot - (-CLICK_US // self._slot_us)
        else:
            for data in typed(request["value"]):
                time = self._reach(slot)
                mote.put_input(data)
                mote.take_input(time)

    def _set_button(self, down: bool, slot: int) -> None:
        time = self._reach(slot)
        if self._mote.set_button(down):
            self._mote.take_input(time)

    def _reach(self, slot: int) -> int:
        """Play what is due as a slot begins, such as TSCH's own timer, and return that time."""
        self._run(self._start(slot) + 1, silent_until=self._first_opening(slot))
        return self._start(slot)

    def _receive(self, radio: Received, plan: Plan) -> None:
        mote, frame, slot = self._mote, radio["data"][:-2], radio["slot"]
        if self._is_ahead:
            mote.restore()
            self._horizon = max(MIN_HORIZON, self._horizon // 2)
        start = self._start(slot) + self._tx_offset + radio["offset_us"]
        if self._scan is not None:
            self._run(start, silent_until=start)
            if hears := mote.scan_channel == radio["channel"]:
                # Nodes meet by slot number, so take on the sender's, however far off it is.
                self._mote.origin += radio["offset_us"]
        else:
            stop = self._run(self._start(slot + 2), silent_until=self._first_opening(slot))
            hears = stop is StopReason.LISTENING and 0 <= start - mote.opened <= mote.timing.rx_wait
        if hears and frame and compute_fcs(frame) == radio["data"][-2:]:
            mote.receive(frame, start, round(radio["rssi"] or 0))
        if self._scan is None:
            end = start - mote.timing.tx_offset + self._slot_us
            if self._run(end, silent_until=start) is StopReason.SENDING:
                plan["ack"] = with_fcs(mote.frame)
                mote.finish_sending()

    def _finish_sending(self, sent: Sent) -> None:
        mote, ack = self._mote, sent["ack"]
        timing, wants_ack = mote.timing, mote.frame[0] & _ACK_REQUEST
        end = mote.now - self._tx_offset + self._slot_us
        mote.finish_sending()
        if wants_ack and self._run(end) is StopReason.LISTENING:
            if ack and len(ack) > 2 and compute_fcs(ack[:-2]) == ack[-2:]:
                mote.receive(ack[:-2], mote.opened + timing.ack_wait // 2, round(sent["rssi"]))
            else:
                mote.hear_nothing(timing.ack_wait)
        self._run(end)

    def _run(self, until: int, silent_until: int = 0) -> StopReason:
        while (stop := self._mote.run(until, silent_until)) in (
            StopReason.PRINTED,
            StopReason.SCAN_CHANGED,
        ):
            pass
        return stop

    def _plan(self, first: int, plan: Plan) -> None:
        """Run the mote ahead from slot `first`, and say what it does."""
        mote = self._mote
        mote.windows.clear()
        self._is_ahead, self._was_read = self._can_roll_back, False
        if self._is_ahead:  # from here, since a frame or an input may come in any slot
            mote.save()
        if mote.scan_channel is not None:  # its channel counts as of when a frame would begin
            self._run(self._start(first) + self._tx_offset)
        was_scanning, self._scan = self._scan is not None, mote.scan_channel
        if was_scanning and self._scan is None and not mote.trap.signal:
            # An EB may have changed the slot's length. The built-in channels may be unchecked.
            self._check_settings(None if self._can_roll_back else mote.hopping)
        stop, end = self._run_ahead(first)
        if stop is StopReason.SENDING:
            slot = max(first, self._nearest_slot(mote.now))
            self._align(slot, mote.now)
            channel = checked_channel(mote.channel)
            plan["tx"] = {"slot": slot, "channel": channel, "data": with_fcs(mote.frame)}
        if stop is not StopReason.SENDING or end <= slot:
            plan["timer"] = end
        self._timer = plan.get("timer")
        if self._scan is not None:
            plan["listen"] = {"scan": [checked_channel(self._scan)]}
        else:
            plan["listen"] = self._cells(first, mote.windows, align=stop is not StopReason.SENDING)

    def _run_ahead(self, first: int) -> tuple[StopReason, int]:
        """Run the mote ahead. Return why it has stopped, and the slot of the host's next wake."""
        if first == self._horizon_end:
            self._horizon = min(MAX_HORIZON, 2 * self._horizon)
        mote = self._mote
        self._horizon_end = end = first + self._horizon
        end = min(end, self._release_slot) if self._image.may_run_ahead else first + 1
        if self._scan is not None and not self._can_roll_back:
            return StopReason.TIME, first + 1
        stop = StopReason.CRASHED if mote.trap.signal else StopReason.PRINTED
        while True:
            # A line is logged, and a crash is believed, once no frame can come before it.
            for printed in mote.lines, mote.output:
                if printed:
                    end = min(end, self._slot_after(printed[0][0], first))
            if stop is StopReason.CRASHED:
                end = min(end, self._slot_after(mote.now, first))
            elif mote.scan_channel != self._scan:
                lead = 0 if self._scan is None else self._tx_offset
                end = min(end, self._slot_after(mote.now - lead, first))
            if stop is StopReason.LISTENING:
                slot = self._nearest_slot(mote.opened + self._half_guard)
                if slot >= end:
                    return stop, end
                if not self._can_roll_back:
                    mote.windows.append((mote.opened, mote.channel))
                    return stop, max(slot, first) + 1
            elif stop in (StopReason.TIME, StopReason.SENDING, StopReason.CRASHED):
                return stop, end
            stop = mote.run(self._start(end), self._first_opening(end) if self._is_ahead else 0)

    def _cells(self, first: int, windows: Sequence[tuple[int, int]], align: bool) -> Listening:
        """One slotframe that starts at `first` and ends after the plan does."""
        if not windows:
            return {}
        slot_us, half_guard = self._slot_us, self._half_guard
        if align:
            self._align(self._nearest_slot(windows[0][0] + half_guard), windows[0][0] + half_guard)
        base = self._first_opening(first)
        cells = []
        for opened, channel in windows:
            if channel not in CHANNELS:
                checked_channel(channel)
            if (offset := (opened - base) // slot_us) >= 0:
                cells.append((offset, (channel - _HOPPING[0] - offset) % len(_HOPPING)))
        return {"slotframes": [(MAX_HORIZON + 2, cells)], "hopping": _HOPPING, "asn_offset": -first}

    def _align(self, slot: int, frame_start: int) -> None:
        """Move the broker's slots onto the mote's."""
        self._mote.origin = frame_start - self._tx_offset - slot * self._slot_us

    def _start(self, slot: int) -> int:
        return self._mote.origin + slot * self._slot_us

    def _slot_after(self, time: int, first: int) -> int:
        return max(first, (time - self._mote.origin) // self._slot_us) + 1

    def _nearest_slot(self, frame_start: int) -> int:
        return (
            frame_start - self._tx_offset - self._mote.origin + self._slot_us // 2
        ) // self._slot_us

    def _first_opening(self, slot: int) -> int:
        """The earliest time at which a listening window of this slot can open."""
        return self._start(slot) + self._tx_offset - self._half_guard - self._slot_us // 2

    def _take_lines(self, slot: int) -> list[Event]:
        """Take the lines printed before `slot`, as events.

        Their times are at most a slot old, even if the clock has moved.
        """
        lines, events = self._mote.lines, []
        self._last_line_us = max(self._last_line_us, (slot - 1) * self._slot_us)
        while lines and lines[0][0] < self._start(slot):
            self._last_line_us = max(self._last_line_us, lines[0][0] - self._mote.origin)
            events.append(self._mote.take_line(self._last_line_us))
        return events
