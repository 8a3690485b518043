"""What a loaded scenario tells the nodes, and what it saves."""

import gzip
import shutil

import msgpack
import pytest

from node_agent.apps import Application
from node_agent.base.settings import rebuild
from node_agent.config import NodeConfig
from orchestrator.errors import InputError, RunError
from orchestrator.scenario import bundled, load_scenario

LINE = {"topology": {"kind": "line", "count": 3}}
TRACE = "{}\ndatetime,src,dst,channel,mean_rssi,pdr\n2020-01-01T00:00:00,0,1,,-80,0.5\n"
PLUGIN = """
from dataclasses import dataclass
from node_agent.schedulers.interface import Scheduler

@dataclass(frozen=True)
class Slot:
    number: int
    weight: float = 1

@dataclass(frozen=True)
class MySettings:
    slots: tuple[Slot, ...] = ()

class Mine(Scheduler):
    name = "mine"
    Settings = MySettings

    @classmethod
    def slotframes(cls, settings, tsch):
        return {"slots": 9 // len(settings.slots)}

    def start(self):
        pass
"""


def assert_repeats(scenario, folder, **options):
    scenario.save(folder)
    again = load_scenario(folder / "scenario.toml", **options)
    assert again == scenario
    last = scenario.nodes[-1].id
    # msgpack tells 30 from 30.0, as a log would.
    assert msgpack.packb(again.node_settings(last)) == msgpack.packb(scenario.node_settings(last))
    assert msgpack.packb(again.radio_spec()) == msgpack.packb(scenario.radio_spec())
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == again.files()


@pytest.mark.parametrize("name", bundled())
def test_bundled_scenarios_repeat(tmp_path, name):
    scenario = load_scenario(name)
    assert scenario.name == name
    assert len(scenario.nodes) == {"paper": 14, "chains": 7, "grid": 100, "large": 1024}[name]
    assert_repeats(scenario, tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        'topology.nodes = "in/n.csv"\nradio = { model = "links", links = "in/l.csv" }',
        'radio = { model = "trace", trace = "in/t.k7.gz" }',
        'topology.kind = "random"\nmobility = { model = "file", file = "in/m.dat" }',
        'topology.kind = "random"\nmobility.model = "waypoint"\nclock.drift_ppm = 20\n'
        "radio.jammer = [{ wifi_channel = 6 }]\nnode = [{ id = 2, rate_ppm = 1 }]\n"
        'event = [{ at_s = 5, action = "link", from = 1, to = 2, prr = 0 }]',
    ],
)
def test_a_saved_scenario_needs_nothing_outside_its_folder(tmp_path, text):
    home = tmp_path / "home"
    (home / "in").mkdir(parents=True)
    (home / "in/n.csv").write_text("id,root\n1,1\n2,0\n")
    (home / "in/l.csv").write_text("from,to,prr\n1,2,1\n2,1,0.5\n")
    (home / "in/t.k7.gz").write_bytes(gzip.compress(TRACE.encode()))
    (home / "in/m.dat").write_text("1 5 20 20\n")
    (home / "site.toml").write_text(text)
    scenario = load_scenario(home / "site.toml")
    shutil.rmtree(home)
    assert scenario.name == "site"
    assert_repeats(scenario, tmp_path / "run")


def test_a_new_seed_does_to_a_saved_scenario_what_it_does_to_the_original(tmp_path):
    source = {"topology": {"kind": "random"}, "clock": {"drift_ppm": 9}}
    load_scenario(source).save(tmp_path)
    reseeded = load_scenario(tmp_path / "scenario.toml", {"seed": 2})
    assert reseeded == load_scenario(source, {"seed": 2})
    assert reseeded.nodes != load_scenario(source).nodes


def test_a_path_in_an_override_is_relative_to_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "n.csv").write_text("id,x,y,root\n5,0,0,yes\n")
    (tmp_path / "chains").mkdir()
    assert [node.id for node in load_scenario("chains", {"topology.nodes": "n.csv"}).nodes] == [5]


def test_a_failed_write_is_a_clear_error(tmp_path):
    (tmp_path / "scenario.toml").mkdir()
    with pytest.raises(RunError, match=r"cannot write to .*: Is a directory"):
        load_scenario(LINE).save(tmp_path)


def test_rates_are_folded_into_each_nodes_plan():
    events = [
        {"at_s": 900, "action": "rate", "rate_ppm": 3},
        {"at_s": 700, "action": "rate", "rate_ppm": 2, "node": 3},
    ]
    scenario = load_scenario({**LINE, "node": [{"id": 3, "rate_ppm": 1}], "event": events})
    root, second, third = (
        rebuild(NodeConfig, scenario.node_settings(n)).traffic for n in (1, 2, 3)
    )
    assert (root.settings.rate_ppm, root.changes) == (0, ())
    assert (second.settings.rate_ppm, second.changes) == (30, ((900, 3),))
    assert (third.settings.rate_ppm, third.changes) == (1, ((700, 2), (900, 3)))
    assert (third.start_s, third.stop_s, scenario.end_s) == (600, 1200, 1230)


def test_the_timeline_is_in_order_and_warns_of_what_has_no_effect():
    link = {"at_s": 1, "action": "link", "from": 1, "to": 2, "prr": 0.5}
    kill, reboot = ({"at_s": 5, "action": action, "node": 2} for action in ("kill", "reboot"))
    events = [kill, kill, reboot, kill, link, {**reboot, "at_s": 2000}]
    scenario = load_scenario({**LINE, "event": events}, load_code=False)
    assert scenario.timeline() == [{**link, "directed": False}, kill, kill, reboot, kill]
    assert scenario.warnings == (
        "event[1] has no effect: node 2 is dead by then",
        "event[5] has no effect: the run ends at 1230 s",
    )


def test_a_plugins_settings_are_checked_and_saved_but_never_loaded_unasked(tmp_path):
    plugins = [tmp_path / "mine.py"]
    plugins[0].write_text(PLUGIN)

    def load(*slots):
        scheduler = {"name": "mine", "mine": {"slots": slots}}
        return load_scenario({**LINE, "scheduler": scheduler}, plugins=plugins)

    scenario = load({"number": 4})
    assert scenario.scheduler_settings.slots[0].number == 4
    assert_repeats(scenario, tmp_path / "run", plugins=plugins)
    saved = tmp_path / "run/scenario.toml"
    described = load_scenario(saved, load_code=False)
    assert described.scheduler_settings == {"slots": [{"number": 4, "weight": 1}]}
    with pytest.raises(InputError, match="needs --plugin"):
        load_scenario(saved)
    with pytest.raises(InputError, match=r"the nearest is scheduler.mine.slots\[0\].number"):
        load({"numbr": 4})
    with pytest.raises(InputError, match=r"mine.py, line 20: ZeroDivisionError"):
        load()


def test_setting_a_place_in_an_absent_list_says_that_it_is_empty():
    with pytest.raises(InputError, match="event is a list of 0"):
        load_scenario("chains", {"event.0.at_s": 1})


def test_an_application_is_told_only_of_the_reboots_that_were_not_steered():
    class Quiet(Application):
        name = "quiet"

        def start(self):
            pass

    reboot = {"action": "reboot", "node": 2}
    written = [{**reboot, "at_s": 9}, {**reboot, "at_s": 5, "steered": True}, {**reboot, "at_s": 3}]
    written += [{**reboot, "at_s": 4, "node": 3}, {**reboot, "at_s": 99_999}]
    flow = {"name": "f", "application": "quiet"}
    scenario = load_scenario("chains", {"event": written, "flow": [flow]}, plugins=Quiet)
    assert scenario.node_settings(2)["flows"][0]["reboots_s"] == [3, 9]
    assert [event.at_s for event in scenario.event] == [9, 5, 3, 4, 99_999]
