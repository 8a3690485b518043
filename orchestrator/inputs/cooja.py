"""Cooja simulations (.csc), old and new style, as the content of a scenario."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from channel_broker.protocol import MAX_NODE_ID
from orchestrator.errors import InputError, printable, quoted
from orchestrator.inputs import limits
from orchestrator.inputs.imported import PLAIN_MINIMAL, Imported, check_roots, find_file
from orchestrator.inputs.table import Numbers
from orchestrator.inputs.text import Source
from orchestrator.inputs.xml_document import XmlDocument

# A file does not say which mote is the root, but a mote type's name often does. Likeliest first.
_ROOT_WORDS = ("root", "border", "coordinator", "gateway", "sink", "server")
# Cooja's element, our key, and Cooja's default.
_LOGISTIC = (
    ("transmitting_range", "range_m", 20),
    ("success_ratio_tx", "prr", 1),
    ("rx_sensitivity", "sensitivity_dbm", -100),
    ("rssi_inflection_point", "inflection_dbm", -92),
    ("path_loss_exponent", "exponent", 3),
    ("awgn_sigma", "sigma_db", 3),
)
_NO_CAPTURE_DB = 200  # on a directed graph two frames destroy each other, however strong one is
_UDGM = (
    ("transmitting_range", "range_m", 50),
    ("interference_range", "interference_m", 100),
    ("success_ratio_tx", "prr", 1),
    ("success_ratio_rx", "edge_ratio", 1),
)


class _Mote(NamedTuple):
    id: int
    x: float
    y: float
    z: float
    type: Element | None


class CoojaReader:
    def __init__(self, path: Path, source: Source) -> None:
        self._path = path
        self._source = source
        self._xml = XmlDocument(self._source)
        self._numbers = Numbers(self._source)
        self._made = Imported()

    def read(self, roots: Sequence[int], firmware: Collection[str]) -> Imported:
        """`roots` are mote ids as the file has them. With none, the root is guessed.

        `firmware` names the mote types whose motes will run their firmware.
        """
        simulation = next(self._xml.root.iter("simulation"), None)
        if simulation is None:
            raise self._source.error(None, "not a Cooja file: it has no <simulation>")
        motes = self._motes(simulation)
        shift = 1 if 0 in motes else 0
        if shift:
            self._made.notes.append("every id is the mote's plus one, because ids start at 1 here")
        chosen = self._roots(motes, roots)
        names = self._firmware(simulation, motes, firmware)
        values = self._made.values
        if title := " ".join(simulation.findtext("title", "").split()):
            values["description"] = printable(title)
        values |= self._seed(simulation)
        values["topology"] = {
            "nodes": [
                {"id": id + shift, "x": mote.x, "y": mote.y}
                | ({"root": True} if id in chosen else {})
                | ({"firmware": names[mote.type]} if mote.type in names else {})
                for id, mote in motes.items()  # Cooja's draws go by this order
            ]
        }
        delay_us = 1000 * self._optional(simulation, "motedelay", 0)  # in early files
        delay_us = delay_us or self._optional(simulation, "motedelay_us", 0)
        if names:
            values["firmware"] = {"startup_s": max(0, delay_us) / 1e6}
        if delay_us and any(mote.type not in names for mote in motes.values()):
            self._made.lose("the motes' random start-up delay")
        values["radio"] = self._radio(simulation.find("radiomedium"), motes, shift)
        values |= self._mobility([id + shift for id in motes])
        values["scheduler"] = {"minimal": dict(PLAIN_MINIMAL)}  # for when the user chooses it
        self._note_the_rest(simulation, motes)
        self._numbers.settle(".")
        return self._made

    def _motes(self, simulation: Element) -> dict[int, _Mote]:
        """By id, in the file's order."""
        found = _typed_motes(simulation)
        if not found:
            raise self._error(simulation, "the simulation has no motes")
        if len(found) > limits.NODES:
            raise self._error(
                found[limits.NODES][0], f"more than the limit of {limits.NODES} nodes"
            )
        motes: dict[int, _Mote] = {}
        for element, kind in found:
            given = self._child(element, "interface_config/id", "the mote has no id")
            id = self._numbers.whole(self._xml.line(given), "id", _text(given, "."))
            if not 0 <= id <= MAX_NODE_ID:
                raise self._error(element, f"a mote's id must be from 0 to {MAX_NODE_ID}, not {id}")
            if id in motes:
                raise self._error(element, f"duplicate id {id}")
            motes[id] = _Mote(id, *self._position(element), kind)
        return motes

    def _position(self, mote: Element) -> tuple[float, float, float]:
        if (pos := mote.find("interface_config/pos")) is not None:
            line = self._xml.line(pos)
            given = {"x": "", "y": "", "z": "0", **pos.attrib}
            x, y, z = (self._numbers.read(line, axis, given[axis].strip()) for axis in "xyz")
            return x, y, z
        x, y = (
            self._number(self._child(mote, f"interface_config/{axis}", f"the mote has no {axis}"))
            for axis in "xy"
        )
        return x, y, self._optional(mote, "interface_config/z", 0)

    def _roots(self, motes: dict[int, _Mote], asked: Sequence[int]) -> set[int]:
        check_roots(self._source, asked, motes)
        if asked:
            return set(asked)
        names = {kind: _type_name(kind) for kind in {mote.type for mote in motes.values()}}
        for word in _ROOT_WORDS:
            ids = sorted(id for id, mote in motes.items() if word in names[mote.type])
            if 0 < len(ids) <= len(motes) / 2:
                reason = f'the mote type has "{word}" in its name'
                break
        else:
            ids, reason = [min(motes)], "it has the lowest id"
        listed = printable(", ".join(map(str, ids)))
        self._made.notes.append(f"guessed the root: mote {listed}, as {reason}; --root ID chooses")
        return set(ids)

    def _firmware(
        self, simulation: Element, motes: dict[int, _Mote], asked: Collection[str]
    ) -> dict[Element | None, str]:
        """The name of each mote type that is asked for."""
        kinds, used = mote_types(simulation), {mote.type for mote in motes.values()}
        for name in asked:
            if name not in kinds:
                known = printable(", ".join(kinds))
                problem = f"--firmware {quoted(name)}: the mote types are named {known}"
                raise self._source.error(None, problem)
        ours = [name for name, kind in kinds.items() if kind in used and name not in asked]
        if rest := printable(", ".join(ours)):
            self._made.lose(
                f"the firmware of {rest}, whose motes run our stack with its "
                "default scheduler and traffic; --firmware NAME=FILE runs a library"
            )
        return {kinds[name]: name for name in asked}

    def _seed(self, simulation: Element) -> dict[str, int]:
        text = _text(simulation, "randomseed")
        if re.fullmatch(r"-?[0-9]{1,19}", text):
            return {"seed": int(text)}
        if text not in ("", "generated"):
            element = self._child(simulation, "randomseed", "")
            raise self._error(element, f"randomseed must be a whole number, not {quoted(text)}")
        self._made.lose("a new seed for each run; the seed is 1")
        return {}

    def _radio(self, medium: Element | None, motes: dict[int, _Mote], shift: int) -> dict[str, Any]:
        name = "" if medium is None else class_name(medium)
        if medium is not None and name in ("UDGM", "UDGMConstantLoss"):
            for old in medium.findall("success_ratio"):
                old.tag = "success_ratio_tx"
            radio = self._settings("disk", medium, _UDGM) | {"strict_edges": True}
            if name == "UDGMConstantLoss":
                radio["constant_loss"] = True
            return radio
        if medium is not None and name == "LogisticLoss":
            return self._settings("logistic", medium, _LOGISTIC)
        if medium is not None and name in ("DirectedGraphMedium", "SilentRadioMedium"):
            links = self._edges(medium, motes, shift)
            return {"model": "links", "capture_db": _NO_CAPTURE_DB, "links": links}
        self._made.lose(f"the radio medium {quoted(name)}; the default disk stands in for it")
        return {"model": "disk"}

    def _settings(
        self, model: str, medium: Element, keys: Sequence[tuple[str, str, float]]
    ) -> dict[str, Any]:
        radio: dict[str, Any] = {key: self._optional(medium, tag, d) for tag, key, d in keys}
        if radio["prr"] < 1:
            self._made.notes.append(
                "under slot timing, a frame lost to the TX ratio is lost per receiver, not for all"
            )
        known = {tag for tag, _, _ in keys}
        if others := [e.tag for e in medium if e.tag not in known and _text(e, ".") != "false"]:
            listed = printable(", ".join(dict.fromkeys(others)))
            self._made.lose(f"the radio medium's {listed}")
        return {"model": model, **radio}

    def _edges(self, medium: Element, motes: dict[int, _Mote], shift: int) -> list[dict[str, Any]]:
        links: dict[tuple[int, int, int], dict[str, Any]] = {}
        edges = medium.findall("edge")
        for edge in edges:
            dest = self._child(edge, "dest", "the edge has no <dest>")
            tag = "source" if edge.find("src") is None else "src"
            sender = self._edge_end(self._child(edge, tag, "the edge has no <source>"))
            receiver = self._edge_end(next(dest.iter("radio"), dest))
            if sender == receiver or sender not in motes or receiver not in motes:
                continue
            link = {"from": sender + shift, "to": receiver + shift}
            channel = int(self._optional(edge, ".//channel", -1))
            links[sender, receiver, channel] = {
                **link,
                "prr": self._optional(edge, ".//ratio", 1),
                **({"channel": channel} if channel >= 0 else {}),
                "rssi": self._optional(edge, ".//signal", -10),
            }
        if len(links) < len(edges):
            self._made.lose(
                f"{len(edges) - len(links)} of the edges, which repeat another "
                "or do not join two motes"
            )
        if edges:
            self._made.lose("the edges' LQI and delay")
        return list(links.values())

    def _edge_end(self, element: Element) -> int:
        """Early files name a mote as `Sky 3`."""
        words = _text(element, ".").split() or [""]
        return self._numbers.whole(self._xml.line(element), element.tag, words[-1])

    def _mobility(self, order: list[int]) -> dict[str, Any]:
        files = []
        for plugin in self._xml.root.findall("plugin"):
            if class_name(plugin) == "Mobility":
                named = _text(plugin, "plugin_config/positions")
                if file := find_file(self._path, re.sub(r"^\[CONFIG_DIR\][/\\]", "", named)):
                    files.append(file)
                else:
                    self._made.lose(
                        f"mobility, as {printable(named)} is not there; "
                        "put it beside the .csc file and import again"
                    )
        if not files:
            return {}
        listed = files if len(files) > 1 else files[0]
        return {"mobility": {"model": "file", "file": listed, "nodes": order}}

    def _note_the_rest(self, simulation: Element, motes: dict[int, _Mote]) -> None:
        self._made.lose("the duration, which is the default")
        if len({mote.z for mote in motes.values()}) > 1:
            self._made.lose("the motes' heights (z)")
        if any(self._number(each) != 1 for each in simulation.iter("deviation")):
            self._made.lose("the motes' clock deviation; see drift_ppm")
        if any(class_name(plugin) == "ScriptRunner" for plugin in self._xml.root.iter("plugin")):
            self._made.lose("the test script, and any moves or faults in it")

    def _child(self, parent: Element, path: str, problem: str) -> Element:
        if (child := parent.find(path)) is None:
            raise self._error(parent, problem)
        return child

    def _optional(self, parent: Element, path: str, default: float) -> float:
        child = parent.find(path)
        return float(default) if child is None else self._number(child)

    def _number(self, element: Element) -> float:
        return self._numbers.read(self._xml.line(element), element.tag, _text(element, "."))

    def _error(self, element: Element, problem: str) -> InputError:
        return self._source.error(self._xml.line(element), problem)


def mote_types(simulation: Element) -> dict[str, Element | None]:
    """The mote types by the names that `--firmware` takes. None is the type of motes without."""
    used = [kind for _, kind in _typed_motes(simulation)]
    kinds: dict[str, Element | None] = {}
    for number, kind in enumerate(dict.fromkeys([*used, *simulation.findall("motetype")]), 1):
        name = _source_name(kind)
        kinds[name if name and name not in kinds else f"{name or 'type'}-{number}"] = kind
    return kinds


def _typed_motes(simulation: Element) -> list[tuple[Element, Element | None]]:
    """Each mote and its type. Old files list motes after their types, new ones inside."""
    types = {_text(kind, "identifier"): kind for kind in simulation.findall("motetype")}
    found: list[tuple[Element, Element | None]] = []
    for child in simulation:
        if child.tag == "motetype":
            found += [(mote, child) for mote in child.findall("mote")]
        elif child.tag == "mote":
            found.append((child, types.get(_text(child, "motetype_identifier"))))
    return found


def _text(parent: Element, path: str) -> str:
    return parent.findtext(path, "").strip()


def class_name(element: Element) -> str:
    """Without its package, which was `se.sics.cooja` before it was `org.contikios.cooja`."""
    return "".join([element.text or "", *(e.tail or "" for e in element)]).strip().split(".")[-1]


def _source_name(kind: Element | None) -> str:
    """Of the type's C file, or else of what it builds, without the folder and the ending."""
    paths = [] if kind is None else [_text(kind, tag) for tag in ("source", "firmware")]
    file = re.split(r"[/\\]", next(filter(None, paths), ""))[-1]
    return "-".join(re.findall(r"[A-Za-z0-9_]+", file.partition(".")[0]))[:50]


def _type_name(kind: Element | None) -> str:
    if kind is None:
        return ""
    files = (re.split(r"[/\\]", _text(kind, tag))[-1] for tag in ("source", "firmware"))
    return " ".join([_text(kind, "description"), *files]).lower()
