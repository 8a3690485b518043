"""The `[[event]]` tables, checked against the nodes and put in time order."""

from collections.abc import Mapping, Sequence

from orchestrator.errors import InputError
from orchestrator.scenario.event_table import EventEntry
from orchestrator.scenario.tables import Document, Tables
from orchestrator.scenario.topology import CheckedNode


def order_events(
    document: Document, nodes: Sequence[CheckedNode], warnings: list[str]
) -> tuple[EventEntry, ...]:
    """The events that are in time, in their order. Those of one instant keep the file's."""
    by_id = {node.id: node for node in nodes}
    dead: set[int | None] = {node.id for node in nodes if node.absent}
    events = []
    for number, event in sorted(enumerate(document.event), key=lambda each: each[1].at_s):
        where = f"event[{number}]"
        if why := check_event(where, event, by_id, document):
            warnings.append(f"{where} has no effect: {why}")
            continue
        events.append(event)
        if event.action in ("reboot", "add"):
            dead.discard(event.node)
        elif event.action not in ("move", "link", "rate") and event.node in dead:
            # It stays, as a steered run may have rebooted the node. The broker passes it over.
            warnings.append(f"{where} has no effect: node {event.node} is dead by then")
        elif event.action == "kill":
            dead.add(event.node)
    return tuple(events)


def check_event(
    where: str, event: EventEntry, nodes: Mapping[int, CheckedNode], times: Tables
) -> str | None:
    """Refuse an event that its nodes cannot have. If it comes too late, return why."""
    if times.timing != "microseconds" and (event.action == "add" or event.after_ticks):
        what = 'action "add"' if event.action == "add" else "after_ticks"
        raise InputError(f'{where} has {what}, which needs timing = "microseconds"')
    for key, node in (("node", event.node), ("from", event.from_), ("to", event.to)):
        if node is not None and node not in nodes:
            raise InputError(f"{where}.{key} is {node}, which is not in the topology")
    if event.node is not None:
        _check_target(where, event, nodes[event.node])
    if event.at_s >= times.end_s:
        return f"the run ends at {times.end_s:g} s"
    if event.action == "rate" and event.at_s >= times.warmup_s + times.duration_s:
        return "traffic has stopped by then"
    return None


def _check_target(where: str, event: EventEntry, node: CheckedNode) -> None:
    if event.action == "rate" and node.root:
        raise InputError(f"{where} sets the rate of node {node.id}, but a root makes no traffic")
    if event.action == "global_repair" and (node.external or node.firmware or not node.root):
        problem = "an external program or firmware" if node.root else "not a root"
        raise InputError(f"{where} cannot start a global repair at node {node.id}: it is {problem}")
    if event.action == "reboot" and node.external:
        raise InputError(f"{where} cannot reboot node {node.id}: it is an external program")
    if event.action == "command" and (node.external or node.firmware):
        raise InputError(f"{where} cannot command node {node.id}: it does not run our stack")
    if event.action in ("serial", "press") and not node.firmware:
        part = "serial line" if event.action == "serial" else "button"
        raise InputError(f"{where} is for node {node.id}, but only firmware has a {part}")
