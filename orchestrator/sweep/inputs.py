"""The files of one run of a sweep: only those that it uses, so that no other's edit repeats it."""

import tomllib
from collections.abc import Sequence
from typing import NamedTuple

import tomli_w

from node_agent.plugins.kinds import KINDS
from node_agent.plugins.registry import Registry
from node_agent.plugins.source import Plugin
from orchestrator.folder import SCENARIO
from orchestrator.scenario import Scenario
from orchestrator.scenario.plugins import copies


class Inputs(NamedTuple):
    settings: dict[str, bytes]  # the scenario, and the files that it names
    plugins: dict[str, bytes]


def inputs_of(scenario: Scenario) -> Inputs:
    """The scenario's files, without the plug-ins that it does not use."""
    given = copies(scenario.plugins)
    files = {name: data for name, data in scenario.files().items() if name not in given}
    if unused := [each for each in scenario.plugins if each not in scenario.used_plugins]:
        files[SCENARIO] = _without_tables(files[SCENARIO], unused)
    return Inputs(files, copies(scenario.used_plugins))


def _without_tables(saved: bytes, plugins: Sequence[Plugin]) -> bytes:
    """The scenario without these plug-ins' tables, which cannot be checked without them."""
    document, registry = tomllib.loads(saved.decode()), Registry(plugins)
    for kind in KINDS:
        tables = document.get(kind.noun, {})
        for name in [name for name in tables if registry.origin(kind, name)]:
            del tables[name]
            if not tables:
                del document[kind.noun]
    return tomli_w.dumps(document).encode()
