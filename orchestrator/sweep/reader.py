"""A sweep's folder, read back: finished or cut short, and of any version."""

import csv
import io
import json
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from orchestrator import folder
from orchestrator.errors import InputError, printable
from orchestrator.inputs import limits
from orchestrator.inputs.text import Source
from orchestrator.sweep.store import (
    KEPT,
    MANIFEST,
    MEANS,
    PICTURES,
    PLOT_FORMATS,
    RESULTS,
    STORED,
    read_summary,
)

MAX_FILE_BYTES = 64 * limits.MB
_UNGUARDED = re.compile(r"^'(?=\s*[=+@-])")  # the apostrophe that keeps a formula text in CSV


class FinishedRun(NamedTuple):
    values: tuple[Any, ...]  # of the varied keys, and then the seed
    stored: Path
    kept: Path | None
    whole: bool  # its summary is stored, which 0.1.0 did not do

    def summary(self) -> dict[str, Any] | None:
        places = (self.stored, self.kept and self.kept / folder.SUMMARY)
        return next(filter(None, (read_summary(path) for path in places if path)), None)


def is_sweep(place: Path) -> bool:
    return (place / MANIFEST).is_file()


class StoredSweep:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._source = Source.read(path / MANIFEST, MAX_FILE_BYTES)
        try:
            self._manifest = manifest = json.loads(self._source.text())
            self.name = str(manifest["name"])
            self.varied = [str(key) for key in manifest["varied"]]
            self.featured = [str(key) for key in manifest.get("featured", ())]
            self.baseline = dict(manifest.get("baseline", {}))
            self._written = {*PICTURES, *map(str, manifest.get("written", ()))}
            self.planned = len(manifest.get("runs", ()))
        except (ValueError, LookupError, TypeError, RecursionError):
            raise self._damaged() from None

    def _damaged(self) -> InputError:
        return self._source.error(None, "this does not describe a sweep")

    def table(
        self, name: str, needed: Sequence[str] = ()
    ) -> tuple[list[str], list[dict[str, str]]]:
        """The columns and rows of one of its CSV files."""
        if "keys" not in self._manifest and not (self.path / MEANS).exists():
            raise InputError(
                f"the sweep in {printable(self.path)} has no tables, since 0.1.0 wrote them only "
                "at the end: run its command again"
            )
        source = Source.read(self.path / name, MAX_FILE_BYTES)
        reader = csv.DictReader(io.StringIO(source.text()), restval="")
        try:
            header = list(reader.fieldnames or ())
            if absent := [key for key in (*self.varied, *needed) if key not in header]:
                raise source.error(1, f"there is no column {absent[0]!r}")
            return header, [{key: _UNGUARDED.sub("", row[key]) for key in header} for row in reader]
        except csv.Error as error:
            raise source.error(reader.line_num, str(error)) from None

    def plot_files(self, stem: str) -> dict[str, str]:
        """The names of a plot's files, by format. A file that no sweep wrote is none of them."""
        names = {kind: f"{stem}.{kind}" for kind in PLOT_FORMATS}
        ours = {kind: name for kind, name in names.items() if name in self._written}
        return {kind: name for kind, name in ours.items() if (self.path / name).is_file()}

    def runs(self) -> list[FinishedRun]:
        """Those that `results.csv` has, in its order."""
        try:
            return list(self._runs())
        except (ValueError, LookupError, TypeError, ZeroDivisionError):
            raise self._damaged() from None

    def _runs(self) -> Iterator[FinishedRun]:
        manifest = self._manifest
        points = [tuple(row[key] for key in self.varied) for row in self.table(MEANS)[1]]
        finished = {
            tuple(row[key] for key in (*self.varied, "seed"))
            for row in self.table(RESULTS, ["seed"])[1]
        }
        if len(points) * manifest["seeds"] != self.planned:
            raise InputError(f"{printable(self.path / MEANS)} does not fit {MANIFEST}")
        # 0.1.0 named only a run's settings. It reused a folder with other code, so take the latest.
        stored, kept = self._latest(f"{STORED}/*.json"), self._latest(f"{KEPT}/*/{folder.SUMMARY}")
        keys = {path.stem.partition("-")[0]: path.stem for path in stored}
        folders = {path.parent.name[-12:]: path.parent for path in kept}
        for index, settings in enumerate(manifest["runs"]):
            point, offset = divmod(index, manifest["seeds"])
            texts = (*points[point], str(manifest["first_seed"] + offset))
            if texts in finished:
                key = manifest["keys"][index] if "keys" in manifest else keys.get(settings, "")
                yield FinishedRun(
                    tuple(map(parse_cell, texts)),
                    self.path / STORED / f"{Path(key).name}.json",
                    folders.get(settings[:8] + key.partition("-")[2][:4]),
                    "keys" in manifest,
                )

    def _latest(self, pattern: str) -> list[Path]:
        return sorted(self.path.glob(pattern), key=lambda path: path.stat().st_mtime)


def parse_cell(text: str) -> Any:
    """A number or a truth value as such, an empty cell as None, and anything else as text."""
    try:
        value = json.loads(text or "null")
    except (ValueError, RecursionError):
        return text
    if isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return text or None
