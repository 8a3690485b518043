"""A run's results, worked out from its events alone, as they stream past."""

from orchestrator.results.headline import METRICS, counting_note
from orchestrator.results.inference import Inference
from orchestrator.results.summary import Results

__all__ = ["METRICS", "Inference", "Results", "counting_note"]
