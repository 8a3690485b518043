"""The `gt-tsch` command. Each subcommand imports its machinery late, so `--help` is quick."""

import contextlib
import errno
import importlib
import io
import os
import signal
import sys
from typing import Any, NoReturn

import typer

from orchestrator.errors import InputError, RunError
from orchestrator.version import __version__, is_compiled

# Each is the function `command` in the module of that name, with an underscore after a keyword.
COMMANDS = (
    "run",
    "scenarios",
    "sweep",
    "reproduce",
    "explain",
    "report",
    "conform",
    "export",
    "decode",
    "import_",
    "test",
)
_UNWRITABLE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EBADF)


def build() -> typer.Typer:
    app = typer.Typer(
        help="Emulate 6TiSCH networks: a process per node, real frames, repeatable results.",
        epilog="gt-tsch --version prints the version.\n\nExample: gt-tsch run paper",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name in COMMANDS:
        app.command(name.rstrip("_"))(importlib.import_module(f"{__name__}.{name}").command)
    return app


class _Lossy(io.FileIO):
    """Standard error: a warning that cannot be shown is no reason to give up."""

    def write(self, data: Any, /) -> int:
        with contextlib.suppress(OSError):
            if (written := super().write(data)) is not None:
                return written
        return len(data)


def _discard(descriptor: int) -> None:
    os.dup2(null := os.open(os.devnull, os.O_RDWR), descriptor)
    if null != descriptor:
        os.close(null)
    os.set_inheritable(descriptor, True)


def _prepare_streams() -> None:
    # The next file to be opened would take a closed stream's number, and then its text.
    if sys.stdout is None:
        _discard(1)
        sys.stdout = io.TextIOWrapper(io.FileIO(1, "w", closefd=False))
    if sys.stderr is None:
        _discard(2)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")
    if sys.stderr is sys.__stderr__:
        lossy = io.BufferedWriter(_Lossy(2, "w", closefd=False))
        sys.stderr = io.TextIOWrapper(
            lossy, sys.stdout.encoding, "backslashreplace", line_buffering=True
        )


def _fail(status: int, text: str) -> NoReturn:
    print(f"error: {text}", file=sys.stderr)
    sys.exit(status)


def _flush() -> None:
    try:
        sys.stdout.flush()
    except OSError:
        _discard(1)  # Python flushes once more as it exits, and would complain
        raise


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    _prepare_streams()
    try:
        try:
            # As an option of typer's, it would load pydantic before every command's --help too.
            if sys.argv[1:2] == ["--version"]:
                print(f"gt-tsch {__version__} ({'compiled' if is_compiled() else 'pure Python'})")
                sys.exit(0)
            build()(prog_name="gt-tsch")
        except SystemExit as ending:  # how typer always ends
            if not ending.code:
                _flush()
            raise
    except InputError as error:
        _fail(2, str(error))
    except RunError as error:
        _fail(1, str(error))
    except BrokenPipeError:  # the reader has left, and wants no message
        sys.exit(1)
    except OSError as error:
        unwritable = error.filename is None and error.errno in _UNWRITABLE
        _fail(1, f"cannot write the output: {error.strerror}" if unwritable else str(error))
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        with contextlib.suppress(OSError):
            _flush()
