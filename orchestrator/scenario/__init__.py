"""Scenarios: read, checked once, and turned into what the nodes and the broker are told."""

from orchestrator.scenario.document import bundled, parse_assignments, parse_value
from orchestrator.scenario.firmware import parse_firmware
from orchestrator.scenario.load import load_scenario
from orchestrator.scenario.scenario import Scenario
from orchestrator.scenario.topology import CheckedNode

__all__ = [
    "CheckedNode",
    "Scenario",
    "bundled",
    "load_scenario",
    "parse_assignments",
    "parse_firmware",
    "parse_value",
]
