"""The functions of glibc that the host needs, and their structures on 64-bit Linux."""

import ctypes
import functools
from ctypes import Structure, c_int, c_long, c_size_t, c_uint, c_void_p

SA_SIGINFO = 4
SA_ONSTACK = 0x0800_0000
SIGEV_THREAD_ID = 4


class SigAction(Structure):
    """`struct sigaction`."""

    _fields_ = (
        ("handler", c_void_p),
        ("mask", c_long * 16),
        ("flags", c_int),
        ("restorer", c_void_p),
    )


class SigEvent(Structure):
    """`struct sigevent`."""

    _fields_ = (
        ("value", c_void_p),
        ("signal", c_int),
        ("notify", c_int),
        ("thread", c_int),
        ("padding", c_int * 11),
    )


class SignalStack(Structure):
    """`stack_t`."""

    _fields_ = (("base", c_void_p), ("flags", c_int), ("size", c_size_t))


class UContext(Structure):
    """The start of `ucontext_t`."""

    _fields_ = (("flags", c_long), ("link", c_void_p), ("stack", SignalStack))


TimerSpec = c_long * 4  # `struct itimerspec`: the interval and then the delay, in s and ns


@functools.cache
def load() -> ctypes.PyDLL:
    """Load libc through librt, which has the timers before glibc 2.34 and also searches libc."""
    libc = ctypes.PyDLL("librt.so.1", use_errno=True)
    libc.initstate.argtypes = c_uint, c_void_p, c_size_t
    libc.setstate.argtypes = (c_void_p,)
    libc.initstate.restype = libc.setstate.restype = c_void_p
    libc.memmove.argtypes = c_void_p, c_void_p, c_size_t
    libc.mprotect.argtypes = c_void_p, c_size_t, c_int
    return libc
