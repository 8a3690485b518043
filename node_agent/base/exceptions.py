"""Exceptions that are shown as one line, which is safe to print."""


class Misuse(ValueError):
    """A plug-in has broken a rule. `place` is a file and a line, if the traceback lacks them."""

    def __init__(self, cause: str, place: tuple[str, int] | None = None) -> None:
        super().__init__(cause)
        self.place = place


def summarise(error: BaseException) -> str:
    """The exception's type and message, on one line."""
    message = error.msg if isinstance(error, SyntaxError) else str(error)
    return printable(f"{type(error).__name__}: {message[:500]}".removesuffix(": "))


def printable(text: str) -> str:
    """`text` with its control characters escaped."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
