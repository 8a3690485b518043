"""The kinds of class that a plug-in may define."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from channel_broker.radio.build import MODELS
from channel_broker.radio.model import LinkModel
from node_agent.apps.application import AnyApplication, Application
from node_agent.rpl.objectives.interface import AnyObjective, Objective
from node_agent.rpl.routing.interface import AnyRouting, Routing
from node_agent.schedulers.interface import AnyScheduler, Scheduler

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Kind(Generic[T]):
    """Each class of a kind has a `name` and `Settings`. A scenario's `[NOUN.NAME]` holds those."""

    noun: str
    base: type[T]
    package: str
    built_in: Mapping[str, str]  # by name, "module:class" in `package`; imported on first use
    required: Mapping[str, str]  # the members that a class must define, and how to ask for each
    # Built-in names that a release left free. A user's class of such a name takes its place.
    replaceable: tuple[str, ...] = ()

    @property
    def group(self) -> str:
        """Of the entry points by which a package installs one."""
        return f"gt_tsch.{self.noun}s"


SCHEDULERS: Kind[AnyScheduler] = Kind(
    "scheduler",
    Scheduler,
    "node_agent.schedulers",
    {
        "gt-tsch": "gt_tsch.scheduler:GtTsch",
        "gt-tsch-plus": "gt_tsch.plus:GtTschPlus",
        "orchestra": "orchestra:Orchestra",
        "msf": "msf:Msf",
        "alice": "alice:Alice",
        "ost": "ost.scheduler:Ost",
        "a3": "a3:A3",
        "minimal": "minimal:Minimal",
        "static": "static:Static",
    },
    {"start": "a method start(self), which adds its slotframes and first cells"},
    replaceable=("ost", "a3"),
)

OBJECTIVES: Kind[AnyObjective] = Kind(
    "objective",
    Objective,
    "node_agent.rpl.objectives",
    {"mrhof": "mrhof:Mrhof", "of0": "of0:Of0"},
    {
        "code_point": "a `code_point`, by which DIOs announce it",
        "path_cost": "a method path_cost(self, neighbor, rank, etx)",
    },
)

APPLICATIONS: Kind[AnyApplication] = Kind(
    "application",
    Application,
    "node_agent.apps",
    {},
    {"start": "a method start(self), which sends or sets timers"},
)

ROUTINGS: Kind[AnyRouting] = Kind(
    "routing",
    Routing,
    "node_agent.rpl.routing",
    {
        "discard": "discard:Discard",
        "rank": "rank:Rank",
        "version": "version:Version",
        "dis_flood": "dis_flood:DisFlood",
    },
    {},
)

# It runs in the broker, and its settings are the keys of `[radio]`.
LINK_MODELS: Kind[LinkModel] = Kind(
    "link_model",
    LinkModel,  # type: ignore[type-abstract]
    "channel_broker.radio",
    MODELS,
    {"link": "a method link(self, sender, receiver, channel)"},
)

KINDS: tuple[Kind[Any], ...] = (SCHEDULERS, OBJECTIVES, APPLICATIONS, ROUTINGS, LINK_MODELS)
