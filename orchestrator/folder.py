"""A run's folder: its files' names, and making sure that writing it loses nothing."""

import contextlib
import fcntl
import json
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from channel_broker import capture
from orchestrator.errors import InputError, printable

SCENARIO = "scenario.toml"
CAPTURE = "capture.pcap"
EVENTS = "events.jsonl"
SUMMARY = "summary.json"
TIMING = "timing.json"
REPORT = "report.html"
SERIAL = "serial.log"
RESULTS = (CAPTURE, EVENTS, SERIAL, SUMMARY, TIMING, REPORT)
_BLOCK = 1 << 16


def check(folder: Path, files: dict[str, bytes], overwrite: bool) -> None:
    """Refuse now what `writing` would refuse."""
    with _refusing(folder), _locked(folder):
        _replaced(folder, files, overwrite)


@contextlib.contextmanager
def writing(folder: Path, files: dict[str, bytes], overwrite: bool) -> Iterator[None]:
    """Have the folder for one run. If the run fails, its files end with a whole frame or line."""
    with contextlib.ExitStack() as stack:
        with _refusing(folder):
            stack.enter_context(_locked(folder))
            for name in _replaced(folder, files, overwrite):
                (folder / name).unlink()
        try:
            yield
        except BaseException:
            lengths = {CAPTURE: capture.whole_length, EVENTS: _whole_lines, SERIAL: _whole_lines}
            for name, length in lengths.items():
                with contextlib.suppress(OSError), (folder / name).open("r+b") as file:
                    file.truncate(length(file))
            raise


@contextlib.contextmanager
def _refusing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write to {printable(folder)}: {cause}") from None


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    folder.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with contextlib.suppress(OSError):  # NFS, for one, cannot lock a folder
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"another run is writing to {printable(folder)}: choose another folder"
                ) from None
        yield
    finally:
        os.close(descriptor)


def _replaced(folder: Path, files: dict[str, bytes], overwrite: bool) -> list[str]:
    """The files that the run would replace, which it may do only if asked to."""
    tempfile.TemporaryFile(dir=folder).close()
    clashes = [name for name in RESULTS if os.path.lexists(folder / name)]
    for name, data in files.items():
        path = folder / name
        if os.path.lexists(path) and not (path.is_file() and path.read_bytes() == data):
            clashes.append(name)
    if clashes and not overwrite:
        raise InputError(
            f"{printable(folder)} already holds {clashes[0]}: "
            "choose another folder, or replace it with --force (in Python, overwrite=True)"
        )
    return clashes


def _whole_lines(file: BinaryIO) -> int:
    for start in reversed(range(0, file.seek(0, os.SEEK_END), _BLOCK)):
        file.seek(start)
        if (newline := file.read(_BLOCK).rfind(b"\n")) >= 0:
            return start + newline + 1
    return 0


def claim_unused(parent: Path, name: str) -> Path:
    """Make `parent/name`, or the first free one of `name-2`, `name-3` and so on."""
    stem = "".join(c if c.isalnum() or c in "-_" else "-" for c in name).strip("-")[:60] or "run"
    number = 1
    with _refusing(parent):
        parent.mkdir(parents=True, exist_ok=True)
        while True:
            folder = parent / (stem if number == 1 else f"{stem}-{number}")
            try:
                folder.mkdir()
            except FileExistsError:
                number += 1
            else:
                return folder


def write_json(path: Path, value: Any) -> None:
    """Write a value as JSON that a person can read."""
    write_whole(path, json.dumps(value, indent=2).encode() + b"\n")


def write_whole(path: Path, data: bytes) -> None:
    """Write a file that appears whole or not at all."""
    partial = path.with_name(path.name + ".part")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
