"""One mote's own copy of a library, in memory: its variables, and a snapshot of its state."""

import _ctypes
import ctypes
import mmap
import os
import threading
import weakref
from collections.abc import Iterable
from ctypes import c_char, c_uint16
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from node_agent.firmware import backtrace, elf, libc, sanitizer
from node_agent.firmware.image import FirmwareError, Image

_RANDOM_STATE_BYTES = 128  # glibc's default, so a seed gives the numbers that it gives in Cooja
# A process has one current random state and one handler for each signal.
_ONE_AT_A_TIME = threading.Lock()


class RandomState:
    """A state of libc's `rand`. Firmware runs only inside `with`, where `rand` draws from it."""

    def __init__(self) -> None:
        self._libc = libc.load()
        self._state = ctypes.create_string_buffer(_RANDOM_STATE_BYTES)
        with _ONE_AT_A_TIME:
            self._outer = self._libc.initstate(1, self._state, _RANDOM_STATE_BYTES)
            self._libc.setstate(self._outer)

    def __enter__(self) -> None:
        _ONE_AT_A_TIME.acquire()
        self._outer = self._libc.setstate(self._state)

    def __exit__(self, *_: object) -> None:
        self._libc.setstate(self._outer)
        _ONE_AT_A_TIME.release()

    def get(self) -> bytes:
        """The state as it is now."""
        self._libc.setstate(self._state)  # has libc write its position into the state
        return self._state.raw

    def set(self, state: bytes) -> None:
        """Go on from a state that `get` has given."""
        self._libc.setstate(self._outer)
        self._state.raw = state
        self._libc.setstate(self._state)


class Library:
    """One mote's own copy of the firmware's library."""

    def __init__(self, image: Image) -> None:
        self._image = image
        self._dll, descriptor = _load_copy(image)
        self._unload = weakref.finalize(self, _unload, self._dll._handle, descriptor)
        self._unload.atexit = False
        self._libc = libc.load()
        anchor = ctypes.addressof(self.variable(c_char, "simMoteID"))
        self._base = anchor - image.symbols["simMoteID"].address

    @cached_property
    def _snapshot(self) -> list[tuple[int, Any, int]]:
        memory = self._image.memory
        return [(self._base + at, ctypes.create_string_buffer(size), size) for at, size in memory]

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

    def replace_pointer(self, name: str, index: int, address: int) -> int:
        """Overwrite an item of one of its constant tables of pointers. Returns the old item."""
        table = self.variable(ctypes.c_size_t * (index + 1), name)
        place = ctypes.addressof(table) + index * ctypes.sizeof(ctypes.c_size_t)
        page = place - place % mmap.PAGESIZE
        if self._libc.mprotect(page, mmap.PAGESIZE, mmap.PROT_READ | mmap.PROT_WRITE):
            raise FirmwareError(f"cannot write to {name}: {os.strerror(ctypes.get_errno())}")
        old: int = table[index]
        table[index] = address
        return old

    def save(self) -> None:
        """Take the one snapshot."""
        for address, copy, size in self._snapshot:
            self._libc.memmove(copy, address, size)  # AddressSanitizer would check that of ctypes

    def restore(self) -> None:
        """Go back to the snapshot."""
        for address, copy, size in self._snapshot:
            self._libc.memmove(address, copy, size)

    def source_lines(self, addresses: Iterable[int]) -> list[str]:
        """The function, file and line of each address that lies in the library."""
        start, size = self._image.named_code or (0, 0)
        offsets = [at - self._base for at in addresses if 0 <= at - self._base - start < size]
        return backtrace.source_lines(self._image.content, offsets)

    def unload(self) -> None:
        """Unload it now, which has gcov write its counts. Its variables are then gone."""
        self._unload()

    def keep_loaded(self) -> None:
        """Never unload it: that runs its destructors, which a crash may have left unsafe."""
        self._unload.detach()


def _load_copy(image: Image) -> tuple[ctypes.PyDLL, int | None]:
    """Load a private copy: the loader shares one among all who open the same file or path.

    Also returns the file's descriptor, if it must stay open for a tool to read the symbols.
    """
    # Deep binding keeps Python's own `main` from taking the place of the firmware's.
    content, mode, path = image.content, os.RTLD_DEEPBIND, Path()
    if image.is_sanitized:  # its runtime stands in for libc, and so refuses deep binding
        if not sanitizer.is_loaded():  # a cluster's worker gets the image ready checked
            raise FirmwareError(f"cannot load its firmware: {sanitizer.MISSING}")
        content, mode = elf.symbolic(content), os.RTLD_LOCAL
        sanitizer.abort_after_report()
    try:
        # A file in memory, since the temporary folder may forbid running code.
        with os.fdopen(os.memfd_create("firmware"), "wb") as file:
            file.write(content)
            file.flush()
            if image.is_sanitized or image.debugged:
                descriptor = os.dup(file.fileno())
                path = Path(f"/proc/{Path('/proc/self').readlink()}/fd/{descriptor}")
                return ctypes.PyDLL(str(path), mode), descriptor
            with TemporaryDirectory() as folder:
                path = Path(folder, "firmware")
                path.symlink_to(f"/proc/self/fd/{file.fileno()}")
                return ctypes.PyDLL(str(path), mode), None
    except OSError as error:
        reason = str(error).removeprefix(f"{path}: ")
        raise FirmwareError(f"cannot load its firmware: {reason}") from None


def _unload(handle: int, descriptor: int | None) -> None:
    _ctypes.dlclose(handle)
    if descriptor is not None:
        os.close(descriptor)
