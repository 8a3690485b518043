"""`rpl.objective`, and the `[objective]` table, whose sub-tables are each checked by their own."""

from typing import Any

from node_agent.plugins.kinds import OBJECTIVES
from orchestrator.errors import InputError
from orchestrator.scenario.plugins import Classes, tables_of

_LOWEST = {"code_point": 0, "root_min_hop_rank_increase": 1, "root_max_rank_increase": 0}


def objectives(table: Any, chosen: str, classes: Classes | None) -> dict[str, Any]:
    """The `[objective]` table, with each objective's `Settings` if there are `classes`."""
    tables = tables_of(OBJECTIVES, table, [chosen], "rpl.objective")
    if classes is None:
        return tables
    cls = classes.choose(OBJECTIVES, chosen, "rpl.objective")
    for member, lowest in _LOWEST.items():
        value = getattr(cls, member)
        if type(value) is not int or not lowest <= value <= 0xFFFF:
            raise InputError(
                f"{cls.__name__}.{member} must be a whole number from {lowest} to 65535"
            )
    return classes.settings(OBJECTIVES, tables)
