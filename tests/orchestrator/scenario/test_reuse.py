"""A loaded scenario can be swept, sent to another process, and loaded again once it is saved."""

import copy
import dataclasses
import math
import multiprocessing
import pickle
import shutil
import threading

import pytest

from node_agent.schedulers import Cell, Scheduler
from orchestrator import InputError, load_scenario, run, run_sweep
from orchestrator.inputs import limits
from orchestrator.sweep.plan import plan
from orchestrator.sweep.vary import combine
from tests.node_agent.firmware.motes import TSCH, build
from tests.support import line

TINY = {"warmup_s": 60, "duration_s": 20, "drain_s": 5, "topology": line(2)}
MINE = {**TINY, "scheduler": {"name": "mine"}}
PLUGIN = """
import dataclasses
from node_agent.schedulers import Cell, Scheduler

class Mine(Scheduler):
    name = "mine"

    @dataclasses.dataclass(frozen=True)
    class Settings:
        length: int = 7

    def start(self):
        self.node.schedule.add_slotframe(0, self.settings.length)
        self.node.schedule.add(Cell(0, 0, 0, tx=True, rx=True, shared=True))
"""
WITH_FILES = """
warmup_s = 60
duration_s = 20
scheduler.name = "mine"
topology.nodes = "nodes.csv"
radio = { model = "links", links = "links.csv" }
flow = [{ name = "listed", from = 2, file = "times.csv" }]
"""


def scheduler(**members):
    """A class that no other process can import."""

    def start(self):
        self.node.schedule.add_slotframe(0, 3)
        self.node.schedule.add(Cell(0, 0, 0, tx=True, rx=True, shared=True))

    return type("Mine", (Scheduler,), {"name": "mine", "start": start, **members})


def settings(kind, default):
    if isinstance(default, list):
        default = dataclasses.field(default_factory=default.copy)
    return dataclasses.make_dataclass("Settings", [("key", kind, default)], frozen=True)


def test_a_scenario_is_swept_as_its_source_is_though_its_files_are_gone(tmp_path):
    (given := tmp_path / "given").mkdir()
    files = {"s.toml": WITH_FILES, "mine.py": PLUGIN, "unused.py": PLUGIN.replace("mine", "other")}
    files |= {"nodes.csv": "id,root\n1,1\n2,0\n", "times.csv": "1\n2\n3\n"}
    files |= {"links.csv": "from,to,prr\n1,2,1\n2,1,0.9\n"}
    for name, text in files.items():
        (given / name).write_text(text)
    source, plugins = given / "s.toml", [given / "mine.py", given / "unused.py"]
    first, later = {"scheduler.mine.length": 3, "seed": 4}, {"duration_s": 30}
    rates = [2, 6]
    loaded = [
        load_scenario(source, first | later | {"traffic.rate_ppm": r}, plugins=plugins)
        for r in rates
    ]
    scenario = load_scenario(source, first, plugins=plugins)
    shutil.rmtree(given)
    results = run_sweep(
        scenario, tmp_path / "b", vary={"traffic.rate_ppm": rates}, seeds=1, overrides=later
    )
    assert results.summaries == [run(each, transport="inline") for each in loaded]
    assert [each["generated"] for each in results.summaries] == [1, 3]  # in half a minute
    assert load_scenario(scenario) == scenario


def test_a_scenario_takes_its_firmware_into_a_sweep_and_a_pickle():
    source = {**TINY, "warmup_s": 1, "tsch": TSCH, "firmware": {"roots": "a", "nodes": "a"}}
    files = {"a": build(), "b": build(UNUSED=1)}
    scenario = pickle.loads(pickle.dumps(load_scenario(source, firmware=files)))
    points = combine({"firmware.nodes": ["a", "b"]}, {})
    first, second = plan(scenario, ["firmware.nodes"], points, 1).runs
    assert first.files["scenario-firmware-a.cooja"] == files["a"].read_bytes()
    assert second.files["scenario-firmware-b.cooja"] == files["b"].read_bytes()
    assert "scenario-firmware-b.cooja" not in first.files
    assert run(scenario, transport="inline") == run(load_scenario(source, firmware=files))


def test_defaults_follow_the_keys_that_are_set_later():
    later = {"scheduler.orchestra.unicast": 397, "scheduler.orchestra.common": 397}
    again = load_scenario(load_scenario("chains"), later)
    assert again == load_scenario("chains", later)
    assert again.tsch.desync_s > load_scenario("chains").tsch.desync_s


@pytest.mark.system
@pytest.mark.parametrize("word", ["overwrite", "force"])
def test_a_sweep_replaces_another_only_when_told_to(tmp_path, word):
    run_sweep(TINY, tmp_path, seeds=1)
    with pytest.raises(InputError, match="force"):
        run_sweep(TINY, tmp_path, seeds=1, overrides={"seed": 9})
    results = run_sweep(TINY, tmp_path, seeds=1, overrides={"seed": 9}, **{word: True})
    assert list(results.runs["seed"]) == [9]


def test_a_spawned_process_runs_scenarios_with_plugin_files_and_classes(tmp_path):
    (file := tmp_path / "mine.py").write_text(PLUGIN)
    own = {**MINE, "node": [{"id": 2, "scheduler": {"mine": {"length": 7}}}]}
    local = scheduler(Settings=settings(int, 1))
    scenarios = [load_scenario(own, plugins=file), load_scenario(MINE, plugins=local)]
    file.unlink()
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        summaries = pool.map_async(run, scenarios).get(120)
    assert summaries == [run(each, transport="inline") for each in scenarios]
    assert all(each["delivered"] for each in summaries)


def test_a_class_that_cannot_be_copied_is_refused_only_where_the_copy_is_needed(tmp_path):
    scenario = load_scenario(MINE, plugins=scheduler(lock=threading.Lock()))
    for each in scenario, copy.deepcopy(scenario):
        assert run(each, transport="inline")["pdr"] == 1
    for needs_copy in (
        lambda: run(scenario, transport="zmq"),
        lambda: run(scenario, tmp_path / "run", transport="inline"),
        lambda: run_sweep(scenario, tmp_path / "sweep"),
        lambda: scenario.save(tmp_path / "saved"),
        lambda: pickle.dumps(scenario),
    ):
        with pytest.raises(InputError, match=r"Mine uses something that cannot be copied .*lock"):
            needs_copy()
    assert not any(tmp_path.iterdir())


def test_very_many_jammers_load_again_once_saved(tmp_path):
    jammers = [{"wifi_channel": 1, "duty": 0.5, "start_s": 5000, "stop_s": 6000}] * 30_000
    scenario = load_scenario({**TINY, "radio": {"jammer": jammers}})
    scenario.save(tmp_path)
    assert (tmp_path / "scenario.toml").stat().st_size > 2 * limits.MB
    assert load_scenario(tmp_path / "scenario.toml") == scenario


@pytest.mark.parametrize("text", ["a." * 40, "id = 1, " * 20_001], ids=["dots", "ids"])
def test_text_is_not_taken_for_keys_once_it_is_saved(tmp_path, text):
    load_scenario({**TINY, "description": text}).save(tmp_path)
    assert load_scenario(tmp_path / "scenario.toml").description == text


@pytest.mark.parametrize(
    ("kind", "default"),
    [
        (float, math.inf),
        (float, math.nan),
        (list[float], [1.5, math.inf]),
        (int, 2**63),
        (tuple[int | None, ...], (None, 1)),
    ],
)
def test_a_default_that_no_file_may_hold_survives_saving(tmp_path, kind, default):
    plugin = scheduler(Settings=settings(kind, default))
    load_scenario(MINE, plugins=plugin).save(tmp_path)
    again = load_scenario(tmp_path / "scenario.toml", plugins=plugin)
    assert repr(again.scheduler_settings.key) == repr(default)


def test_what_is_too_large_to_load_again_is_refused_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "SCENARIO_BYTES", limits.MB)
    with pytest.raises(InputError, match="defaults filled in, it is larger than the limit of 1 MB"):
        load_scenario({**TINY, "description": "a" * limits.MB})


def test_a_file_above_the_limit_is_refused(tmp_path):
    with (path := tmp_path / "s.toml").open("wb") as file:
        file.truncate(64 * 2**20 + 1)
    with pytest.raises(InputError, match=r"s\.toml is larger than the limit of 64 MB"):
        load_scenario(path)
