"""`gt-tsch test`."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.options import Assignments, Firmware
from orchestrator.errors import InputError, printable


def command(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE.csc...", help="Cooja simulations that have a test script."),
    ],
    firmware: Firmware = None,
    build: Annotated[
        bool,
        typer.Option(
            "--build",
            help="Build the firmware with the commands in each file. They run with your rights.",
        ),
    ] = False,
    contiki: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Contiki-NG's folder, for a file that is outside it."),
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Replace the file's seed.")] = None,
    seeds: Annotated[
        int, typer.Option(metavar="N", min=1, help="How many seeds, counting up from that one.")
    ] = 1,
    assignments: Assignments = None,
    allow_asserts: Annotated[
        bool,
        typer.Option("--allow-asserts", help="Go on after a failed assert, as Cooja does."),
    ] = False,
    transport: Annotated[
        str, typer.Option(metavar="inline|zmq", help="A process per test, or one per node.")
    ] = "inline",
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Keep every run's folder here. Else failures are kept under runs/."
        ),
    ] = None,
    report: Annotated[
        Path | None, typer.Option("--junit", metavar="FILE", help="Write the results as JUnit XML.")
    ] = None,
) -> None:
    """Run the test scripts of Cooja simulations against their firmware.

    The exit status is 0 if all pass, 1 if any fails, and 2 if any cannot be judged.
    With --firmware, NAME is a mote type's source file without its ending, such as udp-client.

    Example: gt-tsch test tests/14-rpl-lite/*.csc --build --junit results.xml
    """
    from orchestrator import junit
    from orchestrator.cooja_test.suite import Options, Suite

    options = Options(
        firmware or (),
        build,
        contiki,
        seed,
        seeds,
        assignments or (),
        allow_asserts,
        transport,
        out,
    )
    suite = Suite(files, options)
    if report:
        if ".csc" in report.suffixes:
            raise InputError(f"--junit would replace the simulation {printable(report)}")
        junit.write(report, "gt-tsch test", [])  # fail now, and leave no earlier results behind
    cases = suite.run()
    if report:
        junit.write(report, "gt-tsch test", cases)
    verdicts = {case.verdict for case in cases}
    raise typer.Exit(2 if "error" in verdicts else 1 if "failure" in verdicts else 0)
