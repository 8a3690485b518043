"""The framing of ZeroMQ's wire protocol, ZMTP 3.0 (RFC 23 of ZeroMQ), for a DEALER with no keys.

With libzmq, each node would need two more threads, and each wake two more context switches.
"""

from collections.abc import Callable
from struct import Struct

Read = Callable[[int], bytes]  # returns fewer bytes only when the peer has gone

_LONG, _COMMAND = 2, 4
_LONG_HEADER = Struct(">BQ")
_READY = b"\x05READY\x0bSocket-Type\0\0\0\x06DEALER"
# The signature, the version and the mechanism, padded to the greeting's size.
_GREETING = (b"\xff" + bytes(8) + b"\x7f\x03\x00NULL").ljust(64, b"\0")


def handshake(read: Read, write: Callable[[bytes], object]) -> None:
    write(_GREETING)
    if len(read(len(_GREETING))) < len(_GREETING):
        raise EOFError
    write(bytes((_COMMAND, len(_READY))) + _READY)
    read_frame(read)  # the peer's READY


def frame(body: bytes) -> bytes:
    """A message of one part."""
    return _LONG_HEADER.pack(_LONG, len(body)) + body


def read_frame(read: Read) -> bytes:
    header = read(2)
    if len(header) == 2:
        flags, size = header
        if flags & _LONG:
            size = int.from_bytes(header[1:] + read(7))
        body = read(size)
        if len(body) == size > 0:
            return body
    raise EOFError
