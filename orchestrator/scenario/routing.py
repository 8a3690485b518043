"""`[routing]`, a node's `routing` and each `[[behavior]]`: which node runs which routing class."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from channel_broker.protocol import MAX_NODE_ID
from node_agent.base.settings import SettingError, within
from node_agent.plugins.kinds import ROUTINGS
from node_agent.rpl.routing.plan import RoutingPlan
from orchestrator.errors import InputError, printable
from orchestrator.inputs import limits
from orchestrator.scenario.checking import check, nearest, to_plain, to_toml
from orchestrator.scenario.document import merged
from orchestrator.scenario.plugins import Classes, blaming, tables_of
from orchestrator.scenario.topology import CheckedNode


@dataclass(frozen=True)
class BehaviorEntry:
    """A `[[behavior]]`. Its other keys, such as `strength`, are its class's settings."""

    node: int
    kind: str
    start_s: float = 0
    stop_s: float | None = None

    def __post_init__(self) -> None:
        within(self, node=(1, MAX_NODE_ID), start_s=(0, limits.RUN_S), stop_s=(0, limits.RUN_S))
        if self.stop_s is not None and self.stop_s <= self.start_s:
            raise SettingError("stop_s", f"must be after start_s, {self.start_s:g}")


_KEYS = [key.name for key in fields(BehaviorEntry)]


class CheckedRouting(NamedTuple):
    """What each node runs, and the tables as a saved scenario has them."""

    plans: dict[int, tuple[RoutingPlan, ...]]
    saved: dict[str, Any]


def check_routing(
    table: Any,
    behaviors: Any,
    nodes: Sequence[CheckedNode],
    end_s: float,
    classes: Classes | None,
    warnings: list[str],
) -> CheckedRouting:
    """Check `[routing]` and the `[[behavior]]`s. Without `classes`, settings stay unchecked."""
    if not isinstance(table, dict):
        raise InputError("routing must be a table; to choose one, set routing.name")
    if not isinstance(behaviors, list) or not all(isinstance(each, dict) for each in behaviors):
        raise InputError("behavior must be a list of tables: begin each with [[behavior]]")
    if not isinstance(common := table.get("name", ""), str):
        raise InputError("routing.name must be a string")
    chosen = {"routing.name": common} if common else {}
    chosen |= {f"node {node.id}: routing": node.routing for node in nodes if node.routing}
    written = {name: each for name, each in table.items() if name != "name"}
    settings = tables_of(ROUTINGS, written, chosen, "routing.name", classes)
    plans: dict[int, tuple[RoutingPlan, ...]] = {}
    for node in nodes:
        name = common if node.routing is None else node.routing
        if name and not (node.firmware or node.external):
            plans[node.id] = (RoutingPlan(name, to_plain(settings[name])),)
    saved = {name: each for name, each in to_toml(settings).items() if each}
    by_id, entries = {node.id: node for node in nodes}, []
    for number, keys in enumerate(behaviors):
        path = f"behavior[{number}]"
        entry = check(BehaviorEntry, {k: v for k, v in keys.items() if k in _KEYS}, path, (), [])
        _check_node(entry, by_id.get(entry.node), plans.get(entry.node, ()), path)
        if entry.start_s >= end_s:
            warnings.append(f"{path} has no effect: it starts after the run's end, {end_s:g} s")
        own = {key: value for key, value in keys.items() if key not in _KEYS}
        checked = _settings(entry.kind, merged(saved.get(entry.kind, {}), own), path, classes)
        plan = RoutingPlan(entry.kind, to_plain(checked), True, entry.start_s, entry.stop_s)
        plans[entry.node] = (*plans.get(entry.node, ()), plan)
        entries.append({**to_toml(entry), **to_toml(checked)})
    tables = {"routing": {"name": common, **saved} if common else saved, "behavior": entries}
    return CheckedRouting(plans, {key: each for key, each in tables.items() if each})


def _check_node(
    entry: BehaviorEntry, node: CheckedNode | None, others: Sequence[RoutingPlan], path: str
) -> None:
    if node is None:
        raise InputError(f"{path} names node {entry.node}, which is not in the topology")
    if node.root:
        raise InputError(f"{path} names node {node.id}, but a root cannot have a behaviour")
    if node.firmware or node.external:
        runs = f"runs the firmware {node.firmware}" if node.firmware else "is external"
        raise InputError(f"{path} needs our stack, but node {node.id} {runs}")
    for other in (*others, *([RoutingPlan("discard")] if node.discard else ())):
        ends_s = min(other.stop_s or math.inf, entry.stop_s or math.inf)
        if other.name == entry.kind and max(other.start_s, entry.start_s) < ends_s:
            raise InputError(f"{path}: node {node.id} already runs {other.name} at that time")


def _settings(kind: str, keys: Mapping[str, Any], path: str, classes: Classes | None) -> Any:
    if classes is None:
        return keys
    cls = classes.choose(ROUTINGS, kind, f"{path}.kind")
    known = [key.name.removesuffix("_") for key in fields(cls.Settings)]
    if taken := set(known).intersection(_KEYS):
        raise InputError(f"{path}: a behaviour cannot have a setting named {min(taken)}")
    for key in keys:
        if key not in known and (meant := nearest(key, [*known, *_KEYS])) in _KEYS:
            raise InputError(
                f"unknown key {path}.{printable(key, 60)}; the nearest is {path}.{meant}"
            )
    with blaming(path):
        return check(cls.Settings, keys, path, (), classes.warnings)
