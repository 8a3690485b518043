"""Batteries that run out, transmit power, and what a plug-in's radio sees."""

import dataclasses
import math
from collections import Counter
from itertools import pairwise

import pytest

from node_agent.schedulers import Cell, Scheduler
from node_agent.schedulers.built_in import Minimal
from orchestrator import InputError, Simulation, load_results, load_scenario, run
from tests.end_to_end import star
from tests.node_agent.firmware.motes import build
from tests.support import PROJECT, digests, emulate, events, line, placed

EXAMPLES = PROJECT / "docs" / "examples"
PAIR = {
    "warmup_s": 0,
    "duration_s": 120,
    "drain_s": 0,
    "topology": line(2),
    "tsch": {"hopping": [15], "eb_period_s": 1},
    "scheduler": {"name": "minimal"},
    "traffic": {"rate_ppm": 0},
}
FAR = {"topology": placed((0, 0), (900, 0))}
MAH = 3600  # in mC


def row(summary, node):
    return summary["per_node"][node - 1]


def drawn_mc(folder, node, alive_s):
    """By the default currents, from the radio's time in a run that is measured from time 0."""
    (time,) = (event for event in events(folder, "radio_time") if event["node"] == node)
    tx_s, rx_s = time["tx_us"] / 1e6, time["rx_us"] / 1e6
    return 24 * tx_s + 20 * rx_s + 0.0013 * (alive_s - tx_s - rx_s)


@pytest.mark.parametrize(
    ("energy", "ma"),
    [({}, 20), ({"profile": "nrf52840"}, 4.6), ({"cpu_ma": 3, "harvest_ma": 13}, 10)],
)
def test_a_scanning_node_dies_when_its_charge_is_gone(energy, ma):
    summary = emulate(PAIR | FAR, {"energy": energy | {"battery_mah": 0.1}})
    assert 0 <= row(summary, 2)["died_s"] - 0.1 * MAH / ma + 1e-9 < 0.015
    assert summary["energy"]["first_death_s"] == summary["energy"]["half_cut_off_s"]
    assert row(summary, 2)["stuck"] == {"step": "dead", "why": "its battery ran out"}
    assert (row(summary, 1)["died_s"], row(summary, 2)["duty_cycle_pct"]) == (None, 100)


class OneCell(Scheduler):
    """Listens in one slot of ten, and never sends."""

    name = "one-cell"

    def start(self):
        self.node.schedule.add_slotframe(0, 10)
        self.node.schedule.add(Cell(0, 0, 0, rx=True))


def test_an_idle_root_on_a_battery_dies_in_the_cell_that_empties_it():
    """A cell costs 2.2 ms at 20 mA, so 36 mC last for 818.2 of them, which are 150 ms apart."""
    energy = {"battery_mah": 0.01, "sleep_ma": 0, "mains": False}
    overrides = {"scheduler.name": "one-cell", "energy": energy, "duration_s": 200}
    summary = emulate(PAIR | FAR, overrides, plugins=OneCell)
    assert row(summary, 1)["died_s"] == pytest.approx(818 * 0.15 + 0.015)


@pytest.mark.parametrize("rate_ppm", [0, 300])
def test_an_idle_and_a_busy_node_have_drawn_their_battery_within_a_slot(tmp_path, rate_ppm):
    overrides = {"energy.battery_mah": 0.016, "traffic.rate_ppm": rate_ppm}
    died_s = row(emulate(PAIR, overrides, tmp_path), 2)["died_s"]
    assert 5 < died_s < 120
    assert 0 <= drawn_mc(tmp_path, 2, died_s) - 0.016 * MAH < 24 * 0.015


@pytest.mark.parametrize("macros", [{}, {"CSMA": 1}])
def test_firmware_dies_too_and_alike_on_both_transports(tmp_path, macros):
    overrides = {"warmup_s": 0, "duration_s": 30}
    overrides["node"] = [{"id": 2, "energy": {"battery_mah": 0.006}}]
    for transport in "inline", "zmq":
        summary = star.play(tmp_path / transport, overrides, transport, **macros)
    assert digests(tmp_path / "inline") == digests(tmp_path / "zmq")
    died_s, slot_s = row(summary, 2)["died_s"], 1e-6 if macros else 0.01
    assert -1e-9 <= drawn_mc(tmp_path / "zmq", 2, died_s) - 0.006 * MAH < 24 * slot_s
    assert star.printed(tmp_path / "zmq", 2)[-1][0] <= 1000 * died_s
    assert row(summary, 3)["died_s"] is None


def test_deaths_are_faults_and_the_same_stepped_at_once_and_in_processes(tmp_path):
    weak = [{"id": 3, "energy": {"battery_mah": 0.08}}]
    overrides = {"topology": line(4), "traffic.rate_ppm": 12, "node": weak, "duration_s": 300}
    scenario = load_scenario(PAIR, overrides)
    summary = run(scenario, tmp_path / "zmq")
    with Simulation(
        dataclasses.replace(scenario, shortcuts=False), tmp_path / "a", "inline"
    ) as sim:
        while sim.now < 290:
            sim.run(7.3)
            sim.summary()
        sim.finish()
    assert digests(tmp_path / "zmq") == digests(tmp_path / "a")
    (fault,) = summary["faults"]
    assert (fault["node"], fault["cause"], fault["unrecovered"]) == (3, "battery", [4])
    assert fault["at_s"] == summary["energy"]["half_cut_off_s"] == row(summary, 3)["died_s"]
    page = (tmp_path / "zmq" / "report.html").read_text()
    assert "Empty battery" in page and "is healthy" not in page


def test_a_reboot_keeps_the_charge_and_replaces_only_an_empty_battery(tmp_path):
    """Scanning empties 0.1 mAh in 18 s, of which 6 pass before the kill."""
    timeline = [(6, "kill"), (30, "reboot"), (60, "reboot")]
    listed = [{"at_s": at_s, "action": action, "node": 2} for at_s, action in timeline]
    emulate(PAIR | FAR, {"energy.battery_mah": 0.1, "event": listed}, tmp_path)
    deaths = [event["t"] for event in events(tmp_path, "scenario_event") if "cause" in event]
    assert deaths == pytest.approx([42, 78], abs=0.016)


def test_only_the_time_alive_counts_for_a_killed_node():
    kills = [{"at_s": 10, "action": "kill", "node": 3}, {"at_s": 60, "action": "kill", "node": 2}]
    far = placed((0, 0), (900, 0), (1800, 0))
    summary = emulate(PAIR, {"warmup_s": 30, "topology": far, "event": kills})
    assert [row(summary, 3)[key] for key in ("duty_cycle_pct", "battery_days")] == [None, None]
    assert row(summary, 2)["charge_mc"] == pytest.approx(30 * 20)
    assert summary["duty_cycle_pct"] == 100
    assert summary["energy"]["shortest_battery_days"] == pytest.approx(2200 / 20 / 24)


def test_a_harvest_that_covers_the_draw_keeps_a_node_alive():
    summary = emulate(PAIR | FAR, {"energy": {"battery_mah": 0.001, "harvest_ma": 21}})
    assert (row(summary, 2)["died_s"], row(summary, 2)["battery_days"]) == (None, None)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"energy.profile": "cc9"}, 'energy.profile must be "cc2538"'),
        (
            {"node": [{"id": 2, "energy": {"battery": 1}}]},
            "node 2: .*nearest is energy.battery_mah",
        ),
        ({"node": [{"id": 2, "tx_power_dbm": 99}]}, "tx_power_dbm must be from -50 to 30"),
    ],
)
def test_bad_keys_are_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        load_scenario(PAIR, overrides)


class Probe(Minimal):
    """Answers with its gauge, and takes a power."""

    name = "probe"

    def on_command(self, value):
        if value is not None:
            self.node.tx_power_dbm = value
        return [self.node.charge_mah, self.node.battery_mah] if self.node.id == 2 else None


def test_a_plug_in_reads_its_gauge_and_its_power_sets_range_and_current(tmp_path):
    energy = {"profile": "cc2420", "battery_mah": 0.5, "rx_ma": 0, "sleep_ma": 0, "cpu_ma": 1}
    overrides = {"scheduler.name": "probe", "energy": energy, "traffic.rate_ppm": 60}
    with Simulation(load_scenario(PAIR, overrides, plugins=Probe), tmp_path, "inline") as sim:
        sim.run(90)
        charge_mah, battery_mah = sim.command(2, -25)
        summary = sim.finish()
    # A reading is at most 10 s and 1% old.
    assert battery_mah == 0.5
    assert -0.002 < charge_mah - (0.5 - 90 / MAH) < 0.005 + 10 / MAH
    sent = [event for event in events(tmp_path, "tx") if event["node"] == 2]
    assert {event["outcome"] for event in sent if event["t"] > 90 and "to" in event} == {
        "out_of_range"
    }
    (time,) = (event for event in events(tmp_path, "radio_time") if event["node"] == 2)
    assert 8.8 < time["tx_ma"] < 17.4
    assert row(summary, 2)["charge_mc"] == pytest.approx(120 + time["tx_ma"] * time["tx_us"] / 1e6)


class Watcher(Minimal):
    name = "watcher"

    def start(self):
        super().start()
        self.node.watch_cells(lambda asn, cell, state: self.node.log("cell", asn=asn, state=state))


@pytest.mark.parametrize("transport", ["inline", "zmq"])
def test_a_watcher_learns_the_state_of_each_rx_cell(tmp_path, transport):
    """Node 2 hears nodes 1 and 3, and node 4 only disturbs it. A jammer comes at 50 s."""
    jammer = {"channels": [15], "start_s": 50, "x": 40, "y": 0, "range_m": 1}
    overrides = {"traffic.rate_ppm": 20, "radio.jammer": [jammer]}
    overrides |= {"duration_s": 60, "node": [{"id": 2, "scheduler": {"name": "watcher"}}]}
    overrides["topology"] = placed((0, 0), (40, 0), (20, 20), (-40, 0))
    emulate(PAIR, overrides, tmp_path, plugins=Watcher, transport=transport)
    told = {event["asn"]: event["state"] for event in events(tmp_path, "cell")}
    frames = {}
    for event in events(tmp_path, "tx"):
        frames.setdefault(event["asn"], []).append(event)

    def state(asn):
        match frames.get(asn):
            case _ if asn * 0.015 >= 50:
                return "busy"
            case None:
                return "idle"
            case [{"node": 1 | 3} as frame]:
                return "received" if frame.get("to", 2) == 2 else "overheard"
        return "busy"

    own = {asn for asn, sent in frames.items() if any(event["node"] == 2 for event in sent)}
    length = events(tmp_path, "schedule")[0]["length"]
    assert told == {asn: state(asn) for asn in range(min(told), 4000, length) if asn not in own}
    assert min(Counter(told.values()).values()) > 3 and len(set(told.values())) == 4


def test_the_scanning_dwell_sets_how_long_a_node_stays_on_a_channel(tsch_network):
    net = tsch_network(PAIR | FAR, {"tsch.scan_dwell_s": 0.3, "tsch.hopping": list(range(11, 27))})
    channels = [net._broker.radios[2].channel_at(slot) for slot in range(1000)]
    assert math.gcd(*(n for n in range(1, 1000) if channels[n] != channels[n - 1])) == 20


@pytest.mark.parametrize("timing", ["slots", "microseconds"])
def test_firmware_samples_a_jammer_on_the_channel_that_it_has_just_tuned_to(tmp_path, timing):
    jammer = {"channels": [11], "power_dbm": -55, "start_s": 5.5, "x": 0, "y": 0, "range_m": 35}
    move = {"at_s": 9.5, "action": "move", "node": 2, "x": 40, "y": 0}
    overrides = {"timing": timing, "radio.jammer": [jammer], "event": [move]}
    star.play(tmp_path, overrides, FAULT="sample(11), sample(12)")
    lines = star.printed(tmp_path, 2, "channel")
    assert {text for _, text in lines} == {
        *("channel 11 is busy at -55", "channel 11 is clear", "channel 12 is clear")
    }
    assert [ms for ms, text in lines if "busy" in text] == pytest.approx(
        [6e3, 7e3, 8e3, 9e3], abs=9
    )


def test_csma_defers_to_a_jammer(tmp_path):
    jammer = {"channels": [26], "start_s": 5.5, "stop_s": 8.5}
    star.play(tmp_path, {"radio.jammer": [jammer], "topology": line(2)}, CSMA=1)
    assert not [event for event in events(tmp_path, "tx") if 5.5 < event["t"] < 8.5]
    assert {ms // 1000 for ms, _ in star.printed(tmp_path, 2, "busy")} == {6, 7, 8}


def test_under_sinr_and_microsecond_timing_the_far_stronger_frame_survives(tmp_path):
    """A wall hides the two from each other. Node 2 is 15 dB stronger at the root."""
    radio = {"model": "sinr", "walls": [{"from": [3, 0], "to": [60, 0], "loss_db": 60}]}
    overrides = {"radio": radio, "topology": placed((0, 0), (10, 10), (30, -25)), "duration_s": 90}
    run(
        load_scenario(star.STAR, overrides, firmware={"mote": build(CSMA=1)}),
        tmp_path,
        transport="inline",
    )
    sent = [event for event in events(tmp_path, "tx") if "to" in event]
    overlapped = [
        (a["node"], a["outcome"], b["outcome"])
        for a, b in pairwise(sent)
        if 0 < b["t"] - a["t"] < 0.00099
    ]
    assert {each[1] != "collision" for each in overlapped if each[0] == 2} == {True}
    assert {each[1] for each in overlapped if each[0] == 3} == {"collision"}


DIAMOND = {
    "warmup_s": 0,
    "duration_s": 900,
    "drain_s": 0,
    "topology": placed((0, 0), (35, 10), (35, -10), (70, 0), (70, 15), (70, -15)),
    "tsch": {"hopping": [15, 20], "eb_period_s": 2},
    "scheduler": {
        "name": "orchestra",
        "orchestra": {"mode": "sender", "unicast": 11, "common": 13},
    },
    "traffic": {"rate_ppm": 12},
    "energy": {"battery_mah": 2},
    "node": [{"id": 2, "energy": {"battery_mah": 0.15}}],
}


@pytest.mark.system
def test_the_manual_s_objective_postpones_the_first_death():
    def deaths(overrides):
        plugin = EXAMPLES / "spare_batteries.py"
        runs = (emulate(DIAMOND, overrides | {"seed": n}, plugins=plugin) for n in range(1, 6))
        return [summary["energy"]["first_death_s"] for summary in runs]

    plain, spared = deaths({}), deaths({"rpl.objective": "spare-batteries"})
    assert sum(spared) > 1.2 * sum(plain)


def test_the_manual_s_power_control_sends_10_db_above_the_noise(tmp_path):
    """10 m lose 40 + 34 dB, so -14 dBm arrive at -88 dBm."""
    overrides = {"topology": line(2, 10), "radio.model": "sinr", "scheduler.name": "power-control"}
    overrides |= {"traffic.rate_ppm": 30, "warmup_s": 60, "duration_s": 30, "drain_s": 2}
    summary = emulate(PAIR, overrides, tmp_path, plugins=EXAMPLES / "power_control.py")
    assert [(e["node"], e["dbm"]) for e in events(tmp_path, "tx_power_changed")] == [(2, -14)]
    assert [e["rssi"] for e in events(tmp_path, "tx") if e.get("to") == 1][-1] == -88
    assert summary["pdr"] == 1
    links = load_results(tmp_path).links
    assert -88 < links[(links.sender == 2) & (links.receiver == 1)].rssi.item() < -74
