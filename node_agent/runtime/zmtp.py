"""ZeroMQ's wire protocol, ZMTP 3.1 (ZeroMQ's RFC 37 and RFC 23), for a DEALER with no keys.

With libzmq, each node would need two more threads, and each wake two more context switches.
"""

import select
from socket import SocketType
from struct import Struct

_MORE, _LONG, _COMMAND = 1, 2, 4
_MAX_FLAGS = _COMMAND | _LONG  # higher bits are reserved, and a command has one frame
_LONG_HEADER = Struct(">BQ")
_CHUNK = 400  # holds any wake but the first, and is small enough for Python's own allocator

_GREETING = (b"\xff" + bytes(8) + b"\x7f\x03\x01NULL").ljust(64, b"\0")
_SIGNATURE_END, _MAJOR_VERSION, _MECHANISM = 9, 10, slice(12, 32)
_PEER_TYPES = (b"REP", b"DEALER", b"ROUTER")
_PING_CONTEXT = slice(2, 18)  # after the time to live


class ZmtpError(Exception):
    """The peer has refused the connection, or broken the protocol. Close the socket."""


class Dealer:
    """One connection, over a connected, blocking socket. The constructor shakes hands.

    Any call raises a `ConnectionError` if the peer is gone.
    """

    def __init__(self, peer: SocketType) -> None:
        self._peer, self._unread = peer, b""
        # A process that waits in `recv` is also woken, for nothing, each time that its peer reads.
        self._arrival = select.poll()
        self._arrival.register(peer, select.POLLIN)
        self._greet()
        self._shake_hands()

    def send(self, body: bytes) -> None:
        """Send a message of one part."""
        self._peer.sendall(_LONG_HEADER.pack(_LONG, len(body)) + body)

    def receive(self) -> list[bytes]:
        """Wait for the parts of the next message, and handle the commands that come before it."""
        data = self._unread or self._read()
        if not data[0] and len(data) > 1 and len(data) == 2 + data[1]:  # nearly every wake
            self._unread = b""
            return [data[2:]]
        self._unread, parts = data, []
        while True:
            flags, body = self._read_frame()
            if flags < _COMMAND:
                parts.append(body)
                if not flags & _MORE:
                    return parts
                continue
            name, data = _parse_command(body)
            # A PING's time to live is not kept: a paused broker is alive, and a dead one hangs up.
            if name == b"PING":
                self._send_command(b"PONG", data[_PING_CONTEXT])

    def _greet(self) -> None:
        self._peer.sendall(_GREETING)
        # Each field is checked as it comes, since another protocol may never send 64 bytes.
        if self._peek(0) != 0xFF or self._peek(_SIGNATURE_END) != 0x7F:
            raise ZmtpError("the peer's greeting has no ZMTP signature")
        if self._peek(_MAJOR_VERSION) < 3:
            raise ZmtpError("the peer speaks a version of ZMTP before 3.0")
        self._peek(len(_GREETING) - 1)
        mechanism, self._unread = self._unread[_MECHANISM], self._unread[len(_GREETING) :]
        if mechanism != _GREETING[_MECHANISM]:
            name = _text(mechanism.rstrip(b"\0"))
            raise ZmtpError(f"the peer's security mechanism is {name}, not NULL")

    def _shake_hands(self) -> None:
        self._send_command(b"READY", b"\x0bSocket-Type\0\0\0\x06DEALER")
        flags, body = self._read_frame()
        name, data = _parse_command(body) if flags & _COMMAND else (b"", b"")
        if name != b"READY":
            raise ZmtpError("the peer's first frame is not READY")
        peer_type = _parse_metadata(data).get(b"socket-type")
        if peer_type is not None and peer_type not in _PEER_TYPES:
            self._send_command(b"ERROR", b"\x13invalid-socket-type")
            raise ZmtpError(f"a DEALER cannot talk to a {_text(peer_type)} socket")

    def _send_command(self, name: bytes, data: bytes) -> None:
        self._peer.sendall(bytes((_COMMAND, 1 + len(name) + len(data), len(name))) + name + data)

    def _read_frame(self) -> tuple[int, bytes]:
        data = self._unread or self._read()
        flags = data[0]
        if flags > _LONG and (flags > _MAX_FLAGS or flags == _COMMAND | _MORE):
            raise ZmtpError(f"a frame has the invalid flags {flags:#04x}")
        start = 9 if flags & _LONG else 2
        while len(data) < start:
            data += self._read()
        end = start + (int.from_bytes(data[1:9]) if flags & _LONG else data[1])
        while len(data) < end:
            data += self._read()
        self._unread = data[end:]
        return flags, data[start:end]

    def _peek(self, at: int) -> int:
        while len(self._unread) <= at:
            self._unread += self._read()
        return self._unread[at]

    def _read(self) -> bytes:
        self._arrival.poll()
        if data := self._peer.recv(_CHUNK):
            return data
        raise ConnectionResetError("the peer has closed the connection")


def _parse_command(body: bytes) -> tuple[bytes, bytes]:
    """A command's name and data. ERROR is fatal."""
    name, data = _split(body, 1)
    if name == b"ERROR":
        raise ZmtpError(f"the peer refuses the connection: {_text(data[1:])}")
    return name, data


def _parse_metadata(data: bytes) -> dict[bytes, bytes]:
    properties = {}
    while data:
        name, data = _split(data, 1)
        properties[name.lower()], data = _split(data, 4)
    return properties


def _split(data: bytes, width: int) -> tuple[bytes, bytes]:
    """The field whose size is in the first `width` bytes, and what follows it."""
    end = width + int.from_bytes(data[:width])
    if len(data) < end:
        raise ZmtpError("a command is cut short")
    return data[width:end], data[end:]


def _text(data: bytes) -> str:
    return repr(data.decode(errors="replace"))
