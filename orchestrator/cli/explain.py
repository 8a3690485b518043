"""`gt-tsch explain`."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from orchestrator.cli.options import Firmware, Plugins
from orchestrator.errors import InputError, printable

if TYPE_CHECKING:
    from orchestrator.explain.findings import Finding
    from orchestrator.scenario import Scenario

_Load = Callable[[Mapping[str, Any]], "Scenario"]


def command(
    place: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")],
    node: Annotated[
        int | None,
        typer.Option(metavar="ID", help="How this node joined; its parents, cells and losses."),
    ] = None,
    packet: Annotated[
        str | None, typer.Option(metavar="ORIGIN:SEQ", help="Follow this packet hop by hop.")
    ] = None,
    try_: Annotated[
        bool,
        typer.Option("--try", help="Run the scenario again with each change that is offered."),
    ] = False,
    plugins: Plugins = None,
    firmware: Firmware = None,
) -> None:
    """Say what went wrong in a run and why, or tell the story of a node or a packet.

    Example: gt-tsch explain runs/paper --packet 11:3
    """
    from orchestrator.explain import text_output
    from orchestrator.explain.packet import packet_name
    from orchestrator.explain.stored_run import StoredRun

    stories = node is not None or packet is not None
    if try_ and stories:
        raise InputError("--try goes with the findings: leave out --node and --packet")
    if (plugins or firmware) and not try_:
        raise InputError("--plugin and --firmware are for --try: without it no code is run")
    name = None if packet is None else packet_name(packet)
    run = StoredRun(place)
    load = _loader(place, plugins or [], firmware or []) if try_ else None
    parts: list[Iterable[str]] = [[run.partial]] if run.partial else []
    if node is not None:
        parts.append(text_output.node_lines(run, node))
    if name is not None:
        parts.append(text_output.packet_lines(run if node is None else StoredRun(place), name))
    found = [] if stories else text_output.stored_findings(run)
    if not stories:
        parts.append(text_output.findings_lines(run.results.scenario, found, place))
        if not try_ and any(each.changes for each in found):
            parts.append(
                [f"To run the scenario with each change: {text_output.command(place)} --try"]
            )
    _show(parts)
    if load:
        _show([[], _try(found, run.results.summary(), load)])


def _show(parts: Iterable[Iterable[str]]) -> None:
    texts = ("".join(f"{printable(line, 100_000)}\n" for line in part) for part in parts)
    print("\n".join(texts), end="", flush=True)


def _loader(place: Path, plugins: list[Path], firmware: list[str]) -> _Load:
    """Loads the run's scenario with overrides. It refuses at once one that cannot run again."""
    from orchestrator import folder
    from orchestrator.launch.listener import external_nodes
    from orchestrator.scenario import load_scenario, parse_firmware

    load = partial(
        load_scenario, place / folder.SCENARIO, plugins=plugins, firmware=parse_firmware(firmware)
    )
    if external := external_nodes(load({})):
        raise InputError(
            f"--try cannot run this scenario, as another program plays node {external[0]}: "
            "give the --set options to gt-tsch run"
        )
    return load


def _try(found: list["Finding"], stored: Mapping[str, Any], load: _Load) -> list[str]:
    from orchestrator import terminal
    from orchestrator.explain import trials
    from orchestrator.simulation import run

    changes, numbers = trials.changes_to_try(found), count(1)
    if not changes:
        return ["There is no change to try."]

    def rerun(overrides: Mapping[str, Any]) -> dict[str, Any]:
        title, scenario = f"Run {next(numbers)} of {len(changes) + 1}", load(overrides)
        with terminal.progress_bar(title, scenario.end_s, "s") as progress:
            return run(scenario, transport="inline", progress=progress)

    # Another version may have made the stored run, so "before" is run again too.
    before = rerun({})
    return list(trials.trial_lines(stored, before, trials.try_changes(changes, rerun)))
