"""Starting the broker and the fork server, and leaving nothing of them behind.

They run in a session of their own, so that Ctrl-C reaches this process alone. If this process is
killed, its pipes close, and they end themselves.
"""

import contextlib
import os
import pickle
import select
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

from channel_broker.broker import Setup
from node_agent.firmware import Image
from node_agent.runtime.fork_server import firmware_folder, microseconds_mark, secured_mark
from orchestrator.errors import RunError
from orchestrator.launch import machine, prewarm
from orchestrator.scenario import Scenario

BOOTSTRAP = "orchestrator.launch.bootstrap"
FAREWELL_S = 2
NODE_EXIT_S = 0.02  # several times what it takes


class Pipes:
    """A child's standard input and output."""

    def __init__(self, to_child: IO[bytes], from_child: IO[bytes]) -> None:
        self._input, self._output = to_child, from_child

    def fileno(self) -> int:
        return self._output.fileno()

    def write(self, data: bytes) -> None:
        with contextlib.suppress(BrokenPipeError):  # the end of its output tells of its death
            self._input.write(data)
            self._input.flush()

    def close(self) -> None:
        """Close both. The child then sees the end of its input."""
        with contextlib.suppress(BrokenPipeError):
            self._input.close()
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
        [sys.executable, "-P", "-m", BOOTSTRAP, ",".join(map(str, descriptors)), *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        start_new_session=True,
        pass_fds=descriptors,
        env={**os.environ, "PYTHONPATH": path},
    )


def _hand_over_firmware(scenario: Scenario, folder: Path) -> None:
    """As it was read and checked, though the user may have built it again since."""
    if scenario.has_slots:
        images = {str(node): image for node, image in scenario.firmware.items()}
    else:
        images = dict(scenario.images)
        microseconds_mark(folder).touch()
    written: dict[Image, Path] = {}
    for name, image in images.items():
        path = firmware_folder(folder) / name
        path.parent.mkdir(exist_ok=True)
        if written.setdefault(image, path) == path:
            path.write_bytes(image.content)
        else:
            path.symlink_to(written[image].name)


def _hand_over_plugins(scenario: Scenario, folder: Path) -> list[str]:
    """The plug-ins as they were checked, whatever has become of their files."""
    if not scenario.plugins:
        return []
    (path := folder / "plugins").write_bytes(pickle.dumps(scenario.plugins))
    return [str(path)]


@contextlib.contextmanager
def started(
    scenario: Scenario, setup: Setup, folder: Path, core: int | None, for_broker: Sequence[int]
) -> Iterator[tuple["subprocess.Popen[bytes]", Pipes, Pipes]]:
    """The one child, its pipes as the fork server, and those of the broker that it forks.

    The broker also inherits the descriptors in `for_broker`.
    """
    with contextlib.ExitStack() as stack:
        try:
            with contextlib.ExitStack() as lent:
                (orders, to_broker), (from_broker, news) = os.pipe(), os.pipe()
                broker = Pipes(os.fdopen(to_broker, "wb"), os.fdopen(from_broker, "rb"))
                stack.callback(broker.close)
                lent.callback(os.close, orders)
                lent.callback(os.close, news)
                _hand_over_firmware(scenario, folder)
                prewarm.hand_over(setup, folder)
                if scenario.security:
                    secured_mark(folder).write_text(scenario.security.join)
                server = _spawn(
                    [str(folder), scenario.scheduler, *_hand_over_plugins(scenario, folder)],
                    [orders, news, *for_broker],
                )
        except OSError as error:
            raise RunError(f"cannot start a process: {error.strerror}") from None
        assert server.stdin is not None and server.stdout is not None
        nodes = Pipes(server.stdin, server.stdout)
        try:
            machine.pin(server.pid, core)
            yield server, nodes, broker
        finally:
            try:
                nodes.close()
                with contextlib.suppress(subprocess.TimeoutExpired):
                    server.wait(FAREWELL_S + NODE_EXIT_S * len(scenario.nodes))
                _signal_all(server, signal.SIGTERM)  # the broker, if the fork server was killed
                broker.await_end(FAREWELL_S)
            finally:
                _signal_all(server, signal.SIGKILL)
                server.wait()


def _signal_all(server: "subprocess.Popen[bytes]", number: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(server.pid, number)
