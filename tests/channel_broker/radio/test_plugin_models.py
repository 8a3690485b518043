"""A user's link model, here the manual's example, works like a built-in one."""

import pickle

import pytest

from channel_broker.radio import Link, LinkModel
from orchestrator import InputError, RunError, load_scenario, run, run_sweep
from tests.support import PROJECT, digests, events, gt_tsch, placed

LINEAR = PROJECT / "docs" / "examples" / "linear.py"
SCENARIO = {
    "warmup_s": 200,
    "duration_s": 100,
    "radio": {"model": "linear"},
    "traffic": {"rate_ppm": 30},
    "tsch": {"max_retries": 1},
    "topology": placed((0, 0), (20, 0), (120, 0)),
}


def scenario(overrides=None, plugins=LINEAR):
    return load_scenario(SCENARIO, overrides, plugins=plugins)


def test_it_gives_the_same_run_on_both_transports_and_its_own_advice(tmp_path):
    run(scenario(), tmp_path / "inline", transport="inline")
    summary = run(pickle.loads(pickle.dumps(scenario())), out := tmp_path / "zmq")
    assert digests(tmp_path / "inline") == digests(out)
    hears = {event["node"]: event["hears"] for event in events(out, "final_links")}
    assert hears == {1: [[2, 1 - 20 / 80]], 2: [[1, 1 - 20 / 80]], 3: []}
    assert summary["dropped"]["retries"] > 0
    # Twice the range against the losses, and twice the gap of 100 m to reach node 3.
    page = (out / "report.html").read_text()
    assert "--set radio.range_m=160" in page and "--set radio.range_m=200" in page


@pytest.mark.system
@pytest.mark.parametrize("partial", [False, True])
def test_its_folder_is_explained_without_its_code(tmp_path, partial):
    run(scenario(), tmp_path, transport="inline")
    (tmp_path / "scenario-plugin-1.py").write_text("raise SystemExit('it has been run')")
    if partial:
        lines = (tmp_path / "events.jsonl").read_text().splitlines(keepends=True)
        (tmp_path / "events.jsonl").write_text("".join(lines[: len(lines) * 3 // 4]))
    text = gt_tsch("explain", tmp_path, check=True).stdout
    assert "Node 3 has no radio path" in text and "Node 2 has no radio path" not in text
    gt_tsch("report", tmp_path, check=True)


@pytest.mark.system
def test_a_sweep_compares_it_with_a_built_in_one(tmp_path):
    vary = {"radio.model": ["linear", "disk"]}
    results = run_sweep(scenario({"radio.range_m": 110}), tmp_path, vary=vary, seeds=1)
    linear, disk = results.summaries
    assert linear["pdr"] < disk["pdr"]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"radio.range_m": 2000}, "radio.range_m must be from 1 to 1000, not 2000"),
        ({"radio.range": 20}, "unknown key radio.range; the nearest is radio.range_m"),
        ({"radio.model": "lineer"}, "the nearest is linear, and a link model of your own needs"),
    ],
)
def test_its_keys_are_checked_by_its_own_settings(overrides, message):
    with pytest.raises(InputError, match=message):
        scenario(overrides)


@pytest.mark.parametrize("transport", ["inline", "zmq"])
@pytest.mark.parametrize(
    ("answer", "message"),
    [("1 / 0", r"failed in .*bad\.py, line 8: ZeroDivisionError"), ("Link(2)", "prr from 0 to 1")],
)
def test_its_mistakes_end_the_run_with_their_place(tmp_path, transport, answer, message):
    (file := tmp_path / "bad.py").write_text(
        "from channel_broker.radio import Link, LinkModel\n\n"
        "class Bad(LinkModel):\n    name = 'linear'\n\n"
        "    def link(self, sender, receiver, channel):\n        print('a link')\n"
        f"        return {answer}\n"
    )
    with pytest.raises(RunError, match=message):
        run(scenario(plugins=file), transport=transport)


def test_one_with_a_noise_floor_loses_frames_by_their_length():
    """At 0 dB a bit is wrong once in 6,190: an ACK arrives more often than a packet."""

    class Faint(LinkModel):
        name, noise_dbm = "linear", -100

        def link(self, sender, receiver, channel):
            return Link(0.9, -100)

    summary = run(scenario({"tsch.max_retries": 0}, Faint), transport="inline")
    assert 0.5 < summary["pdr"] < 0.97
