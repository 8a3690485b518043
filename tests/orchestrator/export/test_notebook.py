"""A researcher's session in Python: real sweeps, from a class to a plot."""

import pytest

import orchestrator
from node_agent.schedulers.minimal import Minimal
from tests.manual import blocks, manual_page
from tests.support import line

pytestmark = pytest.mark.system


@pytest.fixture
def small_chains(tmp_path, monkeypatch):
    """A file of this name stands in for the bundled scenario, which takes far longer."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "chains").write_text(
        "warmup_s = 60\nduration_s = 10\ndrain_s = 5\ntsch.hopping = [15, 20, 25, 26, 11]\n"
        "traffic.rate_ppm = 30\n"
        "topology.nodes = [{id = 1, x = 0, y = 0, root = true}, {id = 2, x = 9, y = 0}]\n"
    )


def test_the_manuals_sweep_compares_with_its_baseline(small_chains, tmp_path):
    (code,) = blocks(manual_page("sweeps.md"), "python")
    exec(code, names := {})
    assert names["results"].differences[["tsch.queue", "runs"]].values.tolist() == [[4, 2]]
    assert (tmp_path / "queues" / "delay_ms.p99.pdf").exists()


def test_the_manuals_cdf_takes_ten_lines_at_most(small_chains, tmp_path):
    import matplotlib.pyplot as plt

    plt.switch_backend("pdf")
    code = next(code for code in blocks(manual_page("tables.md"), "python") if "ecdf" in code)
    assert len(code.splitlines()) <= 10
    exec(code, names := {})
    assert (tmp_path / "delay.pdf").read_bytes().startswith(b"%PDF")
    runs = names["results"].runs.groupby("scheduler.name")
    assert list(runs.size()) == [5, 5, 5]
    curves = {curve.get_label(): curve.get_xdata() for curve in plt.gca().lines}
    plt.close()
    assert {name: max(xs) for name, xs in curves.items()} == dict(runs["delay_ms.max"].max())


def test_a_class_is_swept_and_only_its_runs_follow_an_edit(tmp_path, capsys):
    def sweep(kind):
        scenario = {"topology": line(2), "warmup_s": 30, "duration_s": 5, "drain_s": 1}
        vary = {"scheduler.name": ["minimal", "mine"], "name": ["=1+1"]}
        options = {"overrides": {"tsch.hopping": [15, 20]}, "plugins": kind, "seeds": 1}
        return orchestrator.run_sweep(scenario, tmp_path, vary=vary, **options)

    class Mine(Minimal):
        name = "mine"

    assert list(sweep(Mine).runs.joined) == [2, 2]

    class Mine(Minimal):
        name = "mine"

        def advertises(self):
            return False

    results = sweep(Mine)
    assert "Reusing 1 of 2 runs" in capsys.readouterr().err
    assert list(results.runs.joined) == [2, 1]
    assert results.nodes[["scheduler.name", "name", "node"]].values.tolist() == [
        [name, "=1+1", node] for name in ("minimal", "mine") for node in (1, 2)
    ]
