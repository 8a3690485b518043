"""Users' own schedulers: the documented one, how they are found, and how their faults show."""

import csv
import inspect
import json
import re
import shlex

import pytest

from node_agent.schedulers import Scheduler
from node_agent.schedulers.host import Host
from orchestrator import load_scenario
from orchestrator.errors import InputError, RunError
from tests.manual import manual_page
from tests.node_agent.schedulers.plugin_files import MINE, install, write
from tests.support import emulate, events, gt_tsch, line

PAGE = manual_page("plugins.md").read_text()
EXAMPLE = re.search(r"```python\n(.*?)```", PAGE, re.S)[1]
SMALL = {"warmup_s": 100, "duration_s": 20, "drain_s": 5, "topology": line(2)}
SHORT = ("--set", "warmup_s=200", "--set", "duration_s=30")


def run_mine(folder, source, transport="inline"):
    plugins = [write(folder, source)]
    return emulate(
        SMALL, {"scheduler.name": "mine"}, folder / "run", plugins=plugins, transport=transport
    )


@pytest.mark.system
def test_the_documented_scheduler_runs_with_the_documented_command(tmp_path):
    assert len(EXAMPLE.splitlines()) < 60
    write(tmp_path, EXAMPLE, "inbox.py")
    command = shlex.split(re.search(r"gt-tsch (run .*--plugin inbox.py.*)", PAGE)[1])
    result = gt_tsch(*command, *SHORT, "--set", "traffic.rate_ppm=10", "--out", "run", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert summary["joined"] == 14 and summary["pdr"] > 0.95
    data = [e for e in events(tmp_path / "run", "tx") if e["kind"] == "data"]
    assert all(e["asn"] % 13 == 1 + e["to"] % 12 for e in data)


def test_the_page_names_the_whole_interface():
    members = [name for kind in (Scheduler, Host) for name, _ in inspect.getmembers(kind)]
    assert [n for n in members if n[0] != "_" and not re.search(f"`{n}[`(]", PAGE)] == []


@pytest.mark.system
def test_a_sweep_varies_a_plugins_setting(tmp_path):
    plugin = write(tmp_path, EXAMPLE, "inbox.py")
    options = ["--plugin", plugin, "--set", "scheduler.name=inbox", *SHORT, "--seeds", 1]
    vary = ["--vary", "scheduler.inbox.slotframe=5,13", "--jobs", 1]
    result = gt_tsch("sweep", "paper", *options, *vary, "--out", tmp_path / "sweep")
    assert result.returncode == 0, result.stderr
    short, long = csv.DictReader((tmp_path / "sweep" / "results.csv").read_text().splitlines())
    assert float(short["duty_cycle_pct"]) > float(long["duty_cycle_pct"])


@pytest.mark.system
def test_an_installed_scheduler_needs_no_option(tmp_path):
    options = ["--set", "scheduler.name=inbox", *SHORT, "--out", tmp_path / "run"]
    result = gt_tsch("run", "paper", *options, env=install(tmp_path, EXAMPLE))
    assert result.returncode == 0, result.stderr
    assert events(tmp_path / "run", "schedule")[0]["length"] == 11


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ("inbox_missing:Inbox", "does not load: ModuleNotFoundError"),
        ("json:JSONDecoder", "is not a subclass of Scheduler"),
        ("node_agent.schedulers.minimal:Contending", "Contending needs a `name`"),
    ],
)
def test_a_broken_installed_scheduler_harms_only_its_own_runs(
    tmp_path, monkeypatch, target, message
):
    install(tmp_path, "", target)
    monkeypatch.syspath_prepend(tmp_path)
    assert load_scenario("paper").scheduler == "gt-tsch"
    with pytest.raises(InputError, match=f"the installed scheduler 'inbox' .*{message}"):
        load_scenario("paper", {"scheduler.name": "inbox"})


@pytest.mark.parametrize(
    "text",
    [
        '[scheduler]\nname = "mine"',
        '[scheduler]\nname = "mine.py"',
        '[scheduler]\nname = "mine:Mine"',
        '[scheduler]\nplugin = "mine.py"',
        "[scheduler.mine]",
        'plugins = ["mine.py"]',
    ],
)
def test_a_scenario_alone_loads_no_code(tmp_path, monkeypatch, text):
    plugin = write(tmp_path, f"open('loaded', 'w').close()\n{MINE}")
    scenario = write(tmp_path, f'{text}\n[topology]\nkind = "grid"\n', "scenario.toml")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match="unknown"):
        load_scenario(scenario)
    assert not (tmp_path / "loaded").exists()
    load_scenario("paper", plugins=[plugin])
    assert (tmp_path / "loaded").exists()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (MINE + "    def on_parent(self:\n", "mine.py, line 8: SyntaxError"),
        (MINE + "import no_such_module\n", "mine.py, line 8: ModuleNotFoundError"),
        (MINE + "sys.exit(3)\n", "mine.py, line 8: SystemExit: 3"),
        (MINE + "\0", "null bytes"),
        ("", "mine.py: it defines no subclass of Scheduler"),
        (MINE.replace("def start", "def begin"), "mine.py: Mine needs a method start"),
        (MINE.replace('"mine"', "7"), "Mine needs a `name`"),
        (MINE.replace('"mine"', '"a.b"'), "Mine needs a `name`"),
        (MINE.replace('"mine"', '"msf"'), "the name 'msf' is taken"),
        (MINE + "    Settings = {'length': 7}\n", "needs `Settings` to be a class marked"),
        (MINE + "    class Settings: length: int = 7\n", "needs `Settings` to be a class marked"),
        (
            MINE + "    Settings = dataclasses.make_dataclass('S', [('rng', random.Random)])\n",
            "scheduler.mine has settings whose types cannot be checked",
        ),
        (
            MINE + "    Settings = dataclasses.make_dataclass('S', [('length', int)])\n",
            "scheduler.mine.length is missing",
        ),
        (MINE + "    slotframes = lambda *_: 1 / 0\n", "mine.py, line 8: ZeroDivisionError"),
    ],
    ids=lambda text: "file" if "\n" in text else text,
)
def test_a_bad_file_is_refused_before_the_run(tmp_path, source, message):
    with pytest.raises(InputError, match=re.escape(message)):
        run_mine(tmp_path, source)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(("name", "message"), [("none.py", "No such file"), ("a.txt", "in .py")])
def test_a_wrong_path_is_named(tmp_path, name, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        load_scenario("paper", plugins=[tmp_path / name])


def test_an_edit_takes_effect_at_once_and_a_file_may_be_given_twice(tmp_path):
    for name in ("one", "two"):
        plugin = write(tmp_path, MINE.replace("mine", name))
        assert load_scenario("paper", {"scheduler.name": name}, plugins=[plugin] * 2)


@pytest.mark.parametrize("transport", ["inline", "zmq"])
def test_an_exception_shows_the_node_the_asn_and_the_users_lines(tmp_path, transport):
    hooks = "    def on_parent(self, old):\n        self.pick()\n"
    hooks += "    def pick(self):\n        random.choice(self.node.children)\n"
    run_mine(tmp_path, MINE)
    joined = next(e for e in events(tmp_path / "run", "parent_changed") if e["node"] == 2)
    write(tmp_path, MINE + hooks)
    options = ["--plugin", "mine.py", "--transport", transport, "--out", "crash"]
    result = gt_tsch("run", "run/scenario.toml", *options, cwd=tmp_path)
    assert result.returncode == 1
    first, *where = result.stderr.splitlines()
    asn = round(joined["t"] / 0.015) - 1  # of the slot that brought the DIO
    assert first.startswith(f"error: node 2 crashed at ASN {asn}: IndexError: ")
    assert [re.sub('".*/', '"', each) for each in where] == [
        '  File "mine.py", line 9, in on_parent',
        "    self.pick()",
        '  File "mine.py", line 11, in pick',
        "    random.choice(self.node.children)",
    ]


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("self.node.schedule.add(Cell(0, 7, 0, rx=True))", "does not fit slotframe 0, of 7 slots"),
        ("self.node.schedule.add(Cell(1, 0, 0, rx=True))", "there is no slotframe 1"),
        ("Cell(0, 7 / 2, 0, rx=True)", "must be of type int"),
        ("Cell(0, 1, 0, tx=True, neighbor='2')", "must be of type int"),
        ("Cell(0, 1, -1, rx=True)", "channel is an offset"),
        ("Cell(0, 1, 0)", "needs tx=True, rx=True or both"),
        ("self.node.schedule.add_slotframe(1, 7.0)", "1 to 65535 slots, not 7.0"),
        ("self.node.schedule.add_slotframe('data', 7)", "handle is from 0 to 255"),
        ("self.node.log('mine', slots={1})", "set is not JSON serializable"),
        ("sys.exit()", "SystemExit"),
        ("self.start()", "RecursionError"),
        ("raise ValueError('\\x1b[2J')", "ValueError: \\x1b[2J"),
    ],
)
def test_a_bad_call_is_shown_at_its_line(tmp_path, statement, message):
    with pytest.raises(RunError) as caught:
        run_mine(tmp_path, f"{MINE}        {statement}\n")
    text = str(caught.value)
    assert text.startswith("node 1 crashed at ASN 0: ") and message in text
    assert f'mine.py", line 8, in start\n    {statement}' in text
    assert "node_agent" not in text and len(text.splitlines()) <= 11


def test_a_bad_answer_names_the_scheduler_and_the_hook(tmp_path):
    with pytest.raises(RunError, match=r"(?s)the scheduler 'mine' gave it.*tx_cells\(frame\)"):
        run_mine(tmp_path, MINE + "    def tx_cells(self, frame): pass\n")
