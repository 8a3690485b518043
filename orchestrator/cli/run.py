"""`gt-tsch run`."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.options import Assignments, Plugins, ScenarioName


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
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier run in DIR.")] = False,
    timeout: Annotated[
        float,
        typer.Option(metavar="SECONDS", min=0, help="How long a node may stall; 0 is no limit."),
    ] = 15,
) -> None:
    """Run a scenario, and write its capture, log, summary and report.

    Example: gt-tsch run paper --set traffic.rate_ppm=165
    """
    from orchestrator import folder, terminal
    from orchestrator.runner import check_transport, run
    from orchestrator.scenario import load_scenario, parse_assignments

    overrides = parse_assignments(assignments or []) | ({} if seed is None else {"seed": seed})
    scenario = load_scenario(source, overrides, plugins=plugins or [])
    check_transport(scenario, transport)
    out = out or folder.claim_unused(Path("runs"), scenario.name)
    for warning in scenario.warnings:
        terminal.warn(warning)
    with terminal.progress_bar(scenario.name, scenario.end_s, "s") as advance:
        summary = run(
            scenario, out, transport=transport, overwrite=force, timeout_s=timeout, progress=advance
        )
    terminal.show_run(scenario, summary, out)
