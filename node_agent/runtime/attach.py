"""A node that is attached to a run by hand, over TCP."""

import re
from typing import Any, NamedTuple

import msgpack
import zmq
from zmq.utils.monitor import recv_monitor_message

from channel_broker.protocol import VERSION, Hello
from node_agent.plugins.registry import Registry
from node_agent.plugins.source import PluginError
from node_agent.runtime.mote import Mote

SETTINGS_VERSION = 3  # the keys of the boot settings that this node knows
POLL_MS = 2000
SILENCE_MS = 30_000  # after which a broker on another machine counts as gone
_NEWS = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_DISCONNECTED
)

_Socket = zmq.Socket[bytes]


class BadEndpoint(Exception):
    """The endpoint is not one that ZeroMQ can connect to."""


class Detached(Exception):
    """The broker has refused this node, given up or gone."""


class Curve(NamedTuple):
    """The broker's public key and this client's pair, in Z85."""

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
        hello = Hello(type="hello", version=VERSION, node=node, settings_version=SETTINGS_VERSION)
        socket.send(msgpack.packb(hello | {"restarts": True}))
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
    if recv_monitor_message(monitor)["event"] != zmq.EVENT_HANDSHAKE_SUCCEEDED:
        raise Detached(
            f"{endpoint} refused the connection: give --keys exactly when the run has them, "
            "with its broker.key and a client key that it authorises"
        )


def _next(socket: _Socket, monitor: _Socket) -> Any:
    while not socket.poll(POLL_MS // 10):
        # After the handshake all news is bad. The broker's last words may have come with it.
        if monitor.poll(0) and not socket.poll(0):
            raise Detached("the broker is gone")
    return msgpack.unpackb(socket.recv(), strict_map_key=False)
