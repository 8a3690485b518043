"""The broker as a process. The orchestrator writes its orders to standard input, and reads a
stream of msgpack lists from standard output: `batch` and `spawn`, then `done` or `failed`."""

import contextlib
import os
import sys
from pathlib import Path

import msgpack

from channel_broker.broker import Broker, NodeFailure
from channel_broker.zmq_transport import ZmqTransport


def tell(*message: object) -> None:
    sys.stdout.buffer.write(msgpack.packb(message))
    sys.stdout.buffer.flush()


def main() -> None:
    parent = os.getppid()
    orders = msgpack.unpackb(sys.stdin.buffer.read(), strict_map_key=False)

    def leave_if_orphaned() -> None:
        if os.getppid() != parent:
            raise BrokenPipeError

    transport = ZmqTransport(
        orders["endpoint"], orders["timeout_s"], lambda ids: tell("spawn", ids), leave_if_orphaned
    )
    try:
        with contextlib.ExitStack() as stack:
            path = orders["capture"]
            capture = stack.enter_context(Path(os.fsdecode(path)).open("wb")) if path else None
            broker = Broker(
                orders["setup"], transport, capture, lambda *batch: tell("batch", *batch)
            )
            stats = broker.run()
        transport.close()
        tell("done", stats)
    except NodeFailure as failure:
        tell("failed", str(failure), failure.silent)
    except BrokenPipeError:
        raise
    except OSError as error:
        tell("failed", f"cannot write the capture: {error.strerror}", [])


if __name__ == "__main__":
    try:
        main()
    except BrokenPipeError:  # the orchestrator is gone
        os._exit(1)
