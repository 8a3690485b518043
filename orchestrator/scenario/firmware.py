"""Binds the firmware that a scenario names to the files that the user has given."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from node_agent.firmware import FirmwareError, Image
from orchestrator.errors import InputError, printable, quoted
from orchestrator.inputs import limits
from orchestrator.inputs.text import Source
from orchestrator.scenario.tables import FIRMWARE_NAME, FIRMWARE_NAME_RULE, Document
from orchestrator.scenario.topology import CheckedNode

_PREFIX, _SUFFIX = "scenario-firmware-", ".cooja"


def parse_firmware(options: Iterable[str]) -> dict[str, Path]:
    """The files of `--firmware NAME=FILE`, by name."""
    files: dict[str, Path] = {}
    for option in options:
        name, _, file = option.partition("=")
        if not name or not file:
            raise InputError(f"--firmware takes NAME=FILE, not {quoted(option)}")
        if name in files:
            raise InputError(f"--firmware gives {quoted(name)} twice")
        files[name] = Path(file)
    return files


def read_images(files: Mapping[str, str | Path]) -> dict[str, Image]:
    """Each file, checked without loading it."""
    images = {}
    for name, file in files.items():
        if not FIRMWARE_NAME.fullmatch(name):
            raise InputError(f"the firmware's name {quoted(name)} {FIRMWARE_NAME_RULE}")
        try:
            images[name] = Image(Source.read(Path(file), limits.FIRMWARE_BYTES).data)
        except InputError as error:
            raise InputError(f"firmware {name}: {error}") from None
        except FirmwareError as error:
            raise InputError(f"firmware {name}: cannot run {printable(file)}: {error}") from None
    return images


def used(
    document: Document,
    nodes: Sequence[CheckedNode],
    images: Mapping[str, Image],
    warnings: list[str],
) -> dict[str, Image]:
    """The images that nodes run, from the start or once they are added, by name."""
    names = {node.firmware: node.id for node in reversed(nodes) if node.firmware}
    names |= {
        e.firmware: e.node for e in document.event if e.action == "add" and e.firmware and e.node
    }
    for name, node in names.items():
        if name not in images:
            raise InputError(
                f"node {node} runs the firmware {printable(name)}: give its file with "
                f"--firmware {printable(name)}=FILE (in Python, firmware=)"
            )
    warnings += [
        f'no node runs the firmware {name}; firmware.nodes = "{name}" or firmware.roots would'
        for name in images
        if name not in names
    ]
    return {name: image for name, image in images.items() if name in names}


def with_timing(
    document: Document, nodes: Sequence[CheckedNode], images: Mapping[str, Image]
) -> Document:
    """The document with the timing that its firmware needs. Refuses nodes that cannot have it."""
    reason = 'timing is "microseconds"'
    if lacking := next((name for name, image in images.items() if not image.has_tsch), None):
        reason = f"the firmware {lacking} has no TSCH, and so needs microsecond timing"
        if document.timing == "slots":
            raise InputError(f'{reason}: leave out timing = "slots"')
        document = dataclasses.replace(document, timing="microseconds")
    if document.timing == "microseconds":
        for node in nodes:
            if not node.firmware:
                raise InputError(
                    f"{reason}, which is for firmware alone, but node {node.id} has none. "
                    "Our stack and external nodes plan in slots"
                )
            if node.drift_ppm:
                raise InputError(f"{reason}, which has no drift, but node {node.id} has some")
    return document


def copy_name(name: str) -> str:
    """The file in a run's folder that holds this firmware."""
    return f"{_PREFIX}{name}{_SUFFIX}"


def copies(images: Mapping[str, Image]) -> dict[str, bytes]:
    """The files of these images, by their names in a run's folder."""
    return {copy_name(name): image.content for name, image in images.items()}


def copies_in(folder: Path) -> dict[str, Path]:
    """The files that `copies` has named, by the firmware's name."""
    return {path.stem.removeprefix(_PREFIX): path for path in folder.glob(f"{_PREFIX}*{_SUFFIX}")}
