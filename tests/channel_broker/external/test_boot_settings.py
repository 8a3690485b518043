"""Each version of the boot settings has the keys of its release, and no others."""

import pytest

import orchestrator
from channel_broker.external.boot_settings import in_version
from node_agent.plugins.kinds import SCHEDULERS
from node_agent.runtime.attach import SETTINGS_VERSION
from tests.channel_broker.external.harness import SHORT, Run, client, scenario
from tests.release.kept import FIRST, SECOND, paths

KEYS = {"k1": "1" * 32, "k2": "2" * 32}
RICH = {"security": KEYS, "flow": [{"name": "up"}]}
CELLS = {"scheduler.static.cells": [{"from": 3, "to": 1, "slot": 1, "channel": 1}]}


def settings(overrides, node=2):
    return scenario(3, overrides={**SHORT, **overrides}).node_settings(node)


def grown(value):
    """As if every class of settings had gained a field."""
    if isinstance(value, dict) and value:
        return {"later": 1, **{key: grown(item) for key, item in value.items()}}
    return [grown(item) for item in value] if isinstance(value, list | tuple) else value


def booted(overrides, settings_version):
    def play(dealer):
        first = dealer.hello(settings_version=settings_version)
        if first["type"] == "boot":
            dealer.idle()
        return first

    run = Run(scenario(3, overrides={**SHORT, **overrides}), client(play))
    return run.ends[0], run.failure


def test_version_1_has_the_keys_of_the_first_release():
    # That release's list leaves out `broadcast`, which it sent as nil.
    wanted = FIRST.listed("boot_settings") | {"scheduler_settings.broadcast"}
    assert paths(booted({}, 1)[0]["settings"]) == wanted


def test_version_2_has_the_keys_of_the_second_release():
    wanted = SECOND.listed("boot_settings") | SECOND.listed("boot_settings_if_used")
    assert paths(booted(RICH, 2)[0]["settings"]) == wanted


def test_a_client_that_is_newer_than_the_broker_gets_every_key():
    assert paths(booted(RICH, 99)[0]["settings"]) == paths(settings(RICH))


def test_version_2_is_refused_where_it_is_not_enough():
    answer, _ = booted({"tsch.ack_source": True}, 2)
    assert answer["text"] == "node 2 needs ack_source, which settings_version 2 lacks"


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("name", sorted({*SCHEDULERS.built_in} - {*SCHEDULERS.replaceable}))
def test_a_later_field_reaches_no_released_client(name, version):
    now = settings({"scheduler.name": name, **RICH, **CELLS})
    assert in_version(grown(now), version) == in_version(now, version)


@pytest.mark.parametrize("name", SCHEDULERS.built_in)
def test_our_own_node_is_told_all_of_its_settings(name):
    """A new field needs a new version in `boot_settings.py`, for our own node to ask for."""
    now = settings({"scheduler.name": name, **RICH, **CELLS})
    told, lacking = in_version(now, SETTINGS_VERSION)
    assert (paths(told), lacking) == (paths(now), [])


@pytest.mark.parametrize("name", SCHEDULERS.built_in)
def test_version_1_is_enough_for_the_defaults(name):
    assert in_version(settings({"scheduler.name": name}), 1)[1] == []


@pytest.mark.parametrize(
    ("overrides", "key"),
    [
        ({"tsch.max_be": 6}, "max_be"),
        ({"rpl.mode": "non-storing"}, "mode"),
        ({"rpl.dao_targets": 2}, "dao_targets"),
        ({"network.pan_id": 1}, "network"),
        ({"traffic.port": 5000}, "port"),
        ({"security": KEYS}, "security"),
        ({"flow": [{"name": "up"}]}, "flows"),
        ({"node": [{"id": 3, "eui64": "00:04:00:04:00:04:00:04"}]}, "eui64s"),
        (
            {"scheduler": {"name": "minimal", "minimal": {"thin_broadcasts": False}}},
            "thin_broadcasts",
        ),
    ],
)
def test_version_1_is_refused_where_it_is_not_enough(overrides, key):
    answer, failure = booted(overrides, 1)
    assert answer == {
        "type": "error",
        "text": f"node 2 needs {key}, which settings_version 1 lacks",
    }
    assert answer["text"] in failure


def test_only_a_root_among_others_needs_the_roots():
    nodes = [{"id": 1, "external": True}, {"id": 2, "external": True}]
    topology = {"kind": "line", "count": 3, "roots": [1, 3]}
    checked = orchestrator.load_scenario({"topology": topology, "node": nodes})
    assert [in_version(checked.node_settings(n), 1)[1] for n in (1, 2)] == [["roots"], []]


def test_a_version_that_is_no_number_is_named():
    assert "hello.settings_version must be an integer" in booted({}, "new")[1]
