"""Binds the firmware that a scenario names to the files that the user has given."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from node_agent.firmware import FirmwareError, Image
from orchestrator.errors import InputError, printable, quoted
from orchestrator.inputs import limits
from orchestrator.inputs.text import Source
from orchestrator.scenario.tables import FIRMWARE_NAME, FIRMWARE_NAME_RULE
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


def assign(
    nodes: Sequence[CheckedNode], images: Mapping[str, Image], warnings: list[str]
) -> dict[int, Image]:
    """The image of each node that runs firmware."""
    for node in nodes:
        if node.firmware and node.firmware not in images:
            raise InputError(
                f"node {node.id} runs the firmware {node.firmware}: give its file with "
                f"--firmware {node.firmware}=FILE (in Python, firmware=)"
            )
    used = {node.firmware for node in nodes}
    warnings += [
        f'no node runs the firmware {name}; firmware.nodes = "{name}" or firmware.roots would'
        for name in images
        if name not in used
    ]
    return {node.id: images[node.firmware] for node in nodes if node.firmware}


def debugging(images: Mapping[int, Image], node: int) -> dict[int, Image]:
    """The same images, but with one node waiting for a debugger."""
    if node not in images:
        raise InputError(f"--gdb takes a node that runs firmware, and {node} is none")
    return {**images, node: Image(images[node].content, debugged=True)}


def copies(nodes: Sequence[CheckedNode], images: Mapping[int, Image]) -> dict[str, bytes]:
    """The files in use, by their names in a run's folder."""
    return {
        f"{_PREFIX}{n.firmware}{_SUFFIX}": images[n.id].content for n in nodes if n.id in images
    }


def copies_in(folder: Path) -> dict[str, Path]:
    """The files that `copies` has named, by the firmware's name."""
    return {path.stem.removeprefix(_PREFIX): path for path in folder.glob(f"{_PREFIX}*{_SUFFIX}")}
