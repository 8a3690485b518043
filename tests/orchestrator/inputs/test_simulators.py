"""TSCH-Sim's and the 6TiSCH Simulator's configurations. Expected values are from their source."""

import json
import math
import re
import shutil
import statistics
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from channel_broker.radio import build_medium
from orchestrator import Simulation, run
from orchestrator.errors import InputError
from orchestrator.scenario import load_scenario
from orchestrator.scenario.importing import convert
from tests.orchestrator.inputs.forms import JSON_FORMS, edited
from tests.support import case, gt_tsch, shared


def kind(name, count, **more):
    return {"NAME": name, "COUNT": count, **more}


def joined(model, count=3, **more):
    """Nodes of one type, each connected to each."""
    return [kind("n", count, CONNECTIONS=[{"NODE_TYPE": "n", "LINK_MODEL": model}], **more)]


def along(*xs):
    return [{"ID": id, "X": x} for id, x in enumerate(xs, 1)]


def sixtisch(count=4, **regular):
    return {"settings": {"combination": {"exec_numMotes": [count]}, "regular": regular}}


TSCH_SIM = {
    **{"SIMULATION_DURATION_SEC": 900, "SIMULATION_SEED": 7, "SIMULATION_NUM_RUNS": 3},
    **{"APP_WARMUP_PERIOD_SEC": 300, "APP_COOLDOWN_PERIOD_SEC": 20, "APP_PACKET_SIZE": 40},
    **{"MAC_SLOT_DURATION_US": 15000, "MAC_HOPPING_SEQUENCE": [11, 26], "MAC_MAX_RETRIES": 3},
    **{"MAC_QUEUE_SIZE": 4, "MAC_EB_PERIOD_SEC": 4, "MAC_KEEPALIVE_TIMEOUT_SEC": 30},
    **{"MAC_MIN_BE": 2, "MAC_MAX_BE": 4, "MAC_START_JOINED": True, "LOG_LEVELS": {"RPL": 4}},
    **{"RPL_OBJECTIVE_FUNCTION": "OF0", "RPL_DIO_INTERVAL_MIN": 10, "TX_POWER_DBM": 0},
    **{"SCHEDULING_ALGORITHM": "Orchestra", "ORCHESTRA_UNICAST_SENDER_BASED": True},
    **{"POSITIONING_LAYOUT": "Line", "POSITIONING_LINK_QUALITY": 0.99, "MOBILITY_MODEL": "Static"},
    "ORCHESTRA_UNICAST_PERIOD": 7,
    "NODE_TYPES": [
        kind("root", 1, START_ID=1, RPL_DIO_REDUNDANCY=7),
        kind("a", 2, RPL_DIO_REDUNDANCY=7, APP_PACKETS={"APP_PACKET_PERIOD_SEC": 10}),
        kind("b", 1, RPL_DIO_REDUNDANCY=7, APP_PACKETS={"TO_TYPE": "root"}),
        kind("c", 1, RPL_DIO_REDUNDANCY=7, APP_PACKETS={"TO_ID": 2}, ROUTING_IS_LEAF=True),
    ],
    "CONNECTIONS": [
        {"FROM_NODE_TYPE": "root", "TO_NODE_TYPE": "a", "LINK_MODEL": "LogisticLoss"},
        {"FROM_ID": 2, "TO_ID": 1, "LINK_QUALITY": {"11": 0.5, "26": 1}, "RSSI": -80},
        {"NODE_TYPE": "a"},
    ],
}
SIXTISCH = {
    "execution": {"numCPUs": 1, "numRuns": 5},
    "settings": {
        "combination": {"exec_numMotes": [3, 30], "sf_class": ["MSF", "SFNone"]},
        "regular": {
            **{"exec_numSlotframesPerRun": 2000, "exec_minutesPerRun": None, "exec_randomSeed": 9},
            **{"app": "AppPeriodic", "app_pkPeriod": 20, "app_pkLength": 50, "rpl_of": "OF0"},
            **{"tsch_slotDuration": 0.02, "tsch_slotframeLength": 51, "tsch_tx_queue_size": -1},
            **{"tsch_max_tx_retries": 3, "tsch_clock_max_drift_ppm": 10, "phy_numChans": 4},
            **{"tsch_keep_alive_interval": 15, "tsch_probBcast_ebProb": 0.5, "rpl_daoPeriod": 60},
            **{"conn_class": "Linear", "conn_random_square_side": 0.2, "secjoin_enabled": True},
            "motes_eui64": [None, "14-15-92-00-00-00-00-09"],
        },
    },
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("simulators")


@pytest.fixture(scope="module")
def imported(folder):
    def imported(config, roots=()):
        data = config if isinstance(config, bytes) else json.dumps(config).encode()
        (folder / "config.json").write_bytes(data)
        text, notes = convert(folder / "config.json", roots, None)
        return load_scenario(tomllib.loads(text)), "\n".join(notes)

    return imported


def prr(scenario, *pairs):
    air = build_medium(scenario.radio_spec())
    return pytest.approx([air.prr(*pair) for pair in pairs], abs=1e-4)


def test_a_bare_tsch_sim_file_has_that_simulators_defaults(imported):
    scenario, notes = imported(case("tsch-sim.json").read_bytes())
    assert [(node.id, node.root) for node in scenario.nodes] == [(1, True), (2, False), (3, False)]
    assert (scenario.warmup_s, scenario.end_s, scenario.scheduler) == (100, 300, "orchestra")
    tsch = scenario.tsch
    assert (tsch.slot_ms, tsch.hopping, tsch.max_retries) == (10, (15, 25, 26, 20), 7)
    assert prr(scenario, (1, 2), (3, 1), (2, 3)) == [0.9, 0.9, 0]  # a star
    assert scenario.traffic.rate_ppm == 0 and "no node sends" in notes
    assert run(scenario, None, transport="inline")["joined"] == 3


def test_json_given_to_run_is_sent_to_import():
    with pytest.raises(InputError, match="not a scenario but JSON; gt-tsch import"):
        load_scenario(case("tsch-sim.json"))


def test_tsch_sims_settings_are_carried_over_or_named(imported):
    scenario, notes = imported(TSCH_SIM)
    tsch, rpl, orchestra = scenario.tsch, scenario.rpl, scenario.scheduler_settings
    assert (scenario.seed, scenario.warmup_s, scenario.duration_s) == (7, 300, 580)
    assert (tsch.slot_ms, tsch.hopping, tsch.max_retries, tsch.queue) == (15, (11, 26), 3, 4)
    assert (tsch.eb_period_s, tsch.keepalive_s, tsch.desync_s) == (4, 30, 120)
    assert (tsch.min_be, tsch.max_be) == (2, 4)
    assert (rpl.objective, rpl.dio_interval_min, rpl.dio_redundancy) == ("of0", 10, 7)
    assert (orchestra.mode, orchestra.unicast, orchestra.common) == ("sender", 7, 31)
    assert [node.rate_ppm for node in scenario.nodes] == [0, 6, 6, 1, 0]
    assert scenario.traffic.payload_bytes == 40
    assert [(f.destinations, f.entry.rate_ppm) for f in scenario.flows] == [({5: [2]}, 1)]
    assert prr(scenario, (1, 2), (2, 1), (2, 3), (3, 1), (4, 1)) == [0.99, 0.75, 1, 0, 0]
    for words in ("MAC_START_JOINED", "--seeds 3", "ROUTING_IS_LEAF"):
        assert words in notes
    assert "LOG_LEVELS" not in notes and "UNICAST" not in notes


@pytest.mark.parametrize(
    ("layout", "steps"),
    [
        ("Star", [(1, 1), (1, 2), (0, 1), (1, 0), (2, 1)]),
        ("Line", [(n, 0) for n in range(5)]),
        ("Grid", [(0, 0), (1, 0), (2, 0), (0, 1), (1, 1)]),
    ],
)
def test_layouts_are_where_tsch_sim_puts_them(imported, layout, steps):
    """The step, 132.278 m, is from the positions.json that TSCH-Sim writes for these settings."""
    keys = {"POSITIONING_NUM_NODES": 5, "POSITIONING_LINK_QUALITY": 0.8}
    scenario, _ = imported({**keys, "POSITIONING_LAYOUT": layout})
    for node, (x, y) in zip(scenario.nodes, steps, strict=True):
        assert math.dist((node.x, node.y), (132.278 * x, 132.278 * y)) < 0.01
    assert scenario.traffic.rate_ppm == 1  # without node types, every node sends


def test_a_mesh_has_about_the_degree_that_was_asked_for(imported):
    keys = {"POSITIONING_NUM_NODES": 100, "POSITIONING_NUM_DEGREES": 12}
    air = build_medium(imported({**keys, "POSITIONING_LAYOUT": "Mesh"})[0].radio_spec())
    good = sum(air.prr(a, b) >= 0.9 for a in range(1, 101) for b in air.reach(a, 15))
    assert 10 < good / 100 < 14


@pytest.mark.parametrize(
    ("model", "keys", "expected"),
    [
        ("UDGM", {"UDGM_RX_SUCCESS": 0.6}, [1 - 0.25 * 0.4, 0]),
        ("UDGM", {"UDGM_RX_SUCCESS": 0.6, "UDGM_CONSTANT_LOSS": True}, [0.6, 0]),
        # At 25 m the RSSI is the power less 100 dB, plus 30 log10(range / 25).
        ("LogisticLoss", {"LOGLOSS_TRANSMIT_RANGE_M": 50, "TX_POWER_DBM": -5}, [0.5077, 0]),
        ("LogisticLoss", {"LOGLOSS_TRANSMIT_RANGE_M": 26, "TX_POWER_DBM": 4}, [0.6250, 0]),
    ],
)
@pytest.mark.parametrize("whole", [True, False])
def test_link_models_give_tsch_sims_prr_also_as_a_table(imported, model, keys, expected, whole):
    types = joined(model) + ([] if whole else [kind("alone", 1)])
    scenario, _ = imported({"NODE_TYPES": types, "POSITIONS": along(0, 25, 90), **keys})
    assert prr(scenario, (1, 2), (2, 3)) == expected
    assert (scenario.radio_spec()["model"] == "links") != whole


@pytest.mark.parametrize(
    ("keys", "name", "words"),
    [
        ({"SCHEDULING_ALGORITHM": "6tischMin"}, "minimal", ""),
        ({"SCHEDULING_ALGORITHM": "LeafAndForwarder"}, "minimal", '"LeafAndForwarder"'),
        ({"ORCHESTRA_RULES": ["orchestra_rule_unicast_per_neighbor_link_based"]}, "alice", "link-"),
        ({"ORCHESTRA_RULES": ["orchestra_rule_special_for_root"]}, "orchestra", "ORCHESTRA_RULES"),
        ({"MAC_SLOT_DURATION_US": 4000}, "orchestra", "tsch.slot_ms = 4; 10 is the nearest"),
        ({"MAC_HOPPING_SEQUENCE": "TSCH_HOPPING_SEQUENCE_64_64"}, "orchestra", "all 16 stand in"),
        ({"MAC_KEEPALIVE_TIMEOUT_SEC": 0}, "orchestra", "tsch.keepalive_s = never"),
        ({"SIMULATION_DURATION_SEC": 60}, "orchestra", "ends before its first packet"),
    ],
)
def test_what_has_no_equal_here_gets_a_stand_in_and_a_note(imported, keys, name, words):
    scenario, notes = imported(keys)
    assert scenario.scheduler == name and words in notes
    assert name != "minimal" or not scenario.scheduler_settings.thin_broadcasts


def test_a_walker_stays_within_its_range_of_where_it_starts(imported):
    walker = kind("w", 1, MOBILITY_MODEL="RandomWaypoint", MOBILITY_SPEED=2, MOBILITY_RANGE_X=20)
    scenario, _ = imported({"NODE_TYPES": [kind("r", 1), walker], "POSITIONS": along(0, 70)})
    walk = scenario.radio_spec()["mobility"]["settings"]
    assert (walk["nodes"], walk["area_m"], walk["speed_mps"]) == ((2,), (60, -150, 80, 150), (2, 2))


def test_the_6tisch_simulators_settings_are_carried_over_or_named(imported):
    scenario, notes = imported(SIXTISCH)
    tsch, rpl = scenario.tsch, scenario.rpl
    assert (scenario.seed, scenario.end_s) == (9, 2000 * 51 * 0.02)
    assert (scenario.scheduler, scenario.scheduler_settings.slotframe) == ("msf", 51)
    assert (tsch.slot_ms, tsch.hopping, tsch.max_retries) == (20, (16, 17, 23, 18), 3)
    assert (tsch.min_be + 1, tsch.max_be) == (1, 7)  # after the first failure, and at most
    assert (rpl.mode, rpl.objective, rpl.dio_interval_min) == ("non-storing", "of0", 14)
    assert (scenario.traffic.rate_ppm, scenario.traffic.payload_bytes) == (3, 50)
    assert prr(scenario, (1, 2), (3, 2), (1, 3)) == [1, 1, 0]
    assert scenario.nodes[1].eui64.hex() == "1415920000000009"
    for words in ("exec_numMotes, 30", '"SFNone"', "--seeds 5", "secure join", "rpl_daoPeriod"):
        assert words in notes
    summary = run(scenario, None, transport="inline")
    assert summary["pdr"] > 0.95 and summary["join"]["joined"] == summary["nodes"] - 1


def test_a_secured_frame_has_6_bytes_less_for_the_payload(imported):
    plain, secured = (imported(sixtisch(secjoin_enabled=each))[0] for each in (False, True))
    assert plain.security is None and secured.security.join == "cojp"
    assert secured.traffic.payload_bytes == plain.traffic.payload_bytes - 6


@pytest.mark.parametrize(
    ("theirs", "seed"), [("context", 1), ("runcontext", 1), (2**63 - 1, 2**63 - 1)]
)
def test_a_rule_for_seeds_is_noted_and_a_long_seed_is_exact(imported, theirs, seed):
    scenario, notes = imported(sixtisch(exec_randomSeed=theirs))
    assert scenario.seed == seed and ("a new seed" in notes) == (seed == 1)


def test_its_minimal_schedule_full_mesh_minutes_and_another_root(imported):
    scenario, _ = imported(sixtisch(30, conn_class="FullyMeshed", exec_minutesPerRun=90), [4])
    minimal = scenario.scheduler_settings
    assert (scenario.scheduler, minimal.slotframe, minimal.thin_broadcasts) == ("minimal", 101, 0)
    assert scenario.end_s == 5400 and [node.id for node in scenario.nodes if node.root] == [5]
    air = build_medium(scenario.radio_spec())
    assert {len(air.reach(node, 11)) for node in range(1, 31)} == {29}


@pytest.mark.parametrize("seed", range(6))
def test_a_few_motes_in_its_default_square_of_2_km_are_connected(imported, seed):
    scenario, _ = imported(sixtisch(2, conn_class="Random", exec_randomSeed=seed))
    assert scenario.radio_spec()["model"] == "pister-hack"
    assert build_medium(scenario.radio_spec()).prr(1, 2) >= 0.5


def test_its_random_topology_has_its_corner_root_its_density_and_its_constants(imported):
    """In the simulator, a mote of these 30 has 7 to 8 links with a PDR of a half or more."""
    degrees = []
    for seed in range(5):
        scenario, _ = imported(sixtisch(30, conn_class="Random", exec_randomSeed=seed))
        air = build_medium(scenario.radio_spec())
        for id in range(2, 31):
            assert sum(air.prr(id, other) >= 0.5 for other in range(1, id)) >= min(3, id - 1)
            degrees.append(sum(air.prr(id, other) >= 0.5 for other in range(1, 31)))
    assert 7 <= statistics.median(degrees) <= 8
    assert [(node.x, node.y) for node in scenario.nodes if node.root] == [(0, 0)]
    assert (air.model.capture_db, scenario.tsch.desync_s) == (11, 1750 * 0.01)


def test_its_rule_of_placement_takes_its_own_numbers(imported):
    keys = {"conn_random_init_min_neighbors": 4, "conn_random_init_min_pdr": 0.9}
    scenario, _ = imported(sixtisch(8, conn_class="Random", conn_random_square_side=0.3, **keys))
    air = build_medium(scenario.radio_spec())
    assert all(sum(air.prr(a, b) >= 0.9 for b in range(1, 9)) >= 4 for a in range(1, 9))
    assert max(max(node.x, node.y) for node in scenario.nodes) <= 300


def test_a_mote_with_no_keep_alives_never_leaves(imported):
    assert imported(sixtisch(tsch_keep_alive_interval=0))[0].tsch.desync_s == 86_400


def test_a_neighbourhood_sends_ebs_in_its_share_of_the_minimal_cells(imported):
    keys = {"conn_class": "FullyMeshed", "tsch_slotframeLength": 11, "exec_minutesPerRun": 4}
    scenario, _ = imported(sixtisch(5, tsch_probBcast_ebProb=0.2, app_pkPeriod=0, **keys))
    with Simulation(scenario, transport="inline") as sim:
        sim.run(120)
        before = sim.summary()["frames"]["eb"]
        sim.run(110)
        assert (sim.summary()["frames"]["eb"] - before) / 1000 == pytest.approx(0.2, abs=0.01)


def test_its_burst_is_sent_once(imported):
    keys = {"app": "AppBurst", "app_burstTimestamp": 10, "app_burstNumPackets": 4}
    scenario, notes = imported(sixtisch(2, **keys))
    assert run(scenario, None, transport="inline")["generated"] == 4
    assert "app_burstTimestamp" in notes


def test_every_key_that_is_not_carried_over_is_named(imported):
    config = json.loads(case("unnamed-key.json").read_text())
    config["settings"]["regular"] |= {"conn_random_walls": 2, "tsch_fork": 0, "conn_trace_b": False}
    config["settings"]["irregular"] = config["campaign"] = {}
    config["execution"] = {"numThreads": 2}
    _, notes = imported(config)
    for key in (
        *("app_beginAt", "app_endAt", "conn_random_walls", "tsch_fork", "conn_trace_b"),
        *("irregular", "campaign", "numThreads"),
    ):
        assert key in notes


def test_so_is_every_such_key_of_tsch_sim_at_any_depth(imported):
    types = [kind("n", 2, COLOR="red", APP_PACKETS={"JITTER": 0}), kind("m", 1)]
    links = [{"NODE_TYPE": "n", "DELAY": 1}]
    config = {"NODE_TYPES": types, "CONNECTIONS": links, "POSITIONS": [{"ID": 1, "Z": 2}]}
    _, notes = imported(config | {"MAC_START_JOINED": False, "MAC_FORK": 0})
    for key in ("COLOR", "JITTER", "DELAY", "Z in POSITIONS", "MAC_FORK"):
        assert key in notes
    assert "MAC_START_JOINED" not in notes  # nodes scan here too


def sending(size, **keys):
    """Four nodes in a line, of which only the last sends, once."""
    ends = [(a, b) for a in range(1, 5) for b in range(1, 5) if abs(a - b) == 1]
    return {
        **{"SIMULATION_DURATION_SEC": 200, "MAC_EB_PERIOD_SEC": 1, "ORCHESTRA_EBSF_PERIOD": 23},
        **{"APP_COOLDOWN_PERIOD_SEC": 40, "APP_PACKET_SIZE": size, **keys},
        "NODE_TYPES": [kind("n", 3), kind("last", 1, APP_PACKETS={})],
        "CONNECTIONS": [{"FROM_ID": a, "TO_ID": b} for a, b in ends],
    }


@pytest.mark.parametrize(
    ("size", "most", "frames"), [(100, 105, 1), (105, 105, 1), (106, 105, 2), (60, 20, 3)]
)
def test_a_packet_takes_as_many_frames_on_each_hop_as_it_does_there(imported, size, most, frames):
    scenario, notes = imported(sending(size, MAC_MAX_PACKET_SIZE=most))
    summary = run(scenario, None, transport="inline")
    on_air = summary["frames"]["data"] + summary["frames"].get("fragment", 0)
    assert (summary["delivered"], on_air) == (1, 3 * frames)
    assert scenario.tsch.queue == math.ceil(16 / frames)
    assert scenario.traffic.payload_bytes == size or f"takes {frames} frame" in notes


def test_a_packet_of_more_frames_than_any_here_is_noted(imported):
    scenario, notes = imported(sixtisch(app_pkLength=900, tsch_max_payload_len=10))
    assert scenario.traffic.payload_bytes == 1224 and "packets of 90 frames" in notes


def test_packets_to_no_node_are_left_out_with_a_note(imported):
    scenario, notes = imported(case("to-nobody.json").read_bytes())
    assert [node.rate_ppm for node in scenario.nodes] == [0, 1, 1, 1] and not scenario.flows
    assert '"sink" with TO_ID -1' in notes
    scenario, notes = imported({"NODE_TYPES": [kind("n", 3, APP_PACKETS={"TO_ID": 9})]})
    assert not scenario.traffic.rate_ppm and not scenario.flows and "TO_ID 9 is no node" in notes


def test_what_tsch_sim_ignores_is_not_obeyed(imported):
    own = {"ORCHESTRA_UNICAST_PERIOD": 7, "SIMULATION_DURATION_SEC": 50, "TX_POWER_DBM": -9}
    types = [kind("n", 3, APP_PACKETS={"APP_PACKET_SIZE": 500}, **own), {"COUNT": 2}, {"NAME": "m"}]
    scenario, notes = imported({"NODE_TYPES": types, "APP_PACKET_SIZE": 30})
    assert (scenario.traffic.payload_bytes, scenario.scheduler_settings.unicast) == (30, 17)
    assert (scenario.end_s, len(scenario.nodes)) == (600, 3)
    plain, _ = imported({"NODE_TYPES": [kind("n", 3)]})
    assert scenario.nodes[1].y == plain.nodes[1].y  # a layout goes by the network's power
    for words in ("APP_PACKET_SIZE in APP_PACKETS", "ORCHESTRA_UNICAST_PERIOD", "no NAME or COUNT"):
        assert words in notes


@pytest.mark.parametrize(("own", "warmup_s"), [(20, 100), (300, 300)])
def test_a_warm_up_in_app_packets_can_only_be_longer(imported, own, warmup_s):
    types = [kind("n", 2, APP_PACKETS={"APP_WARMUP_PERIOD_SEC": own})]
    assert imported({"NODE_TYPES": types})[0].warmup_s == warmup_s


def test_its_default_packet_on_a_busy_line_has_its_delivery_and_delay(imported):
    """TSCH-Sim delivers all of these packets, in 192 ms over five seeds."""
    scenario, notes = imported(case("one-frame.json").read_bytes())
    summary = run(scenario, None, transport="inline")
    assert summary["pdr"] > 0.99 and summary["delay_ms"]["mean"] == pytest.approx(192, rel=0.3)
    assert "takes 1 frame, as it does there" in notes


@pytest.mark.parametrize(
    ("config", "cause", "effect"),
    [
        (sending(200), "grows by MAC_HEADER_SIZE", "delay is lower"),
        (sending(100), "late timers", "delay are higher"),
        (sending(100), "change parents less often", "delivery is higher"),
        (sixtisch(), "all nodes start sending", "higher at first"),
        (sixtisch(), "EBs that wait for an empty queue", "delay is higher"),
        (sixtisch(conn_class="Random"), "ACKs that are never lost", "loss are higher"),
        (sixtisch(sf_class="OTF"), "msf stands in", "the effect is unknown"),
    ],
)
def test_a_note_says_which_way_the_results_move(imported, config, cause, effect):
    assert re.search(f"{cause}.*{effect}", imported(config)[1])


def test_a_node_type_keeps_its_own_packets_and_mac_settings(imported):
    odd = kind("b", 1, APP_PACKET_SIZE=20, MAC_MAX_RETRIES=2, APP_PACKETS={"IS_QUERY": True})
    scenario, notes = imported({"NODE_TYPES": [kind("a", 3, APP_PACKETS={}), odd]})
    (flow,) = (each.entry for each in scenario.flows)
    assert (flow.from_, flow.to, flow.payload_bytes, flow.reply) == ((4,), "root", 20, True)
    assert [node.rate_ppm for node in scenario.nodes] == [0, 1, 1, 0]
    assert [node.own for node in scenario.nodes] == [{}, {}, {}, {"tsch": {"max_retries": 2}}]
    assert "MAC_MAX_RETRIES" not in notes


@pytest.mark.system
@pytest.mark.parametrize(
    "config",
    [{"TRACE_FILE": "a.k7"}, sixtisch(7, conn_class="K7", conn_trace="../traces/a.k7")],
    ids=["TSCH-Sim", "6TiSCH Simulator"],
)
def test_the_command_writes_a_scenario_that_can_move_with_its_trace(tmp_path, config):
    home = tmp_path / "home"
    home.mkdir()
    (home / "config.json").write_text(json.dumps(config))
    with pytest.raises(InputError, match=r"a.k7 is not there; put it beside this file"):
        convert(home / "config.json", (), None)
    shutil.copy(shared("traces/tsch-sim-star.k7"), home / "a.k7")
    done = gt_tsch("import", "config.json", "--out", "out/a.toml", cwd=home)
    assert done.returncode == 0 and "note: not carried over:" in done.stderr
    scenario = load_scenario(home.rename(tmp_path / "moved") / "out/a.toml")
    assert len(scenario.nodes) == 7 and "scenario-trace.k7" in scenario.files()


@pytest.mark.parametrize("form", JSON_FORMS)
@pytest.mark.parametrize("config", [TSCH_SIM, SIXTISCH], ids=["TSCH-Sim", "6TiSCH Simulator"])
def test_a_configuration_reads_the_same_however_it_was_saved(imported, config, form):
    saved = JSON_FORMS[form](json.dumps(config, indent=1))
    assert imported(saved)[0].files() == imported(config)[0].files()


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (b"", "line 1: not valid JSON"),
        (b'{"SIMULATION_SEED": NaN}', "SIMULATION_SEED must be a number, not NaN"),
        ({"name": "a package"}, "no key of this JSON is known; import reads Cooja's"),
        ({"NODE_TYPES": {}}, "NODE_TYPES must be a list, not an object"),
        ({"NODE_TYPES": [kind("n", -1)]}, "NODE_TYPES[0].COUNT must be at least 0"),
        ({"NODE_TYPES": [kind("a", 2), kind("b", 1, START_ID=2)]}, "gives node 2 a second time"),
        ({"NODE_TYPES": [kind("a", 6000), kind("b", 6000)]}, "the limit of 10000 nodes"),
        ({"NODE_TYPES": [kind("a", 1)] * 101}, "the limit of 100 types"),
        ({"NODE_TYPES": joined("Fixed", 200)}, "the limit of 20000 links"),
        ({"NODE_TYPES": joined("Fixed", 2000)}, "the limit of 1000000 pairs"),
        ({"POSITIONING_LAYOUT": "Ring"}, 'must be Star, Line, Grid or Mesh, not "Ring"'),
        (sixtisch(10**6), "exec_numMotes must be at most 10000"),
        (sixtisch(exec_minutesPerRun=1, exec_numSlotframesPerRun=1), "are both given"),
        ({"settings": {"combination": {"a": []}}}, "settings.combination.a must be a list"),
    ],
    ids=lambda value: value[-24:] if isinstance(value, str) else "",
)
def test_refusals_name_the_key(imported, config, message):
    with pytest.raises(InputError, match=re.escape(message)):
        imported(config)


WORDS = ["Mesh", "UDGM", "PisterHack", "RandomWaypoint", "6tischMin", "Random", "FullyMeshed", "a"]


@pytest.mark.system
@settings(derandomize=True, deadline=None, max_examples=80)
@given(st.one_of(edited(TSCH_SIM, WORDS), edited(SIXTISCH, WORDS)))
def test_any_edit_gives_a_scenario_that_loads_or_one_printable_line(imported, text):
    try:
        scenario, notes = imported(text.encode())
    except InputError as error:
        assert str(error).isprintable()
    else:
        assert notes.replace("\n", "").isprintable()
        assert build_medium(scenario.radio_spec()).position(scenario.nodes[0].id)
