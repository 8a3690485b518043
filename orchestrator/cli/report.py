"""`gt-tsch report`."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.errors import RunError, printable, warn


def command(
    place: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder, or a sweep's.")],
) -> None:
    """Write report.html again from a folder's files, also for a run that was interrupted.

    Example: gt-tsch report runs/paper
    """
    from orchestrator.explain.stored_run import StoredRun
    from orchestrator.report import RunReport
    from orchestrator.sweep.page import write_sweep_page
    from orchestrator.sweep.reader import is_sweep

    try:
        if is_sweep(place):
            page = write_sweep_page(place)
        else:
            run = StoredRun(place)
            report = RunReport(run.results, run.partial)
            run.replay()
            page = report.write(place, run.results.summary())
            if run.partial:
                warn(run.partial)
    except OSError as error:
        raise RunError(f"cannot write to {printable(place)}: {error.strerror}") from None
    print(printable(page, 4096))
