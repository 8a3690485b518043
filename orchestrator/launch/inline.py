"""The same broker and the same nodes in this one process."""

import contextlib
import gc
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from channel_broker.broker import Broker, NodeFailure
from channel_broker.protocol import Event
from channel_broker.realtime import Realtime, RealtimeBroker, make_broker
from node_agent.plugins.registry import Registry
from orchestrator.errors import RunError
from orchestrator.launch.inline_transport import InlineTransport
from orchestrator.launch.setup import broker_setup
from orchestrator.scenario import Scenario


def _say(text: str) -> None:
    print(text, file=sys.stderr)


@contextlib.contextmanager
def start_inline(
    scenario: Scenario,
    capture: Path | None,
    emit: Callable[[list[Event], float], None],
    realtime: Realtime | None,
) -> Iterator[Callable[..., Any]]:
    """Make the broker, and give a function that calls its methods by name."""
    transport = InlineTransport(Registry(scenario.plugins), scenario.firmware)
    with (
        capture.open("wb") if capture else contextlib.nullcontext() as file,
        contextlib.closing(transport),
    ):
        yield caller(make_broker(broker_setup(scenario), transport, file, emit, _say, realtime))


def caller(broker: Broker | RealtimeBroker) -> Callable[..., Any]:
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

    return call
