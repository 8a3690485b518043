"""`report.html`: one page that needs no other file, for a run or for a sweep."""

from orchestrator.report.run_page import RunReport
from orchestrator.report.sweep_page import is_sweep, write_sweep_page

__all__ = ["RunReport", "is_sweep", "write_sweep_page"]
