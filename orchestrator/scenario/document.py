"""A scenario as plain TOML values: where it comes from, and the overrides laid over it."""

import copy
import math
import numbers
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import tomli_w

from node_agent.wire.ccm import is_key
from orchestrator.errors import InputError, printable, quoted
from orchestrator.inputs import limits
from orchestrator.inputs.json_document import is_json
from orchestrator.inputs.text import Source
from orchestrator.scenario.checking import nearest
from orchestrator.scenario.keys import may_hold_keys

_BUNDLED = Path(__file__).with_name("bundled")
_TOO_DEEP = f"nested deeper than the limit of {limits.NESTING}"
_TEXT = re.compile(  # a string or a comment
    r"""  "{3} (?:[^\\"]|\\.|"(?!""))*+ "{0,5}  |  '{3} (?:[^']|'(?!''))*+ '{0,5}
       |  " (?:[^"\\\n]|\\.)*+ "?  |  '[^'\n]*+'?  |  \#[^\n]*+""",
    re.VERBOSE | re.DOTALL,
)
# tomllib takes quadratic time and memory over a key of very many parts.
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{limits.NESTING}}}")
_TOPOLOGY = re.compile(r"^\[*topology\b.*+(?:\n(?!\[).*+)*+", re.MULTILINE)  # up to the next table
_OTHER_KINDS = {
    ".csc": "a Cooja file; gt-tsch import turns it into one",
    ".csv": "a table; name it as topology.nodes or radio.links in one",
    ".k7": "a trace; name it as radio.trace in one",
    ".movements": "a BonnMotion file; name it as mobility.file in one",
}


@dataclass(frozen=True)
class Origin:
    """What a scenario is made from: enough to load it again with other overrides."""

    values: dict[str, Any]
    label: str  # how messages name it; empty for a mapping
    folder: Path  # what its paths are relative to
    warnings: tuple[str, ...] = ()
    overridden: frozenset[str] = frozenset()  # the dotted keys that were set from outside it
    files: dict[Path, Source] = field(default_factory=dict)  # those that it names, once read

    def with_overrides(self, overrides: Mapping[str, Any]) -> "Origin":
        """A copy in which these dotted keys have these values."""
        values = copy.deepcopy(self.values) if overrides else self.values
        for key, value in overrides.items():
            override(values, key, value)
        overridden = self.overridden.union(overrides)
        return replace(self, values=values, overridden=overridden, files=dict(self.files))

    def named_file(self, name: str, key: str, limit: int) -> Source:
        """The file that the setting `key` names."""
        # A path on the command line is relative to where the user stands, as in any command.
        given = any(f"{_dotted(key)}.".startswith(f"{_dotted(each)}.") for each in self.overridden)
        path = Path(name) if given else self.folder / name
        if path not in self.files or self.files[path].limit != limit:
            try:
                self.files[path] = Source.read(path, limit)
            except InputError as error:
                raise InputError(f"{key}: {error}") from None
        return self.files[path]


def bundled() -> dict[str, str]:
    """The description of each bundled scenario, by name."""
    return {
        name: tomllib.loads(path.read_text(encoding="utf-8"))["description"]
        for name, path in _bundled_files().items()
    }


def parse_value(text: str) -> Any:
    """`text` as a TOML value, or as a string if it is not one."""
    if is_key(text):  # which may happen to read as a number
        return text
    try:
        parsed = _parse(f"value = {text}")
    except ValueError:
        return text
    value = parsed["value"]
    is_date = not isinstance(value, str | int | float | list | dict)
    return text if len(parsed) > 1 or is_date else value


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Each `KEY=VALUE` as an override. Of two with one key, the later wins."""
    overrides: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            shown = "a setting of security" if may_hold_keys(assignment) else quoted(assignment)
            raise InputError(f"{shown} must be KEY=VALUE, as in traffic.rate_ppm=75")
        overrides.pop(key, None)
        overrides[key] = parse_value(text)
    return overrides


def read(source: str | Path | Mapping[str, Any]) -> Origin:
    if isinstance(source, Mapping):
        return Origin({"name": "scenario", **plain(source, "")}, "", Path())
    path, known = Path(source), _bundled_files()
    # A folder called `paper`, from an earlier run, does not hide the bundled scenario.
    if isinstance(source, str) and source in known and not os.path.isfile(path):  # noqa: PTH113
        path, label = known[source], source
    elif not os.path.exists(path) and re.fullmatch(r"[\w-]*", str(source)):  # noqa: PTH110
        raise InputError(
            f"{quoted(source)} is neither a file nor a bundled scenario; "
            f"the nearest of those is {nearest(str(source), known)}"
        )
    else:
        label = printable(path)
    file = Source.read(path, limits.SCENARIO_BYTES)
    if kind := _OTHER_KINDS.get(Path(path.name.lower().removesuffix(".gz")).suffix):
        raise InputError(f"{label} is not a scenario but {kind}")
    if is_json(file):
        raise InputError(
            f"{label} is not a scenario but JSON; gt-tsch import turns a configuration of TSCH-Sim "
            "or the 6TiSCH Simulator, or IoT-LAB's nodes, into one"
        )
    values = toml_values(file)
    guessed = file.guessed and not repr(values).isascii()
    warnings = (f"{label} is not UTF-8; reading its text as Windows-1252",) if guessed else ()
    return Origin({"name": printable(path.stem)[:200], **values}, label, path.parent, warnings)


def toml_values(file: Source) -> dict[str, Any]:
    """The content of a user's TOML file."""
    text = file.text()
    try:
        return dict(plain(_parse(text), ""))
    except ValueError as error:
        raise file.error(None, f"not valid TOML: {printable(error)}") from None
    except InputError as error:
        raise file.error(None, str(error)) from None


def _dotted(key: str) -> str:
    """With `event[0].node` as `event.0.node`."""
    return re.sub(r"\[(\d+)\]", r".\1", key)


def override(values: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key. A number in it is a place in a list, counted from 0."""
    steps = _dotted(key).split(".")
    if not all(steps) or len(steps) > limits.NESTING:
        raise InputError(f"{quoted(key)} is not a dotted key, such as traffic.rate_ppm")
    here: Any = values
    for depth, step in enumerate(steps):
        above = printable(".".join(steps[:depth]))
        place: Any = step
        if isinstance(here, list):
            if above in ("node", "behavior") and step == str(len(here)):
                here.append({})  # so that the command line can add one more
            if not re.fullmatch(r"[0-9]{1,9}", step) or (place := int(step)) >= len(here):
                raise InputError(
                    f"cannot set {printable(key)}: {above} is a list of {len(here)}, counted from 0"
                )
        elif not isinstance(here, dict):
            raise InputError(f"cannot set {printable(key)}: {above} is not a table")
        if depth == len(steps) - 1:
            here[place] = plain(value, printable(key), len(steps))
        elif isinstance(here, list):
            here = here[place]
        else:
            here = here.setdefault(place, [] if steps[depth + 1].isdecimal() else {})


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it, table by table."""
    result = dict(base)
    for key, value in changes.items():
        tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        result[key] = merged(base[key], value) if tables else value
    return result


def plain(value: Any, path: str, depth: int = 0) -> Any:
    """A copy that holds only what a setting can be. This is where NaN and infinity stop."""
    if depth > limits.NESTING:
        raise InputError(f"{printable(path, 60)} is {_TOO_DEEP}")
    if isinstance(value, bool):
        return value
    if isinstance(value, numbers.Integral):
        if not -(2**63) <= int(value) < 2**63:
            raise InputError(f"{path} does not fit in 64 bits")
        return int(value)
    if isinstance(value, numbers.Real):
        if not math.isfinite(value):
            raise InputError(f"{path} must be a finite number, not {value}")
        return float(value)
    if isinstance(value, str | Path):
        if re.search("[\ud800-\udfff]", str(value)):
            raise InputError(f"{path} is not valid Unicode")
        return str(value)
    if isinstance(value, list | tuple):
        return [plain(item, f"{path}[{n}]", depth + 1) for n, item in enumerate(value)]
    if isinstance(value, Mapping):
        prefix = f"{path}." if path else ""
        return {str(k): plain(v, prefix + printable(k, 60), depth + 1) for k, v in value.items()}
    given = "" if may_hold_keys(path) else f", not {quoted(value)}"
    raise InputError(f"{path} must be a number, string, boolean, list or table{given}")


def write(values: Mapping[str, Any]) -> bytes:
    """The file of a resolved scenario, which `read` must accept again."""
    data = tomli_w.dumps(values).encode()
    if len(data) > limits.SCENARIO_BYTES:
        limit = limits.SCENARIO_BYTES // limits.MB
        raise InputError(f"with its defaults filled in, it is larger than the limit of {limit} MB")
    return data


def _parse(text: str) -> dict[str, Any]:
    bare = _TEXT.sub("_", text)
    if _LONG_KEY.search(bare):
        raise InputError(f"a key is {_TOO_DEEP}")
    # Far too many nodes show without the wait for parsing.
    if len(re.findall(r"\bid[ \t]*+=", "".join(_TOPOLOGY.findall(bare)))) > 2 * limits.NODES:
        raise InputError(f"more than the limit of {limits.NODES} nodes")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"a value is {_TOO_DEEP}") from None


def _bundled_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUNDLED.glob("*.toml"))}
