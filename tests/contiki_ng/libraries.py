"""Real firmware, from the folder in `GT_TSCH_FIRMWARE`. The manual lists its files."""

import os
from pathlib import Path

import pytest

VERSIONS = ("4.8", "4.9", "5.0")
DEFAULT_TSCH = {"slot_ms": 10, "hopping": [15, 25, 26, 20], "max_retries": 7, "queue": 64}


def library(version, name):
    if not (folder := os.environ.get("GT_TSCH_FIRMWARE")):
        pytest.skip("GT_TSCH_FIRMWARE names no folder of Contiki-NG libraries")
    return Path(folder, version, f"{name}.cooja")


def pair(version, variant, root="server", node="client"):
    """The `firmware` of a scenario that calls them "root" and "node"."""
    names = {"root": root, "node": node}
    return {name: library(version, f"{variant}-{program}") for name, program in names.items()}
