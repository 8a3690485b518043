"""What pytest loads, through the `pytest11` entry point."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from orchestrator.testing.network import Network


@pytest.fixture(scope="session")
def tsch_network() -> type[Network]:
    """Starts a 6TiSCH network: `tsch_network(2, scripted={9: (0, 10)})`."""
    from orchestrator.testing.network import Network

    return Network
