"""The `[learned]` table: what plug-ins learned in an earlier run, by plug-in and node."""

from collections.abc import Sequence
from typing import Any

from node_agent.plugins import Learner
from orchestrator.errors import InputError, printable
from orchestrator.scenario.plugins import Classes
from orchestrator.scenario.topology import CheckedNode


def check_learned(
    table: Any, nodes: Sequence[CheckedNode], classes: Classes | None, warnings: list[str]
) -> dict[int, dict[str, Any]]:
    """Each node's states, by the plug-in's name. Without `classes`, the names stay unchecked."""
    if not isinstance(table, dict) or not all(isinstance(each, dict) for each in table.values()):
        raise InputError("learned holds a table for each plug-in, as a summary's learned does")
    learners = _learners(classes) if classes else None
    ids = {str(node.id): node.id for node in nodes}
    states: dict[int, dict[str, Any]] = {}
    for name, by_node in table.items():
        path = f"learned.{printable(name, 60)}"
        if unknown := by_node.keys() - ids.keys():
            raise InputError(
                f"{path} names node {printable(min(unknown), 60)}, which is not in the topology"
            )
        if learners is not None and name.partition(":")[0] not in learners:
            warnings.append(f"{path} has no effect: no Learner of that name runs")
            continue
        for node, state in by_node.items():
            states.setdefault(ids[node], {})[name] = state
    return states


def _learners(classes: Classes) -> set[str]:
    names: set[str] = set()
    for kind, name in classes.chosen:
        if issubclass(classes.registry.get(kind, name), Learner):
            if name in names:
                raise InputError(f"two Learners have the name {name!r}: rename one")
            names.add(name)
    return names
