"""`--realtime` and `--tun` as a user has them, with the system's own tools, in a namespace.

A busy machine falls behind the clock, so these wait as long as it takes.
"""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import tomllib

import pytest

from orchestrator import load_scenario
from tests.live import LINE
from tests.manual import blocks, manual_page
from tests.namespace import namespace
from tests.orchestrator.launch.family import family
from tests.orchestrator.launch.runs import ENDLESS, PATIENCE_S, all_gone, until, whole_events
from tests.support import command_line, digests, emulate, gt_tsch, program

pytestmark = pytest.mark.system
FAR = "fd00::4"
LIVE = ("run", "scenario.toml", "--out", "out", "--realtime")
FLOOD = """
import socket
sender = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
for _ in range(20_000):
    sender.sendto(bytes(1000), ("fd00::4", 9))
"""


@pytest.fixture
def host(tmp_path, monkeypatch):
    load_scenario(LINE).save(tmp_path)
    monkeypatch.chdir(tmp_path)
    with namespace() as made:
        yield made


@contextlib.contextmanager
def live(host, *options):
    """A run whose warm-up is over."""
    command = host.command(*command_line(*LIVE, "--tun", "tsch0", *options))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as run:
        try:
            assert run.stderr.readline().startswith("On tsch0 this host is fd00::1:1; node 1 is")
            assert run.stderr.readline().startswith("The warm-up is over")
            yield run
        finally:
            run.kill()


def ping(host, size):
    """What the first answer says, of a request every 10 s."""
    words = ("-6", "-c", 1, "-i", 10, "-w", PATIENCE_S, "-s", size, FAR)
    return host.run(program("ping"), *words, check=True).stdout


@pytest.mark.parametrize(("mode", "transport"), [("storing", "zmq"), ("non-storing", "inline")])
def test_ping_and_traceroute_reach_a_node_three_hops_down(host, mode, transport):
    with live(host, *ENDLESS, "--set", f"rpl.mode={mode}", "--transport", transport):
        for size in 56, 1200:
            assert re.search(rf"{size + 8} bytes from {FAR}: icmp_seq=\d+ ttl=61", ping(host, size))
        if mode == "storing":
            words = ("-6", "-n", "-N", 1, "-q", 1, "-m", 5, "-w", f"{PATIENCE_S},0,0", FAR)
            hops = host.run(program("traceroute"), *words).stdout.splitlines()[1:]
            assert [hop.split()[1] for hop in hops] == [f"fd00::{n}" for n in range(1, 5)]


def test_the_manuals_socket_receives_the_manuals_flow(host, tmp_path):
    (flow,), (script,) = (
        blocks(manual_page("live.md"), language) for language in ("toml", "python")
    )
    load_scenario(LINE | tomllib.loads(flow), {"flow.0.rate_ppm": 60}).save(tmp_path)
    command = host.command("timeout", PATIENCE_S, sys.executable, "-c", script)
    with (
        live(host, "--set", "duration_s=1000"),
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as listener,
    ):
        numbers = (int(line.split()[1]) for line in listener.stdout if line.startswith(FAR))
        first, second = next(numbers), next(numbers)
        listener.terminate()
    assert 0 <= first < second < 1000


def test_a_flood_from_a_socket_is_counted_to_the_last_packet(host, tmp_path):
    def counted():
        text = (tmp_path / "out" / "events.jsonl").read_text()
        log = [json.loads(line) for line in text[: text.rfind("\n")].splitlines()]
        return sum(e.get("count", 1) for e in log if e["event"] in ("from_host", "border_dropped"))

    with live(host, *ENDLESS):
        host.run(sys.executable, "-c", FLOOD, check=True)
        until(lambda: counted() >= 20_000)
        assert counted() == 20_000
        assert "64 bytes from" in ping(host, 56)


@pytest.mark.parametrize("ending", ["done", "interrupted", "orchestrator", "broker", "fork_server"])
def test_however_the_run_ends_no_device_route_or_process_is_left(host, tmp_path, ending):
    before = host.state()
    with live(host, *(["--set", "duration_s=1"] if ending == "done" else ENDLESS)) as run:
        processes = family(run.pid)
        if ending != "done":
            _, routes, forwarding = host.state()
            assert "fd00::/64 dev tsch0" in routes and forwarding == before[2]
        if ending == "interrupted":
            run.terminate()
        elif ending != "done":
            os.kill(getattr(processes, ending), signal.SIGKILL)
        said = run.communicate(timeout=PATIENCE_S)[0]
    assert run.returncode == {"done": 0, "interrupted": 130, "orchestrator": -9}.get(ending, 1)
    assert all_gone(processes.everyone)
    assert until(lambda: host.state() == before)
    assert ("Packets: 0 from the host, 0 to it\n" in said) == (ending == "done")


def test_a_run_outlasts_its_device(host, tmp_path):
    with live(host, *ENDLESS) as run:
        host.run(program("ip"), "link", "delete", "tsch0", check=True)
        log = tmp_path / "out" / "events.jsonl"
        for _ in range(2):
            size = log.stat().st_size
            until(lambda size=size: log.stat().st_size > size)
        run.terminate()
        assert run.wait(PATIENCE_S) == 130
    assert whole_events(log)


@pytest.mark.parametrize(
    ("prepare", "options", "error"),
    [
        ("", "--tun tun%d", "a name of up to 15"),
        ("", "--tun sixteen-letters-", "a name of up to 15"),
        ("tuntap add dev mine mode tun", "--tun mine", "a device has that name already"),
        ("-6 route add blackhole fd00::/96", "--tun tsch0", "already has a route into fd00::/64"),
        ("", '--tun tsch0 --set node=[{id=2,eui64="02:00:00:00:00:01:00:01"}]', "host's address"),
        (
            "",
            "--tun tsch0 --listen tcp://127.0.0.1:0 --set node=[{id=1,external=true}]",
            "root 1 is external",
        ),
    ],
)
def test_what_cannot_be_done_is_refused_and_changes_nothing(
    host, tmp_path, prepare, options, error
):
    for words in filter(None, ["link set lo up", prepare]):
        host.run(program("ip"), *words.split(), check=True)
    before = host.state()
    done = host.run(*command_line(*LIVE, *options.split()))
    assert done.returncode == 2 and error in done.stderr and "Traceback" not in done.stderr
    assert host.state() == before and not (tmp_path / "out").exists()


def test_without_the_right_to_make_a_device_the_error_says_what_is_needed(host):
    """A user namespace has no rights over the network namespace that it was made in."""
    done = host.run("unshare", "--map-root-user", *command_line(*LIVE, "--tun", "tsch0"))
    assert done.returncode == 2 and "CAP_NET_ADMIN" in done.stderr


def test_a_device_needs_real_time(host):
    done = host.run(*command_line("run", "scenario.toml", "--tun", "tsch0"))
    assert done.returncode == 2 and "--tun needs --realtime" in done.stderr


def test_real_time_alone_gives_the_same_files(tmp_path):
    scenario = LINE | {"duration_s": 1, "traffic": {"rate_ppm": 120}}
    emulate(scenario, out=tmp_path)
    done = gt_tsch(*LIVE, cwd=tmp_path)
    assert "ms behind the clock.\n" in done.stdout
    assert digests(tmp_path / "out") == digests(tmp_path)
