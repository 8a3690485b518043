"""A run's results, worked out from its events alone, as they stream past."""

from orchestrator.results.summary import METRICS, Results, headline

__all__ = ["METRICS", "Results", "headline"]
