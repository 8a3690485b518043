"""Makes a medium from the plain data that the orchestrator has checked."""

import pkgutil
from collections.abc import Mapping, Sequence
from typing import Any, NotRequired, TypedDict

from channel_broker.radio.guard import guarded
from channel_broker.radio.jammer import Jammer
from channel_broker.radio.medium import Medium
from channel_broker.radio.mobility import Mobility, Playback, Playbacks, Routes, Waypoint
from channel_broker.radio.model import LinkModel
from channel_broker.radio.sinr_medium import SinrMedium
from channel_broker.radio.space import Space

# Each value of `radio.model`, with the file in this folder and the class in that file.
MODELS = {
    "disk": "disk:Disk",
    "logistic": "logistic:Logistic",
    "pister-hack": "pister_hack:PisterHack",
    "sinr": "sinr:Sinr",
    "links": "links:Links",
    "trace": "trace:Trace",
}


class RadioSpec(TypedDict):
    """The air of one run, as plain data."""

    seed: int
    positions: Sequence[tuple[int, float, float]]  # id, x, y
    channels: Sequence[int]
    model: str
    settings: dict[str, Any]  # the model's keyword arguments
    tx_power_dbm: float
    own_power: Sequence[tuple[int, float]]  # of the nodes that have another
    kind: NotRequired[type[LinkModel]]  # a plug-in's class, which msgpack cannot carry
    jammers: list[dict[str, Any]]  # each one's keyword arguments
    mobility: dict[str, Any] | None  # its `model` and `settings`


def build_medium(spec: Mapping[str, Any]) -> Medium:
    """The medium of a `RadioSpec`, which may have been through msgpack."""
    seed = spec["seed"]
    space = Space({node: (x, y) for node, x, y in spec["positions"]})
    model = build_model(spec, space)
    return (Medium if model.noise_dbm is None else SinrMedium)(
        model,
        space,
        seed,
        spec["channels"],
        [Jammer(f"{seed}/jammer/{n}", **each) for n, each in enumerate(spec["jammers"])],
        _mobility(spec["mobility"], space, seed),
    )


def build_model(spec: Mapping[str, Any], space: Space) -> LinkModel:
    """The link model of a `RadioSpec`, for nodes at these places."""
    kind = guarded(spec["kind"]) if "kind" in spec else model_class(spec["model"])
    model = kind(space, spec["seed"], **spec["settings"])
    model.set_powers(spec["tx_power_dbm"], dict(spec["own_power"]))
    return model


def model_class(name: str) -> type[LinkModel]:
    """The built-in link model that `radio.model` calls `name`."""
    found: type[LinkModel] = pkgutil.resolve_name(f"{__package__}.{MODELS[name]}")
    return found


def _mobility(spec: Mapping[str, Any] | None, space: Space, seed: int) -> Mobility | None:
    if spec is None:
        return None
    if spec["model"] == "waypoint":
        return Waypoint(space, seed, **spec["settings"])
    if spec["model"] == "routes":
        return Routes(**spec["settings"])
    if spec["model"] == "files":
        return Playbacks(Playback(**each) for each in spec["settings"])
    return Playback(**spec["settings"])
