"""A sweep's folder: whose it is, and the results that let the sweep resume."""

import contextlib
import fcntl
import itertools
import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from orchestrator import folder
from orchestrator.errors import InputError, RunError, printable, warn
from orchestrator.sweep.measures import MEASURES, file_stem, measure
from orchestrator.sweep.plan import Run, Sweep
from orchestrator.sweep.vary import is_number, show
from orchestrator.version import __version__

FORMAT = 1
MANIFEST, RESULTS, MEANS, DIFFERENCES = "sweep.json", "results.csv", "means.csv", "differences.csv"
STORED, KEPT, EARLIER = "stored", "runs", "earlier"
PICTURES = (folder.REPORT, *(f"{key}.{kind}" for key in MEASURES for kind in ("svg", "png")))
_OUTPUTS = (MANIFEST, RESULTS, MEANS, *PICTURES)  # of every sweep, of any version
PLOT_FORMATS = ("pdf", "svg", "png")
_KEPT_NAME = re.compile(r"(.*_)?seed-?\d+_[0-9a-f]{12}(\.part)?")
_VERSION = re.compile(r"\d[\w.+-]{0,40}", re.ASCII)
_FIRST_VERSION = "0.1.0"  # its manifests name no version


class _Manifest(NamedTuple):
    runs: list[str]
    extras: list[Any]
    version: str
    code: Any  # the digest of the emulator
    written: list[Any]  # the files that only some sweeps write
    plugins: Any  # for the runs that use any: by the run's label, its settings and their digest


class Store:
    def __init__(self, path: Path, sweep: Sweep, extras: Sequence[str] = ()) -> None:
        """`extras` names the other files that the caller will write there."""
        self.path, self.sweep = path, sweep
        self._extras = tuple(extras)
        self._written: set[str] = set()
        self._force = False

    def check(self, force: bool) -> None:
        """Refuse a folder in which the sweep would replace something, unless asked to."""
        self._force = force
        try:
            if self.path.exists() and not self.path.is_dir():
                raise InputError(f"{printable(self.path)} is not a folder")
            clash = self._clash()
        except OSError as error:
            raise InputError(f"cannot use {printable(self.path)}: {error.strerror}") from None
        if clash and not force:
            raise InputError(
                f"{printable(self.path)} already holds {clash}: "
                "choose another folder, or replace it with --force"
            )

    def _clash(self) -> str | None:
        earlier = self._earlier()
        ours = (*_OUTPUTS, *earlier.extras, *earlier.written) if earlier else ()
        for name in (*_OUTPUTS, *self._extras, *([DIFFERENCES] if self.sweep.baseline else [])):
            if name not in ours and os.path.lexists(self.path / name):
                return name
        # Another version may save the same settings otherwise, so its digests tell nothing.
        if not earlier or earlier.code != self.sweep.code:
            return None
        finished = {path.stem.partition("-")[0] for path in (self.path / STORED).glob("*.json")}
        dropped = finished.intersection(earlier.runs) - {run.settings for run in self.sweep.runs}
        dropped -= set(self._edited(earlier))
        return (
            f"a different sweep, with {len(dropped)} runs that this one lacks" if dropped else None
        )

    def _edited(self, earlier: _Manifest) -> Iterator[str]:
        """The earlier settings of the runs whose plug-in has changed, as its defaults may have."""
        for run in self.sweep.runs if isinstance(earlier.plugins, dict) else ():
            match earlier.plugins.get(self.sweep.label(run)):
                case [str(settings), str(plugins)] if run.plugins and run.plugins != plugins:
                    yield settings

    def _earlier(self) -> _Manifest | None:
        """The manifest, if a sweep wrote one here."""
        match _read(self.path / MANIFEST):
            case {"format": int(number), "varied": list()} if number > FORMAT:
                raise InputError(
                    f"{printable(self.path)} is a sweep of format {number}, from a newer gt-tsch"
                )
            case {"format": 1, "runs": list(runs), "extras": list(extras)} as found:
                version = str(found.get("version", _FIRST_VERSION))
                version = version if _VERSION.fullmatch(version) else "unknown"
                written = found["written"] if isinstance(found.get("written"), list) else []
                code, plugins = found.get("code"), found.get("plugins")
                return _Manifest(list(map(str, runs)), extras, version, code, written, plugins)
        return None

    def _archive(self, earlier: _Manifest) -> None:
        """Move the sweep of another version, whole, to `earlier/VERSION`.

        If something there would be replaced, the folder is `VERSION-2`, `VERSION-3` and so on. The
        manifest moves last, so a move that was cut short goes on in the same folder.
        """
        ours = (*_OUTPUTS, STORED, *earlier.extras, *earlier.written)
        names = [p.name for p in self.path.iterdir() if p.name in ours and p.name != MANIFEST]
        kept = (path.name for path in self.path.glob(f"{KEPT}/*"))
        names += [*(f"{KEPT}/{name}" for name in kept if _KEPT_NAME.fullmatch(name)), MANIFEST]
        suffixes = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
        places = (self.path / EARLIER / f"{earlier.version}{suffix}" for suffix in suffixes)
        target = next(p for p in places if not any(os.path.lexists(p / name) for name in names))
        try:
            for name in names:
                (target / name).parent.mkdir(parents=True, exist_ok=True)
                (self.path / name).rename(target / name)
        except OSError as error:
            raise InputError(
                f"{printable(self.path)} holds a sweep of another version, which cannot be moved "
                f"aside: {printable(error.filename)}: {error.strerror}"
            ) from None
        cause = f"gt-tsch {earlier.version}, and this is {__version__}"
        if earlier.version == __version__:
            cause = f"gt-tsch {__version__} with other code in the emulator"
        warn(
            f"the version differs: the sweep in {printable(self.path)} was made by {cause}. "
            f"Its results are now in {printable(target)}, and every run is made again"
        )

    @contextlib.contextmanager
    def claim(self) -> Iterator[None]:
        """Make the folder, hold it against a second sweep, and move another version's aside."""
        with contextlib.ExitStack() as stack:
            try:
                self.path.mkdir(parents=True, exist_ok=True)
                handle = os.open(self.path, os.O_RDONLY)
                stack.callback(os.close, handle)
                _lock(handle, self.path)
                if (earlier := self._earlier()) and earlier.code != self.sweep.code:
                    self._archive(earlier)
                elif earlier:
                    present = (path.name for path in self.path.iterdir())
                    self._written = {name for name in present if name in earlier.written}
                (self.path / STORED).mkdir(exist_ok=True)
                for place in (self.path, self.path / STORED):
                    tempfile.TemporaryFile(dir=place).close()
            except OSError as error:
                problem = f"cannot write to {printable(self.path)}: {error.strerror}"
                raise InputError(problem) from None
            yield

    def write_tables(
        self, tables: Mapping[str, bytes], errors: Mapping[str, str], featured: Sequence[str]
    ) -> None:
        """Write the manifest and the CSV files. Plots and a page of other figures go."""
        changed = [name for name, data in tables.items() if not _holds(self.path / name, data)]
        stale = self._written.difference(tables).union(PICTURES) if changed else set()
        if DIFFERENCES in self._written.difference(tables):
            stale.add(DIFFERENCES)
        for name in stale:
            (self.path / name).unlink(missing_ok=True)
        self._written = self._written.union(tables).difference(stale, _OUTPUTS)
        self._write_manifest(errors, featured)
        for name in changed:  # each appears whole or not at all
            partial = self.path / STORED / f"{name}.part"
            partial.write_bytes(tables[name])
            partial.replace(self.path / name)

    def plot_files(
        self, errors: Mapping[str, str], featured: Sequence[str]
    ) -> dict[bool, dict[str, list[Path]]]:
        """Where to draw each column: its means under False, and its differences under True.

        A file that no sweep wrote stays, unless forced.
        """
        files: dict[bool, dict[str, list[Path]]] = {}
        drawn: set[str] = set()
        plots = (False, True) if self.sweep.baseline else (False,)
        for paired, key, kind in itertools.product(plots, (*MEASURES, *featured), PLOT_FORMATS):
            path = self.path / f"{file_stem(key, paired)}.{kind}"
            if path.name in (*_OUTPUTS, *self._written) or self._force or not os.path.lexists(path):
                files.setdefault(paired, {}).setdefault(key, []).append(path)
                drawn.add(path.name)
            else:
                warn(f"{printable(path)} is not a sweep's, so only --force replaces it")
        drawn.difference_update(_OUTPUTS)
        for name in self._written - drawn - {DIFFERENCES}:
            (self.path / name).unlink(missing_ok=True)
        self._written = drawn | (self._written & {DIFFERENCES})
        self._write_manifest(errors, featured)
        return files

    def _write_manifest(self, errors: Mapping[str, str], featured: Sequence[str]) -> None:
        sweep, earlier = self.sweep, self._earlier()
        manifest = {
            "format": FORMAT,
            "version": __version__,
            "name": sweep.name,
            "varied": sweep.varied,
            "seeds": len(sweep.seeds),
            "first_seed": sweep.seeds[0],
            "failed": [
                {"run": sweep.label(run), "error": errors[run.key]}
                for run in sweep.runs
                if run.key in errors
            ],
            "extras": self._extras or (earlier.extras if earlier else []),
            "written": sorted(self._written),
            "featured": featured,
            "baseline": sweep.baseline,
            "code": sweep.code,
            "plugins": {sweep.label(r): [r.settings, r.plugins] for r in sweep.runs if r.plugins},
            "keys": [run.key for run in sweep.runs],
            "runs": [run.settings for run in sweep.runs],
        }
        folder.write_json(self.path / MANIFEST, manifest)

    def load(self, run: Run) -> dict[str, Any] | None:
        return read_summary(self.path / STORED / f"{run.key}.json")

    def save(self, run: Run, summary: Mapping[str, Any]) -> None:
        with self.writing():
            folder.write_json(self.path / STORED / f"{run.key}.json", summary)

    def has_kept(self, run: Run) -> bool:
        return (self._kept(run) / folder.SUMMARY).exists()

    def _kept(self, run: Run) -> Path:
        words = [re.sub(r"[^A-Za-z0-9.]+", "-", show(value)).strip("-.") for value in run.values]
        start = "".join(f"{word[:30]}_" for word in words if word)[:150]
        return self.path / KEPT / f"{start}seed{run.seed}_{run.settings[:8]}{run.code[:4]}"

    def keep(self, run: Run, files: Mapping[str, bytes]) -> None:
        """The run's folder appears whole or not at all."""
        place = self._kept(run)
        partial = place.with_name(place.name + ".part")
        with self.writing():
            partial.mkdir(parents=True, exist_ok=True)
            for name, data in files.items():
                (partial / Path(name).name).write_bytes(data)
            if place.exists():  # from an attempt that failed
                shutil.copytree(partial, place, dirs_exist_ok=True)
                shutil.rmtree(partial)
            else:
                partial.rename(place)

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(f"cannot write to {printable(self.path)}: {error.strerror}") from None


def read_summary(path: Path) -> dict[str, Any] | None:
    """A damaged summary counts as none."""
    summary: dict[str, Any] = _read(path)
    try:
        values = measure(summary).values()
    except (LookupError, TypeError, AttributeError):
        return None
    return summary if all(value is None or is_number(value) for value in values) else None


def _holds(path: Path, data: bytes) -> bool:
    return path.is_file() and path.read_bytes() == data


def _read(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes()) if path.is_file() else None
    except (OSError, ValueError, RecursionError):
        return None


def _lock(handle: int, path: Path) -> None:
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"another sweep is running in {printable(path)}") from None
    except OSError:
        pass  # some network file systems have no locks
