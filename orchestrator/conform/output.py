"""What a run of the checks leaves: a table, `conformance.json`, a page, captures and JUnit XML."""

import contextlib
import json
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, get_args

from orchestrator import folder, junit
from orchestrator.conform.facts import Facts
from orchestrator.conform.runner import Result, Runner
from orchestrator.conform.verdicts import Verdict
from orchestrator.errors import printable
from orchestrator.report.render import write_page
from orchestrator.version import __version__

RESULTS, FAILED, CAPTURES = "conformance.json", "failed.txt", "captures"
FORMAT = 1
_MODES = dict(enumerate(("no downward routes", "non-storing", "storing", "storing with multicast")))
_OBJECTIVES = {0: "OF0", 1: "MRHOF"}

Entry = Mapping[str, Any]


@contextlib.contextmanager
def writing(out: Path, overwrite: bool) -> Iterator[None]:
    """Have the folder. Earlier results go, with the captures that they name, but nothing else."""
    earlier = _earlier_captures(out)
    with folder.writing(out, dict.fromkeys((RESULTS, FAILED), b""), overwrite or bool(earlier)):
        for path in earlier:
            path.unlink(missing_ok=True)
        yield


def entry(result: Result, expected: Collection[str], out: Path) -> Entry:
    """A result as `conformance.json` has it. Its capture is written now."""
    (check, role), evidence, capture = result.case, result.evidence, None
    if evidence:
        capture = f"{CAPTURES}/{result.case.id}.pcap"
        (out / CAPTURES).mkdir(exist_ok=True)
        folder.write_whole(out / capture, evidence.capture)
    return {
        "id": result.case.id,
        "clause": check.clause,
        "level": check.level,
        "role": role,
        "verdict": result.verdict,
        "expected": result.case.id in expected,
        "requirement": check.requirement,
        "reason": result.reason,
        "sent": evidence.sent if evidence else [],
        "received": evidence.received if evidence else [],
        "capture": capture,
    }


def write(out: Path, runner: Runner, entries: Sequence[Entry]) -> None:
    """Write the results, the list of failures and the page."""
    document = {
        "format": FORMAT,
        "version": __version__,
        "device": runner.device.name,
        "seed": runner.device.seed,
        "learned": {role: _learned(facts) for role, facts in runner.facts.items()},
        "totals": _totals(entries),
        "checks": entries,
    }
    failed = [f"{each['id']}  # {_first_line(each)}\n" for each in entries if _failed(each)]
    folder.write_whole(out / FAILED, "".join(failed).encode())
    standards = [(name, _totals(each), each) for name, each in _by_standard(entries).items()]
    write_page(out, "conformance.html.j2", standards=standards, **document)
    folder.write_json(out / RESULTS, document)


def write_junit(path: Path, entries: Sequence[Entry]) -> None:
    """Only a failure that was not expected is one to CI."""
    cases = []
    for each in entries:
        name, group = each["id"], each["clause"].partition(",")[0]
        if each["verdict"] == "pass":
            cases.append(junit.Case(name, group, "pass"))
        elif is_news(each):
            cases.append(junit.Case(name, group, "failure", each["reason"], _account(each)))
        else:
            reason = f"{_label(each)}: {each['reason']}"
            cases.append(junit.Case(name, group, "skipped", reason, _account(each)))
    junit.write(path, "gt-tsch conform", cases)


def is_news(each: Entry) -> bool:
    """Whether a check has failed that was not expected to."""
    return _failed(each) and not each["expected"]


def line(each: Entry) -> str | None:
    """What the terminal shows of a result as it comes, if anything."""
    if each["verdict"] in ("fail", "inconclusive"):
        return f"{_label(each):13} {each['level']:6} {each['id']}: {_first_line(each)}"
    if each["expected"] and each["verdict"] == "pass":
        return f"{'now passes':13} {each['level']:6} {each['id']}: it is listed as expected to fail"
    return None


def table(entries: Sequence[Entry]) -> str:
    """The number of each verdict, by RFC."""
    groups = {**_by_standard(entries), "All": entries}
    width = max(len(printable(name)) for name in groups)
    heads = [verdict.replace("_", " ") for verdict in get_args(Verdict)]
    rows = [" " * width + "".join(f"  {head:>4}" for head in heads)]
    for name, group in groups.items():
        counts = zip(_totals(group).values(), heads, strict=True)
        rows.append(f"{printable(name):{width}}" + "".join(f"  {n:{len(h)}}" for n, h in counts))
    return "\n".join(rows)


def _earlier_captures(out: Path) -> list[Path]:
    """The files of an earlier run of the checks, if the folder holds one."""
    try:
        names = [each["capture"] for each in json.loads((out / RESULTS).read_bytes())["checks"]]
        return [out / RESULTS, *(out / CAPTURES / Path(name).name for name in names if name)]
    except (OSError, ValueError, LookupError, TypeError):
        return []


def _failed(each: Entry) -> bool:
    return bool(each["verdict"] == "fail")


def _label(each: Entry) -> str:
    if _failed(each):
        return "expected fail" if each["expected"] else "FAIL"
    return str(each["verdict"]).replace("_", " ")


def _first_line(each: Entry) -> str:
    return printable(each["reason"].partition("\n")[0], 300)


def _account(each: Entry) -> str:
    if not each["capture"]:
        return ""
    lines = [f"{each['clause']} ({each['level']}): {each['requirement']}", "Sent:"]
    lines += [f"  {text}" for text in each["sent"] or ["nothing"]] + ["Came back:"]
    lines += [f"  {text}" for text in each["received"] or ["nothing"]]
    return "\n".join([*lines, f"Capture: {each['capture']}"])


def _by_standard(entries: Sequence[Entry]) -> dict[str, list[Entry]]:
    groups: dict[str, list[Entry]] = {}
    for each in entries:
        groups.setdefault(each["clause"].partition(",")[0], []).append(each)
    return groups


def _totals(entries: Sequence[Entry]) -> dict[str, int]:
    counts = Counter(each["verdict"] for each in entries)
    return {verdict: counts[verdict] for verdict in get_args(Verdict)}


def _learned(facts: Facts) -> dict[str, Any]:
    return asdict(facts) | {
        "eui64": facts.eui64.hex(":"),
        "modes": [_MODES.get(mode, str(mode)) for mode in facts.modes],
        "objectives": [_OBJECTIVES.get(each, str(each)) for each in facts.objectives],
    }
