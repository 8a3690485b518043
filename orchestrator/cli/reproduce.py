"""`gt-tsch reproduce`."""

import functools
from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.options import Assignments
from orchestrator.cli.sweep import Cluster, Force, Jobs


def command(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Holds a folder per experiment. Those resume.")
    ],
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[load|size|slotframe|game|comparison[/PART]]...",
            help="By default, the first three.",
        ),
    ] = None,
    seeds: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, help="How many seeds. By default 5, or 3 to 10 in the comparison."
        ),
    ] = None,
    assignments: Assignments = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    force: Force = False,
    trace: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The K7 trace for comparison/trace.")
    ] = None,
) -> None:
    """Repeat the GT-TSCH paper's experiments, and judge each of its claims.

    Two experiments are ours. game: what the weights do, and what a greedy node gains.
    comparison: all schedulers, in the parts paper, grid, highest, trace, death, movement and jump.

    Example: gt-tsch reproduce load --seeds 3 --out paper-results
    """
    from orchestrator.reproduce import game_writeup, writeup
    from orchestrator.reproduce.comparison.stages import Comparison
    from orchestrator.reproduce.experiments import choose, choose_parts
    from orchestrator.reproduce.game import GameExperiment
    from orchestrator.scenario import parse_assignments
    from orchestrator.sweep.engine import session
    from orchestrator.sweep.store import Store

    changes, experiments = parse_assignments(assignments or []), choose(names or [])
    comparison = Comparison(choose_parts(names or []), out, seeds, changes, trace)
    start = functools.partial(session, jobs=jobs, address=cluster, force=force)
    stores = []
    for each in experiments:
        files = game_writeup.FILES if isinstance(each, GameExperiment) else writeup.FILES
        stores.append(Store(out / each.folder, each.plan(seeds, changes), files))
    with start(stores) as finished:
        for experiment, store in zip(experiments, stores, strict=True):
            groups = finished.write(store, experiment.x_label)
            if isinstance(experiment, GameExperiment):
                game_writeup.write_up(experiment, store, changes)
            else:
                writeup.write_up(experiment, store, groups, changes)
    comparison.run(start)
