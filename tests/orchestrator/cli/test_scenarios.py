from typer.testing import CliRunner

from orchestrator.cli import build


def test_lists_each_bundled_scenario_with_a_description():
    lines = CliRunner().invoke(build(), ["scenarios"]).stdout.splitlines()
    assert [line.split()[0] for line in lines] == ["chains", "grid", "large", "paper"]
    assert "14 nodes" in lines[-1]
