"""Small runs of the command, to be watched and disturbed."""

import contextlib
import functools
import json
import os
import signal
import subprocess
import tempfile
from pathlib import Path

from tests.orchestrator.launch.family import PROC, alive, family
from tests.support import command_line, missing, wait_for

PATIENCE_S = 60
until = functools.partial(wait_for, within_s=PATIENCE_S)
SMALL = """\
warmup_s = 60
duration_s = 20
drain_s = 0
[topology]
nodes = [
  { id = 1, x = 0, y = 0, root = true },
  { id = 2, x = 30, y = 0 },
  { id = 7, x = 0, y = 30 },
]
[scheduler]
name = "minimal"
"""
ENDLESS = ("--set", "duration_s=1000000")
# Node 7 runs the statement 5 s after it has synchronised. Every node leaves its process's id.
PLUGIN = """\
import os, pathlib, signal, sys, time
from node_agent.schedulers import Cell, Scheduler
class Odd(Scheduler):
    name = "odd"
    def start(self):
        with open("pids", "a") as file:
            print(self.node.id, os.getpid(), file=file)
        self.node.schedule.add_slotframe(0, 7)
        self.node.schedule.add(Cell(0, 0, 0, tx=True, rx=True, shared=True))
        if self.node.id == 7:
            self.node.timer(self.misbehave).start(5)
    def misbehave(self):
        {statement}
"""


def plugin(folder, statement):
    """The options that choose the odd scheduler."""
    (folder / "odd.py").write_text(PLUGIN.format(statement=statement))
    return "--plugin", "odd.py", "--set", "scheduler.name=odd"


def pids(folder, node):
    """The processes that have played a node of the odd scheduler."""
    lines = (folder / "pids").read_text().splitlines() if (folder / "pids").exists() else []
    return [int(pid) for id, pid in map(str.split, lines) if int(id) == node]


def whole_frames(capture):
    """How many records a pcap file has. It must end with the last one."""
    data, at, count = capture.read_bytes(), 24, 0
    while at < len(data):
        at, count = at + 16 + int.from_bytes(data[at + 8 : at + 12], "little"), count + 1
    assert at == len(data)
    return count


def whole_events(log):
    text = log.read_text()
    assert text.endswith("\n")
    return [json.loads(line) for line in text.splitlines()]


class Run:
    def __init__(self, process, out, temporary):
        self.process, self.out, self.temporary = process, out, temporary

    def family(self):
        return family(self.process.pid)

    def under_way(self):
        """Wait until some frames are in both files, and return the run's processes."""
        log = self.out / "events.jsonl"
        until(lambda: self.process.poll() or (log.exists() and b'"tx"' in log.read_bytes()))
        assert self.process.poll() is None, self.finish()
        return self.family()

    def finish(self):
        """The exit status and standard error, which is open while any of its processes lives."""
        errors = self.process.communicate(timeout=PATIENCE_S)[1]
        assert list(self.temporary.iterdir()) == []
        return self.process.returncode, errors

    def assert_readable(self):
        sent = [
            event for event in whole_events(self.out / "events.jsonl") if event["event"] == "tx"
        ]
        assert whole_frames(self.out / "capture.pcap") >= len(sent) > 0
        assert not (self.out / "summary.json").exists()


@contextlib.contextmanager
def started(folder, *options, out="out", extra="", limits=None):
    """Run the small scenario in a session of its own, as a terminal would."""
    if not PROC.exists():
        missing("/proc")

    def prepare():
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background job's shell ignores it
        if limits:
            limits()

    if not (folder / "small.toml").exists():
        (folder / "small.toml").write_text(SMALL + extra)
    with (
        tempfile.TemporaryDirectory() as temporary,  # short enough for a socket
        subprocess.Popen(
            command_line("run", "small.toml", *(["--out", out] if out else []), *options),
            cwd=folder,
            env={**os.environ, "TMPDIR": temporary, "PYTHONDONTWRITEBYTECODE": "1"},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            preexec_fn=prepare,
        ) as process,
    ):
        try:
            yield Run(process, folder / (out or "runs"), Path(temporary))
        finally:
            process.kill()


def all_gone(processes):
    return until(lambda: not any(map(alive, processes)))
