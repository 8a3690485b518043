"""`--serial`: a mote's serial line on a loopback port."""

import re
import socket
import subprocess

import pytest

from channel_broker.serial_port import MOST_BYTES, SerialPort
from orchestrator import InputError, load_scenario
from orchestrator.launch.serial_ports import serial_ports
from tests.end_to_end.star import STAR
from tests.node_agent.firmware.motes import build
from tests.support import command_line, gt_tsch, wait_for

PAIR = """
warmup_s = 0
duration_s = 600
topology = { kind = "line", count = 2 }
tsch = { slot_ms = 10, hopping = [15, 25, 26, 20] }
firmware = { roots = "mote", nodes = "mote", startup_s = 0 }
"""


def arguments(folder, *options, **macros):
    (file := folder / "pair.toml").write_text(PAIR)
    return "run", file, f"--firmware=mote={build(**macros)}", "--out", folder / "run", *options


def read_until(client, text):
    data = b""
    while text not in data:
        data += client.recv(4096) or pytest.fail(f"the port closed after {data}")


@pytest.mark.system
@pytest.mark.parametrize(("transport", "macros"), [("zmq", {}), ("inline", {"CSMA": 1})])
def test_bytes_pass_both_ways_for_one_client_after_another(tmp_path, transport, macros):
    options = "--realtime", "--serial", "2=0", "--transport", transport
    command = command_line(*arguments(tmp_path, *options, **macros))
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            said = re.fullmatch(
                r"The serial line of node 2 is at 127\.0\.0\.1:(\d+)\.\n", process.stderr.readline()
            )
            for data in b"\xc0!P\xff\xc0", b"again":
                with socket.create_connection(("127.0.0.1", int(said[1])), 60) as client:
                    client.sendall(data)
                    read_until(client, b"typed '%s'\n" % data)
        finally:
            process.terminate()


def test_a_port_gives_what_one_tick_takes_and_never_waits_for_a_slow_client():
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = SerialPort(server.fileno())
        port.send(b"before any client")
        assert port.receive() == b""
        with socket.create_connection(server.getsockname(), 10) as client:
            client.sendall(bytes(MOST_BYTES + 1))
            assert [len(wait_for(port.receive, 10)) for _ in range(2)] == [MOST_BYTES, 1]
            for _ in range(500):
                port.send(b"x" * 65536)
            assert client.recv(1) == b"x"
        port.close()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["60001"], "takes NODE=PORT"),
        (["1=70000"], "takes NODE=PORT"),
        (["3=0"], "3 is none"),
        (["1=0", "1=0"], "node 1 twice"),
        (["1=TAKEN"], "cannot listen on port .*in use"),
    ],
)
def test_a_bad_option_is_refused(options, words):
    scenario = load_scenario(
        STAR, {"node": [{"id": 3, "firmware": ""}]}, firmware={"mote": build()}
    )
    with socket.create_server(("127.0.0.1", 0)) as server:
        options = [each.replace("TAKEN", str(server.getsockname()[1])) for each in options]
        with pytest.raises(InputError, match=words), serial_ports(options, scenario):
            pass


@pytest.mark.system
def test_it_needs_real_time(tmp_path):
    done = gt_tsch(*arguments(tmp_path, "--serial", "1=0"))
    assert (done.returncode, (tmp_path / "run").exists()) == (2, False)
    assert "--serial needs --realtime" in done.stderr
