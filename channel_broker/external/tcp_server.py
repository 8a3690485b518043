"""The TCP socket to which clients connect, with CURVE authentication if there are keys."""

import contextlib
import signal
import socket as sockets
import sys
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple, TypedDict

import msgpack
import zmq
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils.monitor import recv_monitor_message

from channel_broker.external.messages import MAX_MESSAGE

_QUEUE = 16  # messages from one client: it has only one to send at a time
_HEARTBEAT_S = 2.5  # a released node's interval, and a margin
_BYTES_RECEIVED = slice(128, 136)  # in Linux's struct tcp_info
_REFUSALS = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


class CurveKeys(TypedDict):
    """The broker's secret key and the public keys of its clients, in Z85."""

    secret: bytes
    clients: Sequence[bytes]


class Client(NamedTuple):
    """ZeroMQ's routing id for a peer, and the file descriptor of its connection."""

    route: bytes
    connection: int


@contextlib.contextmanager
def _sigterm_held() -> Iterator[None]:
    try:
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])


def with_heartbeats(clients: Collection[Client]) -> set[Client]:
    """Wait to see which of these clients, none of which has a message to send, send heartbeats.

    ZeroMQ answers a heartbeat unseen, so it shows only in the count of the connection's bytes.
    """
    silent = {client: _bytes_received(client) for client in clients}
    deadline = time.monotonic() + _HEARTBEAT_S
    while silent and time.monotonic() < deadline:
        time.sleep(0.05)
        silent = {each: count for each, count in silent.items() if _bytes_received(each) == count}
    return set(clients) - silent.keys()


def _bytes_received(client: Client) -> int:
    try:
        with sockets.fromfd(client.connection, sockets.AF_INET, sockets.SOCK_STREAM) as copy:
            info = copy.getsockopt(sockets.IPPROTO_TCP, sockets.TCP_INFO, _BYTES_RECEIVED.stop)
    except (OSError, AttributeError):  # it has disconnected, or this is not Linux
        return 0
    return int.from_bytes(info[_BYTES_RECEIVED], sys.byteorder)


class TcpServer:
    """A ROUTER socket for external nodes, which also knows which connections are open."""

    def __init__(
        self, descriptor: int, keys: CurveKeys | None, warn: Callable[[str], None]
    ) -> None:
        """Serve on `descriptor`, a socket that the orchestrator has bound."""
        self._warn = warn
        self._advice = "it needs a DEALER socket, " + (
            "with authorised keys" if keys else "no keys"
        )
        self._context = zmq.Context()
        self._socket = socket = self._context.socket(zmq.ROUTER)
        socket.maxmsgsize, socket.rcvhwm = MAX_MESSAGE, _QUEUE
        self._authenticator = ThreadAuthenticator(self._context) if keys else None
        if keys and self._authenticator:
            with _sigterm_held():  # for good in its thread, which would else take it during `send`
                self._authenticator.start()
            authorised = SimpleNamespace(callback=lambda _domain, key: key in keys["clients"])
            self._authenticator.configure_curve_callback("*", authorised)
            socket.curve_secretkey, socket.curve_server = keys["secret"], True
        socket.monitor("inproc://monitor", zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED | _REFUSALS)
        self._monitor = self._context.socket(zmq.PAIR)
        self._monitor.rcvhwm = 0  # no limit: a full queue of events would stop all traffic
        self._monitor.connect("inproc://monitor")
        self._open: set[int] = set()
        socket.use_fd = descriptor
        socket.bind("tcp://127.0.0.1:0")  # with `use_fd`, only the scheme is read

    def receive(self, wait_ms: int) -> tuple[Client, list[bytes]] | None:
        if not self._socket.poll(wait_ms):
            return None
        route, *parts = self._socket.recv_multipart(copy=False)
        connection = int(parts[0].get(zmq.SRCFD))
        return Client(route.bytes, connection), [part.bytes for part in parts]

    def send(self, client: Client, message: Mapping[str, Any]) -> None:
        with _sigterm_held():  # stopped between the parts, the last message would join this one
            self._socket.send_multipart([client.route, msgpack.packb(message)])

    def connections(self) -> Collection[int]:
        """The descriptors of the connections that are open now."""
        with contextlib.suppress(zmq.Again):
            while True:
                event = recv_monitor_message(self._monitor, zmq.NOBLOCK)
                if event["event"] == zmq.EVENT_ACCEPTED:
                    self._open.add(event["value"])
                elif event["event"] == zmq.EVENT_DISCONNECTED:
                    self._open.discard(event["value"])
                else:
                    self._warn(f"refused a connection: {self._advice}")
        return self._open

    def close(self) -> None:
        """Close the socket when the last messages have left, or after a second."""
        self._socket.disable_monitor()
        if self._authenticator:
            self._authenticator.stop()
        self._context.destroy(linger=1000)
