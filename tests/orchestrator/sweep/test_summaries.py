"""What a sweep makes of whole summaries: columns, plots and differences. No run is made."""

import csv
import math
import tomllib

import pytest

import orchestrator
from orchestrator import InputError
from orchestrator.sweep import local, plots
from orchestrator.sweep.job import Outcome
from orchestrator.sweep.measures import MEASURES, file_stem
from tests.orchestrator.sweep.bench import made_up
from tests.support import line

LINES = {"scheduler.name": ["minimal", "msf"], "tsch.queue": [4, 8]}
DRAW = plots.write_plots


def pretended(name, queue, seed):
    """Seeds differ by hundreds, and within a seed MSF is `queue + seed` above the other."""
    number = 100 * seed + (queue + seed) * (name == "msf")
    node = {"id": 5, "root": False, "joined_s": 1, "charge_mc": -number}
    return made_up(
        number,
        delay_ms={"mean": number, "p95": 2 * number},
        dropped={"retries": 6} if seed == 1 else {},
        per_node=[node],
        faults=[{"recovered_s": seed}],
        **({"metrics": {"asked": 3, "wait": {"count": 2, "mean": 0.5}}} if name == "msf" else {}),
    )


class Sweeper:
    def __init__(self, out):
        self.out, self.made, self.stop_after = out, 0, None

    def __call__(self, **options):
        options = {"vary": LINES, "seeds": 3, **options}
        return orchestrator.run_sweep({"topology": line(2)}, self.out, **options)

    def execute(self, _, jobs):
        for index, job in enumerate(jobs):
            if self.made == self.stop_after:
                raise KeyboardInterrupt
            self.made += 1
            saved = tomllib.loads(job.files["scenario.toml"].decode())
            summary = pretended(saved["scheduler"]["name"], saved["tsch"]["queue"], saved["seed"])
            yield index, Outcome(summary, "", {})

    def column(self, file, key):
        with (self.out / file).open() as table:
            return [float(row[key]) if row[key] else None for row in csv.DictReader(table)]


@pytest.fixture
def sweep(tmp_path, monkeypatch):
    """Only the plots beyond the usual nine are really drawn."""

    def draw(files, *rest):
        for path in (path for key in MEASURES for path in files[key]):
            path.write_text("drawn")
        if sweeper.draws:
            DRAW({key: paths for key, paths in files.items() if key not in MEASURES}, *rest)

    sweeper = Sweeper(tmp_path / "out")
    sweeper.draws = False
    monkeypatch.setattr(local, "run_locally", sweeper.execute)
    monkeypatch.setattr(plots, "write_plots", draw)
    return sweeper


def test_every_summary_is_kept_whole_in_the_order_of_the_rows(sweep):
    results = sweep()
    rows = results.runs[[*LINES, "seed"]].itertuples(index=False)
    assert results.summaries == [pretended(*row) for row in rows] and len(results.runs) == 12


def test_every_number_is_a_column_and_a_missing_count_is_zero(sweep):
    sweep()
    assert sweep.column("means.csv", "delay_ms.p95") == [400, 400, 412, 420]
    assert sweep.column("means.csv", "dropped.retries") == [2] * 4
    assert sweep.column("means.csv", "metrics.asked") == [0, 0, 3, 3]
    assert sweep.column("means.csv", "metrics.wait.mean") == [None, None, 0.5, 0.5]


@pytest.mark.system
def test_any_number_is_plotted_with_no_run_repeated(sweep, capsys):
    sweep()
    sweep.draws = True
    sweep(plot=["per_node.5.charge_mc", "faults.0.recovered_s", "delay_ms.p59"])
    assert sweep.made == 12
    assert sweep.column("means.csv", "per_node.5.charge_mc") == [-200, -200, -206, -210]
    assert sweep.column("means.csv", "faults.0.recovered_s") == [2] * 4
    page, said = (sweep.out / "report.html").read_text(), capsys.readouterr()
    labels = {"per_node.5.charge_mc": "Charge, node 5", "metrics.wait.mean": "Mean wait"}
    for key, label in (labels | {"metrics.asked": "Asked"}).items():
        assert label in (sweep.out / f"{key}.svg").read_text() and label in said.out
        assert f'alt="{label}' in page
    pdf = (sweep.out / "per_node.5.charge_mc.pdf").read_bytes()
    assert pdf.startswith(b"%PDF") and b"/Type3" not in pdf and b"CreationDate" not in pdf
    assert "\N{MINUS SIGN}200" in (sweep.out / "per_node.5.charge_mc.svg").read_text()
    assert 'no run has a number "delay_ms.p59" to plot; the nearest is delay_ms.p95' in said.err
    sweep.draws = False
    sweep()
    assert not list(sweep.out.glob("per_node*"))


def test_a_plots_file_stays_in_the_folder_whatever_its_name():
    stems = [file_stem(key) for key in ("flows.a/b.pdr", "flows.a b.pdr", "../x", "x" * 300)]
    assert len(set(stems)) == 4
    assert all("/" not in stem and stem[0] != "." and len(stem) < 200 for stem in stems)


def test_differences_are_paired_by_seed_and_by_the_other_keys(sweep, capsys):
    table = sweep(baseline={"scheduler.name": "minimal"}).differences
    assert table[[*LINES, "runs", "delay_ms"]].values.tolist() == [
        ["msf", 4, 3, 6],
        ["msf", 8, 3, 10],
    ]
    # The differences are 1 apart, so their deviation is 1; the table's t for 2 degrees is 4.303.
    assert list(table["delay_ms_ci95"]) == pytest.approx([4.303 / math.sqrt(3)] * 2, abs=1e-3)
    assert list(table["metrics.asked"]) == [3, 3]
    assert "6.0 ± 2.5" in capsys.readouterr().out
    assert 'href="differences-delay_ms.pdf"' in (sweep.out / "report.html").read_text()
    results = sweep()
    assert not list(sweep.out.glob("differences*"))
    with pytest.raises(InputError, match="no baseline"):
        _ = results.differences


def test_a_pdf_of_the_user_is_left_alone(sweep, capsys):
    sweep.out.mkdir()
    (sweep.out / "pdr.pdf").write_text("mine")
    for seeds in (1, 2):
        sweep(seeds=seeds)
    assert (sweep.out / "pdr.pdf").read_text() == "mine"
    assert capsys.readouterr().err.count("is not a sweep's") == 2
    sweep(force=True)
    assert (sweep.out / "pdr.pdf").read_text() == "drawn"


def test_an_interrupted_sweep_shows_what_has_finished_and_no_stale_plot(sweep, capsys):
    sweep(seeds=1)
    sweep.stop_after = 9
    with pytest.raises(KeyboardInterrupt):
        sweep(baseline={"scheduler.name": "minimal"})
    assert sweep.column("means.csv", "runs") == [3, 3, 2, 1]
    assert sweep.column("differences.csv", "delay_ms") == [5.5, 9]
    assert "it has 9 of 12 runs" in (sweep.out / "report.html").read_text()
    assert not list(sweep.out.glob("pdr.*"))
    results = orchestrator.load_results(sweep.out)
    assert len(results.runs) == len(results.summaries) == 9
    assert "it has 9 of 12 runs" in capsys.readouterr().err


def test_packets_need_the_runs_to_be_kept(sweep):
    with pytest.raises(InputError, match="keep=True"):
        _ = sweep().packets


def test_values_may_come_from_numpy_or_a_range(sweep):
    import numpy

    results = sweep(vary={"tsch.queue": numpy.arange(4, 6), "tsch.burst": range(1)}, seeds=1)
    assert list(results.runs["tsch.queue"]) == [4, 5]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"vary": {"scheduler.name": "msf"}}, "a list of values"),
        ({"vary": {"tsch.queue": 4}}, "a list of values"),
        ({"vary": {"tsch.queue": []}}, "no values"),
        ({"vary": {"tsch.queue": [4, 4.0]}}, "twice"),
        ({"vary": {"tsch.queue": [object()]}}, "must be a number"),
        ({"vary": {"seed": [1, 2]}}, "seeds=N"),
        ({"vary": ["tsch.queue=4,8"]}, "vary must be a dict"),
        ({"baseline": "msf"}, "baseline must be a dict"),
        ({"seeds": 0}, "at least 1"),
        ({"seeds": [1, 2]}, "whole number"),
        ({"jobs": 0}, "at least 1"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(sweep, options, cause):
    with pytest.raises(InputError, match=cause):
        sweep(**options)
    assert not sweep.out.exists()
