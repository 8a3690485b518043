"""The objective functions that one node can follow."""

from node_agent.base.settings import NoSettings
from node_agent.rpl.objectives.interface import AnyObjective
from node_agent.rpl.objectives.mrhof import Mrhof
from node_agent.rpl.objectives.of0 import Of0
from node_agent.wire import DodagConfig


class Supported:
    """MRHOF, OF0 and the `chosen` one, which replaces either if it has the same code point."""

    def __init__(self, chosen: AnyObjective) -> None:
        self.chosen = chosen
        standard: list[AnyObjective] = [cls(chosen.node, NoSettings()) for cls in (Mrhof, Of0)]
        self._by_code_point = {each.code_point: each for each in (*standard, chosen)}

    def __contains__(self, code_point: int) -> bool:
        return code_point in self._by_code_point

    def switch_to(self, config: DodagConfig) -> AnyObjective:
        """Set a DODAG's objective to its MinHopRankIncrease, and return it for use at once.

        One object serves every DODAG with its code point, and its hooks read that attribute.
        """
        objective = self._by_code_point[config.ocp]
        objective.min_hop_rank_increase = config.min_hop_rank_increase
        return objective
