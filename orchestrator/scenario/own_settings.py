"""A node's own `tsch`, `rpl` and `scheduler` keys, laid over the network's tables."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from node_agent.mac.settings import TschSettings
from node_agent.plugins.kinds import SCHEDULERS
from node_agent.rpl.settings import RplSettings
from orchestrator.errors import InputError
from orchestrator.scenario import schedulers
from orchestrator.scenario.checking import check, to_toml
from orchestrator.scenario.document import merged
from orchestrator.scenario.plugins import Classes, blaming
from orchestrator.scenario.topology import CheckedNode

T = TypeVar("T")

_SHARED_TSCH = ("slot_ms", "hopping", "guard_us", "eb_content")
_SHARED_RPL = ("objective",)
_NOT_ANNOUNCED = ("dao_targets",)  # every other key of `[rpl]` is a root's to announce


class NodeSettings(NamedTuple):
    """The tables that may differ from node to node."""

    tsch: TschSettings
    rpl: RplSettings
    scheduler: str
    scheduler_settings: Any


def own_settings(
    nodes: Sequence[CheckedNode],
    common: NodeSettings,
    tables: dict[str, Any],
    classes: Classes | None,
) -> dict[int, NodeSettings]:
    """For each node that has keys of its own. Without `classes`, its scheduler's stay unchecked.

    `tables` has each scheduler's settings. It gains the defaults of one that only a node names,
    so that a saved scenario holds those too.
    """
    found, ids = {}, {node.id for node in nodes}
    for node in nodes:
        if not node.own:
            continue
        try:
            tsch = _table(common.tsch, node.own.get("tsch", {}), "tsch", _SHARED_TSCH)
            rpl = _table(common.rpl, node.own.get("rpl", {}), "rpl", _SHARED_RPL)
            for key in node.own.get("rpl", ()):
                if key not in _NOT_ANNOUNCED and not node.root:
                    problem = "comes from the root's DIOs; set it on a root, or in [rpl]"
                    raise InputError(f"rpl.{key} {problem}")
            own = {"name": common.scheduler, **node.own.get("scheduler", {})}
            name, settings = _scheduler(own, tables, tsch, ids, classes)
        except InputError as error:
            raise InputError(f"node {node.id}: {error}") from None
        found[node.id] = NodeSettings(tsch, rpl, name, settings)
    return found


def _table(common: T, own: Mapping[str, Any], path: str, shared: Collection[str]) -> T:
    _refuse_shared(own, path, shared)
    return check(type(common), merged(to_toml(common), own), path, (), []) if own else common


def _refuse_shared(own: Mapping[str, Any], path: str, shared: Collection[str]) -> None:
    for key in own:
        if key in shared:
            raise InputError(f"{path}.{key} must be the same on all nodes; set it in [{path}]")


def _scheduler(
    table: Mapping[str, Any],
    tables: dict[str, Any],
    tsch: TschSettings,
    ids: set[int],
    classes: Classes | None,
) -> tuple[str, Any]:
    name, own = schedulers.split(dict(table))
    if classes is None:
        return name, merged(tables, own)[name]
    kind = classes.choose(SCHEDULERS, name, "scheduler.name")
    schedulers.check_keys(name, own, classes)
    if name not in tables:
        tables |= classes.settings(SCHEDULERS, {name: {}})
    with blaming(path := f"scheduler.{name}"):
        shared = {*kind.slotframes(tables[name], tsch), *kind.shared_settings}
    if isinstance(own[name], dict):
        _refuse_shared(own[name], path, shared)
    whole = merged({each: to_toml(tables.get(each, {})) for each in own}, own)
    settings = classes.settings(SCHEDULERS, whole)[name]
    with blaming(path):
        kind.slotframes(settings, tsch)
        kind.check_nodes(settings, ids)
    return name, settings
