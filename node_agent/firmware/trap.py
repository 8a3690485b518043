"""Survives a crash or an endless loop in firmware, so that the run can say what happened.

Firmware runs in coroutines. When a fatal signal interrupts one, the handler has it continue in the
library's own yield function. The tick then returns as usual, and that coroutine is never resumed.
"""

import ctypes
import mmap
import os
import signal
import sys
import threading
import time
import weakref
from ctypes import POINTER, byref, c_int, c_void_p
from typing import Any, Protocol

from node_agent.firmware import backtrace, libc, sanitizer

HANG = signal.SIGVTALRM
_SIGNALS = signal.SIGSEGV, signal.SIGBUS, signal.SIGFPE, signal.SIGILL, signal.SIGABRT, HANG
_STACK_BYTES = 1 << 18
_HANDLER = ctypes.CFUNCTYPE(None, c_int, c_void_p, POINTER(libc.UContext))


class Firmware(Protocol):
    """What the trap needs of the mote that is running."""

    yield_function: Any

    def note_crash(self) -> None:
        """Take note that a signal has come."""

    def last_words(self) -> str:
        """Word the error, for a library that is too damaged to yield."""


class Trap:
    """A context in which firmware may run. It belongs to the thread that made it."""

    running: Firmware

    def __init__(self, hang_s: float) -> None:
        """With a `hang_s` of 0 there is no watchdog."""
        self.hang_s = hang_s
        self.signal: signal.Signals | None = None
        self.calls: list[int] = []  # an address in each, when the signal came; the innermost first
        self.memory_error: str | None = None  # what AddressSanitizer has reported
        self._libc = libc.load()
        self._handler = _HANDLER(self._handle)
        address = ctypes.cast(self._handler, c_void_p).value
        self._action = byref(libc.SigAction(address, flags=libc.SA_SIGINFO | libc.SA_ONSTACK))
        self._earlier_actions = [(int(number), byref(libc.SigAction())) for number in _SIGNALS]
        # A coroutine's stack has 8 kB, too little for any signal. Untouched pages cost nothing.
        self._stacks = mmap.mmap(-1, 2 * _STACK_BYTES, mmap.MAP_PRIVATE)
        base = ctypes.addressof(ctypes.c_char.from_buffer(self._stacks))
        self._signal_stack = byref(libc.SignalStack(base, 0, _STACK_BYTES))
        self._yield_stack = libc.SignalStack(base + _STACK_BYTES, 0, _STACK_BYTES)
        self._earlier_stack = byref(libc.SignalStack())
        self._timer = self._make_timer()
        self._limit = libc.TimerSpec(0, 0, int(hang_s), int(hang_s % 1 * 1e9))
        self._no_limit = libc.TimerSpec()

    def __enter__(self) -> None:
        sigaction = self._libc.sigaction
        for number, earlier in self._earlier_actions:
            sigaction(number, self._action, earlier)
        self._libc.sigaltstack(self._signal_stack, self._earlier_stack)
        self.restart_watchdog()

    def __exit__(self, *_: object) -> None:
        self._libc.timer_settime(self._timer, 0, self._no_limit, None)
        self._libc.sigaltstack(self._earlier_stack, None)
        sigaction = self._libc.sigaction
        for number, earlier in self._earlier_actions:
            sigaction(number, earlier, None)

    def restart_watchdog(self) -> None:
        """Count the CPU time anew."""
        self._libc.timer_settime(self._timer, 0, self._limit, None)

    def _make_timer(self) -> c_void_p:
        """Make the watchdog. It counts CPU time, so a busy machine or a debugger is no hang."""
        timer = c_void_p()
        event = libc.SigEvent(None, HANG, libc.SIGEV_THREAD_ID, threading.get_native_id())
        if self._libc.timer_create(time.CLOCK_THREAD_CPUTIME_ID, byref(event), byref(timer)):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        weakref.finalize(self, self._libc.timer_delete, timer)
        return timer

    def _handle(self, number: int, _info: int, interrupted: Any) -> None:
        if self.signal is not None:
            print(f"error: {self.running.last_words()}", file=sys.stderr, flush=True)
            os._exit(1)
        self.signal = signal.Signals(number)
        self.calls = backtrace.unwind(ctypes.addressof(interrupted.contents))
        self.memory_error = sanitizer.reported() if number == signal.SIGABRT else None
        self.running.note_crash()
        self.restart_watchdog()
        # The kernel resumes from this context, and also takes the signal stack back from it.
        context = interrupted.contents
        signal_stack = libc.SignalStack.from_buffer_copy(context.stack)
        context.stack = self._yield_stack
        self._libc.makecontext(interrupted, self.running.yield_function, 0)
        context.stack = signal_stack
