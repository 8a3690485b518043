"""A run with a process per node: passing on its calls and events, and saying why it failed."""

import contextlib
import dataclasses
import os
import select
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import msgpack

from channel_broker.event_log import unpacked
from channel_broker.protocol import Event
from channel_broker.realtime import Realtime
from node_agent.runtime import fork_server
from orchestrator.errors import RunError
from orchestrator.launch import machine
from orchestrator.launch.listener import Listener
from orchestrator.launch.setup import broker_setup
from orchestrator.launch.subprocesses import Pipes, started
from orchestrator.scenario import Scenario

MAX_FOLDER_LENGTH = 70  # a socket's whole path has about 100 bytes
TRACEBACK_S = 3


@contextlib.contextmanager
def start_processes(
    scenario: Scenario,
    capture: Path | None,
    emit: Callable[[list[Event], float], None],
    timeout_s: float,
    listener: Listener | None,
    realtime: Realtime | None,
) -> Iterator[Callable[..., Any]]:
    """Start the broker's process, and give a function that calls its methods by name."""
    for_broker = [listener.descriptor] if listener else []
    if realtime:
        for_broker += [descriptor for _, descriptor in realtime["serial"]]
        for_broker += (realtime["tun"] or [])[:1]
    setup = broker_setup(scenario)
    setup["radio"] = {key: value for key, value in setup["radio"].items() if key != "kind"}
    with (
        _private_folder() as folder,
        machine.claim_core(len(scenario.nodes)) as core,
        started(scenario, setup, folder, core, for_broker) as (server, nodes, broker),
    ):
        config = {
            "setup": setup,
            "endpoint": f"ipc://{fork_server.broker_socket(folder)}",
            "capture": os.fsencode(capture) if capture else None,
            "timeout_s": timeout_s,
            "listener": dataclasses.asdict(listener) if listener else None,
            "realtime": realtime,
        }
        broker.write(msgpack.packb(config))
        yield _Processes(folder, server, broker, nodes, core, emit).call


@contextlib.contextmanager
def _private_folder() -> Iterator[Path]:
    try:
        parent = tempfile.gettempdir()
        fits = len(os.fsencode(parent)) <= MAX_FOLDER_LENGTH and parent.isprintable()
        folder = tempfile.mkdtemp(prefix="gt-tsch-", dir=parent if fits else "/tmp")
    except OSError as error:
        raise RunError(
            f"cannot make a temporary folder: {error.strerror} (TMPDIR chooses where)"
        ) from None
    try:
        yield Path(folder)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _describe_exit(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    names = {number.value: number.name for number in signal.Signals}
    return f"was killed by {names.get(-status, f'signal {-status}')}"


class _Processes:
    """Passes messages between the broker and the fork server, and watches both."""

    def __init__(
        self,
        folder: Path,
        server: "subprocess.Popen[bytes]",
        broker: Pipes,
        nodes: Pipes,
        core: int | None,
        emit: Callable[[list[Event], float], None],
    ) -> None:
        self._folder, self._broker, self._nodes, self._emit = folder, broker, nodes, emit
        self._messages = msgpack.Unpacker(max_buffer_size=0, strict_map_key=False)
        self._server, self._core = server, core
        self._reports = b""
        self._broker_status: int | None = None
        self._pids: dict[int, int] = {}

    def call(self, method: str, *arguments: object) -> Any:
        """Call a method of the broker, and take its events until it returns."""
        with machine.keep_off(self._core):
            self._broker.write(msgpack.packb([method, *arguments]))
            while True:
                ready, _, _ = select.select([self._broker, self._nodes], [], [])
                if self._nodes in ready:
                    for node, status in self._read_deaths().items():
                        ending = _describe_exit(status)
                        raise RunError(f"node {node} {ending}{self._traceback(node)}")
                if self._broker in ready and (done := self._read_messages()):
                    return done[0]

    def _read_messages(self) -> list[Any]:
        """Handle what the broker has written. The list holds the call's result, if it has come."""
        if not (data := self._broker.read()):
            while self._broker_status is None:
                self._read_deaths()
            raise RunError(f"the broker {_describe_exit(self._broker_status)}")
        self._messages.feed(data)
        for kind, *content in self._messages:
            if kind == "batch":
                self._emit(unpacked(content[0]), content[1])
            elif kind == "spawn":
                self._nodes.write("".join(f"{node}\n" for node in content[0]).encode())
            elif kind == "say":
                print(content[0], file=sys.stderr)
            elif kind == "unwritable":
                raise OSError(content[0], os.strerror(content[0]))
            elif kind == "failed":
                raise RunError(content[0] + self._ask_where(content[1]))
            else:
                return [content[0]]
        return []

    def _read_deaths(self) -> dict[int, int]:
        """Take the fork server's reports, and return the exit status of each node that has died."""
        if not (data := self._nodes.read()):
            ending = _describe_exit(self._server.wait())
            raise RunError(f"the process that starts the nodes {ending}")
        *lines, self._reports = (self._reports + data).split(b"\n")
        deaths = {}
        for kind, *words in map(bytes.split, lines):
            node, number = map(int, words)
            if kind == b"refused":
                raise RunError(
                    f"cannot start a process for node {node}: {os.strerror(number)}; "
                    "raise `ulimit -u`, or use --transport inline"
                )
            if node == fork_server.BROKER:
                self._broker_status = number
            elif kind == b"died":
                deaths[node] = number
            else:
                self._pids[node] = number
        return deaths

    def _ask_where(self, silent: Sequence[int]) -> str:
        """SIGUSR1 has a node write its traceback and die."""
        if not silent or (node := silent[0]) not in self._pids:
            return ""
        with contextlib.suppress(ProcessLookupError):
            os.kill(self._pids[node], signal.SIGUSR1)
        while select.select([self._nodes], [], [], TRACEBACK_S)[0]:
            if node in self._read_deaths():
                break
        return self._traceback(node)

    def _traceback(self, node: int) -> str:
        file = Path(fork_server.trace_file(self._folder, node))
        text = file.read_text(errors="replace").strip() if file.exists() else ""
        return f"\n{text}" if text else ""
