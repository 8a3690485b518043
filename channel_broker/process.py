"""The broker as a process, which the orchestrator drives through a pair of pipes.

Standard input has the configuration, and then a list for each call: a method's name and its
arguments. Standard output has `batch`, `spawn` and `say`, and ends each call with `done`, `failed`
or, if the capture cannot be written, `unwritable`. All of it is msgpack.
"""

import contextlib
import gc
import io
import os
import signal
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NoReturn

import msgpack
import zmq

from channel_broker.broker import NodeFailure
from channel_broker.radio import LinkModel
from channel_broker.radio.build import MODELS
from channel_broker.realtime import make_broker
from channel_broker.transport import Transport
from channel_broker.zmq_transport import ZmqTransport

NAME = "channel_broker"
FindModel = Callable[[str], type[LinkModel]]


def _notify(*message: object) -> None:
    # Not `sys.stdout`: under PYTHONUNBUFFERED, a signal would cut its write short.
    with open(1, "wb", closefd=False) as output:
        output.write(msgpack.packb(message))


def _stop(*_: object) -> NoReturn:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second one would cut the tidying short
    raise KeyboardInterrupt


def _play(transport: Transport, config: Mapping[str, Any], calls: Iterator[Any]) -> object:
    """Answer each call before `finish`, and return the result of that one."""
    path = config["capture"]
    with Path(os.fsdecode(path)).open("wb") if path else contextlib.nullcontext() as capture:
        broker = make_broker(
            config["setup"],
            transport,
            capture,
            lambda *batch: _notify("batch", *batch),
            lambda text: _notify("say", text),
            config["realtime"],
        )
        for method, *arguments in calls:
            result = broker.call(method, *arguments)
            if method == "finish":
                return result
            _notify("done", result)
    raise BrokenPipeError


def _play_with_clients(
    own: Transport,
    config: Mapping[str, Any],
    calls: Iterator[Any],
    while_waiting: Callable[[], None],
) -> object:
    """Adds the external nodes, and tells them however the run ends."""
    from channel_broker.external.transport import ExternalTransport

    transport = ExternalTransport(
        own,
        config["setup"],
        config["listener"],
        config["timeout_s"],
        lambda text: _notify("say", f"warning: {text}"),
        while_waiting,
    )
    why = "the run was stopped"
    try:
        try:
            return _play(transport, config, calls)
        except NodeFailure as failure:
            why = f"the run failed: {str(failure).splitlines()[0]}"
            raise
        finally:  # SIGTERM often follows another cause closely, and may strike up to here
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
    finally:
        transport.close(why)


def _run(parent: int, find_model: FindModel) -> None:
    gc.set_threshold(50_000)  # each batch of events would trigger several collections
    calls = msgpack.Unpacker(io.FileIO(0), max_buffer_size=0, strict_map_key=False)
    if (config := next(calls, None)) is None:  # the orchestrator died before it had written it all
        raise BrokenPipeError

    radio = config["setup"]["radio"]
    if radio["model"] not in MODELS:
        radio["kind"] = find_model(radio["model"])

    def leave_if_orphaned() -> None:
        if os.getppid() != parent:
            raise BrokenPipeError

    try:
        own = ZmqTransport(
            config["endpoint"],
            config["timeout_s"],
            lambda ids: _notify("spawn", ids),
            leave_if_orphaned,
        )
    except zmq.ZMQError as error:
        _notify("failed", f"the broker cannot open its socket: {error}", [])
        return
    try:
        signal.signal(signal.SIGTERM, _stop)
        try:
            if config["listener"]:
                result = _play_with_clients(own, config, calls, leave_if_orphaned)
            else:
                result = _play(own, config, calls)
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
        own.close()
        _notify("done", result)
    except NodeFailure as failure:
        _notify("failed", str(failure), failure.silent)
    except BrokenPipeError:
        raise
    except OSError as error:
        _notify("unwritable", error.errno)


def serve(parent: int, find_model: FindModel) -> None:
    """Play the run configured on standard input, unless SIGTERM comes or `parent` dies first.

    `find_model` gives a plug-in's link model by its name.
    """
    sys.stdout = sys.stderr  # what that prints must not pass for a message
    with contextlib.suppress(OSError):  # `top` would show it under its parent's name
        Path("/proc/self/comm").write_text(NAME)
    try:
        _run(parent, find_model)
    except BrokenPipeError:  # the orchestrator is gone
        os._exit(1)
    except KeyboardInterrupt:  # end as SIGTERM would have, so that the orchestrator can name it
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)
