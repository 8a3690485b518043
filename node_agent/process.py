"""A node as a process: the one place in this package that touches a socket."""

from collections.abc import Callable

import msgpack
import zmq

from channel_broker.protocol import VERSION
from node_agent.node import Mote
from node_agent.schedulers.registry import Registry

POLL_MS = 2000


def serve(endpoint: str, node: int, registry: Registry, orphaned: Callable[[], bool]) -> None:
    """Play one node until the broker stops it."""
    mote, pack = Mote(registry), msgpack.Packer().pack
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.rcvtimeo, socket.linger = POLL_MS, 0
        socket.connect(endpoint)
        socket.send(pack({"type": "hello", "version": VERSION, "node": node}))
        while True:
            try:
                message = msgpack.unpackb(socket.recv(), strict_map_key=False)
            except zmq.Again:
                if orphaned():
                    return
                continue
            if message["type"] == "stop":
                return
            try:
                reply = pack(mote.wake(message))
            except (Exception, SystemExit):
                reply = pack({"type": "error", "text": mote.describe_crash(message)})
            socket.send(reply)
