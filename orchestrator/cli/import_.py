"""`gt-tsch import`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.options import Firmware
from orchestrator.errors import printable


def command(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="A Cooja simulation; a configuration of TSCH-Sim or the 6TiSCH Simulator; "
            "IoT-LAB's or Mercator's nodes; or BonnMotion's movements.",
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="SCENARIO", help="Write the scenario here, not to standard output."),
    ] = None,
    root: Annotated[
        list[int] | None,
        typer.Option(metavar="ID", help="A mote that is a root; repeat for more. Else guessed."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace SCENARIO if it exists.")] = False,
    site: Annotated[
        str | None, typer.Option(metavar="NAME", help="Of IoT-LAB's nodes, those of this site.")
    ] = None,
    firmware: Firmware = None,
) -> None:
    """Turn another tool's file into a scenario, and say what could not be carried over.

    With --firmware, NAME is a mote type's source file without its ending, such as udp-client.

    Example: gt-tsch import rpl-udp.csc --root 1 --out rpl-udp.toml
    """
    from orchestrator.scenario import importing, parse_firmware

    text, notes = importing.convert(file, root or (), out, site, parse_firmware(firmware or []))
    if out:
        importing.write(text, out, force)
        print(printable(out, width=4096))
    else:
        importing.show(text)
    for note in notes:
        print(f"note: {note}", file=sys.stderr)
    if firmware:
        words = ["gt-tsch", "run", str(out or "SCENARIO")]
        words += [word for option in firmware for word in ("--firmware", option)]
        print(f"To run it: {printable(shlex.join(words), 9999)}", file=sys.stderr)
