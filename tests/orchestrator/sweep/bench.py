"""A tiny scenario with an attached file, and a plug-in that tells on its runs or holds them up."""

import contextlib
import csv
import functools
import subprocess

import psutil

from orchestrator.results import METRICS
from orchestrator.sweep.means import Group
from orchestrator.sweep.measures import MEASURES
from tests.support import command_line, wait_for

SCENARIO = """
name = "<b>$x^$</b> [red]"
seed = 7
warmup_s = 40
duration_s = 6
drain_s = 2
topology.nodes = "nodes.csv"
tsch.hopping = [15, 20]
traffic.rate_ppm = 300
scheduler.name = "probe"
scheduler.probe = { eb = 7, unicast = 19, common = 5 }
"""
PLUGIN = """
import dataclasses, os, pathlib, signal, time
from node_agent.schedulers.orchestra import Orchestra, OrchestraSettings

HOME = pathlib.Path({home!r})

@dataclasses.dataclass(frozen=True)
class ProbeSettings(OrchestraSettings):
    role: str = "plain"

class Probe(Orchestra):
    name = "probe"
    Settings = ProbeSettings

    def start(self):
        role = self.settings.role
        print("a plug-in may print")
        (HOME / "started" / str(os.getpid())).touch()
        while role == "held" and (HOME / "hold").exists():
            (HOME / "held" / str(os.getpid())).touch()
            time.sleep(0.05)
        if role == "raises":
            raise ValueError("planted fault")
        if role == "dies":
            os.kill(os.getpid(), signal.SIGKILL)
        super().start()
"""
PATIENCE_S = 90
until = functools.partial(wait_for, within_s=PATIENCE_S)


def group(values, *numbers):
    """A combination whose seeds gave these numbers, in every column."""
    return Group(values, {seed: dict.fromkeys(MEASURES, n) for seed, n in enumerate(numbers, 1)})


def made_up(number, **more):
    """A summary in which most figures are `number`."""
    figures = dict.fromkeys((*METRICS, "joined"), number) | {"delay_ms": {"mean": number}}
    return {**figures, "frames": {"eb": number}, "per_node": [], **more}


class Bench:
    def __init__(self, home):
        self.home, self.out, self.hold = home, home / "out", home / "hold"
        self.scenario, self.plugin = home / "tiny.toml", home / "probe.py"
        self.nodes, self.temporary = home / "nodes.csv", home / "tmp"
        for name in ("started", "held", "tmp"):
            (home / name).mkdir()
        self.scenario.write_text(SCENARIO)
        self.plugin.write_text(PLUGIN.format(home=str(home)))
        self.nodes.write_text("id,x,y,root\n1,0,0,true\n2,40,0,false\n3,80,0,false\n")

    def arguments(self, *more):
        return ("sweep", self.scenario, "--plugin", self.plugin, "--out", self.out, *more)

    def pids(self, kind="started"):
        return [int(path.name) for path in (self.home / kind).iterdir()]

    def table(self, name="results.csv"):
        with (self.out / name).open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))


@contextlib.contextmanager
def background(command, **options):
    """A process whose whole family ends with the block."""
    with subprocess.Popen(command, text=True, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for member in [psutil.Process(process.pid), *family(process.pid)]:
                    with contextlib.suppress(psutil.NoSuchProcess):
                        member.kill()


def sweeping(bench, *more, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return background(command_line(*bench.arguments(*more)), **pipes, **options)


def family(pid):
    return psutil.Process(pid).children(recursive=True)


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
