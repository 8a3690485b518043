"""A node as a process: the one place in this package that touches a socket."""

import contextlib
import os
import re
import select
import sys
from pathlib import Path
from socket import AF_UNIX, MSG_WAITALL
from socket import socket as PlainSocket
from typing import Any, NamedTuple

import msgpack
import zmq

from channel_broker.protocol import VERSION
from node_agent import zmtp
from node_agent.node import Mote
from node_agent.schedulers.registry import PluginError, Registry

POLL_MS = 2000
SILENCE_MS = 30_000  # after which a broker on another machine counts as gone
_CHUNK = 400  # holds any wake but the first, and is small enough for Python's own allocator
_NEWS = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_DISCONNECTED
)

_Socket = zmq.Socket[bytes]


def serve(path: Path, node: int, registry: Registry) -> None:
    """Play one node of a local run, until the broker stops it or is gone."""
    mote, pack = Mote(registry), msgpack.Packer().pack
    with PlainSocket(AF_UNIX) as broker, contextlib.suppress(ConnectionError):
        broker.connect(os.fsencode(path))
        broker.sendall(zmtp.GREETING)
        broker.recv(len(zmtp.GREETING), MSG_WAITALL)
        broker.sendall(zmtp.READY)
        _read_frame(broker)
        broker.sendall(zmtp.frame(_hello(node)))
        # A process that waits in `recv` is also woken, for nothing, each time that its peer reads.
        arrival = select.poll()
        arrival.register(broker, select.POLLIN)
        while arrival.poll():
            message = msgpack.unpackb(_read_frame(broker), strict_map_key=False)
            if message["type"] == "stop":
                return
            try:
                plan: Any = mote.wake(message)
                for key in "events", "earlier_events":
                    if key in plan:  # the broker passes them on, and need not unpack them
                        plan[key] = [pack(plan[key])]
                reply = pack(plan)
            except (Exception, SystemExit):
                reply = pack({"type": "error", "text": mote.describe_crash(message)})
            broker.sendall(zmtp.frame(reply))


def _read_frame(broker: PlainSocket) -> bytes:
    """The broker awaits an answer to each frame, so no second one can follow."""
    data = b""
    while more := broker.recv(_CHUNK):
        data += more
        if (body := zmtp.body(data)) is not None:
            return body
    raise ConnectionResetError


class BadEndpoint(Exception):
    pass


class Detached(Exception):
    """The broker has refused this node, given up or gone."""


class Curve(NamedTuple):
    broker: bytes
    public: bytes
    secret: bytes


def attach(
    endpoint: str, node: int, registry: Registry, curve: Curve | None, wait_s: float
) -> None:
    """Play an external node over TCP. A crash is reported and then raised, for a debugger."""
    mote = Mote(registry)
    with (
        zmq.Context() as context,
        context.socket(zmq.DEALER) as socket,
        socket.get_monitor_socket(_NEWS) as monitor,
    ):
        socket.linger, socket.ipv6 = 0, "[" in endpoint
        socket.heartbeat_ivl, socket.heartbeat_timeout = POLL_MS, SILENCE_MS
        if curve:
            socket.curve_serverkey, socket.curve_publickey, socket.curve_secretkey = curve
        _connect(socket, monitor, endpoint, wait_s)
        socket.send(_hello(node))
        while (message := _next(socket, monitor))["type"] != "stop":
            if message["type"] == "error":
                raise Detached(message["text"])
            try:
                reply = msgpack.packb(mote.wake(message))
            except Exception as error:
                text = (
                    str(error) if isinstance(error, PluginError) else mote.describe_crash(message)
                )
                socket.linger = POLL_MS
                socket.send(msgpack.packb({"type": "error", "text": text}))
                raise
            socket.send(reply)


def _hello(node: int) -> bytes:
    hello: bytes = msgpack.packb({"type": "hello", "version": VERSION, "node": node})
    return hello


def _connect(socket: _Socket, monitor: _Socket, endpoint: str, wait_s: float) -> None:
    if not re.fullmatch(r"tcp://[][\w.:%-]+:[1-9][0-9]{0,4}", endpoint, re.ASCII) or (
        int(endpoint.rpartition(":")[2]) > 0xFFFF
    ):
        raise BadEndpoint(f"an endpoint looks like tcp://127.0.0.1:5555, not {endpoint}")
    try:
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        raise BadEndpoint(f"cannot connect to {endpoint}: {error.strerror}") from None
    if not monitor.poll(max(1, round(min(wait_s, 1e6) * 1000)) if wait_s else None):
        raise Detached(f"no broker has answered at {endpoint} in {wait_s:g} s")
    if _news(monitor) != zmq.EVENT_HANDSHAKE_SUCCEEDED:
        raise Detached(
            f"{endpoint} refused the connection: give --keys exactly when the run has them, "
            "with its broker.key and a client key that it authorises"
        )


def _news(monitor: _Socket) -> int:
    return int.from_bytes(monitor.recv_multipart()[0][:2], sys.byteorder)


def _next(socket: _Socket, monitor: _Socket) -> Any:
    while not socket.poll(POLL_MS // 10):
        # After the handshake all news is bad. The broker's last words may have come with it.
        if monitor.poll(0) and not socket.poll(0):
            raise Detached("the broker is gone")
    return msgpack.unpackb(socket.recv(), strict_map_key=False)
