"""Nodes in the broker's own process: a wake is a function call."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from mypy_extensions import mypyc_attr

from channel_broker.broker import NodeFailure
from channel_broker.protocol import Plan, Wake
from node_agent.plugins.registry import Registry
from node_agent.runtime.mote import AnyMote, make_mote

if TYPE_CHECKING:
    from node_agent.firmware import Image


@mypyc_attr(allow_interpreted_subclasses=True)
class InlineTransport:
    def __init__(self, registry: Registry, firmware: "Mapping[int, Image] | None" = None) -> None:
        self._registry, self._firmware = registry, firmware or {}
        self.motes: dict[int, AnyMote] = {}

    def start(self, nodes: Sequence[int]) -> None:
        for node in nodes:
            self.motes[node] = make_mote(self._registry, self._firmware.get(node))

    def stop(self, node: int) -> None:
        self.motes.pop(node).power_off()

    def close(self) -> None:
        """Stop the nodes that are left."""
        for node in list(self.motes):
            self.stop(node)

    def exchange(self, wakes: list[tuple[int, Wake]]) -> list[Plan]:
        plans = []
        for node, message in wakes:
            mote = self.motes[node]
            try:
                plans.append(mote.wake(message))
            except (Exception, SystemExit) as error:
                raise NodeFailure(f"node {node} {mote.describe_crash(message)}") from error
        return plans
