"""A run's folder: its files' names, and making sure that writing it loses nothing."""

import json
import tempfile
from pathlib import Path
from typing import Any

from orchestrator.errors import InputError
from orchestrator.inputs.text import printable

SCENARIO = "scenario.toml"
CAPTURE = "capture.pcap"
EVENTS = "events.jsonl"
SUMMARY = "summary.json"
TIMING = "timing.json"
REPORT = "report.html"
RESULTS = (CAPTURE, EVENTS, SUMMARY, TIMING, REPORT)


def prepare(folder: Path, files: dict[str, bytes], overwrite: bool) -> None:
    """Refuse a folder in which the run would replace something, unless asked to."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        clashes = [name for name in RESULTS if (folder / name).exists()]
        clashes += [
            name
            for name, data in files.items()
            if (folder / name).exists() and (folder / name).read_bytes() != data
        ]
        if clashes and not overwrite:
            raise InputError(
                f"{printable(folder)} already holds {clashes[0]}: "
                "choose another folder, or replace it with --force"
            )
        for name in clashes:
            (folder / name).unlink()
    except OSError as error:
        raise InputError(f"cannot write to {printable(folder)}: {error.strerror}") from None


def claim_unused(parent: Path, name: str) -> Path:
    """Make `parent/name`, or the first free one of `name-2`, `name-3` and so on."""
    stem = "".join(c if c.isalnum() or c in "-_" else "-" for c in name).strip("-")[:60] or "run"
    number = 1
    try:
        parent.mkdir(parents=True, exist_ok=True)
        while True:
            folder = parent / (stem if number == 1 else f"{stem}-{number}")
            try:
                folder.mkdir()
            except FileExistsError:
                number += 1
            else:
                return folder
    except OSError as error:
        raise InputError(f"cannot write to {printable(parent)}: {error.strerror}") from None


def write_json(path: Path, value: Any) -> None:
    """The file appears whole or not at all."""
    partial = path.with_name(path.name + ".part")
    try:
        partial.write_text(json.dumps(value, indent=2) + "\n")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
