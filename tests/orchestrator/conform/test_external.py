"""An external node as the device of `gt-tsch conform`."""

import contextlib
import re
import subprocess
import sys
import threading

import pytest

from node_agent.plugins.registry import Registry
from node_agent.runtime.mote import Mote
from tests.channel_broker.external.harness import dealer
from tests.conformance import departures
from tests.orchestrator.conform.runs import checks, results, verdicts
from tests.release.kept import SECOND
from tests.support import command_line

pytestmark = pytest.mark.system
ECHO, DIS = "rfc4443-4.1-answers-an-echo-request.root", "rfc6550-8.3-unicast-dis.root"


@contextlib.contextmanager
def listening(out, *arguments):
    """The command, and its endpoint. It has ended when the block is left."""
    words = command_line("conform", "--listen", "127.0.0.1:0", "--out", out, *arguments)
    with subprocess.Popen(
        words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as tester:
        try:
            yield tester, re.search(r"tcp://\S+:\d+", tester.stderr.readline())[0]
            tester.wait(600)
        finally:
            tester.kill()


def play(endpoint, mishap=lambda client, wake: False):
    """Our stack as a client that does not restart. It leaves when `mishap` says so."""
    with dealer(endpoint) as client:
        mote, wake = Mote(Registry()), client.hello(node=1)
        while wake["type"] not in ("stop", "error") and not mishap(client, wake):
            wake = client.ask(mote.wake(wake))


def play_in_a_loop(tester, endpoint, mishap):
    def loop():
        with contextlib.suppress(Exception):  # the last one finds nobody
            while tester.poll() is None:
                play(endpoint, mishap)

    threading.Thread(target=loop, daemon=True).start()


def is_dis(wake):
    return wake["type"] == "received" and b"\x3a\x9b\x00" in wake["data"]


def test_our_stack_as_an_external_node_fails_just_the_listed_checks(tmp_path):
    with listening(tmp_path) as (tester, endpoint):
        subprocess.run([sys.executable, "-m", "node_agent", endpoint, "1"], check=True)
    assert tester.returncode == 1
    departures.assert_fails_just_those(results(tmp_path)["checks"])


def test_a_released_node_is_tested_by_starting_it_again_for_each_check(tmp_path):
    source = SECOND.unpack_node(tmp_path / "source")
    (profile := tmp_path / "profile.toml").write_text("sfid = 0\nsixp_commands = []")
    with listening(tmp_path, "--profile", profile, "-k", ECHO) as (tester, endpoint):
        while not (tmp_path / "conformance.json").exists() and tester.poll() is None:
            # `-m` looks in the working folder first, so this is not today's package.
            words = [sys.executable, "-m", "node_agent", endpoint, "1", "--wait", "2"]
            subprocess.run(words, cwd=source, capture_output=True)
    assert (tester.returncode, verdicts(tmp_path)) == (0, {ECHO: "pass"})


def gives_up(client, wake):
    return is_dis(wake) and client.ask({"type": "error", "text": "out of memory"})


def stalls(client, wake):
    return is_dis(wake) and client.socket.recv()


@pytest.mark.parametrize(
    ("mishap", "reason"),
    [
        (gives_up, "out of memory"),
        (stalls, "stalls"),
        (lambda _, wake: is_dis(wake), "disconnected"),
    ],
    ids=["error", "stall", "disconnection"],
)
def test_a_client_that_attaches_again_fails_only_the_check_in_which_it_died(
    tmp_path, mishap, reason
):
    later = "rfc8180-4.1-acknowledges.root"
    with listening(tmp_path, "-k", ECHO, "-k", DIS, "-k", later, "--timeout", "5") as (
        tester,
        endpoint,
    ):
        play_in_a_loop(tester, endpoint, mishap)
    assert verdicts(tmp_path) == {ECHO: "pass", DIS: "fail", later: "pass"}
    assert reason in checks(tmp_path)[DIS]["reason"]


def test_a_client_that_never_comes_back_leaves_the_checks_inconclusive(tmp_path):
    with listening(tmp_path, "-k", ECHO, "--timeout", "2") as (tester, endpoint):
        play(endpoint)
    assert (tester.returncode, verdicts(tmp_path)) == (1, {ECHO: "inconclusive"})
    assert "no client came" in checks(tmp_path)[ECHO]["reason"]
