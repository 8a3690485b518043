"""One mote's own copy of a library, in memory: its variables, and a snapshot of its state."""

import _ctypes
import ctypes
import os
import threading
import weakref
from ctypes import c_char, c_uint16
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from node_agent.firmware import libc
from node_agent.firmware.image import FirmwareError, Image

_RANDOM_STATE_BYTES = 128  # glibc's default, so a seed gives the numbers that it gives in Cooja
# A process has one current random state and one handler for each signal.
_ONE_AT_A_TIME = threading.Lock()


class Library:
    """One mote's own copy of the firmware's library.

    Call its functions only inside `with`, where libc's `rand` draws from this mote's state.
    """

    def __init__(self, image: Image) -> None:
        self._image = image
        self._dll = _load_copy(image.content)
        self._unload = weakref.finalize(self, _ctypes.dlclose, self._dll._handle)
        self._unload.atexit = False
        self._libc = libc.load()
        self._random = ctypes.create_string_buffer(_RANDOM_STATE_BYTES)
        with _ONE_AT_A_TIME:
            self._outer_random = self._libc.initstate(1, self._random, _RANDOM_STATE_BYTES)
            self._libc.setstate(self._outer_random)
        anchor = ctypes.addressof(self.variable(c_char, "simMoteID"))
        base = anchor - image.symbols["simMoteID"].address
        state = [(base + address, size) for address, size in image.memory]
        state.append((ctypes.addressof(self._random), _RANDOM_STATE_BYTES))
        self._state = [(at, ctypes.create_string_buffer(size), size) for at, size in state]

    def __enter__(self) -> None:
        _ONE_AT_A_TIME.acquire()
        self._outer_random = self._libc.setstate(self._random)

    def __exit__(self, *_: object) -> None:
        self._libc.setstate(self._outer_random)
        _ONE_AT_A_TIME.release()

    def variable(self, kind: Any, name: str) -> Any:
        """A view of one of the library's variables, as this type of ctypes."""
        return kind.in_dll(self._dll, name)

    def buffer(self, name: str) -> memoryview:
        """A view of one of the library's arrays, as bytes."""
        return memoryview(self.variable(c_char * self._image.symbols[name].size, name)).cast("B")

    def function(self, name: str, result: type[c_uint16] | None = None) -> Any:
        """One of the library's functions."""
        function = self._dll[name]
        function.restype = result
        return function

    def save(self) -> None:
        """Take the one snapshot."""
        self._libc.setstate(self._random)  # has libc write its position into the state
        for address, copy, size in self._state:
            ctypes.memmove(copy, address, size)

    def restore(self) -> None:
        """Go back to the snapshot."""
        self._libc.setstate(self._outer_random)
        for address, copy, size in self._state:
            ctypes.memmove(address, copy, size)
        self._libc.setstate(self._random)

    def keep_loaded(self) -> None:
        """Never unload it: that runs its destructors, which a crash may have left unsafe."""
        self._unload.detach()


def _load_copy(content: bytes) -> ctypes.PyDLL:
    """Load a private copy: the loader shares one among all who open the same file or path."""
    path = Path()
    try:
        # A file in memory, since the temporary folder may forbid running code.
        with os.fdopen(os.memfd_create("firmware"), "wb") as file, TemporaryDirectory() as folder:
            file.write(content)
            file.flush()
            path = Path(folder, "firmware")
            path.symlink_to(f"/proc/self/fd/{file.fileno()}")
            # Deep binding keeps Python's own `main` from taking the place of the firmware's.
            return ctypes.PyDLL(str(path), os.RTLD_DEEPBIND)
    except OSError as error:
        reason = str(error).removeprefix(f"{path}: ")
        raise FirmwareError(f"cannot load its firmware: {reason}") from None
