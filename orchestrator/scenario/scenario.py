"""A checked scenario."""

import copy
import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from channel_broker.protocol import eui64
from node_agent.apps.traffic import TrafficPlan, TrafficSettings
from node_agent.config import NodeConfig
from node_agent.firmware import Image
from node_agent.mac.security import SecuritySettings
from node_agent.mac.settings import TschSettings
from node_agent.net.settings import NetworkSettings
from node_agent.plugins.kinds import Kind
from node_agent.plugins.source import Plugin
from node_agent.rpl.settings import MOST_DAO_TARGETS, RplSettings
from node_agent.wire.keyring import Keyring
from orchestrator.errors import RunError, printable
from orchestrator.scenario.checking import to_plain, to_toml
from orchestrator.scenario.event_table import EventEntry
from orchestrator.scenario.flows import Flow
from orchestrator.scenario.own_settings import NodeSettings
from orchestrator.scenario.tables import Energy
from orchestrator.scenario.topology import Node


@dataclass(frozen=True)
class Scenario:
    """Everything that decides a run. `load_scenario` makes one."""

    name: str
    description: str
    seed: int
    warmup_s: float
    duration_s: float
    drain_s: float
    network: NetworkSettings
    tsch: TschSettings
    security: SecuritySettings | None
    rpl: RplSettings
    traffic: TrafficSettings
    flows: tuple[Flow, ...] = field(repr=False)
    applications: Mapping[str, Any] = field(compare=False)  # their settings, by name
    scheduler: str
    scheduler_settings: Any = field(compare=False)  # a plug-in's class is new at each load
    objective_settings: Any = field(compare=False)
    energy: Energy
    nodes: tuple[Node, ...] = field(repr=False)
    plugins: tuple[Plugin, ...] = field(repr=False, compare=False)
    chosen: tuple[tuple[Kind[Any], str], ...] = field(repr=False, compare=False)  # what runs
    used_plugins: tuple[Plugin, ...] = field(repr=False, compare=False)  # those whose code runs
    firmware: Mapping[int, Image] = field(repr=False, compare=False)  # by node
    packet_line: str  # the `[firmware]` table's
    warnings: tuple[str, ...] = field(compare=False)
    _own: Mapping[int, NodeSettings] = field(repr=False, compare=False)
    _events: tuple[EventEntry, ...] = field(repr=False)
    _radio: Mapping[str, Any] = field(repr=False, hash=False)
    _files: Mapping[str, bytes] = field(repr=False, hash=False)
    shortcuts: bool = True  # off only in the test that they change no byte
    _by_id: Mapping[int, Node] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_by_id", {node.id: node for node in self.nodes})

    @property
    def end_s(self) -> float:
        return self.warmup_s + self.duration_s + self.drain_s

    @property
    def stacks(self) -> str:
        """What the nodes run, for a title: our scheduler, firmware, or both."""
        names = ", ".join(sorted({node.firmware for node in self.nodes if node.firmware}))
        ours = [] if all(node.firmware for node in self.nodes) else [self.scheduler]
        return " and ".join(ours + ([f"firmware ({names})"] if names else []))

    def settings_of(self, id: int) -> NodeSettings:
        """The network's tables, with the node's own keys laid over them."""
        common = NodeSettings(self.tsch, self.rpl, self.scheduler, self.scheduler_settings)
        return self._own.get(id, common)

    def node_settings(self, id: int) -> dict[str, Any]:
        """What a node is told at boot: a `NodeConfig` as plain data."""
        node, own = self._by_id[id], self.settings_of(id)
        changes = tuple(
            (event.at_s, event.rate_ppm)
            for event in self._events
            if event.rate_ppm is not None and event.node in (None, id) and not node.root
        )
        traffic = dataclasses.replace(self.traffic, rate_ppm=node.rate_ppm)
        window = self.warmup_s, self.warmup_s + self.duration_s
        reboots_s = [e.at_s for e in self._events if e.action == "reboot" and e.node == id]
        config = NodeConfig(
            id=id,
            root=node.root,
            seed=self.seed,
            parent=node.parent,
            tsch=own.tsch,
            rpl=dataclasses.replace(own.rpl, dao_targets=own.rpl.dao_targets or self._dao_targets),
            traffic=TrafficPlan(traffic, *window, changes),
            scheduler=own.scheduler,
            discard=node.discard,
            network=self.network,
            security=node.security,
            repairs_s=tuple(
                event.at_s
                for event in self._events
                if event.action == "global_repair" and event.node == id
            ),
        )
        settings = dataclasses.asdict(config)
        if node.security is None:
            del settings["security"]
        return {
            **settings,
            "scheduler_settings": to_plain(own.scheduler_settings),
            "objective_settings": to_plain(self.objective_settings),
            "flows": [flow.plan(id, window, reboots_s, self.applications) for flow in self.flows],
            **self._addressing,
        }

    @cached_property
    def _dao_targets(self) -> int:
        """Contiki-NG keeps only the last target of a DAO, and any other stack may be Contiki-NG."""
        mixed = any(node.external or node.firmware for node in self.nodes)
        return 1 if mixed else MOST_DAO_TARGETS

    @cached_property
    def _addressing(self) -> dict[str, Any]:
        """The same for every node, so one copy serves them all."""
        others = (node for node in self.nodes if node.eui64 != eui64(node.id))
        return {
            "eui64s": tuple((node.id, node.eui64.hex(":")) for node in others),
            "roots": tuple(node.id for node in self.nodes if node.root),
        }

    def keyring(self) -> Keyring:
        """A new reader of this run's frames, with every node's keys."""
        held = [self.security, *(node.security for node in self.nodes)]
        return Keyring(key for keys in held if keys for key in (keys.k1, keys.k2))

    def timeline(self) -> list[dict[str, Any]]:
        """The events in time order, each with `at_s`, `action` and that action's keys."""
        return [to_toml(event) for event in self._events]

    def radio_spec(self) -> dict[str, Any]:
        """The argument of `channel_broker.radio.build_medium`."""
        return {key: _unshared(value) for key, value in self._radio.items()}

    def files(self) -> dict[str, bytes]:
        """`scenario.toml` with every setting as resolved, and the files that repeating it needs."""
        return dict(self._files)

    def save(self, folder: str | Path) -> None:
        """Write `files()` into `folder`."""
        try:
            Path(folder).mkdir(parents=True, exist_ok=True)
            for name, data in self._files.items():
                Path(folder, name).write_bytes(data)
        except OSError as error:
            raise RunError(f"cannot write to {printable(folder)}: {error.strerror}") from None


def _unshared(value: Any) -> Any:
    """A copy of the dicts. The long tables are tuples, which are safe to share."""
    if isinstance(value, dict):
        return {key: _unshared(item) for key, item in value.items()}
    return copy.deepcopy(value) if isinstance(value, list) else value
