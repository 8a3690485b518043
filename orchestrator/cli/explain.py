"""`gt-tsch explain`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    place: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")],
    node: Annotated[
        int | None,
        typer.Option(metavar="ID", help="How this node joined; its parents, cells and losses."),
    ] = None,
    packet: Annotated[
        str | None, typer.Option(metavar="ORIGIN:SEQ", help="Follow this packet hop by hop.")
    ] = None,
) -> None:
    """Say what went wrong in a run and why, or tell the story of a node or a packet.

    Example: gt-tsch explain runs/paper --packet 11:3
    """
    from orchestrator.explain import telling
    from orchestrator.explain.packet import packet_name
    from orchestrator.explain.recording import Recording
    from orchestrator.inputs.text import printable

    name = None if packet is None else packet_name(packet)
    run = Recording(place)
    parts = []
    if node is not None:
        parts.append(list(telling.tell_node(run, node)))
    if name is not None:
        parts.append(list(telling.tell_packet(Recording(place) if parts else run, name)))
    parts = parts or [list(telling.tell_findings(run, place))]
    if run.partial:
        parts.insert(0, [run.partial])
    print("\n\n".join("\n".join(printable(line, 100_000) for line in part) for part in parts))
