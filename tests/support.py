"""What many tests need: input files, outside programs, and short ways to make and read a run."""

import csv
import hashlib
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import orchestrator

PROJECT = Path(__file__).resolve().parent.parent
PACKAGES = ("node_agent", "channel_broker", "orchestrator")
CASES = PROJECT / "tests" / "cases"
REFERENCE = PROJECT / "tests" / "reference"
SHARED_DATA = PROJECT.parent / "shared" / "data"
COMPILED = os.environ.get("GT_TSCH_COMPILE") == "1"  # the build that the tests are meant to meet
REPEATABLE = ("capture.pcap", "events.jsonl", "summary.json")
TSHARK_OPTIONS = (
    *("-o", "6lowpan.context0:fd00::/64", "-o", "udp.check_checksum:TRUE"),
    *("-d", "wpan.panid==0xabcd,6lowpan", "-d", "udp.port==61616,data"),
)


def missing(what):
    """Skip a test for lack of a tool, or fail it in CI."""
    if os.environ.get("CI"):
        pytest.fail(f"{what} is missing, and CI must have it")
    pytest.skip(f"{what} is missing")


def shared(name):
    """The path of a public data file, from a folder beside the checkout that is optional."""
    if not SHARED_DATA.is_dir():
        pytest.skip("../shared/data, the folder of public captures and traces, is absent")
    path = SHARED_DATA / name
    if not path.exists():
        missing(f"../shared/data/{name}")
    return path


def case(name):
    """The path of an input of our own, such as one that once showed a fault."""
    return CASES / name


def reference(name):
    """The rows of one of our tables of measurements of Contiki-NG."""
    with (REFERENCE / name).open() as file:
        return list(csv.DictReader(file))


def program(name):
    return shutil.which(name) or missing(name)


def tshark(capture, *fields, where=None, options=TSHARK_OPTIONS):
    """A row of the given fields for each frame."""
    command = [program("tshark"), "-n", "-r", str(capture), *options, "-T", "fields"]
    command += [word for field in fields for word in ("-e", field)]
    if where:
        command += ["-Y", where]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [line.split("\t") for line in output.splitlines()]


def placed(*places):
    """A topology with nodes 1, 2, ... at these places, and 1 as the root."""
    return {
        "nodes": [{"id": n, "x": x, "y": y, "root": n == 1} for n, (x, y) in enumerate(places, 1)]
    }


def line(count, spacing_m=40):
    return placed(*((n * spacing_m, 0) for n in range(count)))


def emulate(source, overrides=None, out=None, *, plugins=(), transport="inline"):
    """Run a scenario (a name, a file or a mapping) and return its summary."""
    scenario = orchestrator.load_scenario(source, overrides, plugins=plugins)
    return orchestrator.run(scenario, out, transport=transport)


def events(folder, *kinds):
    """The events of a run: all, or those of the given kinds."""
    with (Path(folder) / "events.jsonl").open() as file:
        return [event for event in map(json.loads, file) if not kinds or event["event"] in kinds]


def digests(folder):
    return [hashlib.sha256((folder / name).read_bytes()).hexdigest() for name in REPEATABLE]


def command_line(*arguments):
    return [sys.executable, "-m", "orchestrator", *map(str, arguments)]


def gt_tsch(*arguments, **options):
    """Run the command, as a user would."""
    return subprocess.run(command_line(*arguments), capture_output=True, text=True, **options)


def wait_for(condition, within_s):
    """Poll until another process has made `condition()` true, and return its value."""
    deadline = time.monotonic() + within_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return value
