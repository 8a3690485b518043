"""`gt-tsch conform`."""

import contextlib
import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from orchestrator.errors import InputError, RunError, printable


def command(
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The results' folder. By default a new one under runs/."),
    ] = None,
    firmware: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=FILE",
            help="A Contiki-NG library, as root or router; it runs with your rights. Repeatable.",
        ),
    ] = None,
    listen: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help="Test the external node that attaches here."),
    ] = None,
    keys: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="CURVE keys for --listen. A new DIR gets new keys."),
    ] = None,
    profile: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The device's timers, SFID, ports and features."),
    ] = None,
    expected: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Known departures, an id a line: they are no failure."),
    ] = None,
    patterns: Annotated[
        list[str] | None,
        typer.Option("-k", metavar="PATTERN", help="Only ids or clauses that hold it. Repeatable."),
    ] = None,
    files: Annotated[
        list[Path] | None,
        typer.Option("--checks", metavar="FILE", help="Add a Python file's checks. Repeatable."),
    ] = None,
    listing: Annotated[bool, typer.Option("--list", help="List the checks, and run none.")] = False,
    junit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the results as JUnit XML.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Of the device's chances.")] = 1,
    force: Annotated[bool, typer.Option("--force", help="Replace a run's files in DIR.")] = False,
    timeout: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            min=0,
            help="How long the device may stall (15) or take to attach (300); 0 is no limit.",
        ),
    ] = None,
) -> None:
    """Test a stack against the RFCs: firmware, an external node, or with neither our own.

    Example: gt-tsch conform --firmware root=server.cooja --firmware router=client.cooja --out c
    """
    from orchestrator import folder
    from orchestrator.conform import catalogue, devices, output
    from orchestrator.conform.profile import Profile, read_profile
    from orchestrator.conform.runner import Runner
    from orchestrator.launch import listener
    from orchestrator.scenario import parse_firmware
    from orchestrator.simulation import TIMEOUT_S

    if firmware and listen is not None:
        raise InputError("one device at a time: give --firmware or --listen, not both")
    if keys and listen is None:
        raise InputError("--keys guards the port of --listen, which is not given")
    said = read_profile(profile) if profile else Profile()
    checks = catalogue.load(files or [])
    known = catalogue.read_expected(expected, checks) if expected else set()
    if listing:
        for case in catalogue.select(checks, said.roles, patterns or []):
            print(printable(f"{case.id}  {case.check.level}  {case.check.requirement}", 9999))
        return
    stall_s, attach_s = (TIMEOUT_S, listener.ATTACH_S) if timeout is None else (timeout, timeout)
    with contextlib.ExitStack() as stack:
        port = (
            None if listen is None else stack.enter_context(listener.listen(listen, keys, attach_s))
        )
        if port:
            device: devices.Device = devices.External(said, seed, port, stall_s)
        elif firmware:
            device = devices.Firmware(said, seed, parse_firmware(firmware), stall_s)
        else:
            device = devices.Device(said, seed)
        stack.callback(device.close)
        device.scenario(device.roles[0], {})  # a mistake in the profile's settings shows here
        cases = catalogue.select(checks, device.roles, patterns or [])
        out = out or folder.claim_unused(Path("runs"), "conformance")
        stack.enter_context(output.writing(out, force))
        if port:
            words = shlex.join([port.endpoint, "1", *(["--keys", str(keys)] if keys else [])])
            print(
                f"Listening on {port.endpoint} for node 1.\n"
                f"To attach one of ours: python -m node_agent {printable(words, 9999)}",
                file=sys.stderr,
            )
        runner, entries = Runner(device), []
        for result in runner.results(cases):
            entries.append(output.entry(result, known, out))
            if not runner.lost and (line := output.line(entries[-1])):
                print(line, flush=True)
        output.write(out, runner, entries)
    if junit:
        output.write_junit(junit, entries)
    print(f"\n{output.table(entries)}\n\nThe frames: {printable(out / folder.REPORT, 4096)}")
    if runner.lost:
        raise RunError(f"the checks were cut short: {runner.lost}")
    if any(map(output.is_news, entries)):
        raise typer.Exit(1)
