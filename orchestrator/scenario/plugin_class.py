"""A class given as a plug-in, written as a file that other processes and later runs can load."""

import base64
import contextlib
import copy
import dataclasses
import io
import re
import sys
import typing
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, NoReturn

import cloudpickle

from node_agent.base.exceptions import summarise
from node_agent.plugins.source import OUR_PACKAGES, File, Plugin
from orchestrator.errors import InputError

_NO_FILE = "<dynamic-code>"
_FILE = '''\
"""A class that was given in `plugins=`, as cloudpickle holds it."""

import base64
import pickle
import sys

if sys.version_info[:2] != {version}:
    raise RuntimeError("this class was saved by Python {version[0]}.{version[1]}, and needs it")

PICKLE = """
{data}
"""


class {identifier}(pickle.loads(base64.b64decode(PICKLE))):
    name = {name!r}
'''


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: object) -> Any:
        if value is dataclasses.MISSING:  # compared by identity
            return getattr, (dataclasses, "MISSING")
        if isinstance(value, CodeType):  # keep the file's name, for a crash to show its lines
            make, arguments = self.dispatch_table[CodeType](value)
            named = (value.co_filename if each == _NO_FILE else each for each in arguments)
            return make, tuple(named)
        reduced = super().reducer_override(value)
        if not (isinstance(value, type) and isinstance(reduced, tuple)):
            return reduced
        # Leave out the random id that a class is given, so that a sweep knows it again.
        make, arguments, *rest = reduced
        kept = (
            None if isinstance(each, str) and re.fullmatch("[0-9a-f]{32}", each) else each
            for each in arguments
        )
        if dataclasses.is_dataclass(value) and rest:
            _resolve_annotations(value, members=rest[0][0])
        return make, tuple(kept), *rest


def _resolve_annotations(cls: type, members: dict[str, Any]) -> None:
    """Those written as text name things in a module that the other process does not have."""
    if "__annotations__" not in members or "__dataclass_fields__" not in members:
        return
    with contextlib.suppress(NameError):  # only `Settings` need theirs, and those are checked
        hints = typing.get_type_hints(cls, include_extras=True)
        members["__annotations__"] = {name: hints[name] for name in members["__annotations__"]}
        fields = {name: copy.copy(each) for name, each in members["__dataclass_fields__"].items()}
        for name, field in fields.items():
            field.type = hints[name]
        members["__dataclass_fields__"] = fields


@dataclasses.dataclass(frozen=True)
class _LocalClass(Plugin):
    """A class that cannot be copied. It runs inline, and whatever needs its copy is refused."""

    refusal: str = ""

    def files(self, stem: str) -> NoReturn:
        raise InputError(self.refusal)

    def __reduce__(self) -> NoReturn:
        raise InputError(self.refusal)


def from_class(cls: type) -> Plugin:
    """The class with all that it uses, other than installed packages."""
    identifier = cls.__name__ if cls.__name__.isidentifier() else "Given"
    label = Path(f"<class {identifier} named {getattr(cls, 'name', '')}>")
    stream = io.BytesIO()
    try:
        with contextlib.ExitStack() as stack:
            for module in _own_modules(cls):
                if module.__name__ not in cloudpickle.cloudpickle.list_registry_pickle_by_value():
                    cloudpickle.register_pickle_by_value(module)
                    stack.callback(cloudpickle.unregister_pickle_by_value, module)
            _Pickler(stream).dump(cls)
    except Exception as error:
        refusal = (
            f"plugins: {cls.__name__} uses something that cannot be copied to another process: "
            f"{summarise(error)}"
        )
        return _LocalClass(File(label, b""), given=cls, refusal=refusal)
    text = _FILE.format(
        version=sys.version_info[:2],
        data=base64.encodebytes(stream.getvalue()).decode().strip(),
        identifier=identifier,
        name=str(getattr(cls, "name", "")),
    )
    return Plugin(File(label, text.encode()), given=cls)


def _own_modules(cls: type) -> list[ModuleType]:
    """The class's module and those beside it. A notebook's are in the current folder."""
    file = getattr(sys.modules.get(cls.__module__), "__file__", None)
    folder = Path(file).absolute().parent if file else Path.cwd()
    if {"site-packages", "dist-packages"} & set(folder.parts):
        return []
    return [
        module
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType)
        and vars(module).get("__name__") == name
        and name.partition(".")[0] not in OUR_PACKAGES
        and (file := vars(module).get("__file__"))
        and file.endswith(".py")
        and Path(file).absolute().parent == folder
    ]
