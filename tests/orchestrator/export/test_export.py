"""The tables add up to the summary, stream, and keep text as text."""

import csv
import io
import json
import sys
import tracemalloc
from collections import Counter

import pytest

import orchestrator
from orchestrator import InputError, cli
from orchestrator.export import read_table
from orchestrator.results.ledger import SETTLED, Ledger
from tests.release.kept import unpack
from tests.support import emulate, events, line

# Lossy and overloaded, with a reboot and no time to drain: every kind of fate occurs.
ROUGH = {
    "warmup_s": 60,
    "duration_s": 30,
    "drain_s": 0,
    "topology": line(4),
    "tsch": {"hopping": [15, 20], "max_retries": 1},
    "radio": {"prr": 0.8},
    "traffic": {"rate_ppm": 200, "reply": True},
    "scheduler": {"name": "orchestra", "orchestra": {"eb": 7, "unicast": 11, "common": 5}},
    "event": [{"at_s": 80, "action": "reboot", "node": 3}],
}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """The release's folders, and `rough`."""
    place = unpack(tmp_path_factory.mktemp("folders"))
    emulate(ROUGH, out=place / "rough")
    return place


@pytest.fixture(params=["rough", "run"])
def finished(home, request):
    """The tables of a run, and the summary that the run itself wrote."""
    place = home / request.param
    return orchestrator.load_results(place), json.loads((place / "summary.json").read_text())


def export(capsys, *words):
    capsys.readouterr()
    cli.build()(["export", *map(str, words)], standalone_mode=False)
    return list(csv.DictReader(io.StringIO(capsys.readouterr().out)))


def fates(summary):
    return +Counter(summary["dropped"] | {key: summary[key] for key in ("delivered", "in_flight")})


def test_packets_add_up_to_the_summary(finished):
    results, summary = finished
    packets = results.packets
    up, down = (packets[packets.flow == name] for name in ("traffic", "reply"))
    assert packets.packet.is_unique and len(up) + len(down) == len(packets)
    assert Counter(up.fate) == fates(summary) and Counter(down.fate) == fates(summary["downward"])
    assert up.delay_ms.mean() == pytest.approx(summary["delay_ms"]["mean"], abs=1e-3)
    assert up.delay_ms.max() == summary["delay_ms"]["max"]
    for node in summary["per_node"]:
        assert Counter(up[up.lost_at == node["id"]].fate) == node["dropped"]
    there = up.set_index(up.packet + "r").delay_ms
    round_trips = there + down.set_index("packet").delay_ms
    assert round_trips.mean() == pytest.approx(summary["downward"]["rtt_ms"]["mean"], abs=2e-3)


def test_hops_and_ends_are_those_of_a_line(home):
    packets = orchestrator.load_results(home / "rough").packets
    assert {"delivered", "in_flight", "retries", "queue_full", "node_killed"} <= set(packets.fate)
    ends = packets.lost_at.fillna(packets.destination)
    settled = packets.fate != "in_flight"
    assert (packets.hops == (packets.origin - ends).abs())[settled].all()
    assert set(packets[packets.fate == "delivered"].hops) == {1, 2, 3}
    named = packets.packet.str.partition(":")[0].astype(int)
    assert (packets.destination == named.where(packets.flow == "reply", 1)).all()


def test_nodes_and_series_add_up_to_the_summary(finished):
    results, summary = finished
    nodes, series = results.nodes.set_index("node"), results.series
    for row in summary["per_node"]:
        for key in ("generated", "delivered"):
            assert nodes[key][row["id"]] == series[series.node == row["id"]][key].sum() == row[key]
        assert nodes.duty_cycle_pct[row["id"]] == row["duty_cycle_pct"]
    for table in (nodes, series):
        assert table.dropped.sum() == sum(summary["dropped"].values())
        mean_ms = (table.delay_ms * table.delivered).sum() / summary["delivered"]
        assert mean_ms == pytest.approx(summary["delay_ms"]["mean"], abs=2e-3)
    assert series.time_s.min() == 60 and 0 < series.queue.max() <= 8


def test_links_add_up_to_the_summary(finished):
    results, summary = finished
    links, frames = results.links, summary["frames"]
    assert links.frames.sum() == frames["total"] - frames["ack"]
    assert 0 < links.acked.sum() < links.arrived.sum() == frames["ack"]
    pairs = links.dropna(subset="receiver")
    assert ((pairs.sender - pairs.receiver).abs() == 1).all()
    assert set(pairs.prr) in ({0.8}, {0.9})


def test_an_interrupted_run_gives_its_packets_and_a_warning(home, capsys):
    results = orchestrator.load_results(home / "interrupted")
    made = [event["packet"] for event in events(home / "interrupted", "packet_generated")]
    assert set(results.packets.packet) == set(made) != set()
    assert "This run is partial" in capsys.readouterr().err
    assert results.summaries[0]["generated"] == sum(results.packets.flow == "traffic")


def test_the_sweep_of_the_release_opens_whole(home):
    results = orchestrator.load_results(home / "sweep")
    runs, keys = results.runs, ["traffic.rate_ppm", "seed"]
    assert runs[keys].values.tolist() == [[30, 1], [30, 2], [60, 1], [60, 2]]
    delays = results.packets.query("flow == 'traffic'").groupby(keys).delay_ms.mean()
    assert list(delays) == pytest.approx(list(runs.delay_ms), abs=1e-3)
    assert [summary["delay_ms"]["mean"] for summary in results.summaries] == list(runs.delay_ms)
    for table in (results.nodes, results.series):
        assert list(table.groupby(keys).generated.sum()) == [30, 30, 60, 60]
    assert len(results.links.groupby(keys)) == 4 and list(results.means.runs) == [2, 2]


def test_a_sweep_that_the_release_left_without_tables_is_named_as_such(tmp_path):
    for table in unpack(tmp_path).glob("sweep/*.csv"):
        table.unlink()
    with pytest.raises(InputError, match="run its command again"):
        read_table(tmp_path / "sweep", "packets")


@pytest.mark.parametrize("name", ["packets", "nodes", "links", "series"])
def test_the_command_prints_the_same_table(home, capsys, name):
    rows = export(capsys, home / "run", "--table", name)
    frame = getattr(orchestrator.load_results(home / "run"), name)
    assert list(rows[0]) == list(frame) and len(rows) == len(frame)
    assert [row[frame.columns[0]] for row in rows] == list(map(str, frame.iloc[:, 0]))


def logged(place, packets, **fields):
    """A run's folder in which node 2 makes a packet every second, and loses every other one."""
    scenario = {"topology": line(2), "warmup_s": 0, "duration_s": packets, "drain_s": 0}
    orchestrator.load_scenario(scenario).save(place)
    with (place / "events.jsonl").open("w") as log:

        def write(node, kind, /, **more):
            event = {"t": t, "node": node, "event": kind, "packet": f"2:{t}", **more}
            print(json.dumps(event), file=log)

        for t in range(packets):
            write(2, "packet_generated", born=t, **fields)
            if t % 2:
                write(2, "packet_dropped", reason="retries")
            else:
                write(2, "tx", kind="data", to=1, outcome="acked")
                write(1, "packet_received", sender=2)
                write(1, "packet_delivered")
                write(2, "packet_sent", to=1)
    return place


@pytest.mark.parametrize("name", ["packets", "nodes", "links", "series"])
def test_ten_times_the_run_takes_the_same_memory(tmp_path, monkeypatch, name):
    monkeypatch.setattr("orchestrator.explain.stored_run.BATCH_BYTES", 2000)

    def peak(packets):
        place = logged(tmp_path / str(packets), packets)
        tracemalloc.start()
        try:
            rows = read_table(place, name).rows
            kept = tracemalloc.get_traced_memory()[0]
            assert sum(1 for _ in rows) >= 2
            return kept, tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(10)  # fills the caches
    # A delay kept for each packet that arrives would be 36 kB more.
    for short, long in zip(peak(1000), peak(10_000), strict=True):
        assert long < short + 20_000


def test_a_name_that_begins_like_a_formula_stays_text(tmp_path, capsys):
    place = logged(tmp_path, 1, flow="=1+1")
    assert [row["flow"] for row in export(capsys, place)] == ["'=1+1"]
    assert list(orchestrator.load_results(place).packets.flow) == ["=1+1"]


@pytest.mark.parametrize(
    ("folder", "name", "cause"),
    [
        ("run", "pakets", "choose from packets, nodes"),
        ("run", "means", "only a sweep"),
        ("nowhere", "packets", "there is no"),
        (".", "packets", "not a run's folder"),
    ],
)
def test_bad_input_is_named(home, capsys, folder, name, cause):
    with pytest.raises(InputError, match=cause):
        export(capsys, home / folder, "--table", name)
    assert not capsys.readouterr().out


def test_without_pandas_only_the_frames_are_missing(home, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "pandas", None)
    results = orchestrator.load_results(home / "run")
    assert results.summaries[0]["generated"] == 30 and export(capsys, home / "run")
    with pytest.raises(InputError, match=r"gt-tsch\[pandas\]"):
        _ = results.packets


def test_an_inferred_loss_that_is_taken_back_gives_one_fate(monkeypatch):
    monkeypatch.setattr("orchestrator.results.ledger.RECALLED", 2)
    seen = []
    ledger = Ledger({SETTLED: [seen.append]}, inferring=True)

    def log(step, node, packet, **fields):
        ledger.steps[f"packet_{step}"]({"t": 5, "node": node, "packet": packet, **fields})

    for name in ("2:0", "2:1", "2:2"):
        log("generated", 2, name, born=0)
        log("dropped", 2, name, reason="not_sent")
    log("found", 2, "2:1")
    log("received", 1, "2:1", sender=2)
    log("delivered", 1, "2:1")
    assert [(p.name, p.outcome, p.hops.get(p.node, 0)) for p in (*seen, *ledger.unsettled())] == [
        ("2:0", "not_sent", 0),
        ("2:1", "delivered", 1),
        ("2:2", "not_sent", 0),
    ]
