"""The tables of frames agree with the capture, and label what a behaviour did."""

import json
import tracemalloc
from collections import Counter

import pytest

import orchestrator
from channel_broker.capture import Capture
from orchestrator import InputError
from orchestrator.export import read_table
from tests.keys import KEYS
from tests.node_agent.routing.test_hooks import QUICK
from tests.release.kept import unpack
from tests.support import emulate, events, line, tshark

TIMES = {"discard": (50, 70), "rank": (70, 80), "dis_flood": (80, 90), "version": (90, 100)}
EVERY_BEHAVIOR = QUICK | {
    "topology": line(3),
    "duration_s": 70,
    "radio": {"prr": 0.9},
    "scheduler": {"name": "minimal", "minimal": {"thin_broadcasts": False}},
    "traffic": {"rate_ppm": 30},
    "behavior": [
        {"node": 2, "kind": kind, "start_s": start_s + 1, "stop_s": stop_s - 1}
        for kind, (start_s, stop_s) in TIMES.items()
    ],
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    place = tmp_path_factory.mktemp("frames")
    return place, emulate(EVERY_BEHAVIOR, out=place), orchestrator.load_results(place)


@pytest.mark.wire
def test_each_row_is_the_frame_that_wireshark_shows(run):
    fields = "frame.number frame.time_epoch wpan-tap.ch_num wpan-tap.data_length"
    shown = tshark(
        run[0] / "capture.pcap", *fields.split(), "icmpv6.rpl.dio.rank", "icmpv6.rpl.dio.version"
    )
    columns = ["frame", "time_s", "channel", "bytes", "rank", "version"]
    rows = run[2].frames[columns].fillna(-1).to_numpy().tolist()
    assert rows == [[float(cell or -1) for cell in row] for row in shown]


def test_frames_and_counts_add_up_to_the_summary(run):
    _, summary, results = run
    kinds = +Counter(summary["frames"])
    assert kinds.pop("total") == len(results.frames)
    assert Counter(results.frames.kind) == kinds
    assert results.counts[list(kinds)].sum().to_dict() == kinds
    assert results.frames.sender.notna().all()
    arrived = results.links.arrived.sum()
    assert kinds["ack"] == arrived > results.counts.data_received.sum() >= summary["delivered"]


def test_the_label_marks_what_the_manual_says(run):
    place, _, results = run
    frames = results.frames
    marked = dict(list(frames.groupby("behavior")))
    kinds = {name: set(rows.kind) for name, rows in marked.items()}
    assert kinds == {"discard": {"ack"}, "rank": {"dio"}, "version": {"dio"}, "dis_flood": {"dis"}}
    assert set(frames[frames.behavior.notna()].sender) == {2}
    drops = [e for e in events(place, "packet_dropped", "datagram_dropped") if e["node"] == 2]
    assert len(marked["discard"]) == sum(e["reason"] == "not_forwarded" for e in drops) > 5
    own = frames[frames.sender == 2]
    assert list(own[own["rank"] == 128].frame) == list(marked["rank"].frame)
    assert set(marked["version"].version) == {241}
    assert list(own[(own.kind == "dis") & (own.time_s > 50)].frame) == list(
        marked["dis_flood"].frame
    )


def test_counts_say_when_each_behaviour_ran(run):
    counts = run[2].counts
    ran = counts[counts.behavior.notna()]
    assert list(zip(ran.node, ran.time_s, ran.behavior, strict=True)) == [
        (2, at_s, kind) for kind, times in TIMES.items() for at_s in range(*times, 10)
    ]
    assert counts.labelled.sum() == run[2].frames.behavior.notna().sum()


def test_secured_dios_are_read_also_after_the_root_has_rebooted(tmp_path):
    changes = {"security": KEYS, "event": [{"at_s": 20.2, "action": "reboot", "node": 1}]}
    emulate(QUICK | {"topology": line(2), "duration_s": 1}, changes, tmp_path)
    frames = orchestrator.load_results(tmp_path).frames
    dios = frames[(frames.kind == "dio") & (frames.sender == 1)]
    assert set(dios["rank"]) == {128} and dios.time_s.max() > 21


def test_a_folder_of_a_release_has_the_table(tmp_path):
    results = orchestrator.load_results(unpack(tmp_path) / "run")
    assert len(results.frames) == results.summaries[0]["frames"]["total"]


def broadcasting(place, seconds):
    """A run's folder in which node 2 sends a frame every second."""
    scenario = {"topology": line(2), "warmup_s": 0, "duration_s": seconds, "drain_s": 0}
    orchestrator.load_scenario(scenario).save(place)
    with (place / "events.jsonl").open("w") as log, (place / "capture.pcap").open("wb") as file:
        capture = Capture(file)
        for t in range(seconds):
            number = capture.add(t * 10**6, t, 15, b"\1" * 20)
            print(
                json.dumps({"t": t + 1, "node": 2, "event": "tx", "frame": number, "kind": "dis"}),
                file=log,
            )
        capture.flush()
    return place


@pytest.mark.parametrize("name", ["frames", "counts"])
def test_ten_times_the_run_takes_the_same_memory(tmp_path, monkeypatch, name):
    monkeypatch.setattr("orchestrator.explain.stored_run.BATCH_BYTES", 2000)

    def peak(seconds):
        place = broadcasting(tmp_path / str(seconds), seconds)
        tracemalloc.start()
        try:
            rows = read_table(place, name).rows
            tracemalloc.reset_peak()
            assert sum(1 for _ in rows) >= seconds / 5
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(10)  # fills the caches
    assert peak(3000) < peak(300) + 10_000


def test_a_capture_that_is_cut_gives_its_whole_frames_and_a_missing_one_an_error(tmp_path):
    capture = broadcasting(tmp_path, 5) / "capture.pcap"
    capture.write_bytes(capture.read_bytes()[:-3])
    assert len(list(read_table(tmp_path, "frames").rows)) == 4
    capture.write_text("nothing")
    with pytest.raises(InputError, match="is not the capture"):
        read_table(tmp_path, "frames")
    capture.unlink()
    with pytest.raises(InputError, match=r"cannot read .*capture\.pcap"):
        read_table(tmp_path, "counts")
