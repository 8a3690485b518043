"""Test results as JUnit XML, which CI servers read."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from orchestrator.errors import InputError, printable
from orchestrator.folder import write_whole

# What is no Char in XML 1.0, 2.2. Not even a character reference may stand for one.
_ILLEGAL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Case:
    """One test. Its verdict is `error` if it could not be run."""

    name: str
    group: str  # JUnit's class name, by which viewers sort the cases
    verdict: Literal["pass", "failure", "error", "skipped"]
    reason: str = ""  # shown unless it passed
    output: str = ""
    seconds: float = 0


def write(path: Path, suite: str, cases: Sequence[Case]) -> None:
    """Write the cases as one suite, and make the file's folder if need be."""
    verdicts = Counter(case.verdict for case in cases)
    totals = {
        "name": _legal(suite),
        "tests": str(len(cases)),
        "failures": str(verdicts["failure"]),
        "errors": str(verdicts["error"]),
        "skipped": str(verdicts["skipped"]),
        "time": f"{sum(case.seconds for case in cases):.3f}",
    }
    root = Element("testsuites")
    SubElement(root, "testsuite", totals).extend([_element(case) for case in cases])
    indent(root)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, tostring(root, "utf-8", xml_declaration=True) + b"\n")
    except (OSError, ValueError) as error:  # a path such as "." has no name
        cause = error.strerror if isinstance(error, OSError) else "it is a folder"
        raise InputError(f"cannot write {printable(path)}: {cause}") from None


def _element(case: Case) -> Element:
    names = {"name": _legal(case.name), "classname": _legal(case.group)}
    element = Element("testcase", names, time=f"{case.seconds:.3f}")
    if case.verdict != "pass":
        reason = _legal(case.reason)
        SubElement(element, case.verdict, message=reason).text = reason
    if case.output:
        SubElement(element, "system-out").text = _legal(case.output)
    return element


def _legal(text: str) -> str:
    """The text, with Python's escape for each character that XML cannot hold."""
    return _ILLEGAL.sub(lambda match: ascii(match[0])[1:-1], text)
