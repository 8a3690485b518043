"""The places, links and movements of a TSCH-Sim configuration."""

import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from channel_broker.protocol import CHANNELS
from channel_broker.radio.build import model_class
from channel_broker.radio.model import LinkModel
from channel_broker.radio.space import Point, Space
from orchestrator.errors import quoted
from orchestrator.inputs import limits
from orchestrator.inputs.imported import Imported, find_trace
from orchestrator.inputs.json_document import Fields

_FIXED, _LOGISTIC, _UDGM, _PISTER_HACK = "Fixed", "LogisticLoss", "UDGM", "PisterHack"
IGNORED = "TSCH-Sim ignores that too"
_CONNECTION_KEYS = {
    *("NODE_TYPE", "FROM_NODE_TYPE", "TO_NODE_TYPE", "FROM_ID", "TO_ID"),
    *("LINK_MODEL", "LINK_QUALITY", "RSSI"),
}


class NodeType(NamedTuple):
    name: str
    ids: range
    own: Fields
    config: Fields

    def holder(self, key: str, *nearer: Fields) -> Fields:
        """Where this type's value of a key is: the type's own overrules the network's."""
        return next((each for each in (*nearer, self.own) if key in each), self.config)


class _Connection(NamedTuple):
    """A link from each of some nodes to each of others."""

    senders: range
    receivers: range
    model: str
    fields: Fields


def read_network(
    path: Path, written: Fields, types: Sequence[NodeType], roots: Sequence[int], made: Imported
) -> None:
    """Sets `[topology]`, `[radio]` and `[mobility]`. A layout goes by the `written` keys alone."""
    config = types[0].config
    ids = sorted(id for kind in types for id in kind.ids)
    places = _listed_places(config, types, ids, made)
    layout = config.text("POSITIONING_LAYOUT", "Star")
    connections = list(_connections(config, types, made))
    if not any(fields.get("CONNECTIONS", []) for fields in (config, *(t.own for t in types))):
        connections = [_Connection(a.ids, b.ids, _LOGISTIC, config) for a in types for b in types]
    models = {connection.model for connection in connections}
    trace = config.text("TRACE_FILE", "")
    topology: dict[str, Any] = {}
    if not places and models - {_FIXED} and not trace:
        if ids[-1] != len(ids):
            raise config.error("POSITIONS", "is missing, and a layout needs ids that count from 1")
        if layout == "Mesh":
            topology = _mesh(written, len(ids), made)
        else:
            places = _layout(written, layout, len(ids))
    if not topology:
        at = {id: {"x": x, "y": y} for id, (x, y) in places.items()}
        topology = {"nodes": [{"id": id, **at.get(id, {})} for id in ids]}
    capture_db = -config.number("PHY_CO_CHANNEL_REJECTION_DB", -3)
    capture = {"capture_db": made.nearest("radio.capture_db", capture_db, 0.1, 200)}
    whole = len(models) == 1 and _FIXED not in models and _joins_all(connections, types)
    _mobility(types, places, topology, made)
    # A table of links needs places that are known and stay.
    unsettled = "kind" in topology or ("mobility" in made.values and models - {_FIXED})
    if trace:
        radio = find_trace(config.source, path, trace)
        made.lose(
            "links that are dead until their first row of the trace; here that row holds from "
            "the start, so the network forms sooner"
        )
    elif whole or unsettled:
        model = min(models - {_FIXED})
        if not whole:
            made.lose(
                f"which pairs of nodes are connected; {model} holds between all, so "
                "nodes have more links, and more interference"
            )
        radio = _model(config, model, made)
    else:
        radio = {"model": "links", "links": _links(config, connections, places, made)}
    keys = {key for each in connections if each.fields is not config for key in each.fields.values}
    made.lose_keys(keys - _CONNECTION_KEYS, " in CONNECTIONS", IGNORED)
    made.values["topology"] = topology | {"roots": list(roots)}
    made.values["radio"] = radio if radio["model"] == "disk" else radio | capture


def _listed_places(
    config: Fields, types: Sequence[NodeType], ids: Sequence[int], made: Imported
) -> dict[int, Point]:
    listed = [each for f in (*(t.own for t in types), config) for each in f.objects("POSITIONS")]
    places = dict.fromkeys(ids if listed else (), (0.0, 0.0))
    others = {key for each in listed for key in each.values} - {"ID", "X", "Y"}
    made.lose_keys(others, " in POSITIONS", IGNORED)
    for each in listed:
        if (id := each.whole("ID")) in places:
            x, y = places[id]
            far = limits.COORDINATE_M
            places[id] = each.number("X", x, -far, far), each.number("Y", y, -far, far)
        else:
            made.lose("the positions of nodes that do not exist")
    return places


def _good_link_m(config: Fields) -> float:
    """The distance at which LogisticLoss has POSITIONING_LINK_QUALITY, as TSCH-Sim reckons it."""
    quality = config.number("POSITIONING_LINK_QUALITY", 0.9, 1e-6, 1 - 1e-9)
    range_m, sensitivity, inflection, exponent, power = _path_loss(config)
    rssi = inflection + math.log(quality / (1 - quality))
    if rssi <= sensitivity:
        return range_m
    return range_m * math.pow(10, (sensitivity - rssi - power) / (10 * exponent))


def _path_loss(config: Fields) -> tuple[float, float, float, float, float]:
    return (
        config.number("LOGLOSS_TRANSMIT_RANGE_M", 200, 0.01, 100_000),
        config.number("LOGLOSS_RX_SENSITIVITY_DBM", -100, -200, 0),
        config.number("LOGLOSS_RSSI_INFLECTION_POINT_DBM", -96, -200, 30),
        config.number("LOGLOSS_PATH_LOSS_EXPONENT", 3, 1, 10),
        config.number("TX_POWER_DBM", 0, -50, 30),
    )


def _layout(config: Fields, name: str, count: int) -> dict[int, Point]:
    step = _good_link_m(config)
    if name == "Star":
        angles = (math.tau * n / (count - 1) for n in range(1, count))
        points = [(1.0, 1.0), *((1 + math.cos(angle), 1 + math.sin(angle)) for angle in angles)]
    elif name in ("Line", "Grid"):
        columns = count if name == "Line" else math.ceil(math.sqrt(count))
        points = [(n % columns, n // columns) for n in range(count)]
    else:
        problem = f"must be Star, Line, Grid or Mesh, not {quoted(name)}"
        raise config.error("POSITIONING_LAYOUT", problem)
    return {id: (round(x * step, 6), round(y * step, 6)) for id, (x, y) in enumerate(points, 1)}


def _mesh(config: Fields, count: int, made: Imported) -> dict[str, Any]:
    """A random topology in the square that gives a node as many good links, on average."""
    degree = config.number("POSITIONING_NUM_DEGREES", 0, 0) or math.sqrt(count)
    share = degree / max(count - 1, 1)
    low, high = 1e-6, 1.0  # a good link's length, in sides of the square
    for _ in range(40):
        d = (low + high) / 2
        near = math.pi * d**2 - 8 / 3 * d**3 + d**4 / 2  # the chance of two points within d
        low, high = (d, high) if near < share else (low, d)
    side_m = min(max(round(_good_link_m(config) / high, 2), 0.01), 100_000)
    made.lose(f"the mesh's places; they are drawn anew, for about {degree:.3g} good links a node")
    topology = {"kind": "random", "count": count, "width_m": side_m, "height_m": side_m}
    if "POSITIONING_RANDOM_SEED" in config:
        topology["seed"] = config.whole("POSITIONING_RANDOM_SEED")
    return topology


def _connections(
    config: Fields, types: Sequence[NodeType], made: Imported
) -> Iterator[_Connection]:
    named = {kind.name: kind.ids for kind in types}
    ids = {id for kind in types for id in kind.ids}
    fallback = _PISTER_HACK if config.flag("EMULATE_6TISCHSIM", False) else _LOGISTIC

    def end(fields: Fields, side: str) -> range | None:
        for key in ("NODE_TYPE", f"{side}_NODE_TYPE"):
            if key in fields:
                return named.get(fields.text(key))
        id = fields.whole(f"{side}_ID")
        return range(id, id + 1) if id in ids else None

    for own, holder in [*((kind.ids, kind.own) for kind in types), (None, config)]:
        for fields in holder.objects("CONNECTIONS"):
            senders, receivers = own or end(fields, "FROM"), end(fields, "TO")
            model = _FIXED if "LINK_QUALITY" in fields else fields.text("LINK_MODEL", _FIXED)
            if model not in (_FIXED, _LOGISTIC, _UDGM, _PISTER_HACK):
                made.stand_in(f"the link model {quoted(model)}", fallback)
                model = fallback
            if senders and receivers:
                yield _Connection(senders, receivers, model, fields)
            else:
                made.lose("the connections of nodes or node types that do not exist")


def _joins_all(connections: Sequence[_Connection], types: Sequence[NodeType]) -> bool:
    """Whether every node has a link to every other."""
    ends = {(connection.senders, connection.receivers) for connection in connections}
    pairs = itertools.product([kind.ids for kind in types], repeat=2)
    return all((a, b) in ends or (a == b and len(a) == 1) for a, b in pairs)


def _model(config: Fields, name: str, made: Imported) -> dict[str, Any]:
    """The `[radio]` of one of TSCH-Sim's models that go by distance."""
    if name == _UDGM:
        made.lose("UDGM's RSSI; of two frames at once, neither arrives, so delay is higher")
        range_m = config.number("UDGM_TRANSMIT_RANGE_M", 50, 0.01, 100_000)
        success = config.number("UDGM_RX_SUCCESS", 1, 0, 1)
        prr, edge = (success, 1.0) if config.flag("UDGM_CONSTANT_LOSS", False) else (1.0, success)
        ranges = {"range_m": range_m, "interference_m": range_m}
        return {"model": "disk", **ranges, "prr": prr, "edge_ratio": edge}
    range_m, sensitivity, inflection, exponent, power = _path_loss(config)
    if name == _PISTER_HACK:
        return {"model": "pister-hack", "tx_power_dbm": power, "draw": "frame"}
    return {
        "model": "logistic",
        # Less power shortens the range. More raises the RSSI, but TSCH-Sim keeps the range.
        "range_m": range_m * 10 ** (min(power, 0) / (10 * exponent)),
        "prr": 1.0,
        "sensitivity_dbm": sensitivity + max(power, 0),
        "inflection_dbm": inflection,
        "exponent": exponent,
        "sigma_db": config.number("AWGN_GAUSSIAN_STD", 0, 0, 30),
    }


def _links(
    config: Fields, connections: Sequence[_Connection], places: dict[int, Point], made: Imported
) -> list[dict[str, Any]]:
    """A table of links. Those that go by distance get the PRR and RSSI of where they start."""
    pairs = sum(len(each.senders) * len(each.receivers) for each in connections)
    if pairs > limits.IMPORTED_PAIRS:
        problem = f"join more than the limit of {limits.IMPORTED_PAIRS} pairs of nodes"
        raise config.error("CONNECTIONS", problem)
    models = {}
    for name in sorted({connection.model for connection in connections} - {_FIXED}):
        settings = _model(config, name, made)
        kind, power_dbm = model_class(settings.pop("model")), settings.pop("tx_power_dbm", 0)
        models[name] = kind(Space(places), made.values["seed"], **settings)
        models[name].set_powers(power_dbm, {})
        made.notes.append(f"{name} joins only some pairs, so it became a table of fixed links")
    links: dict[tuple[int, int], list[dict[str, Any]]] = {}
    count = 0
    for senders, receivers, name, fields in connections:
        rows = _fixed(fields, made) if name == _FIXED else []
        for a, b in itertools.product(senders, receivers):
            if a == b:
                continue
            if name != _FIXED:
                rows = _by_distance(models[name], a, b)
            links[a, b] = [{"from": a, "to": b, **row} for row in rows]
            if (count := count + len(rows)) > limits.IMPORTED_LINKS:
                problem = f"make more than the limit of {limits.IMPORTED_LINKS} links"
                raise config.error("CONNECTIONS", problem)
    return [row for rows in links.values() for row in rows]


def _by_distance(model: LinkModel, sender: int, receiver: int) -> list[dict[str, Any]]:
    if not (link := model.link(sender, receiver, CHANNELS[0])):
        return []
    rssi = {} if link.rssi is None else {"rssi": round(min(link.rssi, 30), 2)}
    return [{"prr": round(model.mean_prr(link), 5), **rssi}]


def _fixed(fields: Fields, made: Imported) -> list[dict[str, Any]]:
    def prr(holder: Fields, key: str) -> float:
        return made.nearest("a link's prr", holder.number(key, 1), 0, 1)

    rssi = made.nearest("a link's rssi", fields.number("RSSI", 0) or -70.0, -200, 30)
    if not isinstance(fields.get("LINK_QUALITY", 1), dict):
        return [{"prr": prr(fields, "LINK_QUALITY"), "rssi": rssi}]
    qualities = fields.object("LINK_QUALITY")
    rows = [
        {"prr": prr(qualities, str(channel)), "channel": channel, "rssi": rssi}
        for channel in CHANNELS
        if str(channel) in qualities
    ]
    if qualities.unread():
        made.lose("the links' quality on channels other than 11 to 26")
    return rows


def _mobility(
    types: Sequence[NodeType], places: dict[int, Point], topology: dict[str, Any], made: Imported
) -> None:
    walkers = []
    for kind in types:
        model = kind.holder("MOBILITY_MODEL").text("MOBILITY_MODEL", "Static")
        if model == "RandomWaypoint":
            walkers.append(kind)
        elif model != "Static":
            made.lose(
                f"the mobility model {quoted(model)}; those nodes stand still, so fewer links break"
            )
    if not walkers:
        return

    def each(key: str, default: float) -> list[float]:
        return [kind.holder(key).number(key, default, 0, 100_000) for kind in walkers]

    ids = [id for kind in walkers for id in kind.ids]
    side_m = topology.get("width_m", 0)
    xs, ys = zip(*([places[id] for id in ids] if places else [(0, 0), (side_m,) * 2]), strict=True)
    dx, dy = (max(1, *each(f"MOBILITY_RANGE_{axis}", 300)) / 2 for axis in "XY")
    speeds = [made.nearest("a speed", speed, 0.001, 100) for speed in each("MOBILITY_SPEED", 0.1)]
    step_s = types[0].config.number("MOBILITY_UPDATE_PERIOD_SEC", 10, 0, 100_000)
    if len(ids) > 1:
        made.lose(
            "each walker's own area, around where it starts; they share one that covers "
            "all, so they go further and more links break"
        )
    made.values["mobility"] = {
        "model": "waypoint",
        "nodes": ids,
        "area_m": [min(xs) - dx, min(ys) - dy, max(xs) + dx, max(ys) + dy],
        "min_speed_mps": min(speeds),
        "max_speed_mps": max(speeds),
        "pause_s": 0,
        "step_s": made.nearest("mobility.step_s", step_s, 0.01, 3600),
    }
