"""Everything that one node is told when it boots."""

from dataclasses import dataclass, field
from typing import Any

from node_agent.apps.traffic import FlowPlan, TrafficPlan
from node_agent.join.settings import JoinSettings
from node_agent.mac.security import SecuritySettings
from node_agent.mac.settings import TschSettings
from node_agent.net.settings import NetworkSettings
from node_agent.rpl.routing.plan import RoutingPlan
from node_agent.rpl.settings import RplSettings


@dataclass(frozen=True)
class NodeConfig:
    """The `settings` of the broker's `boot` message."""

    id: int
    root: bool = False
    seed: int = 1
    parent: int | None = None  # pins the tree: the only neighbour that may be the parent
    tsch: TschSettings = field(default_factory=TschSettings)
    rpl: RplSettings = field(default_factory=RplSettings)
    traffic: TrafficPlan = field(default_factory=TrafficPlan)
    scheduler: str = "gt-tsch"
    scheduler_settings: dict[str, Any] = field(default_factory=dict)
    objective_settings: dict[str, Any] = field(default_factory=dict)
    network: NetworkSettings = field(default_factory=NetworkSettings)
    eui64s: tuple[tuple[int, str], ...] = ()  # by id, of the nodes that do not have the default
    roots: tuple[int, ...] = ()
    repairs_s: tuple[float, ...] = ()  # when a root starts a global repair
    discard: float = 0  # the strength of a behaviour `discard` that lasts the whole run
    routings: tuple[RoutingPlan, ...] = ()  # its routing plug-in, and then its behaviours
    removes_duplicates: bool = False  # since some node may replicate packets
    learned: dict[str, Any] = field(default_factory=dict)  # in an earlier run, by plug-in
    flows: tuple[FlowPlan, ...] = ()
    tunnels: bool = False  # whether every node can end one, which Contiki-NG cannot
    security: SecuritySettings | None = None
    join: JoinSettings | None = None
