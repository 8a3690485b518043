"""What the page keeps of a run: right, and of a size that the run's length does not decide."""

import json

from orchestrator import load_scenario
from orchestrator.report import history
from orchestrator.report.history import History
from orchestrator.report.series import BINS, Series, delay_histogram
from orchestrator.results import Results
from tests.orchestrator.report.pages import adopts
from tests.support import line


def empty_results(**keys):
    return Results(load_scenario({"topology": line(2), "warmup_s": 0, "drain_s": 0, **keys}))


def schedule(t, slots):
    cell = {"channel": 1, "kind": "data", "tx": True, "rx": False, "shared": False, "neighbor": 1}
    cells = [{**cell, "slotframe": 0, "slot": slot} for slot in slots]
    return {"t": t, "node": 2, "event": "schedule", "slotframe": 0, "length": 100, "cells": cells}


def test_history_stays_within_its_budget_and_keeps_the_last_state(monkeypatch):
    monkeypatch.setattr(history, "LARGEST_BUDGET", 2000)
    kept = History(results := empty_results(duration_s=5000))
    results.add(schedule(t, [t % 100]) for t in range(5000))
    track = kept.data()["tracks"][2]["cells0"]
    assert 2000 / 2 - 100 < len(track) * (history.ENTRY_COST + 6) <= 2000
    assert all(packed[:2] == [100, t % 100] for t, packed in track)
    assert track[-1][0] == 4999


def test_a_restless_schedule_costs_the_map_no_change(monkeypatch):
    monkeypatch.setattr(history, "LARGEST_BUDGET", 2000)
    kept = History(results := empty_results(duration_s=5000))
    results.add(schedule(t, [t % 100]) for t in range(1000))
    results.add([adopts(1000, 2, 1), adopts(1000.015, 2, None)])
    data = kept.data()
    assert data["tracks"][2]["parent"] == [(1000, [1]), (1000.015, [None])]
    assert data["steps"]["map"] == 0 < data["steps"]["schedule"]


def test_only_the_first_and_last_decisions_are_kept():
    kept = History(results := empty_results())
    results.add({"t": t, "node": 2, "event": "gt_game", "x": float("inf")} for t in range(500))
    games = json.loads(json.dumps(kept.data()["games"][2], allow_nan=False))
    assert games["total"] == 500
    assert [game["t"] for game in games["kept"]] == [*range(60), *range(440, 500)]


def test_a_collision_is_put_in_its_cell():
    kept = History(results := empty_results())
    # ASN 107 is slot 7. With offset 1 it uses item 108 % 8 = 4 of the hopping sequence: 19.
    frame = {"t": 2, "node": 2, "event": "tx", "asn": 107, "channel": 19, "cell": "data", "to": 1}
    frame["kind"] = "data"
    results.add(
        [schedule(1, [3, 7]), {**frame, "outcome": "collision"}, {**frame, "outcome": "acked"}]
    )
    assert kept.data()["collisions"] == [
        [history.TX, 2, 0, 7, 1, 1, 2],
        [history.RX, 1, 0, 7, 1, 1, 2],
    ]


def test_queue_lengths():
    series = Series(results := empty_results(duration_s=BINS))
    steps = [
        (0.1, "packet_received", None),
        (0.2, "packet_received", None),
        (0.3, "packet_received", None),
        (0.3, "packet_dropped", "queue_full"),
        (2.5, "packet_sent", None),
        (4.5, "packet_dropped", "retries"),
    ]
    results.add(
        {"t": t, "node": 2, "event": kind, "packet": "3:0", "reason": why} for t, kind, why in steps
    )
    assert series.data()["nodes"][2]["queue"] == [2, 2, 2, 1, 1] + [0] * (BINS - 5)


def test_the_histogram_counts_every_packet():
    bars = delay_histogram([1, 12, 13, 300, 99_000], p99_ms=300)
    assert bars["width"] == 10
    assert {n: count for n, count in enumerate(bars["counts"]) if count} == {
        0: 1,
        1: 2,
        30: 1,
        38: 1,
    }
