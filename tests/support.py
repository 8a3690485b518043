"""What tests need from outside: public data and tshark. In CI a missing one is a failure."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

PROJECT = Path(__file__).resolve().parent.parent
SHARED_DATA = PROJECT.parent / "shared" / "data"
TSHARK_OPTIONS = (
    *("-o", "6lowpan.context0:fd00::/64", "-o", "udp.check_checksum:TRUE"),
    *("-d", "wpan.panid==0xabcd,6lowpan", "-d", "udp.port==61616,data"),
)


def missing(what):
    if os.environ.get("CI"):
        pytest.fail(f"{what} is missing, and CI skips nothing")
    pytest.skip(f"{what} is missing")


def shared(name):
    """The path of a public data file."""
    path = SHARED_DATA / name
    if not path.exists():
        missing(f"../shared/data/{name}")
    return path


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
