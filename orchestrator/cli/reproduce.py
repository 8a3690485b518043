"""`gt-tsch reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.options import Assignments
from orchestrator.cli.sweep import Cluster, Force, Jobs, Seeds


def command(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Holds a folder per experiment. Those resume.")
    ],
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[load|size|slotframe]...", help="By default, all three."),
    ] = None,
    seeds: Seeds = 5,
    assignments: Assignments = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    force: Force = False,
) -> None:
    """Repeat the GT-TSCH paper's experiments, and judge each of its claims.

    Example: gt-tsch reproduce load --seeds 3 --out paper-results
    """
    from orchestrator.reproduce.experiments import choose
    from orchestrator.reproduce.writeup import FILES, write_up
    from orchestrator.scenario import parse_assignments
    from orchestrator.sweep.engine import session
    from orchestrator.sweep.store import Store

    changes, experiments = parse_assignments(assignments or []), choose(names or [])
    stores = [Store(out / each.folder, each.plan(seeds, changes), FILES) for each in experiments]
    with session(stores, jobs=jobs, address=cluster, force=force) as finished:
        for experiment, store in zip(experiments, stores, strict=True):
            write_up(experiment, store, finished.write(store, experiment.x_label), changes)
