"""A plug-in's figures reach the summary, the terminal, the page and the tables."""

import math

import pytest

import orchestrator
from node_agent.base.metrics import Measuring
from orchestrator import terminal
from orchestrator.results.metrics import Metrics
from tests.manual import blocks, manual_page
from tests.support import digests, emulate, events, line

SMALL = {
    "topology": line(3),
    "warmup_s": 40,
    "duration_s": 10,
    "drain_s": 2,
    "tsch": {"hopping": [15, 20]},
    "radio": {"prr": 0.8},
    "traffic": {"rate_ppm": 60},
    "scheduler": {"name": "watched"},
}


@pytest.fixture(scope="module")
def plugin(tmp_path_factory):
    path = tmp_path_factory.mktemp("plugin") / "watched.py"
    path.write_text(
        next(c for c in blocks(manual_page("plugins.md"), "python") if "class Watched" in c)
    )
    return path


@pytest.fixture(scope="module")
def run(plugin):
    return plugin.parent / "run", emulate(SMALL, out=plugin.parent / "run", plugins=plugin)


class Node(Measuring):
    def __init__(self, id, metrics):
        self._log = lambda event, **fields: metrics.add({"node": id, "event": event, **fields})


def test_counts_add_up_and_samples_are_pooled_over_the_nodes():
    import numpy

    metrics = Metrics()
    assert metrics.summary() == metrics.summary(1) == {}
    one, two = Node(1, metrics), Node(2, metrics)
    one.count("asked")
    two.count("asked", numpy.int64(4))
    two.count("asked", True)
    for node, value in ((one, -1), (one, 2), (two, numpy.float32(6.5))):
        node.measure("wait", value)
    wait = {"count": 3, "mean": 2.5, "min": -1, "max": 6.5}
    assert metrics.summary() == {"metrics": {"asked": 6, "wait": wait}}
    own = {"count": 2, "mean": 0.5, "min": -1, "max": 2}
    assert metrics.summary(1) == {"metrics": {"asked": 1, "wait": own}}
    assert metrics.summary(3) == {"metrics": {}}
    two.measure("asked", 2)
    assert metrics.summary()["metrics"]["asked"] == {"count": 4, "mean": 2, "min": 1, "max": 4}


@pytest.mark.parametrize(
    ("name", "value"),
    [("a.b", 1), ("../a", 1), ("=a", 1), ("", 1), (3, 1)]
    + [("a", value) for value in (math.nan, math.inf, 10**30, "1", None, [1])],
)
def test_a_bad_name_or_value_is_refused_at_the_call(name, value):
    with pytest.raises(ValueError, match="metric"):
        Node(1, Metrics()).measure(name, value)


def test_the_manuals_plugin_counts_what_the_broker_saw(run):
    place, summary = run
    unicasts = [event for event in events(place, "tx") if "outcome" in event]
    failed = [event["node"] for event in unicasts if event["outcome"] != "acked"]
    assert summary["metrics"]["unacked"] == len(failed) > 0
    assert summary["metrics"]["queue"]["count"] == len(unicasts)
    nodes = orchestrator.load_results(place).nodes
    assert list(nodes["metrics.unacked"]) == [failed.count(node) for node in (1, 2, 3)]


def test_the_page_and_the_terminal_show_them(run, plugin, capsys):
    place, summary = run
    terminal.show_run(orchestrator.load_scenario(SMALL, plugins=plugin), summary, place)
    total, queue = summary["metrics"]["unacked"], summary["metrics"]["queue"]
    page, shown = (place / "report.html").read_text(), capsys.readouterr().out
    assert f"<td>unacked</td><td>{total}</td>" in page and f"unacked: {total}\n" in shown
    for text in (page, shown):
        assert f"from {queue['min']} to {queue['max']}, in {queue['count']} samples" in text


@pytest.mark.system
def test_a_sweep_with_a_process_per_node_tabulates_and_plots_them(run, plugin, tmp_path):
    place, summary = run
    options = {"plugins": plugin, "seeds": 1, "keep": True, "transport": "zmq"}
    results = orchestrator.run_sweep(SMALL, tmp_path, **options)
    assert [digests(kept) for kept in tmp_path.glob("runs/*")] == [digests(place)]
    assert results.means["metrics.queue.mean"][0] == summary["metrics"]["queue"]["mean"]
    assert results.nodes["metrics.unacked"].sum() == summary["metrics"]["unacked"]
    drawn = {path.name for path in tmp_path.glob("metrics.*.pdf")}
    assert drawn == {"metrics.unacked.pdf", "metrics.queue.mean.pdf"}
