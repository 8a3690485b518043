"""`gt-tsch sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.options import Assignments, Firmware, Plugins, ScenarioName

Jobs = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, help="Runs at a time. By default, one per usable core."),
]
Cluster = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
]
Force = Annotated[bool, typer.Option("--force", help="Replace a different sweep in DIR.")]


def command(
    source: ScenarioName,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The sweep's folder. A sweep there resumes.")
    ],
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,C", help="A scenario key and its values. Repeatable."),
    ] = None,
    seeds: Annotated[
        int,
        typer.Option(metavar="N", min=1, help="How many seeds, counting up from the scenario's."),
    ] = 5,
    assignments: Assignments = None,
    plugins: Plugins = None,
    firmware: Firmware = None,
    plot: Annotated[
        list[str] | None,
        typer.Option(metavar="NUMBER", help="Also plot this number of the summary. Repeatable."),
    ] = None,
    baseline: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="Compare the rest with this value, seed by seed."),
    ] = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    keep: Annotated[
        bool, typer.Option("--keep", help="Keep each run's folder, with its capture and log.")
    ] = False,
    transport: Annotated[
        str,
        typer.Option(metavar="inline|zmq", help="A process per run, or per node. Same results."),
    ] = "inline",
    force: Force = False,
) -> None:
    """Run every combination of some settings over several seeds, and write tables and plots.

    Example: gt-tsch sweep paper --vary traffic.rate_ppm=30,75,120 --seeds 3 --out rates
    """
    from orchestrator.api import run_sweep
    from orchestrator.scenario import parse_assignments, parse_firmware
    from orchestrator.sweep.vary import parse_varied

    run_sweep(
        source,
        out,
        vary=parse_varied(vary or []),
        seeds=seeds,
        overrides=parse_assignments(assignments or []),
        plugins=plugins,
        firmware=parse_firmware(firmware or []),
        plot=plot or [],
        baseline=parse_assignments(baseline or []),
        jobs=jobs,
        cluster=cluster,
        keep=keep,
        transport=transport,
        overwrite=force,
    )
