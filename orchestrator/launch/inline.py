"""The same broker and the same nodes in this one process: a wake is a function call."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path

from channel_broker.broker import Broker, NodeFailure, Stats
from channel_broker.protocol import Event, Plan, Wake
from node_agent.node import Mote
from node_agent.schedulers.registry import Registry
from orchestrator.errors import RunError
from orchestrator.launch.setup import broker_setup
from orchestrator.scenario import Scenario


class InlineTransport:
    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self.motes: dict[int, Mote] = {}

    def start(self, nodes: Sequence[int]) -> None:
        self.motes |= {node: Mote(self._registry) for node in nodes}

    def stop(self, node: int) -> None:
        del self.motes[node]

    def exchange(self, wakes: Sequence[tuple[int, Wake]]) -> Sequence[Plan]:
        plans = []
        for node, message in wakes:
            mote = self.motes[node]
            try:
                plans.append(mote.wake(message))
            except (Exception, SystemExit) as error:
                raise NodeFailure(f"node {node} {mote.describe_crash(message)}") from error
        return plans


def run_inline(
    scenario: Scenario, capture: Path | None, emit: Callable[[list[Event], float], None]
) -> Stats:
    transport = InlineTransport(Registry(scenario.plugins))
    with capture.open("wb") if capture else contextlib.nullcontext() as file:
        try:
            return Broker(broker_setup(scenario), transport, file, emit).run()
        except NodeFailure as failure:
            raise RunError(str(failure)) from failure.__cause__
