"""Runs `gt-tsch conform`, and reads what it has written."""

import json

from typer.testing import CliRunner

from orchestrator import cli


def conform(out, *arguments):
    """Run the command in this process, and return its status and what it has printed."""
    words = ["conform", "--out", *map(str, (out, *arguments))]
    result = CliRunner().invoke(cli.build(), words, catch_exceptions=False)
    return result.exit_code, result.stdout


def results(out):
    return json.loads((out / "conformance.json").read_text())


def checks(out):
    """By id."""
    return {each["id"]: each for each in results(out)["checks"]}


def verdicts(out):
    return {id: each["verdict"] for id, each in checks(out).items()}
