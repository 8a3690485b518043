"""A node of a local run, as a process that reaches the broker over a Unix socket."""

from socket import AF_UNIX, SocketType
from typing import Any

import msgpack

from channel_broker.protocol import VERSION, Hello
from node_agent.runtime.mote import AnyMote
from node_agent.runtime.zmtp import Dealer


def serve(path: str, node: int, mote: AnyMote) -> None:
    """Play one node of a local run, until the broker stops it or is gone."""
    pack = msgpack.Packer().pack
    connection = SocketType(AF_UNIX)  # without the Python class around it, which takes memory
    try:
        connection.connect(path)
        broker = Dealer(connection)
        broker.send(pack(Hello(type="hello", version=VERSION, node=node)))
        while True:
            (packed,) = broker.receive()
            message = msgpack.unpackb(packed, strict_map_key=False)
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
            broker.send(reply)
    except ConnectionError:
        return
    finally:
        connection.close()
        mote.power_off()
