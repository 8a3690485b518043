import statistics

import pytest

from tests.invariants import assert_clean_capture, assert_one_fate
from tests.support import emulate, reference

pytestmark = pytest.mark.system


@pytest.mark.wire
@pytest.mark.parametrize(("rate", "seed"), [(30, 1), (75, 2), (120, 3), (165, 4)])
def test_the_papers_network_forms_and_delivers(rate, seed, tmp_path):
    summary = emulate("paper", {"traffic.rate_ppm": rate, "seed": seed}, tmp_path)
    assert summary["generated"] == 12 * 10 * rate
    assert summary["joined"] == 14
    assert max(node["joined_s"] for node in summary["per_node"]) < 600
    assert summary["pdr"] >= 0.98
    assert summary["delay_ms"]["mean"] < 300
    assert_one_fate(summary, tmp_path)
    assert_clean_capture(summary, tmp_path)


def test_the_game_cuts_delay_by_15_percent_for_at_most_8_percent_more_duty_cycle():
    short = {"traffic.rate_ppm": 75, "seed": 101, "warmup_s": 200, "duration_s": 300}
    off, on = (emulate("paper", short | {"scheduler.gt-tsch.game": g}) for g in (False, True))
    assert on["delay_ms"]["mean"] <= 0.85 * off["delay_ms"]["mean"]
    assert on["duty_cycle_pct"] <= 1.08 * off["duty_cycle_pct"]
    assert on["pdr"] >= off["pdr"]


@pytest.mark.parametrize(
    ("variant", "rate"), [("rb8", 30), ("rb8", 75), ("sb8", 120), ("rb8burst", 120)]
)
def test_orchestra_agrees_with_contiki_ng_in_cooja(variant, rate):
    rows = [
        r
        for r in reference("orchestra-cooja.csv")
        if (r["variant"], r["rate_ppm"]) == (variant, str(rate))
    ]
    cooja = {
        key: statistics.mean(float(row[key]) for row in rows)
        for key in ("pdr", "delay_ms", "duty_cycle_pct")
    }
    ours = emulate(
        "chains",
        {
            "traffic.rate_ppm": rate,
            "tsch.guard_us": 3000,
            "tsch.burst": 32 if variant == "rb8burst" else 0,
            "scheduler.orchestra.mode": "sender" if variant == "sb8" else "receiver",
        },
    )
    assert ours["pdr"] == pytest.approx(cooja["pdr"], abs=0.03)
    assert ours["duty_cycle_pct"] == pytest.approx(cooja["duty_cycle_pct"], rel=0.15)
    assert ours["delay_ms"]["mean"] == pytest.approx(cooja["delay_ms"], rel=0.15)


def test_minimal_without_its_rules_on_broadcasts_collapses_as_contiki_ng_does_in_cooja():
    rows = reference("minimal-cooja.csv")
    cooja = [float(row["pdr"]) for row in rows if row["case"] == "grid-min7-2"]
    scenario = {
        "topology": {"kind": "grid", "rows": 5, "columns": 5, "spacing_m": 30, "roots": [13]},
        "radio": {"range_m": 50, "interference_m": 100},
        "rpl": {"dao_targets": 1},
        "traffic": {"rate_ppm": 2},
        "scheduler": {"name": "minimal", "minimal": {"thin_broadcasts": False}},
    }
    ours = statistics.mean(emulate(scenario, {"seed": seed})["pdr"] for seed in (1, 2))
    assert min(cooja) <= ours <= max(cooja)
