"""A mote's serial line on a TCP port, as Cooja's serial socket gives it."""

import contextlib
import socket

MOST_BYTES = 2048  # that a mote takes in one tick


class SerialPort:
    """Serves one client at a time. No method blocks, and nothing is kept for a later client."""

    def __init__(self, descriptor: int) -> None:
        """`descriptor` is that of a socket that listens."""
        self._server = socket.socket(fileno=socket.dup(descriptor))
        self._server.setblocking(False)
        self._client: socket.socket | None = None

    def send(self, data: bytes) -> None:
        """Pass on the mote's output. What a slow client has no room for is lost, as on a UART."""
        if self._client:
            with contextlib.suppress(OSError):
                self._client.send(data)

    def receive(self) -> bytes:
        """What the client has sent since the last call. Takes a new client if there is none."""
        try:
            if self._client is None:
                self._client = client = self._server.accept()[0]
                client.setblocking(False)
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            if data := self._client.recv(MOST_BYTES):
                return data
        except BlockingIOError:
            return b""
        except OSError:
            pass
        self._hang_up()
        return b""

    def close(self) -> None:
        self._hang_up()
        self._server.close()

    def _hang_up(self) -> None:
        if self._client:
            self._client.close()
            self._client = None
