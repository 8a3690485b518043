"""The fork server: the small process from which nodes are forked, to share its memory.

Each line of standard input is the id of a node to start. It prints `started ID PID`,
`refused ID ERRNO` if the OS has no process to give, and `died ID STATUS` for a node that ends
unasked. The broker is its child too, and counts as node 0. When its input closes, it ends them all
and removes the private folder.
"""

from __future__ import annotations

import contextlib
import faulthandler
import gc
import importlib.util
import os
import select
import shutil
import signal
import sys
import time
import traceback
from collections.abc import Callable, Container, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

if TYPE_CHECKING:  # the stack is imported late: see import_stack
    from node_agent.firmware import Image
    from node_agent.plugins.registry import Registry

_Play = Callable[[int], None]  # is the node with this id, until it is stopped
BROKER = 0
_WRITING_S = 1.5  # for nodes to write gcov's counts; the orchestrator waits a little longer
_STOPPED = 99  # not 0, with which a plug-in might leave by itself


def broker_socket(folder: Path | str) -> str:
    return f"{folder}/broker"


def trace_file(folder: Path | str, node: int) -> str:
    """Where a node leaves its traceback, on a fatal error or when SIGUSR1 ends it."""
    return f"{folder}/node-{node}.txt"


def firmware_folder(folder: Path) -> Path:
    """The folder of the libraries, named by node or under microsecond timing by their own names."""
    return folder / "firmware"


def microseconds_mark(folder: Path) -> Path:
    """A file that exists under microsecond timing."""
    return folder / "microseconds"


def secured_mark(folder: Path) -> Path:
    """A file that has `security.join` if the nodes have keys, so that they share their imports."""
    return folder / "secured"


def _read_firmware(folder: Path) -> dict[str, Image]:
    """The libraries, by their files' names. Links to one file share one image."""
    if not firmware_folder(folder).exists():
        return {}
    from node_agent.firmware import Image

    files = {path.name: path.resolve() for path in firmware_folder(folder).iterdir()}
    images = {path: Image(path.read_bytes()) for path in set(files.values())}
    return {name: images[path] for name, path in files.items()}


def _become_node(folder: str, node: int, play: _Play) -> NoReturn:
    """Play a node in this new process, and exit.

    Each Python function that it calls costs the node a page or two, so it calls few.
    """
    status = 1
    try:
        signal.set_wakeup_fd(-1)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # the orders are not for a plug-in to read
        trace = os.open(trace_file(folder, node), os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
        faulthandler.enable(trace, all_threads=False)
        faulthandler.register(signal.SIGUSR1, trace, all_threads=False, chain=True)
        try:
            play(node)
            status = _STOPPED
        except BaseException:
            os.write(trace, traceback.format_exc().encode(errors="replace"))
    finally:
        os._exit(status)


def _supervise(folder: str, play: _Play, reports: int, nodes: dict[int, int]) -> None:
    """Fork nodes and report deaths until the input closes. `nodes` has each process's id."""
    woken, wake = os.pipe()
    os.set_blocking(wake, False)
    signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    pending = b""
    while True:
        while nodes and (ended := os.waitpid(-1, os.WNOHANG))[0]:
            node, status = nodes.pop(ended[0]), os.waitstatus_to_exitcode(ended[1])
            if status != _STOPPED:
                os.write(reports, f"died {node} {status}\n".encode())
        ready, _, _ = select.select([0, woken], [], [])
        if woken in ready:
            os.read(woken, 4096)
        if 0 in ready:
            if not (data := os.read(0, 65536)):
                return
            *lines, pending = (pending + data).split(b"\n")
            for node in map(int, lines):
                try:
                    pid = os.fork()
                except OSError as error:
                    os.write(reports, f"refused {node} {error.errno}\n".encode())
                    break
                if pid == 0:
                    os.close(reports)
                    _become_node(folder, node, play)
                nodes[pid] = node
                os.write(reports, f"started {node} {pid}\n".encode())


def import_stack() -> None:
    """Import the stack, with only the one class of structlog's that it uses.

    The rest of that package would cost each node 0.6 MB, a tenth of a run's memory.
    """
    spec = importlib.util.find_spec("structlog")
    assert spec is not None
    package = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    try:
        base = importlib.import_module("structlog._base")
        vars(package)["BoundLoggerBase"] = base.BoundLoggerBase
    except (ImportError, AttributeError):  # a later structlog has moved it
        del sys.modules[spec.name]
    importlib.import_module("node_agent.runtime.local")
    for name in list(sys.modules):  # a plug-in that imports it gets all of it
        if name.partition(".")[0] == spec.name:
            del sys.modules[name]


def _clear_up(folder: Path, nodes: Mapping[int, int], writing: Container[int]) -> None:
    """End every process. The nodes in `writing` get time to end by themselves, with the broker."""
    for pid, node in nodes.items():  # the broker closes its capture, and tells any clients
        if node not in writing:
            os.kill(pid, signal.SIGTERM if node == BROKER else signal.SIGKILL)
    deadline = time.monotonic() + _WRITING_S
    for pid, node in nodes.items():
        while node in writing and not os.waitid(
            os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT
        ):
            if time.monotonic() > deadline:
                os.kill(pid, signal.SIGKILL)
                break
            time.sleep(0.01)
        os.waitpid(pid, 0)  # a container may have no init to collect orphans
    shutil.rmtree(folder, ignore_errors=True)


def registry_of(files: Sequence[str]) -> Registry:
    """Run the pickled plug-ins in these files."""
    from node_agent.plugins.registry import Registry

    if not files:
        return Registry()
    import pickle

    return Registry([plugin for file in files for plugin in pickle.loads(Path(file).read_bytes())])


def serve(folder: Path, scheduler: str, plugins: Sequence[str], broker: int) -> None:
    """Run the fork server. `broker` is the id of the broker's process."""
    reports = os.dup(1)
    os.dup2(2, 1)  # what a plug-in prints must not pass for a report
    sys.stdout = sys.stderr
    from node_agent.base.settings import prepare
    from node_agent.config import NodeConfig
    from node_agent.plugins.kinds import OBJECTIVES, SCHEDULERS
    from node_agent.plugins.source import PluginError
    from node_agent.runtime import local
    from node_agent.runtime.mote import make_mote

    nodes = {broker: BROKER}
    firmware: dict[str, Image] = {}
    try:
        registry = registry_of(plugins)
        prepare(registry.get(SCHEDULERS, scheduler).Settings)
        prepare(NodeConfig)
        for name in OBJECTIVES.built_in:
            prepare(registry.get(OBJECTIVES, name).Settings)
        if secured_mark(folder).exists():
            importlib.import_module("cryptography.hazmat.primitives.ciphers.aead")
            if secured_mark(folder).read_text() == "cojp":
                importlib.import_module("node_agent.join.joining")
        firmware, address = _read_firmware(folder), broker_socket(folder)
        if ticked := microseconds_mark(folder).exists():
            from node_agent.firmware import MicrosecondHost

        def play(node: int) -> None:
            if ticked:
                local.serve(address, node, MicrosecondHost(firmware, None))
            else:
                local.serve(address, node, make_mote(registry, firmware.get(str(node))))

        gc.freeze()  # a collection writes to every object that it visits, and so copies its page
        with contextlib.suppress(BrokenPipeError):
            _supervise(str(folder), play, reports, nodes)
    except PluginError as error:
        sys.exit(str(error))
    finally:
        counting = any(image.has_coverage for image in firmware.values())
        _clear_up(folder, nodes, set(nodes.values()) - {BROKER} if counting else ())
    os.killpg(os.getpid(), signal.SIGKILL)  # whatever a plug-in has started
