"""Holds a node's process until a debugger has attached to it."""

import os
import sys
import time
from ctypes import c_long
from pathlib import Path

from node_agent.firmware import libc

_PR_SET_PTRACER, _PR_SET_PTRACER_ANY = 0x59616D61, -1
_POLL_S = 0.05


def wait(node: int) -> None:
    """Say how to attach, and return once a debugger has done so and lets the process continue."""
    # Yama, as Ubuntu sets it, otherwise admits only the process's ancestors.
    libc.load().prctl(_PR_SET_PTRACER, c_long(_PR_SET_PTRACER_ANY), 0, 0, 0)
    print(f"Node {node} waits for a debugger: gdb -p {os.getpid()}", file=sys.stderr, flush=True)
    while b"\nTracerPid:\t0\n" in Path("/proc/self/status").read_bytes():
        time.sleep(_POLL_S)
