"""`gt-tsch import`, against what `data/SOURCES.md` says of each Cooja file."""

import re
import shutil
import subprocess
import sys
import tomllib

import pytest

from channel_broker.radio import build_medium
from orchestrator.errors import InputError
from orchestrator.scenario import load_scenario
from orchestrator.scenario.importing import convert
from tests.orchestrator.cli.cooja_files import imported, mote, simulation
from tests.support import case, line, shared


def disk(range_m, interference_m, edge_ratio=1):
    return {"range_m": range_m, "interference_m": interference_m, "edge_ratio": edge_ratio}


def gt_tsch(*words, cwd):
    command = [sys.executable, "-m", "orchestrator", *words]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)


@pytest.mark.parametrize(
    ("name", "count", "settings"),
    [
        ("rpl-tsch-cooja", 9, disk(50, 100)),
        ("result-visualization", 9, disk(50, 100, 0.8)),
        ("00-unit-tests", 1, disk(50, 100)),
        ("07-rpl-random-rearrangement", 23, disk(50, 50)),
        ("18-cooja-multicast-31-hops", 32, disk(15, 0)),
        ("12-rpl-rank-error", 4, disk(50, 100)),
        ("collect-tree-sparse-lossy", 25, disk(70, 90, 0)),
        ("rss2-rpl-udp", 2, disk(50, 100)),
        ("gt-14", 14, disk(50, 100)),
        ("rpl-tsch-cooja-logisticloss", 9, {"range_m": 60, "inflection_dbm": -92, "sigma_db": 3}),
    ],
)
def test_public_files(name, count, settings):
    text, _ = convert(shared(f"cooja/{name}.csc"), (), None)
    scenario = load_scenario(tomllib.loads(text))
    assert len(scenario.nodes) == count
    assert scenario.radio_spec()["settings"].items() >= settings.items()


def test_the_authors_file_is_the_papers_network():
    scenario = load_scenario(tomllib.loads(convert(shared("cooja/gt-14.csc"), (), None)[0]))
    assert scenario.seed == 123456
    for ours, theirs in zip(load_scenario("paper").nodes, scenario.nodes, strict=True):
        assert (ours.id, ours.root) == (theirs.id, theirs.root)
        assert (ours.x, ours.y) == pytest.approx((theirs.x, theirs.y), abs=1)


def test_directed_graph():
    values = tomllib.loads(convert(shared("cooja/app-rpl-collect-only-dgm.csc"), (), None)[0])
    air = build_medium(load_scenario(values).radio_spec())
    assert len(values["radio"]["links"]) == 25
    assert (air.prr(1, 2), air.prr(1, 4), air.prr(1, 5)) == (0.94828, 0.034483, 0)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(tmp_path, encoding):
    values, _ = imported(tmp_path, "\n" + simulation().replace("\n", "\r\n"), encoding=encoding)
    assert values["description"] == "Café"
    assert values["topology"]["nodes"][1] == {"id": 2, "x": 30, "y": 2.5}


def test_it_says_what_it_changed_and_left(tmp_path):
    text = simulation("<randomseed>generated</randomseed>", mote(0) + mote(1), "MRM")
    values, notes = imported(tmp_path, text, roots=[1])
    assert [node["id"] for node in values["topology"]["nodes"] if "root" in node] == [2]
    assert all(words in notes for words in ("plus one", '"MRM"', "a new seed", "the firmware"))
    assert "guessed" not in notes


def edge(source, dest, signal, tag="source"):
    return (
        f"<edge><{tag}>{source}</{tag}><dest>a.DGRMDestinationRadio<radio>{dest}</radio>"
        f"<ratio>1.0</ratio><signal>{signal}</signal></dest></edge>"
    )


def air_of(tmp_path, **parts):
    return build_medium(load_scenario(imported(tmp_path, simulation(**parts))[0]).radio_spec())


def test_on_a_directed_graph_the_stronger_of_two_frames_is_lost_too(tmp_path):
    """DirectedGraphMedium.createConnections never looks at an edge's signal."""
    medium = "DirectedGraphMedium" + edge(2, 1, -10) + edge(3, 1, -95, "src")
    air = air_of(tmp_path, motes=mote(1) + mote(2) + mote(3), medium=medium)
    assert air.resolve(1, 17, [2, 3], {2, 3}).cause == "collision"
    alone = air.resolve(1, 17, [3], {3})
    assert (alone.sender, alone.rssi) == (3, -95)


@pytest.mark.parametrize(
    ("interference_m", "x", "prr", "disturbs"),
    [
        (100, 50, 1, True),
        (100, 50.0000001, 0, True),
        (100, 99.9999999, 0, True),
        (100, 100, 0, False),
        (50, 49.9999999, 1, True),
        (50, 50, 0, False),
        (0, 50, 0, False),
    ],
)
def test_udgm_reaches_its_inner_radius_but_not_its_outer(
    tmp_path, interference_m, x, prr, disturbs
):
    """UDGM considers the radios at less than the larger range, and of those tests with <=."""
    medium = f"UDGM<interference_range>{interference_m}</interference_range>"
    air = air_of(tmp_path, motes=mote(1) + mote(2, -10) + mote(3, x), medium=medium)
    assert air.prr(3, 1) == prr
    assert (air.resolve(1, 17, [2], {2, 3}).cause == "collision") == disturbs


def test_a_scenario_that_was_not_imported_keeps_the_edge_of_its_disk():
    values = {"topology": line(2, 50), "radio": {"interference_m": 50}}
    assert build_medium(load_scenario(values).radio_spec()).prr(1, 2) == 1


def test_an_old_files_one_success_ratio_is_the_senders(tmp_path):
    assert air_of(tmp_path, medium="UDGM<success_ratio>0.5</success_ratio>").prr(1, 2) == 0.5


def test_the_minimal_schedule_is_contiki_ngs_once_it_is_chosen(tmp_path):
    scenario = load_scenario(imported(tmp_path, simulation())[0], {"scheduler.name": "minimal"})
    assert not scenario.scheduler_settings.thin_broadcasts


def test_a_mobility_file_counts_motes_in_the_files_order(tmp_path):
    plugin = "<plugin>a.Mobility<plugin_config><positions>C:\\x\\m.dat</positions></plugin_config>"
    text = simulation(motes=mote(7) + mote(3), plugins=plugin + "</plugin>")
    assert "m.dat is not there" in imported(tmp_path, text)[1]
    (tmp_path / "m.dat").write_text("0 0 11 12\n")
    air = build_medium(load_scenario(imported(tmp_path, text)[0]).radio_spec())
    assert (air.position(7), air.position(3)) == ((11, 12), (0, 2.5))


def test_every_mobility_plug_in_moves_its_motes(tmp_path):
    text, _ = convert(case("two-mobility.csc"), (), tmp_path / "a.toml")
    (tmp_path / "a.toml").write_text(text)
    for name, data in load_scenario(tmp_path / "a.toml").files().items():
        (tmp_path / name).write_bytes(data)
    air = build_medium(load_scenario(tmp_path / "scenario.toml").radio_spec())
    air.advance(899_999_999)
    assert (air.position(2), air.position(3)) == ((30, 0), (0, 30))
    air.advance(900_000_000)
    assert (air.position(2), air.position(3)) == ((500, 0), (0, 500))


@pytest.mark.parametrize("step_s", [1, 59])
def test_each_mobility_file_has_its_own_lap_and_the_latest_move_holds(tmp_path, step_s):
    (tmp_path / "a.dat").write_text("0 8 1 0\n1 10 0 0\n")  # at 8, 18 ... 58 s
    (tmp_path / "b.dat").write_text("0 2 2 0\n1 7 9 9\n")  # at 2, 9 ... 51, 58 s
    (tmp_path / "c.dat").write_text("0 57 3 0\n1 99 0 0\n")
    plugin = "<plugin>a.Mobility<plugin_config><positions>{}</positions></plugin_config></plugin>"
    plugins = "".join(plugin.format(f"{name}.dat") for name in "axbc")
    values, notes = imported(tmp_path, simulation(motes=mote(1) + mote(2), plugins=plugins))
    air = build_medium(load_scenario(values).radio_spec())
    for second in range(0, 60, step_s):
        air.advance(second * 1_000_000)
    assert (air.position(1), air.position(2)) == ((2, 0), (9, 9))
    assert "x.dat is not there" in notes


@pytest.mark.parametrize(
    ("files", "message"),
    [([], "must list from 1 to 100 files"), (["walk-2.dat", "walk.movements"], "name it alone")],
)
def test_a_list_of_mobility_files_holds_some_of_coojas(files, message):
    mobility = {"model": "file", "file": [str(case(name)) for name in files]}
    with pytest.raises(InputError, match=message):
        load_scenario({"topology": {"kind": "line"}, "mobility": mobility})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c">]>\n<simconf>&b;</simconf>', "line 1: XML entities"),
        ('<!DOCTYPE a [<!ENTITY b SYSTEM "m.dat">]><a>&b;</a>', "line 1: XML entities"),
        ('<!DOCTYPE a [<!ATTLIST a b CDATA "c">]><a/>', "line 1: XML attribute declarations"),
        ("<a>" * 33, "nested deeper than the limit of 32"),
        ("<simconf>\n<a></b>", "line 2: not valid XML: mismatched tag"),
        ("", "not valid XML"),
        ("<html/>", "not a Cooja file"),
        (simulation(motes=""), "line 2: the simulation has no motes"),
        (simulation(motes=mote(1) + mote(1)), "line 5: duplicate id 1"),
        (simulation(motes=mote(1, "NaN")), 'line 3: x must be a number, not "NaN"'),
        (simulation(motes="<mote/>"), "line 3: the mote has no id"),
        (simulation(medium="UDGM<success_ratio_tx>2</success_ratio_tx>"), "radio.prr must be"),
    ],
    ids=lambda text: text[-16:],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        imported(tmp_path, text)


@pytest.mark.system
def test_the_command_writes_a_scenario_that_can_move_with_its_files(tmp_path):
    home = tmp_path / "home"
    (home / "js").mkdir(parents=True)
    for name in ("12-rpl-rank-error.csc", "js/12-rpl-rank-error-mobility.dat"):
        shutil.copy(shared(f"cooja/{name}"), home / name)
    words = ("import", "12-rpl-rank-error.csc", "--root", "2", "--out", "out/a.toml")
    done = gt_tsch(*words, cwd=home)
    assert (done.returncode, done.stdout) == (0, "out/a.toml\n")
    assert "note: not carried over: the test script" in done.stderr
    again = gt_tsch(*words, cwd=home)
    assert (again.returncode, again.stderr) == (
        2,
        "error: out/a.toml exists; --force replaces it\n",
    )
    scenario = load_scenario(home.rename(tmp_path / "moved") / "out/a.toml")
    assert [node.id for node in scenario.nodes if node.root] == [2]
    assert "scenario-mobility.dat" in scenario.files()
