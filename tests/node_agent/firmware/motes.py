"""Compiles `mote.c`, the tests' own firmware."""

import functools
import subprocess
import tempfile
from pathlib import Path

from tests.support import program

SOURCE = Path(__file__).with_name("mote.c")
TSCH = {"slot_ms": 10, "hopping": [15, 25, 26, 20]}
SEGFAULT = "*(volatile int *)0 = 1"
ENDLESS_LOOP = "for (;;) {}"


@functools.cache
def _folder():
    return tempfile.TemporaryDirectory(prefix="motes-")


@functools.cache
def build(*flags, **macros):
    """The path of the library, compiled with these flags and with these macros defined."""
    library = Path(tempfile.mkdtemp(dir=_folder().name), "mote.cooja")
    defines = [f"-D{name}={value}" for name, value in macros.items()]
    command = [program("cc"), "-shared", "-fPIC", *flags, *defines, SOURCE, "-o", library]
    subprocess.run(command, check=True)
    return library
