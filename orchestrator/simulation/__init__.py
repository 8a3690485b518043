"""The one way to run a scenario: a `Simulation`, which can be stepped, observed and steered."""

from orchestrator.simulation.simulation import TIMEOUT_S, Simulation, check_transport, run

__all__ = ["TIMEOUT_S", "Simulation", "check_transport", "run"]
