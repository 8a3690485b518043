"""Where firmware was when a signal came: the addresses on its stack, and their source lines."""

import mmap
import os
import signal
import subprocess
from collections.abc import Sequence
from ctypes import c_uint64

from node_agent.firmware import libc

MAX_FRAMES = 12
_DEPTH = 96  # with the handler's own frames
_REGISTER_WORDS = 64  # of a `ucontext_t`, enough to hold the program counter
_LIMIT_S = 5


def unwind(context: int) -> list[int]:
    """An address within each call on the stack. Call it in the handler that was given `context`.

    A damaged stack crashes the unwinder, so a child process does the work.
    """
    c = libc.load()
    frames = (c_uint64 * _DEPTH).from_buffer(mmap.mmap(-1, 8 * _DEPTH))
    # `fork` takes the heap's lock, which the firmware may hold. `_Fork` came with glibc 2.34.
    child = getattr(c, "_Fork", c.fork)()
    if child == 0:
        try:
            for number in signal.SIGSEGV, signal.SIGBUS, signal.SIGABRT, signal.SIGALRM:
                c.signal(number, c._exit)
            c.sigsetmask(0)
            c.alarm(_LIMIT_S)
            c.backtrace(frames, _DEPTH)
        finally:
            c._exit(0)
    if child > 0:
        c.waitpid(child, None, 0)
    # All but the program counter are return addresses, which lie just after their calls.
    registers = set((c_uint64 * _REGISTER_WORDS).from_address(context))
    return [address - (address not in registers) for address in frames if address]


def source_lines(library: bytes, offsets: Sequence[int]) -> list[str]:
    """The function, file and line at each offset. Empty if `addr2line` is not installed."""
    if not offsets:
        return []
    try:
        with os.fdopen(os.memfd_create("firmware"), "wb") as file:
            file.write(library)
            file.flush()
            command = ["addr2line", "-fie", "/dev/stdin", *map(hex, offsets[:MAX_FRAMES])]
            done = subprocess.run(command, stdin=file, capture_output=True, timeout=_LIMIT_S)
    except (OSError, subprocess.TimeoutExpired):
        return []
    lines = os.fsdecode(done.stdout).splitlines()
    found = []
    for function, text in zip(lines[::2], lines[1::2], strict=False):
        place = text.partition(" (discriminator")[0]
        known = not place.endswith((":?", ":0"))
        found.append(f"{function} at {os.path.normpath(place)}" if known else function)
    return found
