"""Prints the µs of a bare ZeroMQ and msgpack round trip between two processes.

The sockets and the size of the messages are a run's. It is a program of its own, since pinning
would otherwise stick to the benchmark and to every run that it starts.

Usage: python -m tests.benchmarks.ping_pong free|pinned TRIPS
"""

import os
import signal
import sys
import tempfile
import time

import msgpack
import zmq

from orchestrator.launch import machine

WAKE = {"type": "sent", "slot": 50_000, "ack": bytes(19)}
PLAN = {"type": "plan", "timer": 50_100, "tx": {"slot": 50_010, "channel": 15, "data": bytes(70)}}
WARM_UP = 200
PATIENCE_MS = 30_000


def answer(endpoint: str) -> None:
    socket, pack = zmq.Context().socket(zmq.DEALER), msgpack.Packer().pack
    socket.rcvtimeo = PATIENCE_MS
    socket.connect(endpoint)
    while True:
        socket.send(pack(PLAN))
        msgpack.unpackb(socket.recv())


def ask(endpoint: str, trips: int) -> float:
    with zmq.Context() as context, context.socket(zmq.ROUTER) as socket:
        socket.rcvtimeo, socket.linger, pack = PATIENCE_MS, 0, msgpack.Packer().pack
        socket.bind(endpoint)
        route, _ = socket.recv_multipart()
        for count in (WARM_UP, trips):
            began = time.perf_counter()
            for _ in range(count):
                socket.send(route, zmq.SNDMORE)
                socket.send(pack(WAKE))
                socket.recv()
                msgpack.unpackb(socket.recv())
        return (time.perf_counter() - began) / trips


def main(pinned: bool, trips: int) -> None:
    with tempfile.TemporaryDirectory(dir="/tmp") as folder, machine.claim_core() as core:
        endpoint = f"ipc://{folder}/socket"
        machine.pin(0, core if pinned else None)
        if (peer := os.fork()) == 0:
            try:
                answer(endpoint)
            finally:
                os._exit(1)
        try:
            print(ask(endpoint, trips) * 1e6)
        finally:
            os.kill(peer, signal.SIGKILL)
            os.waitpid(peer, 0)


if __name__ == "__main__":
    main(sys.argv[1] == "pinned", int(sys.argv[2]))
