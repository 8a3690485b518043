"""Exceptions that are shown as one line, which is safe to print."""

from collections.abc import Callable


class Misuse(ValueError):
    """A plug-in has broken a rule. `place` is a file and a line, if the traceback lacks them."""

    def __init__(self, cause: str, place: tuple[str, int] | None = None) -> None:
        super().__init__(cause)
        self.place = place


def wrong_answer(hook: Callable[..., object], wanted: str, answer: object) -> Misuse:
    """The error for a hook that has returned what it must not."""
    code = getattr(hook, "__code__", None)
    place = (code.co_filename, code.co_firstlineno) if code else None
    name = getattr(hook, "__name__", "a hook")
    return Misuse(f"{name} must return {wanted}, not {repr(answer)[:200]}", place)


def summarise(error: BaseException) -> str:
    """The exception's type and message, on one line."""
    message = error.msg if isinstance(error, SyntaxError) else str(error)
    return printable(f"{type(error).__name__}: {message[:500]}".removesuffix(": "))


def printable(text: str) -> str:
    """`text` with its control characters escaped."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
