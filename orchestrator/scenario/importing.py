"""Another tool's file as a scenario file."""

import contextlib
import errno
import os
import statistics
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from channel_broker.radio import build_medium
from node_agent.firmware import FirmwareError, Image, built_for
from orchestrator.errors import InputError, RunError, printable
from orchestrator.inputs.detect import read_any
from orchestrator.scenario.document import override
from orchestrator.scenario.firmware import read_images
from orchestrator.scenario.load import load_scenario
from orchestrator.scenario.scenario import Scenario

_SAMPLE = 50


def convert(
    path: Path,
    roots: Sequence[int],
    out: Path | None,
    site: str | None = None,
    firmware: Mapping[str, Path] | None = None,
) -> tuple[str, list[str]]:
    """The text of a scenario that will be kept at `out`, and what the user should know.

    `firmware` has the libraries of a Cooja simulation's mote types, by the types' names.
    """
    made = read_any(path, roots, site, firmware or ())
    values, notes = made.values, made.notes
    images = read_images(firmware or {})
    for key, value in _settings_of(images).items():
        override(values, key, value)
    for node in values["topology"]["nodes"] if images else ():
        if "firmware" in node and not images[node["firmware"]].has_ipv6:
            node["eui64"] = node["id"].to_bytes(8, "little").hex(":")  # as the platform sets it
    try:
        scenario = load_scenario(values, firmware=firmware)
    except InputError as error:
        raise InputError(f"{printable(path)} gives no valid scenario: {error}") from None
    if made.with_neighbors:
        made.with_neighbors(_mean_neighbors(scenario))
    notes += [warning for warning in scenario.warnings if not warning.endswith(tuple(notes))]
    for table, key in (("mobility", "file"), ("radio", "trace")):
        if out and key in values.get(table, ()):
            values[table][key] = _relative(values[table][key], out.parent.resolve())
    # The notes outlive the terminal.
    return "".join(f"# {note}\n" for note in notes) + "\n" + tomli_w.dumps(values), notes


def _relative(named: str | list[str], folder: Path) -> str | list[Any]:
    if isinstance(named, list):
        return [_relative(each, folder) for each in named]
    return os.path.relpath(Path(named).resolve(), folder)


def _mean_neighbors(scenario: Scenario) -> float:
    """How many nodes hear a node at the start, judged by a sample of them."""
    air, channels = build_medium(scenario.radio_spec()), scenario.tsch.hopping
    sample = scenario.nodes[:: 1 + len(scenario.nodes) // _SAMPLE]
    return statistics.fmean(len({n for c in channels for n in air.reach(a.id, c)}) for a in sample)


def _settings_of(images: Mapping[str, Image]) -> dict[str, Any]:
    """What the libraries are built for, by scenario key."""
    found: dict[str, tuple[Any, str]] = {}
    for name, image in images.items():
        try:
            settings = built_for(image)
        except FirmwareError as error:
            raise InputError(f"firmware {name}: {error}") from None
        for key, value in settings.items():
            first, other = found.setdefault(key, (value, name))
            if value != first:
                raise InputError(
                    f"the firmware {other} and {name} cannot share a network: "
                    f"{key} is {first} in one and {value} in the other"
                )
    return {key: value for key, (value, _) in found.items()}


def show(text: str) -> None:
    """To standard output, as UTF-8 whatever the terminal is: TOML has no other encoding."""
    try:
        with open(sys.stdout.fileno(), "wb", closefd=False) as output:
            output.write(text.encode())
    except OSError as error:
        raise RunError(f"cannot write the scenario: {error.strerror}") from None


def write(text: str, out: Path, force: bool) -> None:
    """All of `text` or nothing: a full disk does not cost the user an earlier file."""
    name = printable(out)
    draft = out.parent / f".import-{os.getpid()}.toml"
    try:
        if out.exists() and not out.is_file():
            raise InputError(f"{name} is not a file")
        if out.exists() and not force:
            raise InputError(f"{name} exists; --force replaces it")
        out.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(text, encoding="utf-8")
        draft.replace(out)
    except OSError as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        kind = RunError if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) else InputError
        raise kind(f"cannot write {name}: {error.strerror}") from None
