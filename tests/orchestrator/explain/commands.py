"""Runs the commands that read a run's folder, and cuts a folder short."""

from typer.testing import CliRunner

from orchestrator.cli import build
from tests.support import events


def call(*arguments):
    result = CliRunner().invoke(build(), list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0
    return result.output


def flat(text):
    return " ".join(text.split())


def cut(folder, at_s):
    """As an interrupted run leaves it: no summary, and half of the last line."""
    log = folder / "events.jsonl"
    kept = sum(event["t"] <= at_s for event in events(folder))
    lines = log.read_bytes().splitlines(keepends=True)
    log.write_bytes(b"".join(lines[:kept]) + lines[kept][:20])
    for name in ("summary.json", "timing.json", "report.html"):
        (folder / name).unlink()
