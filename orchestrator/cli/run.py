"""`gt-tsch run`."""

import contextlib
import dataclasses
import gc
import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.options import Assignments, Firmware, Plugins, ScenarioName
from orchestrator.errors import InputError, printable, warn


def command(
    source: ScenarioName,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The run's folder. By default a new one under runs/."),
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Replace the seed.")] = None,
    assignments: Assignments = None,
    transport: Annotated[
        str,
        typer.Option(metavar="zmq|inline", help="A process per node, or all in this one."),
    ] = "zmq",
    plugins: Plugins = None,
    firmware: Firmware = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier run in DIR.")] = False,
    timeout: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            min=0,
            help="How long a node may stall (15) or take to attach (300), with zmq; 0 is no limit.",
        ),
    ] = None,
    listen: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help="Where external nodes attach: tcp://127.0.0.1:5555."),
    ] = None,
    keys: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="CURVE keys for --listen. A new DIR gets new keys."),
    ] = None,
    realtime: Annotated[
        bool, typer.Option("--realtime", help="After the warm-up, follow the clock.")
    ] = False,
    tun: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="With --realtime: reach the nodes through this device."),
    ] = None,
    serial: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NODE=PORT", help="With --realtime: a mote's serial line on a loopback port."
        ),
    ] = None,
    gdb: Annotated[
        int | None,
        typer.Option(metavar="NODE", help="Have this firmware node wait for gdb to attach."),
    ] = None,
) -> None:
    """Run a scenario, and write its capture, log, summary and report.

    Example: gt-tsch run paper --set traffic.rate_ppm=165
    """
    gc.set_threshold(50_000)  # imports and batches of events make many objects, and little garbage
    from orchestrator import folder, terminal
    from orchestrator.launch import listener
    from orchestrator.launch.serial_ports import serial_ports
    from orchestrator.launch.tun import describe, device
    from orchestrator.scenario import load_scenario, parse_assignments, parse_firmware
    from orchestrator.simulation import TIMEOUT_S, check_transport, run

    gc.freeze()  # what has been imported stays, so no collection need visit it
    overrides = parse_assignments(assignments or []) | ({} if seed is None else {"seed": seed})
    libraries = parse_firmware(firmware or [])
    scenario = load_scenario(source, overrides, plugins=plugins or [], firmware=libraries)
    check_transport(scenario, transport, listen is not None)
    if keys and listen is None:
        raise InputError("--keys guards the port of --listen, which is not given")
    if tun is not None and not realtime:
        raise InputError("--tun needs --realtime, since the host's programs go by the clock")
    if serial and not realtime:
        raise InputError("--serial needs --realtime, since the host's programs go by the clock")
    if gdb is not None:
        if transport != "zmq":
            raise InputError("--gdb needs a process for the node: leave out --transport inline")
        if timeout:
            raise InputError("--gdb lets a node stall for any time: leave out --timeout")
        if gdb not in scenario.firmware:
            raise InputError(f"--gdb takes a node that runs firmware, and {gdb} is none")
        scenario = dataclasses.replace(scenario, debugged=gdb)
        timeout = 0
    stall_s, attach_s = (TIMEOUT_S, listener.ATTACH_S) if timeout is None else (timeout, timeout)
    with contextlib.ExitStack() as stack:
        port = None
        if listen is not None:
            port = stack.enter_context(listener.listen(listen, keys, attach_s))
        link = None if tun is None else (stack.enter_context(device(tun, scenario)), tun)
        servers = stack.enter_context(serial_ports(serial or [], scenario))
        lines = [(node, server.fileno()) for node, server in servers.items()]
        out = out or folder.claim_unused(Path("runs"), scenario.name)
        folder.check(out, scenario.files(), force)
        for warning in scenario.warnings:
            warn(warning)
        if tun:
            print(describe(tun, scenario), file=sys.stderr)
        for node, server in servers.items():
            address, number = server.getsockname()
            print(f"The serial line of node {node} is at {address}:{number}.", file=sys.stderr)
        if port:
            external = listener.external_nodes(scenario)
            words = [port.endpoint, str(external[0]), *(["--keys", str(keys)] if keys else [])]
            words += [word for plugin in plugins or [] for word in ("--plugin", str(plugin))]
            print(
                f"Listening on {port.endpoint} for node {', '.join(map(str, external))}.\n"
                f"To attach one of ours: python -m node_agent {printable(shlex.join(words), 9999)}",
                file=sys.stderr,
            )
        try:
            with terminal.progress_bar(scenario.name, scenario.end_s, "s") as progress:
                summary = run(
                    scenario,
                    out,
                    transport=transport,
                    overwrite=force,
                    timeout_s=stall_s,
                    progress=progress,
                    _listener=port,
                    _realtime={"tun": link, "serial": lines} if realtime else None,
                )
        except KeyboardInterrupt:
            print(f"Stopped. What was captured and logged is in {printable(out)}", file=sys.stderr)
            raise
    terminal.show_run(scenario, summary, out)
    if realtime:
        terminal.show_realtime(out)
