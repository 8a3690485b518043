"""Delivery rates measured through the medium, against each model's published formula."""

import csv
import gzip
import math
import statistics
from operator import attrgetter

import msgpack
import pytest

from channel_broker.radio import build_medium
from orchestrator.scenario import load_scenario
from tests.support import shared

FRAMES = 4000


def medium(radio, *xs, **tables):
    """Nodes 1, 2, ... at these places on a line, through msgpack as the broker gets them."""
    if xs:
        nodes = [{"id": n, "x": x, "y": 0} for n, x in enumerate(xs, 1)]
        tables["topology"] = {"nodes": nodes, "roots": [1]}
    scenario = load_scenario({"radio": radio, **tables}, load_code=False)
    return build_medium(msgpack.unpackb(msgpack.packb(scenario.radio_spec())))


def hear(air, receiver, *senders, channel=17):
    audible = [sender for sender in senders if receiver in air.reach(sender, channel)]
    return air.resolve(receiver, channel, audible, set(senders))


def assert_rate(air, sender, receiver, expected, channel=17, frames=FRAMES):
    if expected == 0:
        assert receiver not in air.reach(sender, channel)
        return
    got = sum(hear(air, receiver, sender, channel=channel).sender == sender for _ in range(frames))
    deviation = math.sqrt(frames * expected * (1 - expected))
    assert abs(got - frames * expected) <= 4 * deviation


@pytest.mark.parametrize(
    ("radio", "x", "expected"),
    [
        ({}, 50, 1),
        ({}, 50.01, 0),
        ({"prr": 0.7}, 20, 0.7),
        ({"prr": 0}, 20, 0),
        ({"edge_ratio": 0}, 25, 0.75),
        ({"edge_ratio": 0.8, "prr": 0.5}, 50, 0.4),
        ({"range_m": 200, "interference_m": 0}, 190, 1),
    ],
)
def test_disk_delivery(radio, x, expected):
    air = medium(radio, 0, x)
    assert_rate(air, 1, 2, expected)
    assert_rate(air, 2, 1, expected, channel=26)
    assert air.prr(1, 2) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("interference_m", "x", "destroyed"),
    [(100, 100, True), (100, 101, False), (0, 50, True), (0, 51, False)],
)
def test_disk_interference(interference_m, x, destroyed):
    got = hear(medium({"interference_m": interference_m}, 0, -10, x), 1, 2, 3)
    expected = (None, "collision", (2, 3)) if destroyed else (2, None, (2,))
    assert (got.sender, got.cause, got.involved) == expected


def test_a_lost_frame_names_its_cause():
    air = medium({"prr": 0.5}, 0, 10)
    assert {hear(air, 1, 2).cause for _ in range(50)} == {None, "link_loss"}


@pytest.mark.parametrize("x", [20, 27, 35])
def test_logistic_delivery(x):
    rssi = -100 - 30 * math.log10(x / 50)
    noise = statistics.NormalDist(rssi, 3)
    levels = [noise.inv_cdf((n + 0.5) / 2000) for n in range(2000)]
    expected = statistics.fmean(1 / (1 + math.exp(-(level + 92))) for level in levels)
    air = medium({"model": "logistic"}, 0, x)
    assert_rate(air, 1, 2, expected)
    assert_rate(air, 2, 1, expected, channel=11)
    assert air.prr(1, 2) == pytest.approx(expected, abs=1e-3)


def test_logistic_rssi_is_gaussian_around_the_path_loss():
    air = medium({"model": "logistic", "exponent": 4, "sigma_db": 2}, 0, 5, 50)
    levels = [hear(air, 1, 2).rssi for _ in range(FRAMES)]
    assert statistics.fmean(levels) == pytest.approx(-100 + 40, abs=0.15)
    assert statistics.stdev(levels) == pytest.approx(2, abs=0.1)
    assert air.reach(1, 17) == (2,)


def test_logistic_survives_extreme_settings():
    radio = {"sensitivity_dbm": -200, "inflection_dbm": 30, "sigma_db": 30, "exponent": 10}
    assert medium({"model": "logistic", **radio}, 0, 49).prr(1, 2) < 1e-6
    assert medium({"model": "logistic"}, 0, 0).prr(1, 2) == pytest.approx(1, abs=1e-5)


@pytest.mark.system
def test_pister_hack_is_uniform_over_40_db_below_friis():
    air = medium({"model": "pister-hack"}, 0, *[5] * 400)
    friis = 20 * math.log10(299_792_458 / (4 * math.pi * 5 * 2.4e9))
    levels = []
    for node in range(2, 402):
        levels.append(next(rssi for _ in range(200) if (rssi := hear(air, 1, node).rssi)))
    quartiles = statistics.quantiles(levels)
    assert quartiles == pytest.approx([friis - 30, friis - 20, friis - 10], abs=3)
    assert friis - 40 <= min(levels) < friis - 39
    assert friis - 1 < max(levels) <= friis


@pytest.mark.parametrize(("level", "expected"), [(-96, 0.1494), (-93.5, 0.5215), (-88, 0.9324)])
def test_pister_hack_delivery(level, expected):
    drawn = hear(medium({"model": "pister-hack"}, 0, 0.5), 1, 2).rssi
    air = medium({"model": "pister-hack"}, 0, 0.5 * 10 ** ((drawn - level) / 20))
    assert_rate(air, 1, 2, expected)
    assert_rate(air, 2, 1, expected, channel=25)


def test_links_are_directed_and_per_channel():
    links = [
        {"from": 2, "to": 1, "prr": 0.9},
        {"from": 2, "to": 1, "prr": 0.2, "channel": 11},
        {"from": 1, "to": 2, "prr": 0.5, "channel": 17},
        {"from": 3, "to": 2, "prr": 1},
        {"from": 4, "to": 1, "prr": 0},
    ]
    air = medium({"model": "links", "links": links})
    assert_rate(air, 2, 1, 0.9)
    assert_rate(air, 2, 1, 0.2, channel=11)
    assert_rate(air, 1, 2, 0.5)
    assert_rate(air, 1, 2, 0, channel=11)
    assert air.prr(2, 1) == pytest.approx((7 * 0.9 + 0.2) / 8)
    assert hear(air, 1, 2, 3).involved == (2,)
    assert hear(air, 1, 2, 4).cause == "collision"


@pytest.mark.parametrize(
    ("levels", "winner"),
    [
        ((-70, -73), 2),
        ((-80, -70), 3),
        ((-70, -72.9), None),
        ((-70, -75, -75), None),  # together the two are -72 dBm
        ((-70, -77, -77), 2),
        ((-70, None), None),
    ],
)
def test_capture_needs_3_db_over_the_sum_of_the_others(levels, winner):
    links = [
        {"from": n, "to": 1, "prr": 1} | ({"rssi": rssi} if rssi else {})
        for n, rssi in enumerate(levels, 2)
    ]
    senders = tuple(range(2, 2 + len(levels)))
    got = hear(medium({"model": "links", "links": links}), 1, *senders)
    assert (got.sender, got.involved) == (winner, senders)


@pytest.mark.parametrize(("x", "winner"), [(6.4, 2), (6.2, None)])
def test_logistic_capture(x, winner):
    # 3 dB is a distance ratio of 10 ** (3 / 30) = 1.259.
    assert hear(medium({"model": "logistic", "sigma_db": 0}, 0, 5, -x), 1, 2, 3).sender == winner


def test_star_trace_over_time():
    radio = {"model": "trace", "trace": str(shared("traces/tsch-sim-star.k7"))}
    air = medium(radio, tsch={"hopping": [20]})
    assert (air.reach(1, 20), air.next_change_us) == ((), 60_000_000)
    air.advance(60_000_000)
    for node, expected in enumerate((1, 0.8, 0.6, 0.4, 0.2, 0), 2):
        assert_rate(air, 1, node, expected, channel=20)
        assert_rate(air, node, 1, expected, channel=20)
    assert (air.reach(1, 17), air.next_change_us) == ((), math.inf)


@pytest.mark.system
def test_grenoble_trace_per_direction_channel_and_round():
    path = shared("traces/grenoble.k7.gz")
    with gzip.open(path, "rt") as file:
        rows = list(csv.DictReader(file.readlines()[1:]))
    air = medium({"model": "trace", "trace": str(path)}, duration_s=20_000)
    # Every sender is measured once on each channel in a round of 2.5 hours.
    edges = ("2018-01-11T16", "2018-01-11T19:03:15", "2018-01-11T21:34:25")
    for begin, end, now_s in ((*edges[:2], 0), (*edges[1:], 18_123)):
        air.advance(now_s * 1_000_000)
        table = {
            (int(row["src"]) + 1, int(row["dst"]) + 1, int(row["channel"])): float(row["pdr"])
            for row in rows
            if begin <= row["datetime"] < end
        }
        reached = {(n, m, c) for n in range(1, 51) for c in range(11, 27) for m in air.reach(n, c)}
        assert reached == set(table)
        for (sender, receiver, channel), prr in list(table.items())[::50]:
            if prr == 1 or 0.05 < prr < 0.95:
                assert_rate(air, sender, receiver, prr, channel, frames=1000)


@pytest.mark.parametrize(
    ("wifi", "jammed"),
    [(1, [11, 12, 13, 14]), (6, [16, 17, 18, 19]), (11, [21, 22, 23, 24]), (13, [23, 24, 25, 26])],
)
def test_wifi_covers_four_channels(wifi, jammed):
    air = medium({"jammer": [{"wifi_channel": wifi}]}, 0, 10)
    assert [c for c in range(11, 27) if hear(air, 1, 2, channel=c).cause == "jammed"] == jammed


def test_jammer_duty_place_and_span():
    jammer = {"channels": [17], "duty": 0.3, "x": 0, "y": 5, "range_m": 10}
    air = medium({"prr": 0.8, "jammer": [{**jammer, "start_s": 1, "stop_s": 2}]}, 0, 40)
    assert_rate(air, 2, 1, 0.8)
    air.advance(int(air.next_change_us))
    assert_rate(air, 2, 1, 0.8 * 0.7)
    assert_rate(air, 2, 1, 0.8, channel=23)
    assert_rate(air, 1, 2, 0.8)
    assert air.prr(2, 1) == pytest.approx(0.8 * (7 + 0.7) / 8)
    assert air.next_change_us == 2_000_000
    air.advance(2_000_000)
    assert_rate(air, 2, 1, 0.8)


@pytest.mark.parametrize(
    "radio", [{"prr": 0.5}, {"model": "logistic"}, {"model": "pister-hack", "tx_power_dbm": 12}]
)
def test_only_the_seed_changes_what_a_link_does(radio):
    radio = {**radio, "jammer": [{"channels": [17], "duty": 0.2}]}
    alone, crowded = medium(radio, 0, 25), medium(radio, 0, 25, 9000, 9001)
    other = medium(radio, 0, 25, seed=2)
    fields = attrgetter("sender", "rssi", "cause", "involved")
    outcomes = [fields(hear(alone, 1, 2)) for _ in range(100)]
    for outcome in outcomes:
        hear(crowded, 3, 4)
        assert fields(hear(crowded, 1, 2, 4)) == outcome
    assert [fields(hear(other, 1, 2)) for _ in range(100)] != outcomes


def test_set_prr_overrules_one_direction_wherever_nodes_are():
    air = medium({}, 0, 10, 900)
    assert (air.reach(1, 17), hear(air, 1, 2, 3).sender) == ((2,), 2)
    air.set_prr(1, 2, 0)
    air.set_prr(1, 3, 0.4)
    assert (air.reach(1, 17), air.reach(2, 17), air.reach(3, 17)) == ((3,), (1,), ())
    air.move(3, 5000, 0)
    assert_rate(air, 1, 3, 0.4)
    air.set_prr(3, 1, 1)
    assert hear(air, 1, 2, 3).cause == "collision"


@pytest.mark.parametrize(
    "change", [lambda air: air.set_prr(1, 2, 0.5), lambda air: air.move(1, -500, 0)]
)
def test_a_perfect_link_is_certain_only_until_it_changes(change):
    air = medium({}, 0, *range(10, 130, 10))
    assert hear(air, 2, 1).sender == 1 and air.is_certain(1, 2, 17)
    change(air)
    assert not air.is_certain(1, 2, 17)


def test_pister_hack_may_draw_for_each_frame():
    """The mean RSSI is -79 dBm. Half the draws lie above; the table's area below is 13.83 dB."""
    x = 10 ** (59 / 20) * 299_792_458 / (4 * math.pi * 2.4e9)
    air, expected = medium({"model": "pister-hack", "draw": "frame"}, 0, x), (20 + 13.83) / 40
    assert air.prr(1, 2) == pytest.approx(expected, abs=0.001)
    assert_rate(air, 1, 2, expected)


@pytest.mark.parametrize(("draw", "levels"), [("pair", 1), ("place", 2)])
def test_pister_hack_may_draw_again_at_another_place(draw, levels):
    air = medium({"model": "pister-hack", "draw": draw}, 0, 0.5)
    before = hear(air, 1, 2).rssi
    air.move(2, -0.5, 0)
    assert len({before, hear(air, 1, 2).rssi, hear(air, 2, 1).rssi}) == levels
