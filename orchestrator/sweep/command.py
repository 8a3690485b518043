"""One sweep, from its options to its folder, for the command line and for Python."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from orchestrator.errors import printable
from orchestrator.folder import REPORT
from orchestrator.scenario.load import ScenarioSource
from orchestrator.scenario.plugins import Plugins
from orchestrator.sweep.baseline import check_baseline
from orchestrator.sweep.engine import session
from orchestrator.sweep.plan import plan
from orchestrator.sweep.store import DIFFERENCES, MEANS, RESULTS, Store
from orchestrator.sweep.tables import print_lines
from orchestrator.sweep.vary import combine


def sweep(
    source: ScenarioSource,
    out: Path,
    *,
    vary: Mapping[str, Sequence[Any]],
    seeds: int,
    overrides: Mapping[str, Any],
    plugins: Plugins,
    firmware: Mapping[str, str | Path],
    plot: Sequence[str],
    baseline: Mapping[str, Any],
    jobs: int | None,
    cluster: str | None,
    keep: bool,
    transport: str,
    force: bool,
) -> None:
    check_baseline(baseline, vary)
    planned = plan(
        source, list(vary), combine(vary, overrides), seeds, plugins, transport, firmware
    )
    store = Store(out, dataclasses.replace(planned, plots=tuple(plot), baseline=baseline))
    with session([store], jobs=jobs, address=cluster, force=force, keep=keep) as finished:
        finished.write(store)
        names = ", ".join([RESULTS, MEANS, *([DIFFERENCES] if baseline else []), REPORT])
        print_lines([f"Files are in {printable(out)}: {names} and the plots"])
