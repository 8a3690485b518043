"""Help and usage errors, which old versions of Typer print wrongly or crash on."""

import pytest
from typer.testing import CliRunner

from orchestrator.cli import COMMANDS, build
from tests.support import gt_tsch


@pytest.mark.parametrize("name", [name.rstrip("_") for name in COMMANDS])
def test_help_shows_no_markup(name):
    result = CliRunner().invoke(build(), [name, "--help"])
    assert result.exit_code == 0 and "Options:" in result.output
    assert "\\[" not in result.output


@pytest.mark.parametrize(("words", "lacking"), [("run", "SCENARIO"), ("sweep paper", "--out")])
def test_a_missing_argument_is_named_without_a_traceback(words, lacking):
    result = gt_tsch(*words.split())
    assert result.returncode == 2 and "Traceback" not in result.stderr
    assert f"'{lacking}'" in result.stderr.splitlines()[-1]
