"""A sweep's runs, every one checked before the first starts."""

import functools
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomli_w

from node_agent.plugins.kinds import KINDS
from node_agent.plugins.registry import Registry
from orchestrator.errors import InputError, printable
from orchestrator.folder import SCENARIO
from orchestrator.scenario import Scenario, load_scenario
from orchestrator.scenario.load import ScenarioSource
from orchestrator.scenario.plugins import Plugins, copies, read_plugins
from orchestrator.simulation import check_transport
from orchestrator.sweep.vary import Point, check_size, show
from orchestrator.sweep.version import code_version, digest, installed_version

_COUNTED_FROM_THE_AIR = (
    "a packet of firmware counts from its first frame, which flatters delivery and delay: "
    "set firmware.packet_line to count as our nodes do"
)


@dataclass(frozen=True)
class Run:
    values: tuple[Any, ...]
    seed: int
    files: Mapping[str, bytes]
    settings: str  # the digest of the files, but for the plug-ins
    plugins: str  # the digest of those that it uses, files or installed; else empty
    version: str  # of the emulator and the installed plug-ins, which a worker must have too

    @property
    def code(self) -> str:
        """The digest of all the code that it runs."""
        return digest([(self.plugins, self.version.encode())]) if self.plugins else self.version

    @property
    def key(self) -> str:
        """Two runs with one key give one result."""
        return f"{self.settings}-{self.code}"


@dataclass(frozen=True)
class Sweep:
    name: str
    varied: tuple[str, ...]
    seeds: range
    points: tuple[tuple[Run, ...], ...]  # for each combination, a run per seed
    transport: str
    warnings: tuple[str, ...]
    code: str  # the digest of the emulator
    plots: tuple[str, ...] = ()  # numbers of the summary, beside the usual ones
    baseline: Mapping[str, Any] = field(default_factory=dict)

    @property
    def runs(self) -> list[Run]:
        return [run for point in self.points for run in point]

    def label(self, run: Run) -> str:
        return _label((*self.varied, "seed"), (*run.values, run.seed))


def plan(
    source: ScenarioSource,
    varied: Sequence[str],
    points: Sequence[Point],
    seeds: int,
    plugins: Plugins = (),
    transport: str = "inline",
    firmware: Mapping[str, str | Path] | None = None,
) -> Sweep:
    check_size(len(points) * seeds)
    given = read_plugins(plugins)  # once, so that every run has the same
    code, installed_of = code_version(), functools.cache(installed_version)
    contents: dict[bytes, bytes] = {}  # one copy of a large trace serves every run
    names: dict[str, None] = {}
    warnings: dict[str, None] = {}

    def make(point: Point, seed: Mapping[str, int]) -> Run:
        try:
            overrides = {**point.overrides, **seed}
            if point.by_seed:
                overrides |= point.by_seed[overrides["seed"]]
            scenario = load_scenario(source, overrides, plugins=given, firmware=firmware)
        except InputError as error:
            where = _label((*varied, *seed), (*point.values, *seed.values()))
            raise InputError(f"{error} (with {where})" if where else str(error)) from None
        if external := [node.id for node in scenario.nodes if node.external]:
            raise InputError(f"node {external[0]} is external, which only gt-tsch run allows")
        check_transport(scenario, transport)
        names[scenario.name] = None
        warnings.update(dict.fromkeys(scenario.warnings))
        if not scenario.packet_line and any(n.firmware and not n.root for n in scenario.nodes):
            warnings[_COUNTED_FROM_THE_AIR] = None
        settings, used = _settings_files(scenario), copies(scenario.used_plugins)
        files = {name: contents.setdefault(data, data) for name, data in (settings | used).items()}
        installed = installed_of(scenario.chosen)
        digests = digest(settings.items()), installed + (digest(used.items()) if used else "")
        return Run(point.values, scenario.seed, files, *digests, code + installed)

    firsts = [make(point, {}) for point in points]  # a bad value shows before the other seeds load
    numbers = range(firsts[0].seed, firsts[0].seed + seeds)
    runs = tuple(
        (first, *(make(point, {"seed": seed}) for seed in numbers[1:]))
        for point, first in zip(points, firsts, strict=True)
    )
    stem = "scenario" if isinstance(source, Mapping | Scenario) else printable(Path(source).stem)
    name = next(iter(names)) if len(names) == 1 else stem
    return Sweep(name, tuple(varied), numbers, runs, transport, tuple(warnings), code)


def _settings_files(scenario: Scenario) -> dict[str, bytes]:
    """The scenario and the files that it names, without the tables of plug-ins that do not run.

    A run gets only the plug-ins that it uses, so that no other's edit repeats it.
    """
    given = copies(scenario.plugins)
    files = {name: data for name, data in scenario.files().items() if name not in given}
    if unused := [each for each in scenario.plugins if each not in scenario.used_plugins]:
        document, registry = tomllib.loads(files[SCENARIO].decode()), Registry(unused)
        for kind in KINDS:
            tables = document.get(kind.noun, {})
            for name in [name for name in tables if registry.origin(kind, name)]:
                del tables[name]
                if not tables:
                    del document[kind.noun]
        files[SCENARIO] = tomli_w.dumps(document).encode()
    return files


def _label(keys: Sequence[str], values: Sequence[Any]) -> str:
    pairs = zip(keys, values, strict=True)
    return ", ".join(f"{printable(key, 60)}={show(value, 60)}" for key, value in pairs)
