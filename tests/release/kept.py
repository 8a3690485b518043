"""What each release wrote and promised. The tests here use only public interfaces."""

import contextlib
import subprocess
import tarfile
import tomllib
from pathlib import Path

import pytest

from tests.support import command_line

HERE = Path(__file__).parent
SWEEP = "sweep small.toml --vary traffic.rate_ppm=30,60 --seeds 2 --keep --out sweep"
PATIENCE_S = 60  # reached only when a test fails


class Release:
    """The files in a release's folder. `plugins` and `sweep` are as its README gives them."""

    def __init__(self, commit, plugins="", sweep=SWEEP):
        self.commit, self.folder = commit, HERE / commit
        self.plugins = plugins.split()
        self.sweep = sweep.split() + self.plugins
        self.interfaces = tomllib.loads((self.folder / "interfaces.toml").read_text())
        lines = (self.folder / "names.txt").read_text().splitlines()
        self.names = [line for line in lines if line[:1].isalpha()]

    def __str__(self):
        return self.commit

    def unpack(self, home):
        """Put `small.toml` and the folders `run`, `interrupted` and `sweep` into `home`."""
        return _extract(self.folder / "folders.tar.xz", home)

    def unpack_node(self, home):
        """Put the release's `node_agent` into `home`, where `python -m node_agent` finds it."""
        return _extract(HERE / "nodes" / f"{self.commit}.tar.xz", home)

    def example(self, name):
        return (self.folder / "examples" / name).read_text(encoding="utf-8")

    def plugin(self, name, home):
        """An example as a file that can be loaded."""
        (path := home / f"{name}.py").write_text(self.example(f"{name}.py.txt"))
        return path

    def listed(self, table):
        """The dotted paths in a table of `interfaces.toml`."""
        rows = self.interfaces[table].items()
        return {f"{path}.{key}".lstrip(".") for path, keys in rows for key in keys.split()}


FIRST = Release("5c6cf7a")
SECOND = Release("f20226a", "--plugin poll.py", f"{SWEEP} --baseline traffic.rate_ppm=30")
RELEASES = FIRST, SECOND
EVERY_RELEASE = pytest.mark.parametrize("release", RELEASES, ids=str)
unpack, example = FIRST.unpack, FIRST.example


def for_each(name, values):
    """Run a test with every release, and as `name` with each of `values(release)`."""
    cases = [(release, value) for release in RELEASES for value in values(release)]
    return pytest.mark.parametrize(("release", name), cases, ids=str)


def _extract(path, home):
    with tarfile.open(path) as archive:
        archive.extractall(home, filter="data")
    return home


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def paths(value, prefix=""):
    """The dotted path of every key. A list's items have the list's path."""
    if isinstance(value, list | tuple):
        return {path for item in value for path in paths(item, prefix)}
    if isinstance(value, dict):
        return {p for k, v in value.items() for p in (prefix + k, *paths(v, f"{prefix}{k}."))}
    return set()


def differences(old, new, path=""):
    """Where `new` lacks or changes a value of `old`. It may have more keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [d for k in old for d in differences(old[k], new.get(k, ...), f"{path}.{k}")]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [d for pair in zip(old, new, strict=True) for d in differences(*pair, path)]
    return [] if old == new else [f"{path}: {old!r} became {new!r}"]


@contextlib.contextmanager
def listening(home, scenario, *options):
    """A run that waits for its external nodes on a free loopback port, and that endpoint."""
    (home / "mine.toml").write_text(scenario)
    words = ("run", "mine.toml", "--listen", "tcp://127.0.0.1:0", "--out", "mine", *options)
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen(command_line(*words), cwd=home, text=True, **pipes) as run:
        try:
            said = ""
            while "tcp://" not in said:
                said += (line := run.stderr.readline())
                assert line, said
            yield run, next(word for word in said.split() if word.startswith("tcp://"))
        finally:
            run.kill()
