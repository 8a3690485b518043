"""The manual's client of the broker and its commands for external nodes, as programs."""

import contextlib
import json
import re
import shlex
import subprocess
import sys

import pytest

from channel_broker.protocol import VERSION
from tests.channel_broker.external.harness import PATIENCE_S, SHORT, Run, scenario
from tests.manual import manual_page
from tests.support import command_line, emulate, events

PROTOCOL, GUIDE = (
    manual_page(name).read_text(encoding="utf-8")
    for name in ("broker-protocol.md", "external-nodes.md")
)
ENDPOINT = "tcp://127.0.0.1:5555"  # the pages' port is never used: each run takes a free one


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)


CLIENT, WITH_KEYS = blocks(PROTOCOL, "python")
RUN, ATTACH = blocks(GUIDE, "sh")[0].splitlines()


def replaced(text, endpoint):
    assert text.count(ENDPOINT) == 1
    return text.replace(ENDPOINT, endpoint)


def python(folder, *arguments):
    return subprocess.run(
        [sys.executable, *arguments], cwd=folder, capture_output=True, text=True, timeout=PATIENCE_S
    )


@contextlib.contextmanager
def waiting_run(folder, *options):
    (folder / "mine.toml").write_text(*blocks(GUIDE, "toml"))
    command = command_line(*shlex.split(replaced(RUN, "tcp://127.0.0.1:0"))[1:], *options)
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=folder, text=True, **pipes) as run:
        try:
            said = next(line for line in run.stderr if line.startswith("Listening on"))
            yield run, said.split()[2]
        finally:
            run.kill()


def test_the_page_gives_the_version_and_its_client_needs_nothing_of_ours():
    assert PROTOCOL.startswith(f"# The broker protocol, version {VERSION}\n")
    assert re.findall(r"^\s*(?:import|from) (\w+)", CLIENT, re.MULTILINE) == ["msgpack", "zmq"]


@pytest.mark.parametrize("name", ["gt-tsch", "minimal", "orchestra"])
def test_the_client_hears_an_eb_and_is_acknowledged(name, capsys):
    checked = scenario(overrides={**SHORT, "duration_s": 120, "scheduler.name": name})
    names = {}
    run = Run(checked, lambda endpoint: exec(replaced(CLIENT, endpoint), names))
    names["socket"].context.destroy(linger=0)  # as the end of its own process would
    assert (run.failure, run.ends) == (None, [None])
    assert capsys.readouterr().out == "heard an EB from node 1\nacknowledged\n"


@pytest.mark.system
def test_with_curve_the_client_needs_its_key(tmp_path):
    with waiting_run(tmp_path, "--keys", "keys") as (run, endpoint):
        keyless = python(tmp_path, "-m", "node_agent", endpoint, "2")
        assert keyless.returncode == 1
        assert keyless.stderr.startswith(f"error: {endpoint} refused the connection")
        source = replaced(CLIENT, endpoint).replace("socket.connect", f"{WITH_KEYS}socket.connect")
        assert python(tmp_path, "-c", source).stdout == "heard an EB from node 1\nacknowledged\n"
        assert run.wait(PATIENCE_S) == 0
        assert "warning: refused a connection" in run.stderr.read()
    sent = [event for event in events(tmp_path / "mine", "tx") if event["node"] == 2]
    assert (sent[-1]["to"], sent[-1]["outcome"]) == (1, "acked")
    summary = json.loads((tmp_path / "mine" / "summary.json").read_text())
    assert summary["frames"]["keepalive"] == len(sent)


@pytest.mark.system
def test_python_m_node_agent_gives_the_bytes_of_a_built_in_node(tmp_path):
    with waiting_run(tmp_path) as (run, endpoint):
        node = python(tmp_path, *shlex.split(replaced(ATTACH, endpoint))[1:])
        assert (node.returncode, node.stderr, run.wait(PATIENCE_S)) == (0, "", 0)
    source = tmp_path / "mine.toml"
    source.write_text(source.read_text().replace(", external = true", ""))
    assert emulate(source, out=tmp_path / "built-in")["delivered"] == 15  # 30 s at 30 a minute
    for name in ("capture.pcap", "events.jsonl", "summary.json"):
        attached, built_in = (tmp_path / folder / name for folder in ("mine", "built-in"))
        assert attached.read_bytes() == built_in.read_bytes(), name


@pytest.mark.system
def test_a_failure_is_one_line_and_status_1(tmp_path):
    with waiting_run(tmp_path, "--timeout", "0.1") as (run, _):
        assert run.wait(PATIENCE_S) == 1
        _, error = run.stderr.read().splitlines()
    assert error.startswith("error: no client came for external node 2 in 0.1 s")
