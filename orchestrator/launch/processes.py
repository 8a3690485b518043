"""A process per node: starting the broker and the nodes' template, and watching them.

They run in a session of their own, so that Ctrl-C reaches this process alone. If this process is
killed, its pipes close, and they end themselves.
"""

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
from typing import IO

import msgpack

from channel_broker.broker import Stats
from channel_broker.protocol import Event
from node_agent import template
from orchestrator.errors import RunError
from orchestrator.launch import machine
from orchestrator.launch.listener import Listener
from orchestrator.launch.setup import broker_setup
from orchestrator.scenario import Scenario

ANCESTOR = "orchestrator.launch.ancestor"
MAX_FOLDER_LENGTH = 70  # a socket's whole path has about 100 bytes
FAREWELL_S = 2
NODE_EXIT_S = 0.02  # several times what it takes
TRACEBACK_S = 3


def run_processes(
    scenario: Scenario,
    capture: Path | None,
    emit: Callable[[list[Event], float], None],
    timeout_s: float,
    listener: Listener | None,
) -> Stats:
    with (
        _private_folder() as folder,
        machine.claim_core() as core,
        _started(scenario, folder, core, listener) as (ancestor, nodes, broker),
        machine.keep_off(core),
    ):
        orders = {
            "setup": broker_setup(scenario),
            "endpoint": f"ipc://{template.broker_socket(folder)}",
            "capture": os.fsencode(capture) if capture else None,
            "timeout_s": timeout_s,
            "listener": dataclasses.asdict(listener) if listener else None,
        }
        broker.write(msgpack.packb(orders))
        broker.close_input()
        return _Watch(folder, ancestor, broker, nodes, emit).until_done()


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


class _Pipes:
    """A child's standard input and output."""

    def __init__(self, to_child: IO[bytes], from_child: IO[bytes]) -> None:
        self._input, self._output = to_child, from_child

    def fileno(self) -> int:
        return self._output.fileno()

    def write(self, data: bytes) -> None:
        with contextlib.suppress(BrokenPipeError):  # the end of its output tells of its death
            self._input.write(data)
            self._input.flush()

    def close_input(self) -> None:
        with contextlib.suppress(BrokenPipeError):
            self._input.close()

    def close(self) -> None:
        self.close_input()
        self._output.close()

    def read(self) -> bytes:
        """Empty once the child has ended."""
        return os.read(self.fileno(), 1 << 20)

    def await_end(self, limit_s: float) -> None:
        hang_up = select.poll()
        hang_up.register(self, select.POLLHUP)
        hang_up.poll(limit_s * 1000)


def _spawn(arguments: Sequence[str], descriptors: Sequence[int]) -> "subprocess.Popen[bytes]":
    # The children must import this very installation, and nothing from the working directory.
    path = os.pathsep.join(
        filter(None, [os.environ.get("PYTHONPATH"), str(Path(__file__).parents[2])])
    )
    return subprocess.Popen(
        [sys.executable, "-P", "-m", ANCESTOR, ",".join(map(str, descriptors)), *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        start_new_session=True,
        pass_fds=descriptors,
        env={**os.environ, "PYTHONPATH": path},
    )


@contextlib.contextmanager
def _started(
    scenario: Scenario, folder: Path, core: int | None, listener: Listener | None
) -> Iterator[tuple["subprocess.Popen[bytes]", _Pipes, _Pipes]]:
    """The one child, its pipes as the nodes' template, and those of the broker that it forks."""
    with contextlib.ExitStack() as stack:
        try:
            with contextlib.ExitStack() as lent:
                (orders, to_broker), (from_broker, news) = os.pipe(), os.pipe()
                broker = _Pipes(os.fdopen(to_broker, "wb"), os.fdopen(from_broker, "rb"))
                stack.callback(broker.close)
                lent.callback(os.close, orders)
                lent.callback(os.close, news)
                ancestor = _spawn(
                    [str(folder), scenario.scheduler, *map(str, scenario.plugins)],
                    [orders, news, *([listener.descriptor] if listener else [])],
                )
        except OSError as error:
            raise RunError(f"cannot start a process: {error.strerror}") from None
        assert ancestor.stdin is not None and ancestor.stdout is not None
        nodes = _Pipes(ancestor.stdin, ancestor.stdout)
        try:
            machine.pin(ancestor.pid, core)
            yield ancestor, nodes, broker
        finally:
            try:
                nodes.close()
                with contextlib.suppress(subprocess.TimeoutExpired):
                    ancestor.wait(FAREWELL_S + NODE_EXIT_S * len(scenario.nodes))
                _signal_all(ancestor, signal.SIGTERM)  # the broker, if the template was killed
                broker.await_end(FAREWELL_S)
            finally:
                _signal_all(ancestor, signal.SIGKILL)
                ancestor.wait()


def _signal_all(ancestor: "subprocess.Popen[bytes]", number: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(ancestor.pid, number)


def _describe_exit(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    names = {number.value: number.name for number in signal.Signals}
    return f"was killed by {names.get(-status, f'signal {-status}')}"


def _unpacked(batch: Sequence[Event | bytes]) -> list[Event]:
    """The events of each of a node's plans are still packed."""
    events: list[Event] = []
    for item in batch:
        events += msgpack.unpackb(item, strict_map_key=False) if isinstance(item, bytes) else [item]
    return events


class _Watch:
    def __init__(
        self,
        folder: Path,
        ancestor: "subprocess.Popen[bytes]",
        broker: _Pipes,
        nodes: _Pipes,
        emit: Callable[[list[Event], float], None],
    ) -> None:
        self._folder, self._broker, self._nodes, self._emit = folder, broker, nodes, emit
        self._messages = msgpack.Unpacker(max_buffer_size=0, strict_map_key=False)
        self._ancestor = ancestor
        self._reports = b""
        self._broker_status: int | None = None
        self._pids: dict[int, int] = {}

    def until_done(self) -> Stats:
        while True:
            ready, _, _ = select.select([self._broker, self._nodes], [], [])
            if self._nodes in ready:
                for node, status in self._read_deaths().items():
                    raise RunError(f"node {node} {_describe_exit(status)}{self._traceback(node)}")
            if self._broker in ready and (stats := self._read_messages()):
                return stats

    def _read_messages(self) -> Stats | None:
        if not (data := self._broker.read()):
            while self._broker_status is None:
                self._read_deaths()
            raise RunError(f"the broker {_describe_exit(self._broker_status)}")
        self._messages.feed(data)
        for kind, *content in self._messages:
            if kind == "batch":
                self._emit(_unpacked(content[0]), content[1])
            elif kind == "spawn":
                self._nodes.write("".join(f"{node}\n" for node in content[0]).encode())
            elif kind == "warn":
                print(f"warning: {content[0]}", file=sys.stderr)
            elif kind == "unwritable":
                raise OSError(content[0], os.strerror(content[0]))
            elif kind == "failed":
                raise RunError(content[0] + self._ask_where(content[1]))
            else:
                stats: Stats = content[0]
                return stats
        return None

    def _read_deaths(self) -> dict[int, int]:
        """Take the template's reports, and return the exit status of each node that has died."""
        if not (data := self._nodes.read()):
            ending = _describe_exit(self._ancestor.wait())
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
            if node == template.BROKER:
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
        file = template.trace_file(self._folder, node)
        text = file.read_text(errors="replace").strip() if file.exists() else ""
        return f"\n{text}" if text else ""
