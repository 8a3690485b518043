"""A sweep's figures, with made-up results."""

import itertools

import pytest
from matplotlib.figure import Figure

from orchestrator.sweep import plots
from orchestrator.sweep.labels import key_labels
from orchestrator.sweep.means import Group
from orchestrator.sweep.measures import metric
from tests.orchestrator.sweep.bench import group

KEYS = ["scheduler.name", "traffic.rate_ppm"]


def panels(key, *arguments, **options):
    figure = Figure()
    return plots.Chart(*arguments, **options).draw(figure, figure.add_gridspec()[0], key).panels


def heights(axes, values):
    """How far up the panel each value is drawn, from 0 to 1."""
    to_panel = axes.transData + axes.transAxes.inverted()
    return [to_panel.transform((1, value))[1] for value in values]


def filled(axes):
    lines = (e for e in axes.lines if e.get_fillstyle() == "full" and e.get_zorder() == 3)
    return [point for line in lines for point in line.get_xydata().tolist()]


def test_numbers_go_along_x_in_order_with_a_line_for_each_other_value():
    groups = [
        group((name, x), x * scale) for name, scale in (("a", 1), ("b", 2)) for x in (9, 1, 3)
    ]
    [axes] = panels("delay_ms", ["name", "rate"], groups)
    assert axes.get_xlabel() == "Rate"
    assert [series[0].get_xydata().tolist() for series in axes.containers] == [
        [[1, 1], [3, 3], [9, 9]],
        [[1, 2], [3, 6], [9, 18]],
    ]


def test_words_get_bars_in_the_order_given():
    [axes] = panels("pdr", ["name"], [group(("z",), 0.25, 0.75), group(("a",), 1)])
    assert [label.get_text() for label in axes.get_xticklabels()] == ["z", "a"]
    assert [bar.get_height() for bar in axes.patches] == [50, 100]


def test_plots_take_any_text_and_missing_results(tmp_path):
    hostile = r"$\nothing{$"
    groups = [group((hostile, "_under"), 1, 0.5), group(("網", hostile)), group(("b", "c"), None)]
    plots.write_plots(
        {"pdr": [tmp_path / "pdr.svg"]}, hostile, plots.Chart([hostile, "key"], groups)
    )
    svg = (tmp_path / "pdr.svg").read_text()
    assert svg.count(f"{hostile} -->") == 3 and "_under" in svg


@pytest.mark.parametrize("lines", [True, False], ids=["lines", "bars"])
@pytest.mark.parametrize(
    ("key", "close", "far"),
    [
        ("delay_ms", [100, 120, 140], 20_000),
        ("lost_per_min", [0, 1, 2], 1500),
        ("pdr", [0.991, 0.995, 0.999], 0.2),
        ("duty_cycle_pct", [2, 2.1, 2.2], 100),
        ("metrics.offset", [-1, 0, 1], -900),
    ],
)
def test_the_others_stay_apart_when_one_is_far_off(key, close, far, lines):
    places = (30, 60) if lines else (30,)
    groups = [Group((str(value), x), {1: {key: value}}) for value in (*close, far) for x in places]
    drawn, scale = panels(key, KEYS, groups), metric(key).scale
    assert all(0 <= y <= 1 for y in heights(drawn[0], [v * scale for v in (*close, far)]))
    ys = heights(drawn[-1], [value * scale for value in close])
    assert ys[0] >= 0 and ys[-1] <= 1 and all(b - a > 0.2 for a, b in itertools.pairwise(ys))


@pytest.mark.parametrize("places", [(30, 60), (30,)], ids=["lines", "bars"])
def test_a_small_difference_stays_apart_from_0_beside_a_large_one(places):
    delays = {"msf": 100, "alice": 120, "minimal": 20_000}
    groups = [group((name, x), delay) for name, delay in delays.items() for x in places]
    drawn = panels("delay_ms", KEYS, groups, baseline={"scheduler.name": "msf"}, paired=True)
    zero, small = heights(drawn[-1], [0, 20])
    assert 0 <= zero < small - 0.2 < 0.8


def test_a_wide_range_gets_a_log_scale_that_says_so_and_an_even_one_no_second_panel():
    wide = [group(("msf", x), delay) for x, delay in ((1, 10), (2, 100), (3, 1000))]
    [axes] = panels("delay_ms", KEYS, wide)
    assert (axes.get_yscale(), axes.get_ylabel()) == ("log", "Mean delay (ms, log scale)")
    even = [group((name, x), 100 * x + step) for step, name in enumerate("ab") for x in (1, 2, 3)]
    [axes] = panels("throughput_ppm", KEYS, even)
    assert axes.get_yscale() == "linear" and axes.get_ylim()[0] <= 0


def test_an_interval_ends_where_the_number_must():
    """Two seeds have a t of 12.7, so 50% and 100% give 75 ± 318."""
    [axes] = panels("pdr", KEYS, [group(("msf", x), 0.5, 1) for x in (30, 60)])
    assert axes.containers[0][2][0].get_segments()[0].tolist() == [[30, 0], [30, 100]]


def test_a_significant_difference_is_marked_and_plotted():
    """Differences of 2, 3, 4 give 3 ± 2.48 and those of 1, 2, 3 give 2 ± 2.48 (t is 4.303)."""
    groups = [group(("msf", x), 10, 20, 30) for x in (30, 60)]
    groups += [group(("alice", 30), 12, 23, 34), group(("alice", 60), 11, 22, 33)]
    baseline = {"scheduler.name": "msf"}
    assert filled(panels("delay_ms", KEYS, groups, baseline=baseline)[0]) == [[30, 23]]
    [axes] = panels("delay_ms", KEYS, groups, baseline=baseline, paired=True)
    assert axes.containers[0][0].get_xydata().tolist() == [[30, 3], [60, 2]]
    assert filled(axes) == [[30, 3]]
    assert axes.get_xlabel() == "Traffic per node (packets per minute)"
    for x, stars in (30, [1]), (60, []):
        bars = [Group(g.values[:1], g.rows) for g in groups if g.values[1] == x]
        axes = panels("delay_ms", KEYS[:1], bars, baseline=baseline)[0]
        assert [round(text.xy[0]) for text in axes.texts] == stars
        assert [label.get_text() for label in axes.get_xticklabels()] == ["MSF", "ALICE"]


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("tsch.eb_period_s", "EB period (s)"),
        ("clock.drift_ppm", "Clock drift (ppm)"),
        ("radio.jammer.1.duty", "Share of the time jammed, jammer 2"),
        ("scheduler.orchestra.unicast", "Unicast slotframe, Orchestra (slots)"),
        ("scheduler.mine.hold_time_ms", "Hold time, mine (ms)"),
        ("flow.0.payload_bytes", "Payload, flow 1 (bytes)"),
    ],
)
def test_a_varied_key_is_put_in_words(key, words):
    assert list(map(str, key_labels([key]))) == [words]


def test_keys_that_would_read_alike_stay_keys():
    keys = ["a.size", "b.size"]
    assert list(map(str, key_labels(keys))) == keys


@pytest.mark.parametrize(
    ("key", "label", "unit"),
    [
        ("delay_ms.p99", "99th percentile of delay", "ms"),
        ("flows.video.reply.rtt_ms.p50", "Median round trip, flow video, replies", "ms"),
        ("flows.video.pdr", "Delivery ratio, flow video", "%"),
        ("per_node.7.charge_mc", "Charge, node 7", "mC"),
        ("dropped.queue_full", "Lost packets: queue full", "per run"),
        ("metrics.wait_s.mean", "Mean wait", "s"),
    ],
)
def test_a_number_is_put_in_words(key, label, unit):
    assert metric(key)[:2] == (label, unit)
