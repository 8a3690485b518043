"""Every key and choice of each release's scenarios is read, and saved with its value."""

import tomllib

import orchestrator
from tests.node_agent.firmware.motes import build
from tests.release.kept import SECOND, differences, for_each


def scenarios(release):
    return tomllib.loads((release.folder / "scenarios" / "keys.toml").read_text())


def with_files(value, folder):
    """Each file's name is replaced by its content, as a saved scenario renames its files."""
    if isinstance(value, dict):
        return {key: with_files(item, folder) for key, item in value.items()}
    if isinstance(value, list):
        return [with_files(item, folder) for item in value]
    if isinstance(value, str) and (folder / value).is_file():
        return (folder / value).read_bytes()
    return value


def code_for(scenario, home):
    """The plug-ins and the firmware that a scenario names. The firmware is never started."""
    if "firmware" in scenario:
        return {"firmware": {"mote": build()}}
    if "application" in scenario:
        return {"plugins": [SECOND.plugin(name, home) for name in ("poll", "queue_aware")]}
    return {}


@for_each("name", scenarios)
def test_a_scenario_keeps_every_key(release, name, tmp_path, monkeypatch):
    monkeypatch.chdir(home := release.folder / "scenarios")
    given = scenarios(release)[name]
    orchestrator.load_scenario(given, **code_for(given, tmp_path)).save(tmp_path)
    saved = tomllib.loads((tmp_path / "scenario.toml").read_text())
    assert differences(with_files(given, home), with_files(saved, tmp_path)) == []


@for_each("name", lambda release: release.interfaces["bundled"].split())
def test_a_bundled_scenario_loads(release, name):
    assert orchestrator.load_scenario(name).name == name
