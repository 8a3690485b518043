"""The `gt-tsch` command. Each subcommand imports its machinery late, so `--help` is quick."""

import importlib
import signal
import sys

import typer

from orchestrator.errors import InputError, RunError

# Each is the function `command` in the module of that name, with an underscore after a keyword.
COMMANDS = ("run", "scenarios", "sweep", "reproduce", "explain", "report", "decode", "import_")


def build() -> typer.Typer:
    app = typer.Typer(
        help="Emulate 6TiSCH networks: a process per node, real frames, repeatable results.",
        epilog="Example: gt-tsch run paper",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name in COMMANDS:
        app.command(name.rstrip("_"))(importlib.import_module(f"{__name__}.{name}").command)
    return app


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        build()(prog_name="gt-tsch")
    except (InputError, RunError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
