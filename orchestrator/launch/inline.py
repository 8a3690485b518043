"""The same broker and the same nodes in this one process."""

import contextlib
import gc
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from channel_broker.broker import Broker, NodeFailure
from channel_broker.protocol import Event
from channel_broker.realtime import Realtime, RealtimeBroker, make_broker
from node_agent.firmware import Image, MicrosecondHost, Process
from node_agent.plugins.registry import Registry
from orchestrator.errors import RunError
from orchestrator.launch.inline_transport import InlineTransport
from orchestrator.launch.setup import broker_setup
from orchestrator.scenario import Scenario

Emit = Callable[[list[Event], float], None]


def _say(text: str) -> None:
    print(text, file=sys.stderr)


@contextlib.contextmanager
def start_inline(
    scenario: Scenario,
    capture: Path | None,
    emit: Emit,
    realtime: Realtime | None,
) -> Iterator[Callable[..., Any]]:
    """Make the broker, and give a function that calls its methods by name."""
    setup, process = broker_setup(scenario), None
    if scenario.has_slots:
        transport = InlineTransport(Registry(scenario.plugins), scenario.firmware)
    else:
        transport = ticking = TickingTransport(scenario.images)
        process, emit = ticking.process, ticking.outside(emit)
    with (
        capture.open("wb") if capture else contextlib.nullcontext() as file,
        contextlib.closing(transport),
    ):
        yield caller(make_broker(setup, transport, file, emit, _say, realtime), process)


class TickingTransport(InlineTransport):
    """Holds the motes of microsecond timing, which share one `Process`."""

    def __init__(self, images: Mapping[str, Image]) -> None:
        super().__init__(Registry())
        self._images, self.process = images, Process()

    def start(self, nodes: Sequence[int]) -> None:
        for node in nodes:
            self.motes[node] = MicrosecondHost(self._images, self.process)

    def outside(self, emit: Emit) -> Emit:
        """`emit`, called with the motes' `Process` left."""

        def outside(events: list[Event], now_s: float) -> None:
            self.process.leave()
            emit(events, now_s)

        return outside


def caller(broker: Broker | RealtimeBroker, process: Process | None = None) -> Callable[..., Any]:
    """`broker.call`, with a node's failure as a `RunError`."""

    def call(method: str, *arguments: object) -> Any:
        # A batch of events would trigger the collector, which then walks every node's state.
        thresholds = gc.get_threshold()
        gc.set_threshold(50_000)
        try:
            return broker.call(method, *arguments)
        except NodeFailure as failure:
            raise RunError(str(failure)) from failure.__cause__
        finally:
            gc.set_threshold(*thresholds)
            if process:
                process.leave()

    return call
