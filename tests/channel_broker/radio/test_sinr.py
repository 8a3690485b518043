"""The model `sinr`, transmit power, and jammers with bursts."""

import math
import statistics
from itertools import groupby

import pytest

from channel_broker.protocol import air_time_us
from channel_broker.radio import oqpsk
from channel_broker.radio.interference import Signal
from orchestrator import InputError, load_scenario
from tests.channel_broker.radio.test_link_models import medium
from tests.support import emulate, events, line, tshark

# The values that ns-3's lr-wpan-error-model-test.cc expects, with its tolerances.
NS3 = {5: (7.38e-14, 1e-16), 2: (5.13e-7, 1e-9), -1: (0.00114, 1e-5), -4: (0.0391, 1e-4)}
NS3[-7] = 0.175, 1e-3
# With these, 10 m lose 60 dB.
FREE = {"model": "sinr", "exponent": 2, "reference_loss_db": 40}
DRAWS = 3000


def fates(air, *frames, draws=DRAWS, every_us=0):
    """What node 1 gets of node 2's frame on channel 17. A frame is its sender, channel and size."""
    got = []
    for start in (n * every_us for n in range(draws)):
        air.signals = {n: Signal(c, start, start + air_time_us(size)) for n, c, size in frames}
        on_air = {sender for sender, channel, _ in frames if channel == 17}
        got.append(air.resolve(1, 17, [2], on_air).cause)
    return got


def assert_share(got, cause, expected):
    deviation = math.sqrt(expected * (1 - expected) / len(got))
    assert got.count(cause) / len(got) == pytest.approx(expected, abs=4 * deviation + 0.003)


@pytest.mark.parametrize("db", NS3)
def test_the_bit_error_rate_is_that_of_ns_3(db):
    assert oqpsk.bit_error_rate(10 ** (db / 10)) == pytest.approx(NS3[db][0], abs=NS3[db][1])


@pytest.mark.parametrize("size", [5, 60, 127])
def test_a_longer_frame_is_lost_more_often(size):
    got = fates(medium(FREE | {"noise_dbm": -59}, 0, 10), (2, 17, size))
    assert_share(got, "link_loss", 1 - (1 - 0.00114) ** (8 * (size + 6)))


def test_interference_adds_up_and_counts_only_while_it_lasts():
    """Each of two rivals is 2 dB weaker than the frame, so together they are 1 dB stronger."""
    x = 10 * math.sqrt(2 / 10**0.1)
    air = medium(FREE, 0, 10, x, -x)
    assert_share(fates(air, (2, 17, 60), (3, 17, 60)), None, 1)
    both = fates(air, (2, 17, 60), (3, 17, 60), (4, 17, 14))
    assert_share(both, "collision", 1 - (1 - 0.00114) ** (8 * 20))


def test_the_next_channel_interferes_by_its_rejection_and_no_other_does():
    air = medium(FREE | {"adjacent_rejection_db": 19}, 0, 10, 1)
    assert_share(fates(air, (2, 17, 60), (3, 18, 60)), "collision", 1 - (1 - 0.00114) ** (8 * 66))
    assert set(fates(air, (2, 17, 60), (3, 19, 60), draws=50)) == {None}


def test_each_wall_in_the_way_takes_its_loss_from_a_list_or_a_file(tmp_path):
    (file := tmp_path / "walls.csv").write_text(
        "x1,y1,x2,y2,loss_db\n5,-1,5,0,6\n5,0,5,1,6\n7,-1,8,1,3\n9,1,9,2,50\n"
    )
    ends = [[5, -1, 5, 0, 6], [5, 0, 5, 1, 6], [7, -1, 8, 1, 3], [9, 1, 9, 2, 50]]
    for walls in str(file), [{"from": e[:2], "to": e[2:4], "loss_db": e[4]} for e in ends]:
        air = medium(FREE | {"walls": walls}, 0, 10)
        assert air.strength(1, 2, 17) == air.strength(2, 1, 17) == pytest.approx(-69)
    with pytest.raises(InputError, match=r"radio\.walls\[0\]\.loss_db must be from 0"):
        medium(FREE | {"walls": [{"from": [0, 0], "to": [1, 1], "loss_db": -1}]}, 0, 10)


def test_shadowing_is_normal_and_the_same_both_ways():
    air = medium(FREE | {"shadowing_db": 4}, 0, *[10] * 500)
    levels = [air.strength(1, n, 17) for n in range(2, 502)]
    assert levels == [air.strength(n, 1, 17) for n in range(2, 502)]
    assert statistics.fmean(levels) == pytest.approx(-60, abs=0.6)
    assert statistics.stdev(levels) == pytest.approx(4, abs=0.4)


def test_fading_gives_the_mean_prr():
    air = medium(FREE | {"noise_dbm": -60, "sigma_db": 3}, 0, 10)
    assert 0.4 < air.prr(2, 1) < 0.7
    assert_share(fates(air, (2, 17, 50)), None, air.prr(2, 1))


def test_a_link_event_overrules_it_even_out_of_range():
    air = medium({"model": "sinr"}, 0, 900)
    air.set_prr(2, 1, 0.5)
    assert_share(fates(air, (2, 17, 127)), None, 0.5)


def test_a_frame_in_a_large_network_concerns_only_the_nodes_around_it():
    """The horizon is 100 m, and a circle of that radius holds 36 other nodes of the grid."""
    air = medium({"model": "sinr"}, topology={"kind": "grid", "rows": 32, "columns": 32})
    assert len(list(air.model.around(500))) == 36


@pytest.mark.parametrize("model", ["logistic", "pister-hack", "sinr"])
def test_a_node_s_power_adds_to_its_signal_alone(model):
    plain = medium({"model": model}, 0, 5)
    air = medium({"model": model, "tx_power_dbm": 3}, 0, 5, node=[{"id": 2, "tx_power_dbm": -7}])
    assert air.strength(1, 2, 17) - plain.strength(1, 2, 17) == pytest.approx(3)
    assert air.strength(2, 1, 17) - plain.strength(2, 1, 17) == pytest.approx(-7)


def test_30_db_make_a_disk_ten_times_as_wide():
    air = medium({}, 0, 499, 501)
    assert air.reach(1, 17) == ()
    air.set_power(1, 30)
    assert (air.reach(1, 17), 1 in air.reach(2, 17)) == ((2,), False)


@pytest.mark.parametrize("model", ["disk", "sinr"])
def test_a_bursty_jammer_takes_its_share_of_the_frames_in_runs(model):
    """A frame is clear if it begins in a pause that outlasts it. Pauses have a mean of 46.7 ms."""
    jammer = {"channels": [17], "duty": 0.3, "burst_ms": 20}
    air = medium({"model": model, "jammer": [jammer]}, 0, 10)
    clear = 0.7 * math.exp(-4.256 / (20 * 0.7 / 0.3))
    assert_share(fates(air, (2, 17, 127), every_us=500_000), None, clear)
    # Frames of 0.35 ms, 1 ms apart: a burst of 20 ms takes about 20 in a row.
    dense = fates(air, (2, 17, 5), draws=30_000, every_us=1000)
    runs = [len(list(run)) for cause, run in groupby(dense) if cause == "jammed"]
    assert statistics.fmean(runs) == pytest.approx(20.6, rel=0.15)


def test_a_jammer_with_a_power_adds_to_the_noise_by_its_distance():
    jammer = {"channels": [17], "power_dbm": 21, "x": 100, "y": 0, "range_m": 500}
    got = fates(medium(FREE | {"jammer": [jammer]}, 0, 10), (2, 17, 60))
    assert_share(got, "jammed", 1 - (1 - 0.00114) ** (8 * 66))


@pytest.mark.parametrize(("dbm", "cause"), [(-74, None), (-72, "jammed")])
def test_without_a_noise_floor_a_frame_survives_a_jammer_by_capture(dbm, cause):
    links = [{"from": 2, "to": 1, "prr": 1, "rssi": -70}]
    radio = {"model": "links", "links": links, "jammer": [{"channels": [17], "power_dbm": dbm}]}
    assert set(fates(medium(radio), (2, 17, 60), draws=5)) == {cause}


def test_a_guard_time_without_room_for_a_preamble_gives_a_warning():
    assert "less than a preamble" in load_scenario("paper", {"tsch.guard_us": 100}).warnings[0]
    assert not load_scenario("paper", {"tsch.guard_us": 320}).warnings


@pytest.mark.wire
def test_the_capture_and_the_log_have_a_unicast_s_strength(tmp_path):
    emulate(
        {"warmup_s": 60, "duration_s": 20, "topology": line(2, 10), "radio": FREE}, out=tmp_path
    )
    arrived = [event for event in events(tmp_path, "tx") if event.get("outcome") == "acked"]
    assert {event["rssi"] for event in arrived} == {-60}
    fields = "frame.number", "wpan-tap.rss", "wpan.fcs_ok", "_ws.malformed"
    rows = tshark(tmp_path / "capture.pcap", *fields)
    assert {int(n): float(rss) for n, rss, *_ in rows if rss} == {e["frame"]: -60 for e in arrived}
    assert {tuple(row[2:]) for row in rows} <= {("1", ""), ("True", "")}
