"""What a plug-in learns, kept from one of its instances to the next and from run to run."""

import copy
import math
from collections.abc import Mapping
from typing import Any

from node_agent.base.exceptions import wrong_answer
from node_agent.base.log import Log
from node_agent.base.numbers import as_json


class Learner:
    """A second base class for a plug-in of any kind, which then gets these two calls."""

    def restore(self, state: Any) -> None:
        """Take what `on_finish` returned earlier. It is called before `start`, if there is any."""

    def on_finish(self) -> object:
        """This instance's time is over. Return what it has learned, or None."""
        return None


class Memory:
    """One node's learners and their states, each under its name in the summary's `learned`."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self._states = dict(given)
        self._learners: dict[str, Learner] = {}

    def hand_over(self, name: str, plugin: object) -> None:
        """Give a new instance what the one before it has learned."""
        if isinstance(plugin, Learner):
            self._collect(name)
            self._learners[name] = plugin
            if name in self._states:
                plugin.restore(copy.deepcopy(self._states[name]))

    def finish(self, log: Log) -> None:
        """Log each state, as the run is over."""
        for name in list(self._learners):
            self._collect(name)
        for name, state in sorted(self._states.items()):
            log("plugin_finished", plugin=name, state=state)

    def _collect(self, name: str) -> None:
        learner = self._learners.pop(name, None)
        if learner is None or (answer := learner.on_finish()) is None:
            return
        try:
            state = as_json({"state": [answer]})["state"][0]
        except (TypeError, ValueError) as error:
            raise wrong_answer(learner.on_finish, f"what TOML can hold ({error})", answer) from None
        if not _fits_toml(state):
            wanted = "what TOML can hold: no None, NaN, infinity or number beyond 64 bits"
            raise wrong_answer(learner.on_finish, wanted, answer)
        self._states[name] = state


def _fits_toml(value: object) -> bool:
    if isinstance(value, list | dict):
        return all(map(_fits_toml, value.values() if isinstance(value, dict) else value))
    if isinstance(value, float):
        return math.isfinite(value)
    return -(2**63) <= value < 2**63 if isinstance(value, int) else value is not None
