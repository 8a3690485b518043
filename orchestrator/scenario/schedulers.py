"""The `[scheduler]` table, checked by each scheduler, and the waits that a slow one lengthens."""

import contextlib
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from node_agent.mac.piggyback import MAX_IE_BYTES
from node_agent.mac.settings import LONGEST_DESYNC_S, LONGEST_KEEPALIVE_S, TschSettings
from node_agent.plugins.kinds import SCHEDULERS
from node_agent.rpl.settings import LONGEST_DIO_MIN_S
from node_agent.schedulers import Scheduler
from orchestrator.errors import InputError, printable
from orchestrator.scenario.checking import nearest
from orchestrator.scenario.plugins import Classes, blaming
from orchestrator.scenario.tables import Document
from orchestrator.scenario.topology import CheckedNode

DEFAULT = "gt-tsch"


def split(table: Any) -> tuple[str, dict[str, Any]]:
    """The chosen name, and the table of each scheduler that has one or is chosen."""
    if not isinstance(table, dict):
        raise InputError("scheduler must be a table; to choose one, set scheduler.name")
    tables = dict(table)
    name = tables.pop("name", DEFAULT)
    if not isinstance(name, str):
        raise InputError("scheduler.name must be a string")
    return name, dict(sorted({name: {}, **tables}.items()))


def check_schedulers(
    chosen: str,
    tables: dict[str, Any],
    classes: Classes,
    tsch: TschSettings,
    nodes: Sequence[CheckedNode],
    overridden: Collection[str],
) -> tuple[dict[str, Any], float]:
    """Each table as its scheduler's `Settings`, and how far the chosen one stretches waits."""
    kind = classes.choose(SCHEDULERS, chosen, "scheduler.name")
    if type(kind.ie_bytes) is not int or not 0 <= kind.ie_bytes <= MAX_IE_BYTES:
        raise InputError(f"{kind.__name__}.ie_bytes must be from 0 to {MAX_IE_BYTES}")
    for hook in "frame_ies", "ack_ies":
        if not kind.ie_bytes and getattr(kind, hook) is not getattr(Scheduler, hook):
            classes.warnings.append(f"{kind.__name__}.{hook} is never called, since ie_bytes is 0")
            break
    check_keys(chosen, tables, classes)
    settings = classes.settings(SCHEDULERS, tables)
    if all(node.firmware for node in nodes):  # then the scheduler need not fit the network
        return settings, 1
    with blaming(f"scheduler.{chosen}"):
        lengths = kind.slotframes(settings[chosen], tsch)
        kind.check_nodes(settings[chosen], {node.id for node in nodes})
    channels, ours = len(tsch.hopping), _default_lengths(kind, tsch)
    for key, length in lengths.items():
        users = ours.get(key) != length or f"scheduler.{chosen}.{key}" in overridden
        if users and (factor := math.gcd(length, channels)) > 1:
            classes.warnings.append(
                f"scheduler.{chosen}.{key} = {length} shares a factor with the length of "
                f"tsch.hopping, so each cell visits only {channels // factor} of the "
                f"{channels} channels"
            )
    return settings, tsch.stretch(lengths)


def stretch_defaults(document: Document, written: Mapping[str, Any], stretch: float) -> Document:
    """Multiply each wait that the user has not `written` by `stretch`."""
    if stretch == 1:
        return document

    def wait(table: str, key: str, longest: float) -> float:
        value: float = getattr(getattr(document, table), key)
        return value if key in written.get(table, ()) else round(min(value * stretch, longest), 3)

    desync_s = wait("tsch", "desync_s", LONGEST_DESYNC_S)
    latest_s = max(document.tsch.keepalive_s, desync_s / 2)  # in time for a `desync_s` that is set
    keepalive_s = wait("tsch", "keepalive_s", min(LONGEST_KEEPALIVE_S, latest_s))
    return replace(
        document,
        tsch=replace(document.tsch, keepalive_s=keepalive_s, desync_s=desync_s),
        rpl=replace(document.rpl, dio_min_s=wait("rpl", "dio_min_s", LONGEST_DIO_MIN_S)),
    )


def _default_lengths(kind: type[Scheduler[Any]], tsch: TschSettings) -> Mapping[str, int]:
    """Our own slotframes, known by their values, since a saved scenario lists them all."""
    if tsch.hopping == TschSettings.hopping:
        with contextlib.suppress(Exception):  # a plug-in's settings may have no defaults
            return kind.slotframes(kind.Settings(), tsch)
    return {}


def check_keys(chosen: str, tables: dict[str, Any], classes: Classes) -> None:
    """A plain value directly under `[scheduler]` is in the wrong table."""
    for key, value in tables.items():
        if not isinstance(value, dict) and key not in classes.registry.names(SCHEDULERS):
            is_name = nearest(key, ["name", "slotframe"]) == "name" and isinstance(value, str)
            hint = "scheduler.name" if is_name else f"a key of the table scheduler.{chosen}"
            raise InputError(f"unknown key scheduler.{printable(key, 60)}; the nearest is {hint}")
