"""`gt-tsch export`."""

import sys
from pathlib import Path
from typing import Annotated

import typer


def command(
    place: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder, or a sweep's.")],
    table: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="packets, nodes, links, series, frames or counts; of a sweep also runs, means or "
            "differences.",
        ),
    ] = "packets",
) -> None:
    """Write a table of results to standard output, as CSV.

    Example: gt-tsch export runs/paper --table packets > packets.csv
    """
    from orchestrator.export import read_table
    from orchestrator.sweep.tables import write_csv

    columns, rows = read_table(place, table)
    write_csv(sys.stdout, [columns])
    write_csv(sys.stdout, rows)
