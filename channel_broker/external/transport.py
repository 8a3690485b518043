"""A transport for a run with external nodes. Our own nodes stay on their private socket."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypedDict

from channel_broker.broker import NodeFailure, Setup
from channel_broker.external.boot_settings import in_version
from channel_broker.external.events import EventChecker
from channel_broker.external.messages import MAX_MESSAGE, check_hello, check_plan, decode
from channel_broker.external.tcp_server import Client, CurveKeys, TcpServer, with_heartbeats
from channel_broker.protocol import Plan, Transmission, Wake
from channel_broker.schema import ProtocolError
from channel_broker.transport import Transport

POLL_MS = 200
MAX_WARNINGS = 20
MAX_TEXT = 4000


class ListenerSpec(TypedDict):
    """The bound socket at which clients attach, their keys, and how long to wait for them."""

    descriptor: int
    keys: CurveKeys | None
    attach_s: float


class ExternalTransport:
    """Carries the wakes of external nodes over TCP, and leaves the others' to `own`."""

    def __init__(
        self,
        own: Transport,
        setup: Setup,
        listener: ListenerSpec,
        timeout_s: float,
        warn: Callable[[str], None],
        while_waiting: Callable[[], None],
    ) -> None:
        self._own = own
        self._attach_s, self._timeout_s = listener["attach_s"], timeout_s
        self._on_warning, self._while_waiting = warn, while_waiting
        self._expect(setup)
        self._versions: dict[int, int] = {}  # of the settings, by node
        self._server = TcpServer(listener["descriptor"], listener["keys"], self._warn)
        self._clients: dict[int, Client] = {}
        self._nodes: dict[bytes, int] = {}  # by route
        self._awaited: list[int] = []
        self._restarting: set[int] = set()  # the nodes whose clients take a second boot
        self._dismissed: set[bytes] = set()  # routes whose late messages mean nothing
        self._planned: dict[int, Transmission | None] = {}
        self._warnings: set[str] = set()

    def _expect(self, setup: Setup) -> None:
        self._slot_us = setup["slot_us"]
        external = {node["id"]: node["settings"] for node in setup["nodes"] if node["external"]}
        self._checkers = {node: EventChecker(node, told["root"]) for node, told in external.items()}
        self._settings = external

    def start(self, nodes: Sequence[int]) -> None:
        self._own.start([node for node in nodes if node not in self._checkers])
        self._awaited = [node for node in nodes if node in self._checkers]
        began = time.monotonic()
        while self._awaited:
            self._next(due={})
            if self._awaited and 0 < self._attach_s < time.monotonic() - began:
                raise NodeFailure(
                    f"no client came for {_named(self._awaited)} in {self._attach_s:g} s"
                    " (--timeout 0 waits for ever)"
                )
        # Our released nodes ask for no version, and that of 0.1.0 fails on a newer key. They differ
        # from other clients, which may read any key of version 2, only in sending heartbeats.
        unsure = [n for n in self._clients if n not in self._versions and not self._lacking(n, 1)]
        beating = with_heartbeats([self._clients[node] for node in unsure])
        self._versions |= {node: 1 if self._clients[node] in beating else 2 for node in unsure}

    def cannot_tell(self, node: int, setup: Setup) -> str:
        """The keys of a run that the node's client, as it last was, could not be told."""
        (spec,) = (each for each in setup["nodes"] if each["id"] == node)
        return ", ".join(in_version(spec["settings"], self._versions.get(node, 2))[1])

    def restart(self, node: int, setup: Setup) -> None:
        """Have a client ready to boot in another run: the same if it restarts, or a new one."""
        self._expect(setup)
        self._planned.clear()
        if node not in self._restarting:
            self.dismiss(node)
        if node not in self._clients:
            self.start([node])

    def stop(self, node: int) -> None:
        if node in self._clients:
            self.dismiss(node)
        else:
            self._planned.pop(node, None)
            self._own.stop(node)

    def dismiss(self, node: int, failure: str = "") -> None:
        """Send away a node's client, if it has one, with `stop` or with the failure's text."""
        self._planned.pop(node, None)
        self._restarting.discard(node)
        if client := self._clients.pop(node, None):
            del self._nodes[client.route]
            self._dismissed.add(client.route)
            last = {"type": "error", "text": failure} if failure else {"type": "stop"}
            self._server.send(client, last)

    def exchange(self, wakes: list[tuple[int, Wake]]) -> list[Plan]:
        theirs = {node: wake for node, wake in wakes if node in self._clients}
        ours = [(node, wake) for node, wake in wakes if node not in theirs]
        plans = dict(zip((node for node, _ in ours), self._own.exchange(ours), strict=True))
        for node, wake in theirs.items():
            if wake["type"] == "boot":
                wake = wake.copy()
                wake["settings"] = in_version(wake["settings"], self._versions.get(node, 2))[0]
            self._server.send(self._clients[node], wake)
        began = time.monotonic()
        while theirs:
            if answer := self._next(due=theirs):
                node, plan = answer
                plans[node] = plan
                del theirs[node]
            elif 0 < self._timeout_s < time.monotonic() - began:
                node, wake = next(iter(theirs.items()))
                raise NodeFailure(
                    f"external node {node} stalls: no answer to {wake['type']!r} of slot "
                    f"{wake['slot']} in {self._timeout_s:g} s (--timeout 0 waits for ever)"
                )
        self._planned |= {node: plan.get("tx") for node, plan in plans.items()}
        return [plans[node] for node, _ in wakes]

    def close(self, failure: str) -> None:
        """Tell the clients that are still attached why the run has ended."""
        for client in self._clients.values():
            self._server.send(client, {"type": "error", "text": failure})
        self._server.close()

    def _next(self, due: Mapping[int, Wake]) -> tuple[int, Plan] | None:
        """Wait a moment for the plan of one of the nodes that are `due`."""
        self._while_waiting()
        # Before reading, since the last message of a client that has left may say why.
        connections = self._server.connections()
        gone = [node for node, each in self._clients.items() if each.connection not in connections]
        received = self._server.receive(POLL_MS)
        if received and received[0].route in self._nodes:
            return self._answer(self._nodes[received[0].route], received[1], due)
        if received and received[0].route not in self._dismissed:
            # A client that has been started again may have the descriptor of the one that left.
            reused = received[0].connection
            gone += [node for node, each in self._clients.items() if each.connection == reused]
            self._handle_hello(*received)
        if gone:
            raise NodeFailure(
                f"external node {gone[0]} has disconnected, "
                f"or sent a message of more than {MAX_MESSAGE} bytes"
            )
        return None

    def _answer(self, node: int, parts: list[bytes], due: Mapping[int, Wake]) -> tuple[int, Plan]:
        try:
            message = decode(parts)
            if message.get("type") == "error":
                text = _printable(message.get("text"))
                if self._lacking(node, 1) and node not in self._planned and "KeyError" in text:
                    text += f"\nA node of release 0.1.0 cannot be told {self._lacking(node, 1)}."
                raise NodeFailure(f"external node {node} gave up: {text}")
            if node not in due:
                raise ProtocolError("a message came that answers no wake")
            return node, self._checked(node, message, due[node])
        except ProtocolError as error:
            raise NodeFailure(f"external node {node} sent nonsense: {error}") from None

    def _checked(self, node: int, message: Any, wake: Wake) -> Plan:
        arrived = None
        if wake["type"] == "received":
            for tx in self._planned.values():
                if tx and (tx["slot"], tx["data"]) == (wake["slot"], wake["data"]):
                    arrived = tx.get("label", {}).get("packet")
        return check_plan(message, wake, self._slot_us, self._checkers[node], arrived)

    def _lacking(self, node: int, version: int) -> str:
        """The keys that a node needs to be told beyond this version of the settings."""
        return ", ".join(in_version(self._settings[node], version)[1])

    def _handle_hello(self, client: Client, parts: list[bytes]) -> None:
        try:
            node, version, restarts = check_hello(decode(parts))
            told = version or 2
            if node in self._settings and (keys := self._lacking(node, told)):
                problem = f"node {node} needs {keys}, which settings_version {told} lacks"
                raise ProtocolError(problem)
        except ProtocolError as error:
            if not self._awaited:  # a stranger must not end a run that is under way
                self._refuse(client, str(error))
                return
            self._server.send(client, {"type": "error", "text": str(error)})
            raise NodeFailure(
                f"a client for {_named(self._awaited)} sent nonsense: {error}"
            ) from None
        if node in self._awaited:
            self._awaited.remove(node)
            self._clients[node], self._nodes[client.route] = client, node
            if version:
                self._versions[node] = version
            if restarts:
                self._restarting.add(node)
        elif node in self._checkers:
            self._refuse(client, f"node {node} is taken")
        else:
            self._refuse(client, f"node {node} is not marked external = true in the scenario")

    def _refuse(self, client: Client, why: str) -> None:
        self._server.send(client, {"type": "error", "text": why})
        self._warn(f"refused a client: {why}")

    def _warn(self, text: str) -> None:
        if text not in self._warnings and len(self._warnings) < MAX_WARNINGS:
            self._warnings.add(text)
            self._on_warning(text)


def _named(nodes: Sequence[int]) -> str:
    return f"external node{'s' * (len(nodes) > 1)} {', '.join(map(str, nodes))}"


def _printable(text: object) -> str:
    """A client's text, made safe for a terminal."""
    shown = text[:MAX_TEXT] if isinstance(text, str) else "it did not say why"
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in shown)
