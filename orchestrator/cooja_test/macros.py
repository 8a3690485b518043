"""Turns a Cooja script into plain JavaScript, with each statement still on its line."""

import re
from dataclasses import dataclass

from orchestrator.errors import InputError
from orchestrator.inputs import limits
from orchestrator.inputs.cooja_test import ScriptText

DEFAULT_TIMEOUT_MS = 20 * 60 * 1000

_NOT_CODE = re.compile(
    r"""//.* | /\*[\s\S]*?(?:\*/|\Z)
    | "(?:[^"\\\n]|\\[\s\S])*+"? | '(?:[^'\\\n]|\\[\s\S])*+'? | `(?:[^`\\]|\\[\s\S])*+`?
    | (?<=[(,=:\[!&|?])[ \t]*+/(?![/*])(?:[^/\\\[\n]|\\.|\[(?:[^]\\\n]|\\.)*+\]?)*+/?  # a RegExp
    """,
    re.VERBOSE,
)
_MACRO = re.compile(r"(?<![\w$.])(TIMEOUT|WAIT_UNTIL|YIELD_THEN_WAIT_UNTIL)[ \t]*\(")
_MILLISECONDS = re.compile(r"\s*(\d{1,18})\s*(?:,|\Z)")
_LOOPS = {"WAIT_UNTIL": "while (!(", "YIELD_THEN_WAIT_UNTIL": "YIELD(); while (!("}
# Two things that Nashorn, Cooja's engine, adds to the language.
_FOR_EACH = re.compile(r"\bfor\s+(each)\s*\(\s*(?:(?:var|let|const)\s+)?[\w$]+\s+(in)\b")
_LENGTH_CALL = re.compile(r"\.length(\(\))")


@dataclass(frozen=True)
class Program:
    """A script as a function, which is given another that takes the time-out's code."""

    script: ScriptText
    code: str
    timeout_ms: int
    timeout_line: int

    def script_line(self, line: int) -> int:
        """The script's line for one of `code`, in which the time-out's code follows the rest."""
        last = self.script.text.count("\n") + 1
        return line if line <= last else min(self.timeout_line + max(line - last - 2, 0), last)


def expand(script: ScriptText) -> Program:
    """Expand the macros, except in comments and strings."""
    masked = _NOT_CODE.sub(lambda match: " " * len(match[0]), script.text)
    pieces = list(script.text)  # an edit replaces single characters, so that no place shifts

    def replace(start: int, end: int, text: str) -> None:
        pieces[start:end] = [piece if piece == "\n" else "" for piece in pieces[start:end]]
        pieces[start] = text

    def line_at(place: int) -> int:
        return script.text.count("\n", 0, place) + 1

    def error(place: int, problem: str) -> InputError:
        return InputError(f"{script.where(line_at(place))}: {problem}")

    for match in _FOR_EACH.finditer(masked):
        replace(*match.span(1), "")
        replace(*match.span(2), "of")
    for match in _LENGTH_CALL.finditer(masked):
        replace(*match.span(1), "")
    closing, timeout_ms, timeout_at, timeout_code = _closing(masked), None, 0, ""
    for match in reversed([*_MACRO.finditer(masked)]):
        start, inside = match.span()
        if (end := closing.get(inside - 1)) is None:
            raise error(start, f"the bracket of {match[1]} is not closed")
        if match[1] in _LOOPS:
            replace(start, inside, _LOOPS[match[1]])
            pieces[end] = ")) { YIELD(); }"
            continue
        if timeout_ms is not None:
            raise error(timeout_at, "a second TIMEOUT; a script may have only one")
        if not (first := _MILLISECONDS.match(masked, inside, end)):
            raise error(start, "TIMEOUT takes its milliseconds as a plain whole number")
        if not 0 < (timeout_ms := int(first[1])) <= limits.RUN_S * 1000:
            raise error(start, f"TIMEOUT must be from 1 to {limits.RUN_S * 1000} ms")
        timeout_at, timeout_code = first.end(), "".join(pieces[first.end() : end])
        replace(start, end + 1, ";")
    code = (
        f"(function ($begin) {{ $begin($timeout); {''.join(pieces)}\n"
        f";function $timeout() {{\n{timeout_code}\n}} }})"
    )
    line = line_at(timeout_at if timeout_ms else len(script.text))
    return Program(script, code, timeout_ms or DEFAULT_TIMEOUT_MS, line)


def _closing(code: str) -> dict[int, int]:
    """The place of each closing bracket, by that of the opening one."""
    found, opened = {}, []
    for match in re.finditer(r"[()]", code):
        if match[0] == "(":
            opened.append(match.start())
        elif opened:
            found[opened.pop()] = match.start()
    return found
