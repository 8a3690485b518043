"""A checked scenario."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from channel_broker.protocol import eui64
from channel_broker.radio import RadioSpec
from node_agent.apps.traffic import TrafficPlan
from node_agent.config import NodeConfig
from node_agent.firmware import Image
from node_agent.join.settings import JoinSettings
from node_agent.plugins.kinds import LINK_MODELS, Kind
from node_agent.plugins.registry import Registry
from node_agent.plugins.source import Plugin
from node_agent.rpl.routing.plan import RoutingPlan
from node_agent.rpl.settings import MOST_DAO_TARGETS
from node_agent.wire.keyring import Keyring
from orchestrator.errors import RunError, printable
from orchestrator.scenario.checking import to_plain, to_toml
from orchestrator.scenario.document import Origin
from orchestrator.scenario.event_table import EventEntry
from orchestrator.scenario.flows import CheckedFlow
from orchestrator.scenario.own_settings import NodeSettings
from orchestrator.scenario.plugins import copies
from orchestrator.scenario.tables import Tables
from orchestrator.scenario.topology import CheckedNode


@dataclass(frozen=True, kw_only=True)
class Scenario(Tables):
    """Everything that decides a run. `load_scenario` makes one."""

    event: tuple[EventEntry, ...] = field(repr=False)  # as written: all, and in the file's order
    flows: tuple[CheckedFlow, ...] = field(repr=False)
    applications: Mapping[str, Any] = field(compare=False)  # their settings, by name
    scheduler: str
    scheduler_settings: Any = field(compare=False)  # a plug-in's class is new at each load
    objective_settings: Any = field(compare=False)
    nodes: tuple[CheckedNode, ...] = field(repr=False)
    plugins: tuple[Plugin, ...] = field(repr=False, compare=False)
    chosen: tuple[tuple[Kind[Any], str], ...] = field(repr=False, compare=False)  # what runs
    used_plugins: tuple[Plugin, ...] = field(repr=False, compare=False)  # those whose code runs
    firmware: Mapping[int, Image] = field(repr=False, compare=False)  # by node
    images: Mapping[str, Image] = field(repr=False, compare=False)  # all that were given, by name
    # The `[firmware]` table's:
    packet_line: str
    startup_s: float
    warnings: tuple[str, ...] = field(compare=False)
    _origin: Origin = field(repr=False, compare=False)
    _own: Mapping[int, NodeSettings] = field(repr=False, compare=False)
    _routings: Mapping[int, tuple[RoutingPlan, ...]] = field(repr=False, compare=False)  # by node
    _learned: Mapping[int, dict[str, Any]] = field(repr=False, compare=False)  # by node
    _events: tuple[EventEntry, ...] = field(repr=False)  # those before the end, in time order
    _radio: RadioSpec = field(repr=False, hash=False)
    _files: Mapping[str, bytes] = field(repr=False, hash=False)
    debugged: int | None = None  # the node that waits for a debugger
    shortcuts: bool = True  # off only in the test that they change no byte

    def __getstate__(self) -> dict[str, Any]:
        """What is pickled: settings as plain data, since a plug-in's classes cannot be imported."""
        own = {
            id: each._replace(scheduler_settings=to_plain(each.scheduler_settings))
            for id, each in self._own.items()
        }
        names = "scheduler_settings", "objective_settings", "applications"
        state = vars(self) | {name: to_plain(getattr(self, name)) for name in names} | {"_own": own}
        if "kind" in self._radio:
            settings = to_plain(self.radio.settings)
            state["radio"] = dataclasses.replace(self.radio, settings=settings, kind=None)
            state["_radio"] = self._radio | {"kind": None}
        return state

    @property
    def has_slots(self) -> bool:
        """Whether it runs under slot timing, and not under microsecond timing."""
        return self.timing != "microseconds"

    @property
    def slot_us(self) -> int:
        """The unit of the broker's time."""
        return self.tsch.slot_us if self.has_slots else 1

    @property
    def stacks(self) -> str:
        """What the nodes run, for a title: our schedulers, firmware and external programs."""
        ours = (node.id for node in self.nodes if not (node.firmware or node.external))
        parts = list(dict.fromkeys(self.settings_of(id).scheduler for id in ours))
        if names := sorted({node.firmware for node in self.nodes if node.firmware}):
            parts.append(f"firmware ({', '.join(names)})")
        if any(node.external for node in self.nodes):
            parts.append("external nodes")
        return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))

    def settings_of(self, id: int) -> NodeSettings:
        """The network's tables, with the node's own keys laid over them."""
        common = NodeSettings(self.tsch, self.rpl, self.scheduler, self.scheduler_settings)
        return self._own.get(id, common)

    def node_settings(self, id: int) -> dict[str, Any]:
        """What a node is told at boot: a `NodeConfig` as plain data."""
        (node, events), own = self._by_id[id], self.settings_of(id)
        changes = tuple((e.at_s, e.rate_ppm) for e in events if e.rate_ppm is not None)
        traffic = dataclasses.replace(self.traffic, rate_ppm=node.rate_ppm)
        window = self.warmup_s, self.warmup_s + self.duration_s
        reboots_s = [e.at_s for e in events if e.action == "reboot" and not e.steered]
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
            routings=self._routings.get(id, ()),
            removes_duplicates=self._has_routing,
            learned=self._learned.get(id, {}),
            network=self.network,
            tunnels=not self._mixed,
            security=None if node.psk else node.security,
            join=self._join_settings(node),
            repairs_s=tuple(e.at_s for e in events if e.action == "global_repair"),
        )
        settings = dataclasses.asdict(config)
        for key in "security", "join":
            if settings[key] is None:
                del settings[key]
        for key in "routings", "removes_duplicates", "learned":
            if node.external or not settings[key]:  # no version of the settings has them
                del settings[key]
        if node.firmware:
            debugged = id == self.debugged
            settings |= {
                "firmware": node.firmware,
                "startup_s": self.startup_s,
                "debugged": debugged,
            }
        return {
            **settings,
            "scheduler_settings": to_plain(own.scheduler_settings),
            "objective_settings": to_plain(self.objective_settings),
            "flows": [flow.plan(id, window, reboots_s, self.applications) for flow in self.flows],
            **self._addressing,
        }

    def _join_settings(self, node: CheckedNode) -> JoinSettings | None:
        if self.security is None or self.security.join != "cojp":
            return None
        if not node.root:
            return JoinSettings(node.psk.own if node.psk else None)
        known = ((each.eui64.hex(":"), each.psk.registered) for each in self.nodes if each.psk)
        return JoinSettings(pledges=tuple(known))

    @cached_property
    def _by_id(self) -> dict[int, tuple[CheckedNode, list[EventEntry]]]:
        """Each node, with the events that are done to it."""
        found = {node.id: (node, list[EventEntry]()) for node in self.nodes}
        senders = [events for node, events in found.values() if not node.root]
        for event in self._events:
            if event.node is not None:
                found[event.node][1].append(event)
            elif event.action == "rate":
                for events in senders:
                    events.append(event)
        return found

    @cached_property
    def _has_routing(self) -> bool:
        """Whether any node has a routing plug-in other than a behaviour."""
        return any(not plan.behavior for plans in self._routings.values() for plan in plans)

    @cached_property
    def _mixed(self) -> bool:
        """Whether it has another stack, which may be Contiki-NG."""
        return any(node.external or node.firmware for node in self.nodes)

    @property
    def _dao_targets(self) -> int:
        """Contiki-NG keeps only the last target of a DAO."""
        return 1 if self._mixed else MOST_DAO_TARGETS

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

    def radio_spec(self) -> RadioSpec:
        """The argument of `channel_broker.radio.build_medium`. Its values are shared."""
        spec = self._radio.copy()
        if spec.get("kind", True) is None:  # it has been pickled
            spec["kind"] = Registry(self.plugins).get(LINK_MODELS, spec["model"])
        return spec

    def files(self) -> dict[str, bytes]:
        """`scenario.toml` with every setting as resolved, and the files that repeating it needs."""
        return {**self._files, **copies(self.plugins)}

    def save(self, folder: str | Path) -> None:
        """Write `files()` into `folder`."""
        files = self.files()
        try:
            Path(folder).mkdir(parents=True, exist_ok=True)
            for name, data in files.items():
                Path(folder, name).write_bytes(data)
        except OSError as error:
            raise RunError(f"cannot write to {printable(folder)}: {error.strerror}") from None
