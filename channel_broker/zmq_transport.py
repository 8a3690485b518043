"""The broker's end of ZeroMQ: one ROUTER socket, to which every node connects."""

from collections.abc import Callable, Sequence
from typing import Any

import msgpack
import zmq

from channel_broker.broker import NodeFailure
from channel_broker.protocol import Plan, Wake

POLL_MS = 500
START_S = 30  # the least that a node is given to start: a busy machine imports slowly


class ZmqTransport:
    def __init__(
        self,
        endpoint: str,
        timeout_s: float,
        spawn: Callable[[Sequence[int]], None],
        while_waiting: Callable[[], None],
    ) -> None:
        self._timeout_s, self._spawn, self._while_waiting = timeout_s, spawn, while_waiting
        self._socket = zmq.Context().socket(zmq.ROUTER)
        self._socket.rcvtimeo = POLL_MS
        self._socket.backlog = 4096
        self._socket.bind(endpoint)
        self._pack = msgpack.Packer().pack
        self._routes: dict[int, bytes] = {}

    def close(self) -> None:
        self._socket.context.destroy(linger=1000)

    def start(self, nodes: Sequence[int]) -> None:
        self._spawn(nodes)
        waiting, limit_s = set(nodes), self._timeout_s and max(self._timeout_s, START_S)
        while waiting:
            route, hello = self._receive(lambda: sorted(waiting), "has not started", limit_s)
            self._routes[hello["node"]] = route
            waiting.remove(hello["node"])

    def stop(self, node: int) -> None:
        self._socket.send_multipart([self._routes.pop(node), self._pack({"type": "stop"})])

    def exchange(self, wakes: Sequence[tuple[int, Wake]]) -> Sequence[Plan]:
        send, routes = self._socket.send, self._routes
        for node, message in wakes:
            send(routes[node], zmq.SNDMORE)
            send(self._pack(message))
        replies: dict[bytes, Any] = {}
        for _ in wakes:
            route, reply = self._receive(
                lambda: [node for node, _ in wakes if routes[node] not in replies],
                "hangs",
                self._timeout_s,
            )
            replies[route] = reply
        plans = [replies[routes[node]] for node, _ in wakes]
        for (node, _), plan in zip(wakes, plans, strict=True):
            if plan["type"] == "error":
                raise NodeFailure(f"node {node} {plan['text']}")
        return plans

    def _receive(
        self, silent: Callable[[], list[int]], problem: str, limit_s: float
    ) -> tuple[bytes, Any]:
        waited = 0.0
        while True:
            try:
                route = self._socket.recv()
            except zmq.Again:
                self._while_waiting()
                waited += POLL_MS / 1000
                if 0 < limit_s <= waited:
                    nodes = silent()
                    text = f"node {nodes[0]} {problem}: no answer in {limit_s:g} s"
                    raise NodeFailure(text, nodes[:1]) from None
            else:
                return route, msgpack.unpackb(self._socket.recv(), strict_map_key=False)
