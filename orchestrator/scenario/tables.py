"""A scenario's tables as the user writes them. `docs/reference/scenario.md` describes each key."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from types import SimpleNamespace
from typing import Any, Literal, NamedTuple

from channel_broker.protocol import CHANNELS, MAX_NODE_ID, TX_POWER_DBM
from channel_broker.radio.build import MODELS, model_class
from channel_broker.radio.links import LinkEntry
from channel_broker.radio.model import LinkModel
from channel_broker.radio.sinr import Wall
from node_agent.apps.traffic import MAX_RATE_PPM, TrafficSettings
from node_agent.base.settings import SettingError, within
from node_agent.mac.security import OVERHEAD, SecuritySettings
from node_agent.mac.settings import MAX_ANNOUNCED_CHANNELS, TschSettings
from node_agent.net.join_traffic import COAP_PORT
from node_agent.net.settings import NetworkSettings
from node_agent.rpl.settings import RplSettings
from orchestrator.inputs import limits
from orchestrator.scenario.energy import Energy
from orchestrator.scenario.event_table import ACTIONS, EventEntry
from orchestrator.scenario.flow_table import FlowEntry
from orchestrator.scenario.keys import NodeKeys

_ID = (1, MAX_NODE_ID)  # node 0 would be fd00::, the subnet-router anycast address
_PLACE = (-limits.COORDINATE_M, limits.COORDINATE_M)
_LENGTH = (0.01, 100_000)
_TIME = (0, limits.RUN_S)
_COUNT = (1, limits.NODES)
_RATIO = (0, 1)
_RATE = (0, MAX_RATE_PPM)
_DBM = (-200, 30)
_MAX_DRIFT_PPM = 1000
SHORTEST_RUN_S = 0.001
_MAX_STARTUP_S = 2000  # Cooja's is an int of µs
_EUI64 = re.compile(r"(?:[0-9a-fA-F]{2}:){7}[0-9a-fA-F]{2}")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e]")
NOT_A_KEY = "not_a_key"  # in the metadata of a field that a file cannot set
FIRMWARE_NAME = re.compile(r"\w[\w.-]{0,59}", re.ASCII)
FIRMWARE_NAME_RULE = "must be up to 60 letters, digits, dots, - and _"


def _name_firmware(table: object, *keys: str) -> None:
    for key in keys:
        if (name := getattr(table, key)) and not FIRMWARE_NAME.fullmatch(name):
            raise SettingError(
                key, f"{FIRMWARE_NAME_RULE}: a name, which --firmware binds to a file"
            )


def _need(table: object, reason: str, *keys: str) -> None:
    for key in keys:
        if getattr(table, key) is None:
            raise SettingError(key, f"is missing, and {reason} needs it")


def _ordered(start_s: float, stop_s: float | None) -> None:
    if stop_s is not None and stop_s <= start_s:
        raise SettingError("stop_s", f"must be after start_s, {start_s:g}")


@dataclass(frozen=True)
class NodeEntry:
    """An item of `topology.nodes`, or a `[[node]]` that amends one."""

    id: int
    x: float | None = None
    y: float | None = None
    root: bool | None = None
    external: bool | None = None
    parent: int | None = None
    drift_ppm: float | None = None
    rate_ppm: float | None = None
    eui64: str | None = None
    firmware: str | None = None
    security: NodeKeys | None = None
    discard: float | None = None
    routing: str | None = None
    tx_power_dbm: float | None = None
    # Laid over the network's tables, and checked with them.
    energy: dict[str, Any] | None = None
    tsch: dict[str, Any] | None = None
    rpl: dict[str, Any] | None = None
    scheduler: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        if self.eui64 is not None and not _EUI64.fullmatch(self.eui64):
            raise SettingError("eui64", "must be 8 bytes in hex, as in 00:04:00:04:00:04:00:04")
        _name_firmware(self, "firmware")
        within(self, id=_ID, x=_PLACE, y=_PLACE, parent=_ID, rate_ppm=_RATE, discard=_RATIO)
        within(self, drift_ppm=(-_MAX_DRIFT_PPM, _MAX_DRIFT_PPM), tx_power_dbm=TX_POWER_DBM)
        if (self.x, self.y) != (None, None):
            _need(self, "a position", "x", "y")


@dataclass(frozen=True)
class Topology:
    kind: Literal["explicit", "line", "chains", "grid", "random"] = "explicit"
    roots: int | tuple[int, ...] | None = None
    count: int = 10
    chains: int = 2
    hops: int = 3
    rows: int = 10
    columns: int = 10
    spacing_m: float = 30
    width_m: float | None = None
    height_m: float | None = None
    seed: int | None = None
    min_neighbors: int | None = None
    min_prr: float | None = None
    nodes: tuple[NodeEntry, ...] | str | None = None

    def __post_init__(self) -> None:
        within(self, count=_COUNT, chains=_COUNT, hops=_COUNT, rows=_COUNT, columns=_COUNT)
        within(self, spacing_m=(0.01, 1000), width_m=_LENGTH, height_m=_LENGTH)
        within(self, min_neighbors=(0, limits.NODES), min_prr=_RATIO)
        if isinstance(self.roots, int):
            if self.min_neighbors is not None:
                raise SettingError("roots", "must be a list of ids beside min_neighbors")
            if self.kind not in ("grid", "random"):
                raise SettingError("roots", f"must be a list of ids here, such as [{self.roots}]")
            within(self, roots=_COUNT)


def checked_link(**keys: Any) -> LinkEntry:
    """A link of `radio.links`, from the scenario or from a file."""
    link = LinkEntry(**keys)
    within(link, from_=_ID, to=_ID, prr=_RATIO, channel=(CHANNELS[0], CHANNELS[-1]), rssi=_DBM)
    if link.from_ == link.to:
        raise SettingError("to", "must be another node than from")
    return link


def checked_wall(x1: float, y1: float, x2: float, y2: float, loss_db: float) -> Wall:
    """A wall of `radio.walls`, from the scenario or from a file."""
    ends = SimpleNamespace(x1=x1, y1=y1, x2=x2, y2=y2, loss_db=loss_db)
    within(ends, x1=_PLACE, y1=_PLACE, x2=_PLACE, y2=_PLACE, loss_db=(0, 200))
    return Wall((x1, y1), (x2, y2), loss_db)


@dataclass(frozen=True)
class JammerEntry:
    channels: tuple[int, ...] | None = None
    wifi_channel: int | None = None
    duty: float = 1
    burst_ms: float | None = None
    power_dbm: float | None = None
    x: float | None = None
    y: float | None = None
    range_m: float | None = None
    start_s: float = 0
    stop_s: float | None = None

    def __post_init__(self) -> None:
        within(self, wifi_channel=(1, 14), duty=_RATIO, x=_PLACE, y=_PLACE, range_m=_LENGTH)
        within(self, start_s=_TIME, stop_s=_TIME, burst_ms=(0.1, 3_600_000), power_dbm=_DBM)
        _ordered(self.start_s, self.stop_s)
        if (self.channels is None) == (self.wifi_channel is None):
            raise SettingError("channels", "or wifi_channel must be given, and not both")
        if not self.jammed or any(channel not in CHANNELS for channel in self.jammed):
            raise SettingError("channels", "must list channels from 11 to 26")
        if (self.x, self.y, self.range_m) != (None, None, None):
            _need(self, "a jammer with a place", "x", "y", "range_m")

    @property
    def jammed(self) -> tuple[int, ...]:
        if self.wifi_channel is None:
            return self.channels or ()
        centre_mhz = 2484 if self.wifi_channel == 14 else 2407 + 5 * self.wifi_channel
        return tuple(c for c in CHANNELS if abs(2405 + 5 * (c - 11) - centre_mhz) < 22 / 2)


@dataclass(frozen=True)
class Radio:
    model: str = "disk"
    tx_power_dbm: float = 0
    jammer: tuple[JammerEntry, ...] = ()
    # The table's other keys, as the model's `Settings`, once `radio.check_settings` has run.
    settings: Any = field(default=None, metadata={NOT_A_KEY: True})
    # And its class, unless that is a plug-in's and no code has been loaded.
    kind: Any = field(default=None, metadata={NOT_A_KEY: True})

    def __post_init__(self) -> None:
        within(self, tx_power_dbm=TX_POWER_DBM)

    @property
    def positional(self) -> bool:
        """Whether links follow from where the nodes are."""
        kind: type[LinkModel] | None = self.kind
        return kind is not None and kind.positional


@dataclass(frozen=True)
class MobilityTable:
    model: Literal["none", "waypoint", "file"] = "none"
    nodes: tuple[int, ...] | None = None
    area_m: tuple[float, float, float, float] | None = None
    min_speed_mps: float = 0.5
    max_speed_mps: float = 1.5
    pause_s: float = 10
    step_s: float = 1
    start_s: float = 0
    stop_s: float | None = None
    file: str | tuple[str, ...] | None = None
    repeat: bool | None = None  # by default a Cooja file repeats, and BonnMotion's does not

    def __post_init__(self) -> None:
        within(self, min_speed_mps=(0.001, 100), pause_s=_TIME, step_s=(0.01, 3600))
        within(self, max_speed_mps=(self.min_speed_mps, 100), start_s=_TIME, stop_s=_TIME)
        _ordered(self.start_s, self.stop_s)
        if self.model == "file":
            _need(self, 'model "file"', "file")
        if isinstance(self.file, tuple) and not 1 <= len(self.file) <= limits.MOBILITY_FILES:
            raise SettingError("file", f"must list from 1 to {limits.MOBILITY_FILES} files")
        if self.nodes == ():
            raise SettingError("nodes", "must list at least one node")
        if self.area_m and max(map(abs, self.area_m)) > limits.COORDINATE_M:
            raise SettingError("area_m", f"must lie within {limits.COORDINATE_M} m of 0")


@dataclass(frozen=True)
class ClockTable:
    drift_ppm: float = 0

    def __post_init__(self) -> None:
        within(self, drift_ppm=(0, _MAX_DRIFT_PPM))


@dataclass(frozen=True)
class Firmware:
    """The names of the firmware that nodes run. An empty one stands for our stack."""

    roots: str = ""
    nodes: str = ""
    packet_line: str = ""  # a regular expression for the line that is printed for each packet made
    startup_s: float = 1  # each boots at a random time up to this

    def __post_init__(self) -> None:
        within(self, startup_s=(0, _MAX_STARTUP_S))
        _name_firmware(self, "roots", "nodes")
        try:
            pattern = re.compile(self.packet_line)
        except (re.error, OverflowError, RecursionError) as error:
            raise SettingError("packet_line", f"is no regular expression: {error}") from None
        if self.packet_line and pattern.search("") and pattern.search("\n?"):
            raise SettingError("packet_line", "matches every line")
        if pattern.groups > 1:
            problem = "may have one group, the packet's number: write others as (?:...)"
            raise SettingError("packet_line", problem)


@dataclass(frozen=True)
class Tables:
    """The keys and tables that a `Scenario` keeps as the file has them."""

    name: str
    description: str = ""
    seed: int = 1
    warmup_s: float = 600
    duration_s: float = 600
    drain_s: float = 30
    timing: Literal["slots", "microseconds"] | None = None  # by default, what the firmware needs
    # These may be long or name files, so scenarios are compared by what is worked out from them.
    topology: Topology = field(default_factory=Topology, repr=False, compare=False)
    node: tuple[NodeEntry, ...] = field(default=(), repr=False, compare=False)
    radio: Radio = field(default_factory=Radio, repr=False, compare=False)
    mobility: MobilityTable = field(default_factory=MobilityTable, repr=False, compare=False)
    clock: ClockTable = field(default_factory=ClockTable)
    energy: Energy = field(default_factory=Energy)
    network: NetworkSettings = field(default_factory=NetworkSettings)
    tsch: TschSettings = field(default_factory=TschSettings)
    rpl: RplSettings = field(default_factory=RplSettings)
    traffic: TrafficSettings = field(default_factory=TrafficSettings)
    flow: tuple[FlowEntry, ...] = field(default=(), repr=False)
    security: SecuritySettings | None = None

    @property
    def end_s(self) -> float:
        return self.warmup_s + self.duration_s + self.drain_s


@dataclass(frozen=True)
class Document(Tables):
    """The whole file but the tables whose keys depend on plug-ins, such as `[scheduler]`."""

    firmware: Firmware | None = None
    event: tuple[EventEntry, ...] = ()

    def __post_init__(self) -> None:
        within(self, warmup_s=_TIME, duration_s=(SHORTEST_RUN_S, limits.RUN_S), drain_s=_TIME)
        if self.end_s > limits.RUN_S:
            problem = f"with warmup_s and drain_s is above the limit of {limits.RUN_S} s"
            raise SettingError("duration_s", problem)
        if not 1 <= len(self.name) <= 200 or _CONTROL.search(self.name):
            raise SettingError("name", "must be one line of 1 to 200 printable characters")
        if _CONTROL.search(self.description.replace("\n", "").replace("\t", "")):
            raise SettingError("description", "must not hold control characters")
        if self.security and self.security.join == "cojp":
            ports = [port for each in self.flow for port in (each.port, each.source_port)]
            if COAP_PORT in (self.traffic.port, self.traffic.source_port, *ports):
                raise SettingError("security.join", f'"cojp" needs the port {COAP_PORT} for itself')
        most = MAX_ANNOUNCED_CHANNELS - OVERHEAD
        if self.security and self.tsch.eb_content == "full" and len(self.tsch.hopping) > most:
            raise SettingError(
                "tsch.hopping", f'has room for {most} channels in a secured "full" EB'
            )


class Variants(NamedTuple):
    """A key that chooses which others are read. A key that no choice lists is always read."""

    selector: str
    reads: Mapping[str, tuple[str, ...]]

    def unread(self, choice: str) -> set[str]:
        return set().union(*self.reads.values()).difference(self.reads.get(choice, ()))


VARIANTS: Mapping[type, Variants] = {
    Topology: Variants(
        "kind",
        {
            "explicit": ("nodes",),
            "line": ("count", "spacing_m"),
            "chains": ("chains", "hops", "spacing_m"),
            "grid": ("rows", "columns", "spacing_m"),
            "random": ("count", "width_m", "height_m", "seed", "min_neighbors", "min_prr"),
        },
    ),
    Radio: Variants(
        "model",
        {name: tuple(key.name for key in fields(model_class(name).Settings)) for name in MODELS},
    ),
    MobilityTable: Variants(
        "model",
        {
            "none": (),
            "waypoint": (
                *("nodes", "area_m", "min_speed_mps", "max_speed_mps"),
                *("pause_s", "step_s", "start_s", "stop_s"),
            ),
            "file": ("file", "nodes", "repeat", "step_s"),
        },
    ),
    EventEntry: Variants("action", ACTIONS),
    TrafficSettings: Variants("pattern", {"periodic": (), "poisson": (), "burst": ("burst_size",)}),
}
