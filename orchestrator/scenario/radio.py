"""What the broker is told about the air, checked against the nodes and the hopping sequence."""

import dataclasses
import math
import typing
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

from channel_broker.radio import LinkModel, RadioSpec, Range
from channel_broker.radio.build import MODELS, build_model, model_class
from channel_broker.radio.links import LinkEntry, Row
from channel_broker.radio.mobility import Route
from channel_broker.radio.space import Point, Space
from node_agent.base.settings import SettingError, within
from node_agent.plugins.kinds import LINK_MODELS
from orchestrator.errors import InputError, printable
from orchestrator.inputs import limits
from orchestrator.inputs.moves import Move
from orchestrator.inputs.readings import Pair, TraceFile
from orchestrator.scenario.attachments import Attachments, Located
from orchestrator.scenario.checking import check, nearest, to_plain
from orchestrator.scenario.plugins import Classes, blaming
from orchestrator.scenario.tables import NOT_A_KEY, Document, JammerEntry, Radio


def choose_model(
    written: Any, classes: Classes | None, overridden: Collection[str], warnings: list[str]
) -> tuple[type[LinkModel] | None, Any]:
    """The link model that `[radio]` names, and the table without any plug-in's keys.

    Without `classes`, a plug-in's model is None.
    """
    name = written.get("model", "disk") if isinstance(written, dict) else None
    if not isinstance(name, str):  # the table's own check says what is wrong
        return None, written
    general = {key.name for key in dataclasses.fields(Radio) if NOT_A_KEY not in key.metadata}
    if classes is None and name not in MODELS:
        return None, {key: value for key, value in written.items() if key in general}
    kind = classes.choose(LINK_MODELS, name, "radio.model") if classes else model_class(name)
    own, others = _keys(kind), set[str]()
    if classes and "radio.model" in overridden:
        names = classes.registry.names(LINK_MODELS)
        kinds = (
            classes.registry.get(LINK_MODELS, n)
            for n in names
            if name not in MODELS or n not in MODELS
        )
        others = set().union(*map(_keys, kinds)).intersection(written) - own
        if others:
            warnings.append(f'radio.model = "{name}" does not read {", ".join(sorted(others))}')
    if name in MODELS:
        return kind, {key: value for key, value in written.items() if key not in others}
    if taken := own & general:
        raise InputError(f"{kind.__name__}.Settings has {min(taken)}, which [radio] has already")
    for key in sorted(written.keys() - general - own - others):
        near = nearest(key, general | own)
        raise InputError(f"unknown key radio.{printable(key, 60)}; the nearest is radio.{near}")
    return kind, {key: value for key, value in written.items() if key in general}


def _keys(kind: type[LinkModel]) -> set[str]:
    return {key.name for key in dataclasses.fields(kind.Settings)}


def check_settings(
    document: Document, chosen: type[LinkModel] | None, written: Mapping[str, Any]
) -> Document:
    """The document with its link model and that one's `Settings`, from `[radio]` as `written`."""
    model, own = document.radio.model, {}
    if chosen is None:
        unchecked = {key: value for key, value in written.items() if not hasattr(Radio, key)}
        return dataclasses.replace(
            document, radio=dataclasses.replace(document.radio, settings=unchecked)
        )
    kind = chosen.Settings
    with blaming("radio"):
        for key in dataclasses.fields(kind):
            if key.name in written:
                own[key.name] = written[key.name]
            elif key.default is key.default_factory:  # both are missing
                raise SettingError(key.name, f'is missing, and model "{model}" needs it')
        settings: Any = check(kind, own, "radio", (), [])
        for name, hint in typing.get_type_hints(kind, include_extras=True).items():
            for each in typing.get_args(hint):
                if isinstance(each, Range):
                    within(settings, **{name: (each.low, each.high)})
    radio = dataclasses.replace(document.radio, settings=settings, kind=chosen)
    return dataclasses.replace(document, radio=radio)


def fixed_spec(document: Document, files: Attachments, positions: Mapping[int, Point]) -> RadioSpec:
    """The link model alone, where nothing moves or jams."""
    radio = document.radio
    spec: RadioSpec = {
        "seed": document.seed,
        "positions": tuple((node, x, y) for node, (x, y) in positions.items()),
        "channels": document.tsch.hopping,
        "model": radio.model,
        "settings": to_plain(radio.settings),
        "tx_power_dbm": radio.tx_power_dbm,
        "own_power": (),
        "jammers": [],
        "mobility": None,
    }
    if files.walls is not None:
        spec["settings"]["walls"] = to_plain(files.walls)
    if radio.kind is None:
        return with_links(spec, ())
    if radio.model not in MODELS:
        spec["kind"] = radio.kind
    return spec


def with_links(spec: RadioSpec, rows: Iterable[Row]) -> RadioSpec:
    """With a table of links in place of the model, as for a plug-in's that is not loaded."""
    return spec | {"model": "links", "settings": {"rows": tuple(rows), "capture_db": math.inf}}


@dataclasses.dataclass
class SpecBuilder:
    """Works out a scenario's whole `RadioSpec`."""

    document: Document
    files: Attachments
    positions: Mapping[int, Point]
    powers: Mapping[int, float]
    roots: Collection[int]
    warn: Callable[[str], None]

    def build(self, overridden: Collection[str]) -> RadioSpec:
        """The link model with the rows of its files, the jammers and the mobility."""
        document, radio, files = self.document, self.document.radio, self.files
        spec = fixed_spec(document, files, self.positions)
        spec["own_power"] = tuple(p for p in self.powers.items() if p[1] != radio.tx_power_dbm)
        if files.trace:
            changes = self._trace_changes(files.trace)
            spec["settings"] = {"capture_db": radio.settings.capture_db, "changes": changes}
        elif files.links is not None:
            rows = self._link_rows(files.links)
            spec["settings"] = {"capture_db": radio.settings.capture_db, "rows": rows}
        spec["jammers"] = [self._jammer(n, jammer) for n, jammer in enumerate(radio.jammer)]
        for node in document.mobility.nodes or ():
            if node not in self.positions:
                raise InputError(f"mobility.nodes names node {node}, which is not in the topology")
        if files.routes:
            spec["mobility"] = {"model": "routes", "settings": self._routes(files.routes)}
        elif len(files.moves) > 1:
            spec["mobility"] = {"model": "files", "settings": [*map(self._playback, files.moves)]}
        elif files.moves:
            spec["mobility"] = {"model": "file", "settings": self._playback(files.moves[0])}
        elif document.mobility.model == "waypoint":
            spec["mobility"] = {"model": "waypoint", "settings": self._waypoint()}
        moving = spec["mobility"] or any(event.action == "move" for event in document.event)
        if any(self.powers.values()) and radio.kind and not radio.positional:
            self.warn(f'tx_power_dbm changes no link when radio.model is "{radio.model}"')
        if moving and radio.kind and not radio.positional:
            self.warn(f'moving a node changes no link when radio.model is "{radio.model}"')
        for warning in build_model(spec, Space(dict(self.positions))).warnings(overridden):
            self.warn(warning)
        return spec

    def _check_channels(self, what: str, channels: Collection[int]) -> None:
        hopping = set(self.document.tsch.hopping)
        if hopping.isdisjoint(channels):
            raise InputError(
                f"{what} has no link on any channel of tsch.hopping; "
                f"set tsch.hopping = [{_listed(channels)}]"
            )
        if silent := hopping.difference(channels):
            self.warn(f"{what} has no link on these channels of tsch.hopping: {_listed(silent)}")

    def _link_rows(self, links: Located[LinkEntry]) -> tuple[Any, ...]:
        by_key = {}
        for where, link in links:
            for node in (link.from_, link.to):
                if node not in self.positions:
                    raise InputError(f"{where}: node {node} is not in the topology")
            key = (link.from_, link.to, link.channel)
            if key in by_key:
                raise InputError(f"{where}: the link from {link.from_} to {link.to} is given twice")
            by_key[key] = (*key, link.prr, link.rssi)
        channels = [channel for _, _, channel in by_key if channel is not None]
        if by_key and len(channels) == len(by_key):
            self._check_channels("radio.links", set(channels))
        rows = by_key.values()
        pairs = {row[:2]: False for row in rows} | {row[:2]: True for row in rows if row[3]}
        mirrored = self._mirrored("radio.links", pairs)
        return (*rows, *((b, a, *rest) for a, b, *rest in rows if (a, b) in mirrored))

    def _mirrored(self, what: str, pairs: Mapping[Pair, bool]) -> set[Pair]:
        """The links to copy to their way back. `pairs` has each that is listed, and if it works."""
        one_way = {(a, b) for (a, b), works in pairs.items() if works and (b, a) not in pairs}
        if self.document.radio.settings.mirror or not one_way:
            return one_way
        two_way = {(a, b) for (a, b), works in pairs.items() if works and pairs.get((b, a))}
        cut_off = self._connected(two_way | one_way) - self._connected(two_way)
        if cut_off or not two_way:
            problem = f"these nodes reach a root only over such links: {_listed(cut_off)}"
            self.warn(
                f"{what} has one-way links, on which no ACK can arrive, and "
                f"{problem if two_way else 'none has a way back'}; "
                "set radio.mirror = true to give each the same link back"
            )
        return set()

    def _connected(self, pairs: Iterable[Pair]) -> set[int]:
        import networkx as nx  # slow to import, and most scenarios have no one-way link

        parts = nx.connected_components(nx.Graph(list(pairs)))
        return set(self.roots).union(*(part for part in parts if not part.isdisjoint(self.roots)))

    def _trace_changes(self, trace: TraceFile) -> tuple[bytes, ...]:
        radio, ids = self.document.radio.settings, self.positions
        if trace.channels:
            self._check_channels("radio.trace", trace.channels)
        else:
            self.warn("radio.trace has no link: every PDR in it is 0")
        if trace.addresses:
            self.warn("radio.trace names nodes by address; their ids count from 1 in that order")
        if absent := set(ids).difference(trace.nodes):
            raise InputError(
                f"radio.trace has no row for these nodes: {_listed(absent)}; "
                f"its nodes have the ids {_listed(trace.nodes)}"
            )
        start_s, length_s = radio.trace_start_s, trace.length_s
        if start_s > length_s:
            raise InputError(f"radio.trace_start_s is after the trace's end, at {length_s:g} s")
        stop_s = start_s + self.document.end_s
        if 0 < length_s < stop_s:
            self.warn(
                f"radio.trace ends {length_s - start_s:g} s into the run; "
                "its links then keep their last values"
            )
        if (count := trace.count(ids, start_s, stop_s)) > limits.TRACE_READINGS:
            raise InputError(
                f"radio.trace has {count} readings in the time that the run plays, more than the "
                f"limit of {limits.TRACE_READINGS}; shorten the run, or list fewer topology.nodes"
            )
        missing = radio.missing_rows
        dead = missing == "dead" or (missing == "auto" and not trace.lists_dead_links)
        pairs = {(a, b): works for (a, b), works in trace.pairs().items() if a in ids and b in ids}
        mirrored = self._mirrored("radio.trace", pairs)
        return tuple(trace.changes(pairs, mirrored, start_s, stop_s, dead))

    def _jammer(self, number: int, jammer: JammerEntry) -> dict[str, Any]:
        if set(jammer.jammed).isdisjoint(self.document.tsch.hopping):
            self.warn(f"radio.jammer[{number}] covers no channel of tsch.hopping")
        if jammer.start_s >= self.document.end_s:
            self.warn(f"radio.jammer[{number}] starts after the run's end")
        return {
            "channels": jammer.jammed,
            "duty": jammer.duty,
            "place": None if jammer.range_m is None else (jammer.x, jammer.y, jammer.range_m),
            "start_us": _us(jammer.start_s),
            "stop_us": None if jammer.stop_s is None else _us(jammer.stop_s),
            "burst_us": jammer.burst_ms and 1000 * jammer.burst_ms,
            "power_dbm": jammer.power_dbm,
        }

    def _movers(self, indexes: Collection[int]) -> Sequence[int]:
        """The id of each index that a mobility file may use."""
        order = self.document.mobility.nodes or sorted(self.positions)
        if beyond := {index for index in indexes if index >= len(order)}:
            problem = f"the {len(order)} nodes have the indexes 0 to {len(order) - 1}"
            if len(beyond) == len(indexes):
                raise InputError(f"mobility.file moves no node: {problem}")
            self.warn(f"mobility.file: skipping index {_listed(beyond)}, as {problem}")
        return order

    def _playback(self, moves: list[Move]) -> dict[str, Any]:
        order = self._movers({move.mote for move in moves})
        rows = tuple((_us(m.at_s), order[m.mote], m.x, m.y) for m in moves if m.mote < len(order))
        once = self.document.mobility.repeat is False
        return {"moves": rows, "period_us": 0 if once else _us(moves[-1].at_s)}

    def _routes(self, routes: list[Route]) -> dict[str, Any]:
        mobility, order = self.document.mobility, self._movers(range(len(routes)))
        return {
            "routes": tuple(zip(order, routes, strict=False)),
            "step_us": _us(mobility.step_s),
            "period_us": max(route[-1][0] for route in routes) if mobility.repeat else 0,
        }

    def _waypoint(self) -> dict[str, Any]:
        mobility = self.document.mobility
        xs, ys = zip(*self.positions.values(), strict=True)
        x0, y0, x1, y1 = area = mobility.area_m or (min(xs), min(ys), max(xs), max(ys))
        if x1 < x0 or y1 < y0 or math.hypot(x1 - x0, y1 - y0) < 1:
            problem = "must be [x_min, y_min, x_max, y_max], 1 m across or more"
            raise InputError(f"mobility.area_m {problem}")
        return {
            "nodes": mobility.nodes or tuple(id for id in self.positions if id not in self.roots),
            "area_m": area,
            "speed_mps": (mobility.min_speed_mps, mobility.max_speed_mps),
            "pause_s": mobility.pause_s,
            "step_us": _us(mobility.step_s),
            "start_us": _us(mobility.start_s),
            "stop_us": _us(mobility.stop_s or self.document.end_s),
        }


def _us(seconds: float) -> int:
    return round(seconds * 1e6)


def _listed(numbers: Iterable[int]) -> str:
    words = [str(number) for number in sorted(numbers)]
    return ", ".join(words[:16]) + (f" and {len(words) - 16} more" if len(words) > 16 else "")
