"""A plug-in's source, with that of the files beside it which it imports, and how it is run."""

import ast
import builtins
import linecache
import sys
import traceback
import types
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from node_agent.base.exceptions import summarise

OUR_PACKAGES = ("node_agent", "channel_broker", "orchestrator")
MAX_BYTES = 16_000_000


class PluginError(Exception):
    """A plug-in cannot be found or loaded."""


@dataclass(frozen=True)
class File:
    """A Python file as it was when it was read."""

    path: Path
    text: bytes = field(repr=False)


@dataclass(frozen=True)
class Plugin:
    """A file, and by module name the files beside it that it imports.

    One that was made from a class has it in `given`, and `main` is a file that makes it again.
    """

    main: File
    imports: Mapping[str, File] = field(default_factory=dict)
    given: type | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle it without `given`, which another process may be unable to import."""
        return Plugin, (self.main, self.imports)

    def __deepcopy__(self, memo: object) -> "Plugin":
        return self  # within one process, the class itself runs

    @classmethod
    def read(cls, path: Path) -> "Plugin":
        """Read the files, and run none."""
        if path.suffix != ".py":
            raise PluginError(f"{path}: a plug-in is a Python file, with a name that ends in .py")
        main = _read(path)
        imports: dict[str, File] = {}
        waiting = [main]
        while waiting:
            for name in _imported(waiting.pop()):
                # The first is how a run's folder keeps it.
                places = path.with_suffix(f".{name}.py"), path.resolve().with_name(f"{name}.py")
                place = next((each for each in places if each.is_file()), None)
                if place and name not in imports and place.resolve() != path.resolve():
                    imports[name] = _read(place)
                    waiting.append(imports[name])
        return cls(main, imports)

    def files(self, stem: str) -> dict[str, bytes]:
        """Copies by their names, from which `read` makes the same plug-in out of `stem`.py."""
        beside = {f"{stem}.{name}.py": file.text for name, file in sorted(self.imports.items())}
        return {f"{stem}.py": self.main.text, **beside}

    def run(self) -> types.ModuleType:
        """Run the main file afresh."""
        try:
            return _Importer(self.imports).run(self.main)
        except (Exception, SystemExit) as error:
            raise PluginError(f"{self._blame(error)}: {summarise(error)}") from error

    def classes(self) -> list[type]:
        """Run it afresh, and return the classes with a `name` that the main file defines."""
        if self.given:
            return [self.given]
        module = self.run()
        defined = dict.fromkeys(each for each in vars(module).values() if isinstance(each, type))
        return [c for c in defined if c.__module__ == module.__name__ and "name" in vars(c)]

    def _blame(self, error: BaseException) -> str:
        files = {str(file.path) for file in (self.main, *self.imports.values())}
        places = [(f.filename, f.lineno) for f in traceback.extract_tb(error.__traceback__)]
        if isinstance(error, SyntaxError):
            places.append((error.filename or "", error.lineno))
        theirs = [f"{file}, line {line}" for file, line in places if file in files]
        return theirs[-1] if theirs else str(self.main.path)


class _Importer:
    """Gives a plug-in its own modules, so that two may each have a `common.py`.

    Python's import would also keep a module, and its bytecode, after the file has been edited.
    """

    def __init__(self, files: Mapping[str, File]) -> None:
        self._files = files
        self._modules: dict[str, types.ModuleType] = {}

    def run(self, file: File, name: str = "") -> types.ModuleType:
        module = types.ModuleType(f"gt_tsch_plugin_{zlib.crc32(bytes(file.path)):08x}")
        module.__file__ = str(file.path)
        if self._files:
            vars(module)["__builtins__"] = {**vars(builtins), "__import__": self._import}
        self._modules[name] = module
        sys.modules[module.__name__] = module  # where dataclasses and type hints look names up
        linecache.checkcache(module.__file__)
        exec(compile(file.text, module.__file__, "exec", dont_inherit=True), vars(module))
        return module

    def _import(self, name: str, *arguments: Any, **keywords: Any) -> types.ModuleType:
        if name not in self._files:
            return __import__(name, *arguments, **keywords)
        return self._modules.get(name) or self.run(self._files[name], name)


def _read(path: Path) -> File:
    try:
        with path.open("rb") as file:
            text = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise PluginError(f"{path}: {error.strerror}") from None
    if len(text) > MAX_BYTES:
        raise PluginError(f"{path}: a plug-in may have at most {MAX_BYTES:,} bytes")
    return File(path.resolve(), text)


def _imported(file: File) -> Iterator[str]:
    """The top-level modules that it names, other than Python's and ours."""
    try:
        tree = ast.parse(file.text)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return  # reported when it is run
    names = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names.append(node.module)
    for name in names:
        if name.isidentifier() and name not in sys.stdlib_module_names and name not in OUR_PACKAGES:
            yield name
