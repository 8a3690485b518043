"""A Dask cluster on this machine, for a test."""

import contextlib
import json
import os
import subprocess
import sys

from tests.orchestrator.sweep.bench import (
    background,
    until,
)


@contextlib.contextmanager
def dask_cluster(home):
    """A scheduler and two workers on loopback, started far from the scenario's files."""
    home.mkdir()
    contact = home / "scheduler.json"
    common = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    options = {"cwd": home, "stderr": subprocess.DEVNULL, "env": {**os.environ, "TMPDIR": home}}

    def dask(*words):
        return background([sys.executable, "-m", "dask", *words, *common], **options)

    with dask("scheduler", "--port", "0", "--scheduler-file", contact) as scheduler:
        until(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        worker = ("worker", address, "--nthreads", "1")
        with dask(*worker) as one, dask(*worker) as other:
            yield address, scheduler, (one, other)
