"""What a file of checks for `gt-tsch conform` imports. See `docs/guides/conformance.md`."""

from orchestrator.conform.definition import check
from orchestrator.conform.setups import booted, joined, routing, synchronised, with_child
from orchestrator.conform.tester import Tester
from orchestrator.conform.verdicts import forbid, given, needs, require

__all__ = [
    "Tester",
    "booted",
    "check",
    "forbid",
    "given",
    "joined",
    "needs",
    "require",
    "routing",
    "synchronised",
    "with_child",
]
