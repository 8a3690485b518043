"""`gt-tsch decode`, as a user runs it."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from node_agent import wire as w
from orchestrator.cli import main
from tests.node_agent.wire.oracle import write_pcap
from tests.orchestrator.decode.samples import DATA, FRAME, A, B, udp

COMMAND = [sys.executable, "-m", "orchestrator", "decode"]


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["gt-tsch", "decode", *map(str, words)])
        with pytest.raises(SystemExit) as exit:
            main()
        return exit.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def objects(run):
    def objects(*words):
        status, out, err = run("--json", *words)
        assert (status, err) == (0, "")
        return [json.loads(line) for line in out.splitlines()]

    return objects


def test_json_and_going_on_after_a_bad_frame(objects):
    frames = [DATA, DATA[:-1] + bytes([DATA[-1] ^ 1]), b"", *udp(bytes(150))]
    good, bad, empty, first, last = objects(write_pcap(Path("a"), frames))
    assert (good["number"], good["kind"], good["error"]) == (1, "data", None)
    assert (good["mac"]["src"], good["ip"]["src"]) == (A.hex(":"), "fd00::2")
    assert (good["udp"]["dst_port"], good["udp"]["payload"]) == (61616, b"hi".hex())
    assert (bad["error"]["layer"], bad["error"]["offset"]) == ("mac", len(DATA) - 2)
    assert (empty["kind"], empty["error"]["layer"]) == ("other", "mac")
    assert (first["kind"], last["kind"], last["udp"]["payload"]) == ("fragment", "data", "00" * 150)


def test_a_6p_reply_is_read_by_its_request(objects):
    def line(message, src, dst):
        frame = replace(FRAME, src=src, dst=dst, payload_ies=(w.SixpIE(message.emit()),))
        return frame.emit().hex()

    lines = [
        line(w.SixpRequest(9, 0xF0, 1, payload=bytes(2)), A, B),
        line(w.SixpResponse(0, 0xF0, 1, b"\3\0"), B, A),
        line(w.SixpRequest(w.Command.ADD, 0xF0, 2), A, B),
        line(w.SixpResponse(0, 0xF0, 2, b"\7\0\2\0", confirmation=True), A, B),
    ]
    ask, answer, _, confirmation = (frame["sixp"] for frame in objects("\n".join(lines)))
    assert (ask["name"], answer["answers"], answer["channel"]) == ("ASK-CHANNEL", "ASK-CHANNEL", 3)
    assert (confirmation["answers"], confirmation["cells"]) == ("ADD", [[7, 2]])


def test_every_field(run):
    status, out, _ = run("-v", *DATA.hex(" ").split())
    assert status == 0
    assert {"frame 1: data", "  udp: Udp", "    hop_limit: 64"} <= set(out.splitlines())


def test_contexts(objects):
    (frame,) = objects(DATA.hex(), "--context", "3=fd03::/48", "--context", "bbbb::")
    assert (frame["ip"]["src"], frame["error"]["layer"]) == ("bbbb::2", "udp")


@pytest.mark.parametrize(
    ("tail", "fcs", "layer"),
    [
        ("", "auto", None),
        ("0000", "yes", "mac"),
        ("0000", "ignore", None),
        (DATA[-2:].hex(), "no", "udp"),
    ],
)
def test_the_fcs_option(objects, tail, fcs, layer):
    (frame,) = objects(DATA[:-2].hex() + tail, "--fcs", fcs)
    assert (frame["error"] and frame["error"]["layer"]) == layer


@pytest.mark.parametrize(
    ("words", "content", "cause"),
    [
        (["absent.pcap"], b"", "absent.pcap: no such file"),
        (["41d"], b"", "odd number of digits"),
        (["\x1b[31m"], b"", "no such file"),
        (["\\x02ab"], b"", "mixes hex with other text"),
        (["."], b"", "directory"),
        (["a", "a"], b"", "one capture at a time"),
        (["a"], b"", "no frame"),
        (["a"], b"Dear \x1b[1mreader", "neither a capture nor hex: line 1"),
        (["a"], b"\x89PNG\0\0", "neither pcap"),
        (["a"], b"PK\x03\x04", "zip"),
        (["a"], b"\xd4\xc3\xb2\xa1", "cut off before its first frame"),
        (["a"], b"\xd4\xc3\xb2\xa1" + bytes(16) + b"\1\0\0\0", "link type 1 "),
        (["a", "--context", "10.0.0.0/8"], b"", "not an IPv6 prefix"),
        (["a", "--context", "16=fd00::"], b"", "0 to 15"),
        (["a", "--lua"], b"", "takes no capture"),
    ],
)
def test_bad_input(run, words, content, cause):
    Path("a").write_bytes(content)
    status, out, err = run(*words)
    assert (status, out) == (2, "")
    assert cause in err and err.removesuffix("\n").isprintable()


def test_a_line_that_is_not_hex_loses_no_frame(run):
    Path("a").write_text(f"{DATA.hex()}\noops\n{DATA.hex()}\n")
    status, out, err = run("a")
    assert (status, out.count("fd00::2 > fd00::1")) == (2, 2)
    assert "line 2: 'oops' is not hex" in err


def test_a_cut_off_capture_is_a_warning(run):
    Path("cut").write_bytes(write_pcap(Path("a"), [DATA] * 3).read_bytes()[:-5])
    status, out, err = run("cut")
    assert (status, out.count("\n"), err) == (0, 2, "warning: cut: it is cut off after frame 2\n")


def test_a_pipe_is_decoded_as_it_fills(tmp_path):
    capture = write_pcap(tmp_path / "a", [DATA]).read_bytes()
    with subprocess.Popen(COMMAND, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        for number, chunk in enumerate([capture, capture[24:]], 1):
            process.stdin.write(chunk)
            process.stdin.flush()
            assert process.stdout.readline().split()[0] == b"%d" % number
    assert process.returncode == 0


def test_a_reader_that_leaves_early_causes_no_noise(tmp_path):
    command = [*COMMAND, write_pcap(tmp_path / "a", [DATA] * 5000)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)
