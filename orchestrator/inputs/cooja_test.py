"""What makes a Cooja simulation a test: its script, and how its mote types are built."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element

from orchestrator.errors import InputError, printable
from orchestrator.inputs import limits
from orchestrator.inputs.cooja import class_name, mote_types
from orchestrator.inputs.text import Source
from orchestrator.inputs.xml_document import XmlDocument


@dataclass(frozen=True)
class ScriptText:
    """A script, and where it stands: in the simulation's file, or in one of its own."""

    text: str
    file: str
    first_line: int

    def where(self, line: int) -> str:
        """Name a line, which is counted from 1 at the script's start."""
        return f"{self.file}, line {self.first_line + line - 1}"


@dataclass(frozen=True)
class MoteType:
    name: str  # as `--firmware` takes it
    source: str  # its C file, as the simulation names it
    commands: list[str]
    where: str


@dataclass
class CoojaTest:
    """A simulation's file as a test. `contiki` is the folder that `[CONTIKI_DIR]` stands for."""

    path: Path
    contiki: Path | None = None
    script: ScriptText = field(init=False)
    types: list[MoteType] = field(init=False)  # in the file's order
    warnings: list[str] = field(init=False, default_factory=list)

    def __post_init__(self) -> None:
        self._source = Source.read(self.path, limits.IMPORT_BYTES)
        self._xml = XmlDocument(self._source)
        if (simulation := next(self._xml.root.iter("simulation"), None)) is None:
            raise self._source.error(None, "not a Cooja file: it has no <simulation>")
        self.types = self._types(simulation)
        self._check_serial_sockets()
        self.script = self._script()

    def locate(self, named: str, where: str) -> Path:
        """The path of a file that the simulation names at the place `where`."""
        folder = self.path.absolute().parent
        prefix, rest = "", named.replace("\\", "/")
        if match := re.fullmatch(r"(\[\w+\])/*(.*)", rest):
            prefix, rest = match.groups()
        if prefix == "[CONTIKI_DIR]":
            if (contiki := self.contiki or _contiki_above(folder)) is None:
                raise InputError(f"{where}: give the folder of [CONTIKI_DIR] with --contiki DIR")
            folder = contiki
        elif prefix not in ("", "[CONFIG_DIR]"):
            problem = f"{printable(prefix)} is neither [CONFIG_DIR] nor [CONTIKI_DIR]"
            raise InputError(f"{where}: {problem}")
        return Path(os.path.realpath(folder / rest))

    def _types(self, simulation: Element) -> list[MoteType]:
        names = {kind: name for name, kind in mote_types(simulation).items()}
        if None in names:
            raise self._source.error(None, "a mote has no mote type, and so no firmware")
        types = []
        for kind in simulation.findall("motetype"):
            if (java_class := class_name(kind)) != "ContikiMoteType":
                platform = printable(java_class.removesuffix("MoteType") or "nameless")
                problem = f"{platform} motes are not supported, only Cooja motes"
                raise InputError(f"{self._where(kind)}: {problem}")
            source = kind.findtext("source") or kind.findtext("contikiapp", "")
            text = kind.findtext("commands") or kind.findtext("command", "")
            commands = [line.strip() for line in text.splitlines() if line.strip()]
            types.append(MoteType(names[kind], source.strip(), commands, self._where(kind)))
        return types

    def _check_serial_sockets(self) -> None:
        for plugin in self._plugins("SerialSocketServer", "SerialSocketClient"):
            if plugin.findtext("plugin_config/commands", "").strip():
                raise InputError(
                    f"{self._where(plugin)}: this test is judged by commands that use a serial "
                    "socket, which test does not open; gt-tsch run --realtime --serial does"
                )
            self.warnings.append(f"{self._where(plugin)}: the serial socket is not opened")

    def _script(self) -> ScriptText:
        scripts = [
            element
            for plugin in self._plugins("ScriptRunner")
            for element in plugin.iterfind("plugin_config/*")
            if element.tag in ("script", "scriptfile") and (element.text or "").strip()
        ]
        if not scripts:
            problem = "it has no test script; gt-tsch import makes a scenario of it"
            raise self._source.error(None, problem)
        if len(scripts) > 1:
            raise InputError(f"{self._where(scripts[1])}: a second script; test runs only one")
        text = scripts[0].text or ""
        if scripts[0].tag == "script":
            return ScriptText(text, self._source.name, self._xml.line(scripts[0]))
        path = self.locate(text.strip(), self._where(scripts[0]))
        try:
            file = Source.read(path, limits.IMPORT_BYTES)
            if not (text := file.text()).strip():
                raise file.error(None, "the script is empty")
            return ScriptText(text, file.name, 1)
        except InputError as error:
            raise InputError(f"{self._where(scripts[0])}: {error}") from None

    def _plugins(self, *names: str) -> list[Element]:
        return [each for each in self._xml.root.iter("plugin") if class_name(each) in names]

    def _where(self, element: Element) -> str:
        return self._source.where(self._xml.line(element))


def _contiki_above(folder: Path) -> Path | None:
    """Contiki-NG's tree, if the folder is in one."""
    folder = Path(os.path.realpath(folder))
    trees = (each for each in (folder, *folder.parents) if (each / "os" / "contiki.h").is_file())
    return next(trees, None)
