"""The two ways in which a command fails, and how messages show a user's text."""

import sys


class InputError(Exception):
    """The user's input is wrong. The message names the cause; the exit status is 2."""


class RunError(Exception):
    """Something failed while running. The message names the cause; the exit status is 1."""


def warn(text: str) -> None:
    """Tell the user of a trouble that does not end the command."""
    print(f"warning: {text}", file=sys.stderr)


def printable(value: object, width: int = 200) -> str:
    """A user's text, made safe for a terminal and cut to a readable length."""
    text = str(value)
    if len(text) > width:
        text = f"{text[: width // 2]}...{text[-width // 2 :]}"
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def quoted(value: object) -> str:
    """`printable`, short and in double quotes."""
    return f'"{printable(value, 60)}"'
