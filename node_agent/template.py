"""The small process from which nodes are forked, so that they share its memory.

Its arguments are the private folder, the scheduler's name and any plug-in files. Each line of
standard input is the id of a node to start. It prints `started ID PID`, and `died ID STATUS` for
a node that ends badly. When its input closes, it ends them all and removes the folder.
"""

import contextlib
import faulthandler
import gc
import os
import select
import shutil
import signal
import sys
import traceback
from pathlib import Path
from typing import NoReturn

from node_agent.process import serve
from node_agent.schedulers.registry import Registry


def endpoint(folder: Path) -> str:
    return f"ipc://{folder}/broker"


def trace_file(folder: Path, node: int) -> Path:
    """Where a node leaves its traceback, on a fatal error or on SIGUSR1."""
    return folder / f"node-{node}.txt"


def _become_node(folder: Path, node: int, registry: Registry, template: int) -> NoReturn:
    status = 1
    try:
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        with trace_file(folder, node).open("w") as file:
            faulthandler.enable(file, all_threads=False)
            faulthandler.register(signal.SIGUSR1, file, all_threads=False)
            try:
                serve(endpoint(folder), node, registry, lambda: os.getppid() != template)
                status = 0
            except BaseException:
                traceback.print_exc(file=file)
    finally:
        os._exit(status)


def _supervise(folder: Path, registry: Registry, reports: int) -> None:
    woken, wake = os.pipe()
    os.set_blocking(wake, False)
    signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    nodes: dict[int, int] = {}
    template, pending = os.getpid(), b""
    while True:
        ready, _, _ = select.select([0, woken], [], [])
        if woken in ready:
            os.read(woken, 4096)
            while nodes and (ended := os.waitpid(-1, os.WNOHANG))[0]:
                node, status = nodes.pop(ended[0]), os.waitstatus_to_exitcode(ended[1])
                if status:
                    os.write(reports, f"died {node} {status}\n".encode())
        if 0 in ready:
            if not (data := os.read(0, 65536)):
                return
            *lines, pending = (pending + data).split(b"\n")
            for node in map(int, lines):
                if (pid := os.fork()) == 0:
                    os.close(reports)
                    _become_node(folder, node, registry, template)
                nodes[pid] = node
                os.write(reports, f"started {node} {pid}\n".encode())


def main() -> None:
    folder, scheduler, *plugins = sys.argv[1:]
    reports = os.dup(1)
    os.dup2(2, 1)  # what a plug-in prints must not pass for a report
    sys.stdout = sys.stderr
    registry = Registry([Path(plugin) for plugin in plugins])
    registry.get(scheduler)
    gc.freeze()  # or each node's first collection would copy every shared page
    try:
        with contextlib.suppress(BrokenPipeError):
            _supervise(Path(folder), registry, reports)
    except OSError as error:
        print(f"cannot start another node: {error.strerror}", file=sys.stderr)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        os.killpg(os.getpid(), signal.SIGTERM)
        shutil.rmtree(folder, ignore_errors=True)
        os.killpg(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    main()
