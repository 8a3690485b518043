"""Runs the commands with which a simulation's file builds its firmware."""

import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from orchestrator.errors import InputError, printable, quoted
from orchestrator.inputs.cooja_test import CoojaTest, MoteType
from orchestrator.sweep.local import usable_cores
from orchestrator.terminal import MAX_PATH

_SHOWN_LINES = 20  # of a failed command's output


def build(test: CoojaTest, kind: MoteType, copy: Path) -> None:
    """Build a mote type, and copy its library away: the next type's commands may delete it."""
    if not (kind.source and kind.commands):
        raise InputError(
            f"{kind.where}: the mote type needs a <source> and <commands> to be built; "
            f"or give --firmware {kind.name}=FILE"
        )
    source = test.locate(kind.source, kind.where)
    if not source.is_file():
        raise InputError(f"{kind.where}: there is no source file {printable(source, MAX_PATH)}")
    for command in kind.commands:
        _run(command, source.parent, kind.where)
    name = f"{source.stem}.cooja"
    places = [source.parent / "build" / "cooja" / name, source.parent / name]
    if (library := next(filter(Path.is_file, places), None)) is None:
        raise InputError(f"{kind.where}: the commands made no {printable(places[0], MAX_PATH)}")
    shutil.copyfile(library, copy)


def _run(command: str, folder: Path, where: str) -> None:
    """Run a command as Cooja does: without a shell."""
    try:
        words = shlex.split(
            command.replace("$(MAKE)", "make").replace("$(CPUS)", str(usable_cores()))
        )
    except ValueError:
        raise InputError(f"{where}: a quote is not closed in {quoted(command)}") from None
    shown = f"cd {shlex.quote(str(folder))} && {shlex.join(words)}"
    print(f"+ {printable(shown, len(shown))}", file=sys.stderr)
    try:
        done = subprocess.run(
            words,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            check=False,
        )
    except OSError as error:
        raise InputError(f"{where}: cannot run {quoted(words[0])}: {error.strerror}") from None
    if done.returncode:
        problem = f"{where}: {printable(shlex.join(words))} ended with status {done.returncode}"
        last = done.stdout.expandtabs().splitlines()[-_SHOWN_LINES:]
        raise InputError("\n".join([problem, *(printable(line, 500) for line in last)]))
