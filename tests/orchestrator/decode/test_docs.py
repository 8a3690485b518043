"""The examples in docs/reference/wire.md."""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from node_agent import wire
from tests.manual import manual_page
from tests.node_agent.wire.oracle import write_pcap
from tests.orchestrator.decode.samples import eb
from tests.support import program

PAGE = manual_page("wire.md")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)


def shell(script, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {**os.environ, "PATH": path}
    return subprocess.check_output(["sh", "-ec", script], cwd=folder, env=environment, text=True)


def test_python_examples():
    failed, attempted = doctest.testfile(str(PAGE), module_relative=False, encoding="utf-8")
    assert attempted and not failed


def test_decode_examples(tmp_path):
    (block,) = blocks("console")
    commands = re.findall(r"^\$ (.*)\n", block, re.MULTILINE)
    assert commands
    assert shell("\n".join(commands), tmp_path) == re.sub(r"(?m)^\$ .*\n", "", block)


@pytest.mark.wire
def test_wireshark_example(tmp_path):
    program("tshark")
    frames = [eb(), eb(wire.VendorIE(0x024754, b"\2\xff\4"))]
    write_pcap(tmp_path / "capture.pcap", [frame.emit() for frame in frames])
    (script,) = blocks("sh")
    (line,) = shell(script, tmp_path).splitlines()
    assert line.endswith("GT-TSCH rx=2 tx=none k=4")
