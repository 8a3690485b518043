"""A run from start to end."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from channel_broker.realtime import Realtime
from orchestrator.launch.listener import Listener
from orchestrator.simulation import TIMEOUT_S, Simulation, Source
from orchestrator.simulation import check_transport as check_transport


def run(
    scenario: Source,
    out: str | Path | None = None,
    *,
    transport: str = "zmq",
    overwrite: bool = False,
    timeout_s: float = TIMEOUT_S,
    progress: Callable[[float], object] | None = None,
    _listener: Listener | None = None,
    _realtime: Realtime | None = None,
) -> dict[str, Any]:
    """Run a scenario and return its summary. With `out`, also write the run's folder there.

    `scenario` is a `Scenario`, or what `load_scenario` takes. `timeout_s` is how long a node may
    take to answer, in real time; 0 is no limit. `progress` is called now and then with the virtual
    time reached, in seconds.
    """
    return Simulation(
        scenario,
        out,
        transport,
        overwrite=overwrite,
        timeout_s=timeout_s,
        progress=progress,
        _keeps_log=False,
        _listener=_listener,
        _realtime=_realtime,
    ).finish()
