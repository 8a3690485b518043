"""AddressSanitizer's runtime, which a process must have from its start."""

import ctypes

from node_agent.firmware import libc

MISSING = (
    "it is built with AddressSanitizer, whose runtime must be loaded first; start the command with "
    "LD_PRELOAD=$(gcc -print-file-name=libasan.so) ASAN_OPTIONS=detect_leaks=0"
)


def is_loaded() -> bool:
    """Whether this process has the runtime."""
    return hasattr(ctypes.PyDLL(None), "__asan_init")


def abort_after_report() -> None:
    """Have a report end in SIGABRT, which the host catches, and not in the process's exit."""
    ctypes.PyDLL(None)["__sanitizer_set_death_callback"](libc.load().abort)


def reported() -> str | None:
    """The kind of error that it has reported, if any, such as `global-buffer-overflow`."""
    runtime = ctypes.PyDLL(None)
    if not is_loaded() or not runtime["__asan_report_present"]():
        return None
    describe = runtime["__asan_get_report_description"]
    describe.restype = ctypes.c_char_p
    return str(describe().decode())
