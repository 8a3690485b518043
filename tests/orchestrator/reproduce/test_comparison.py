"""The comparison of the schedulers: its rules for tuning and searching, and its write-up."""

import csv
import json

import pytest

from orchestrator import InputError, Simulation, load_scenario
from orchestrator.reproduce.comparison import ladder, parts, tuning, writeup
from orchestrator.reproduce.comparison.stages import Comparison
from orchestrator.reproduce.comparison.tuning import PLUS, SCHEDULERS, Trial
from orchestrator.reproduce.experiments import choose, choose_parts
from orchestrator.sweep.means import Group
from tests.support import gt_tsch

MSF = "scheduler.msf.slotframe"
USUAL = {"pdr": 1, "delay_ms": 100, "duty_cycle_pct": 3, "undelivered": 10, "joined": 14}


def groups(rate, **changed):
    """Three seeds of each scheduler, with the usual figures but for the given lists."""
    return [
        Group(
            (rate, name),
            {
                201 + n: USUAL
                | {k: v[n] for k, v in changed.get(name.replace("-", "_"), {}).items()}
                for n in range(3)
            },
        )
        for name in SCHEDULERS
    ]


def first_round(changes):
    return [Trial(*each, 1, 5) for each in tuning.candidates(0, [], changes).values()]


@pytest.mark.parametrize(
    ("means", "chosen"),
    [
        ([(0.90, 2), (0.99, 6), (0.95, 4)], 1),
        ([(1.0, 6), (0.999, 4), (0.9989, 2)], 1),
        ([(1.0, 6), (1.0, 5), (1.0, 3)], 2),
    ],
)
def test_tuning_takes_most_delivered_and_of_ties_the_lowest_duty_cycle(means, chosen):
    trials = [Trial("msf", {MSF: n}, *each) for n, each in enumerate(means)]
    assert tuning.best([Trial("alice", {}, 1, 0), *trials], "msf") is trials[chosen]


def test_the_second_round_starts_from_the_best_of_the_first():
    trials = [t._replace(pdr=0.5) if t.settings.get(MSF, 11) != 11 else t for t in first_round({})]
    second = [each for name, each in tuning.candidates(1, trials, {}).values() if name == "msf"]
    assert second and all(each[MSF] == 11 and len(each) > 1 for each in second)


def test_a_key_that_the_user_sets_is_not_tuned():
    changes = {MSF: 101, "tsch.max_be": 4}
    trials = first_round(changes)
    assert [trial.settings for trial in trials if trial.scheduler == "msf"] == [{}]
    assert "msf" not in [name for name, _ in tuning.candidates(1, trials, changes).values()]


def test_every_candidate_is_a_valid_scenario():
    trials = first_round({})
    for name, settings in [*(t[:2] for t in trials), *tuning.candidates(1, trials, {}).values()]:
        assert load_scenario("paper", {"scheduler.name": name, **settings}).scheduler == name


@pytest.mark.parametrize("capacity", [0, *ladder.RATES])
def test_the_ladder_finds_any_capacity_in_three_more_rates(capacity):
    pdrs = {rate: 0.99 if rate <= capacity else 0.989 for rate in parts.GRID.rates}
    while rate := ladder.next_rate(pdrs):
        pdrs[rate] = 0.99 if rate <= capacity else 0.989
    assert ladder.highest(pdrs) == capacity and len(pdrs) <= 5


def test_a_rate_does_not_count_if_a_lower_one_fails():
    assert (ladder.highest({1: 0.98, 10: 1}), ladder.next_rate({1: 0.98, 10: 1})) == (0, None)


def test_the_busiest_child_has_most_descendants_not_most_children():
    tree = {1: (None, 0), 2: (1, 1), 3: (1, 1), 4: (2, 2), 5: (2, 2), 6: (3, 2), 7: (6, 3)}
    tree |= {8: (7, 4), 9: (10, None), 10: (9, None)}
    nodes = [{"id": id, "parent": parent, "hops": hops} for id, (parent, hops) in tree.items()]
    assert parts.busiest_child({"per_node": nodes}) == 3
    assert parts.busiest_child({"per_node": nodes[:7]}) == 2
    assert parts.busiest_child({"per_node": nodes[:1]}) is None


def test_losses_are_listed_best_first_and_starred_if_significant():
    light = groups(30, msf={"delay_ms": [50, 150, 70]}, alice={"delay_ms": [79, 80, 81]})
    heavy = groups(
        165,
        gt_tsch_plus={"pdr": [0.9, 0.9, 0.9]},
        **{name.replace("-", "_"): {"pdr": [0.8] * 3} for name in SCHEDULERS[2:]},
    )
    rows = [line for line in writeup.losses({"paper": light + heavy}) if line.startswith("| `p")]
    assert rows == [
        r"| `paper` at 30 | Mean delay, ms | 100.0 | `alice` 80.0\*, `msf` 90.0 |",
        r"| `paper` at 165 | Delivery ratio, % | 90.00 | `gt-tsch` 100.00\* |",
    ]


def test_a_scheduler_that_wins_in_both_delay_and_duty_cycle_is_named():
    quick, thrifty = {"delay_ms": [50] * 3}, {"duty_cycle_pct": [2] * 3}
    results = {"jump": groups(1, msf=quick | thrifty, alice=quick, orchestra=thrifty)}
    assert list(writeup.losses(results))[-1].endswith("duty cycle: `msf` in `jump`.")


def test_a_difference_that_rounds_away_is_no_loss():
    results = {"movement": groups(6, msf={"delay_ms": [99.99] * 3})}
    assert list(writeup.losses(results)) == ["No scheduler has a better mean in any figure."]


def test_the_page_has_the_losses_then_the_results_then_the_tuning(tmp_path, capsys):
    results = {"highest": groups(1) + groups(10, gt_tsch_plus={"pdr": [0.97, 0.98, 0.99]})}
    trials = [Trial("msf", {MSF: 7}, 0.9, 5), Trial("msf", {MSF: 11}, 0.95, 4)]
    writeup.write_up(tmp_path, results, {"grid": trials}, {"warmup_s": 9})
    page = (tmp_path / "comparison.md").read_text()
    in_order = [
        "not the comparison's settings: warmup_s=9",
        "| `highest` | Packets a minute | 1 | `gt-tsch` 10, ",
        f"| `{PLUS}` | 1 | 100.00 at 1, 98.00 at 10 |",
        "| `msf` | slotframe=7 | 90.00 | 5.00 |  |",
        "| `msf` | slotframe=11 | 95.00 | 4.00 | yes |",
    ]
    assert sorted(in_order, key=page.index) == in_order
    assert in_order[1] in capsys.readouterr().out
    assert (tmp_path / "highest.png").stat().st_size < 150_000


def test_the_comparison_runs_only_when_named():
    assert choose_parts([]) == [] == choose(["comparison"])
    assert choose_parts(["load", "comparison/jump"]) == [parts.JUMP]
    assert len(choose_parts(["comparison/jump", "comparison"])) == len(parts.PARTS)


@pytest.mark.parametrize(
    ("name", "changes", "trace", "message"),
    [
        ("trace", {}, None, "needs --trace FILE"),
        ("trace", {}, "absent.k7", "absent.k7"),
        ("paper", {}, "absent.k7", "only comparison/trace reads --trace"),
        ("paper", {"seed": 95}, None, "tuned on seeds 101 to"),
        ("paper", {"scheduler.name": "msf"}, None, "sets scheduler.name itself"),
        ("death", {"event": []}, None, "sets event itself"),
    ],
)
def test_bad_input_is_refused_before_any_run(tmp_path, name, changes, trace, message):
    with pytest.raises(InputError, match=message):
        Comparison([parts.PARTS[name]], tmp_path, None, changes, trace)


def test_without_a_file_the_trace_is_skipped_with_a_warning(tmp_path, capsys):
    Comparison([parts.PAPER, parts.TRACE], tmp_path, None, {}, None)
    assert "comparison/trace is skipped" in capsys.readouterr().err


@pytest.mark.system
def test_a_tiny_comparison_kills_the_busiest_child_of_each_run(tmp_path):
    small = {"topology.rows": 1, "topology.columns": 6, "warmup_s": 200, "duration_s": 150}
    # With every tuned key set, each baseline has one trial.
    fixed = {
        k: v for rounds in tuning.ROUNDS.values() for r in rounds if r for k, v in r[0].items()
    }
    options = [word for k, v in (small | fixed).items() for word in ("--set", f"{k}={v}")]
    done = gt_tsch("reproduce", "comparison/death", "--seeds", 1, "--out", tmp_path, *options)
    assert done.returncode == 0, done.stderr
    place = tmp_path / "comparison"
    with (place / "death" / "results.csv").open() as file:
        assert [row["scheduler"] for row in csv.DictReader(file)] == list(SCHEDULERS)
    key = json.loads((place / "death" / "sweep.json").read_text())["keys"][1]
    summary = json.loads((place / "death" / "stored" / f"{key}.json").read_text())

    # The root is node 3 of the line, so node 4 carries two others and node 2 one.
    own = {"seed": 201, "scheduler.name": PLUS, "traffic.rate_ppm": 6}
    scenario = load_scenario(parts.DEATH.scenario, small | fixed | own)
    with Simulation(scenario, transport="inline") as sim:
        sim.run(320)
        sim.kill(4)
        assert sim.finish() == summary
    lost = sum(n["generated"] - n["delivered"] for n in summary["per_node"] if n["id"] != 4)
    assert lost >= 2 * 2  # nodes 5 and 6 are cut off for 30 s
    assert f"| `{PLUS}` | {lost}.0 | n/a | 2.0 |" in (place / "comparison.md").read_text()
