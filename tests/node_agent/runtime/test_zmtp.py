"""A local node's own ZMTP, against libzmq and against scripted bytes from ZeroMQ's RFC 37."""

import os
import select
import signal
import socket
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import msgpack
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

from node_agent.runtime.zmtp import Dealer, ZmtpError

PATIENCE_S = 30


def greeting(version=b"\3\1", mechanism=b"NULL", padding=bytes(8)):
    return b"\xff" + padding + b"\x7f" + version + mechanism.ljust(20, b"\0") + bytes(32)


def frame(body, flags=0):
    return bytes([flags]) + len(body).to_bytes(8 if flags & 2 else 1) + body


def command(name, data=b"", flags=4):
    return frame(bytes([len(name)]) + name + data, flags)


def ready(socket_type, name=b"Socket-Type"):
    return command(b"READY", b"\x0b" + name + len(socket_type).to_bytes(4) + socket_type)


THEIR_HANDSHAKE = greeting() + ready(b"ROUTER")
OUR_HANDSHAKE = greeting() + ready(b"DEALER")


class Scripted(socket.socket):
    """A socket whose peer has sent `data`, and then no more. A read gives at most `step` bytes."""

    def __init__(self, data, step=4096):
        ours, theirs = socket.socketpair()
        super().__init__(fileno=ours.detach())
        with theirs:
            theirs.sendall(data)
        self.step, self.written = step, b""

    def recv(self, size):
        return super().recv(min(size, self.step))

    def sendall(self, data):
        self.written += data


@pytest.fixture
def path():
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:  # short enough for a socket
        yield f"{folder}/socket"


@pytest.fixture
def context():
    context = zmq.Context()
    context.rcvtimeo = PATIENCE_S * 1000
    yield context
    context.destroy(linger=0)


@pytest.fixture
def connection():
    with socket.socket(socket.AF_UNIX) as connection:
        yield connection


def connect(server, connection, path):
    server.bind(f"ipc://{path}")
    connection.connect(path)
    return Dealer(connection)


@pytest.mark.parametrize("size", [0, 1, 255, 256, 5000, 300_000])
def test_libzmq_exchanges_short_and_long_frames_with_it(context, connection, path, size):
    message = bytes(at % 251 for at in range(size))
    router = context.socket(zmq.ROUTER)
    dealer = connect(router, connection, path)
    dealer.send(message)
    route, heard = router.recv_multipart()
    router.send_multipart([route, message[::-1]])
    router.send_multipart([route, b"two", b"parts"])
    assert heard == message
    assert [dealer.receive(), dealer.receive()] == [[message[::-1]], [b"two", b"parts"]]


def test_a_ping_from_libzmq_does_not_pass_for_a_message(context, connection, path):
    router = context.socket(zmq.ROUTER)
    router.heartbeat_ivl, router.heartbeat_timeout = 20, PATIENCE_S * 1000
    dealer = connect(router, connection, path)
    dealer.send(b"hello")
    route, _ = router.recv_multipart()
    assert select.select([connection], [], [], PATIENCE_S)[0]
    assert b"\4PING" in connection.recv(64, socket.MSG_PEEK)
    router.send_multipart([route, b"wake"])
    assert dealer.receive() == [b"wake"]
    dealer.send(b"plan")  # libzmq would hang up on a bad PONG
    assert router.recv_multipart() == [route, b"plan"]


def test_an_error_from_libzmq_gives_its_reason(context, connection, path):
    authenticator, router = context.socket(zmq.REP), context.socket(zmq.ROUTER)
    authenticator.bind("inproc://zeromq.zap.01")
    router.zap_domain = b"test"

    def refuse():
        version, request, *_ = authenticator.recv_multipart()
        authenticator.send_multipart([version, request, b"400", b"", b"", b""])

    with ThreadPoolExecutor() as pool, pytest.raises(ZmtpError, match=r"refuses.*'400'"):
        pool.submit(refuse)
        connect(router, connection, path)


@settings(derandomize=True, deadline=None)
@given(
    st.lists(st.lists(st.binary(max_size=255), min_size=1, max_size=3), max_size=4),
    st.sampled_from([1, 2, 3, 7, 65, 4096]),
    st.sampled_from([0, 2]),
)
def test_messages_arrive_whole_however_the_reads_cut_or_join_them(messages, step, long):
    data = THEIR_HANDSHAKE
    for *parts, last in messages:
        data += command(b"PING", b"\0\0", 4 | long)
        data += b"".join(frame(part, 1 | long) for part in parts) + frame(last, long)
    with Scripted(data, step) as peer:
        dealer = Dealer(peer)
        assert [dealer.receive() for _ in messages] == messages
        assert peer.written == OUR_HANDSHAKE + command(b"PONG") * len(messages)


def test_a_connection_that_ends_at_any_byte_delivers_no_part_of_a_message():
    data = THEIR_HANDSHAKE + frame(b"one", 1) + frame(b"two", 2)
    for end in range(len(data)):
        with Scripted(data[:end]) as peer, pytest.raises(ConnectionError):
            Dealer(peer).receive()


@pytest.mark.parametrize(
    ("received", "answer"),
    [
        (command(b"PING", b"\0\x0acontext"), command(b"PONG", b"context")),
        (command(b"PING", b"\0\0" + b"x" * 300, flags=6), command(b"PONG", b"x" * 16)),
        (command(b"PONG", b"context"), b""),
        (command(b"SUBSCRIBE", b"topic"), b""),
        (command(b"FUTURE"), b""),
    ],
    ids=["ping", "long ping", "pong", "subscribe", "unknown"],
)
def test_only_ping_is_answered_and_with_up_to_16_bytes_of_its_context(received, answer):
    with Scripted(THEIR_HANDSHAKE + received + frame(b"wake")) as peer:
        assert Dealer(peer).receive() == [b"wake"]
        assert peer.written == OUR_HANDSHAKE + answer


@pytest.mark.parametrize(
    "handshake",
    [
        greeting(version=b"\3\0") + ready(b"ROUTER"),
        greeting(version=b"\4\0") + ready(b"ROUTER"),
        greeting(padding=b"anything") + ready(b"ROUTER"),
        greeting() + ready(b"REP"),
        greeting() + command(b"READY"),
        greeting() + command(b"READY", b"\x08Identity\0\0\0\0\3X-a\0\0\0\1b"),
    ],
    ids=["3.0", "4.0", "padding", "rep", "no metadata", "other metadata"],
)
def test_a_handshake_that_the_rfc_allows_is_accepted(handshake):
    with Scripted(handshake + frame(b"wake")) as peer:
        assert Dealer(peer).receive() == [b"wake"]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"H", "no ZMTP signature"),
        (b"\xff" + bytes(9), "no ZMTP signature"),
        (greeting(version=b"\1\6")[:11], "before 3.0"),
        (greeting(mechanism=b"CURVE"), "'CURVE', not NULL"),
        (greeting() + command(b"ERROR", b"\6denied"), "refuses the connection: 'denied'"),
        (greeting() + frame(b"\5READY"), "not READY"),
        (greeting() + command(b"PING", b"\0\0"), "not READY"),
        (greeting() + command(b"READY", b"\1a\0\0\0\2b"), "cut short"),
        (THEIR_HANDSHAKE + command(b"ERROR", b"\3bye"), "refuses the connection: 'bye'"),
        (THEIR_HANDSHAKE + frame(b"", 4), "cut short"),
        (THEIR_HANDSHAKE + frame(b"\5PING", 4), "cut short"),
        *[(THEIR_HANDSHAKE + bytes([flags]), "invalid flags") for flags in (5, 7, 8, 0x80)],
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_or_a_broken_rule_is_an_error_that_names_it(data, cause):
    with Scripted(data) as peer, pytest.raises(ZmtpError, match=cause):
        Dealer(peer).receive()


@pytest.mark.parametrize("name", [b"Socket-Type", b"sOCKET-tYPE"])
def test_a_socket_of_the_wrong_type_is_sent_error(name):
    with Scripted(greeting() + ready(b"PUB", name)) as peer:
        with pytest.raises(ZmtpError, match="'PUB'"):
            Dealer(peer)
        assert peer.written == OUR_HANDSHAKE + command(b"ERROR", b"\x13invalid-socket-type")


NODE = """
import signal, sys
from node_agent.runtime import local
from node_agent.plugins.registry import Registry
from node_agent.runtime.mote import Mote
signal.signal(signal.SIGUSR2, lambda *_: None)
local.serve(sys.argv[1], 7, Mote(Registry([])))
"""


def test_a_node_that_is_stopped_and_signalled_between_any_two_bytes_carries_on(path):
    stop = frame(msgpack.packb({"type": "stop"}))
    with socket.socket(socket.AF_UNIX) as server:
        server.bind(path)
        server.listen()
        server.settimeout(PATIENCE_S)
        node = subprocess.Popen([sys.executable, "-c", NODE, path])
        try:
            broker, _ = server.accept()
            with broker, broker.makefile("rb") as stream:
                broker.settimeout(PATIENCE_S)
                for byte in THEIR_HANDSHAKE + command(b"PING", b"\0\0") + stop:
                    time.sleep(0.002)  # so that most signals find it waiting
                    node.send_signal(signal.SIGSTOP)
                    os.waitpid(node.pid, os.WUNTRACED)
                    node.send_signal(signal.SIGUSR2)
                    node.send_signal(signal.SIGCONT)
                    broker.sendall(bytes([byte]))
                heard = stream.read()
            assert node.wait(PATIENCE_S) == 0
        finally:
            node.kill()
            node.wait()
    pong = command(b"PONG")
    assert heard.startswith(OUR_HANDSHAKE) and heard.endswith(pong)
    assert msgpack.unpackb(heard[len(OUR_HANDSHAKE) + 9 : -len(pong)])["node"] == 7
