"""A broker in this process, on a free loopback port, with its clients in threads."""

import contextlib
import io
import os
from concurrent.futures import ThreadPoolExecutor

import msgpack
import zmq

import orchestrator
from channel_broker.broker import NodeFailure
from channel_broker.external.transport import ExternalTransport
from channel_broker.slot_broker import SlotBroker
from node_agent.plugins.registry import Registry
from orchestrator.launch.inline_transport import InlineTransport
from orchestrator.launch.listener import listen
from orchestrator.launch.setup import broker_setup
from orchestrator.results import Inference
from tests.support import line

PATIENCE_S = 30  # reached only when a test fails
SHORT = {"warmup_s": 0, "duration_s": 5, "drain_s": 0}


def scenario(count=2, external=(2,), overrides=SHORT):
    nodes = [{**node, "external": node["id"] in external} for node in line(count)["nodes"]]
    return orchestrator.load_scenario({"topology": {"nodes": nodes}}, overrides)


class Run:
    """Each client is a function of the endpoint. `ends` has what each returned or raised."""

    def __init__(self, checked, *clients, keys=None, attach_s=PATIENCE_S, stall_s=PATIENCE_S):
        self.events, self.warnings, self.failure = [], [], None
        setup, capture = broker_setup(checked), io.BytesIO()
        with listen("127.0.0.1:0", keys, attach_s) as port, ThreadPoolExecutor() as pool:
            orders = {"descriptor": os.dup(port.descriptor), "keys": port.keys}
            transport = ExternalTransport(
                InlineTransport(Registry(())),
                setup,
                {**orders, "attach_s": attach_s},
                stall_s,
                self.warnings.append,
                lambda: None,
            )
            futures = [pool.submit(client, port.endpoint) for client in clients]
            try:
                SlotBroker(setup, transport, capture, lambda new, _: self.events.extend(new)).run()
            except NodeFailure as failure:
                self.failure = str(failure)
            finally:
                transport.close(self.failure or "")
        self.events = Inference(checked).add(self.events)
        self.capture = capture.getvalue()
        self.ends = [future.exception() or future.result() for future in futures]


class Dealer:
    def __init__(self, socket):
        self.socket = socket

    def send(self, message):
        self.socket.send(message if isinstance(message, bytes) else msgpack.packb(message))

    def ask(self, message):
        self.send(message)
        return msgpack.unpackb(self.socket.recv())

    def hello(self, node=2, version=1, settings_version=2):
        hello = {"type": "hello", "version": version, "node": node}
        return self.ask({**hello, "settings_version": settings_version})

    def idle(self, first=None):
        """Answer every wake. Returns the messages that came."""
        got = [self.ask({"type": "plan", **(first or {})})]
        while got[-1]["type"] not in ("stop", "error"):
            got.append(self.ask({"type": "plan"}))
        return got


@contextlib.contextmanager
def dealer(endpoint):
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.rcvtimeo = socket.reconnect_ivl = PATIENCE_S * 1000
        socket.linger = 0
        socket.connect(endpoint)
        yield Dealer(socket)


def client(script):
    """`script` takes a connected `Dealer`."""

    def play(endpoint):
        with dealer(endpoint) as connected:
            return script(connected)

    return play
