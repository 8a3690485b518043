"""Settings come back from msgpack as they were, and each node has its own."""

from dataclasses import asdict, dataclass, field, replace

import msgpack

from node_agent.base.settings import rebuild
from node_agent.config import NodeConfig
from node_agent.mac.settings import TschSettings


def sent(settings):
    return rebuild(type(settings), msgpack.unpackb(msgpack.packb(asdict(settings))))


def test_tuples_and_nested_settings_survive():
    config = NodeConfig(
        id=2, tsch=TschSettings(hopping=(11, 26)), eui64s=((2, "00:12:4b:00:00:00:00:02"),)
    )
    assert sent(config) == config


def test_a_whole_number_is_not_taken_for_its_float():
    periods = [sent(replace(TschSettings(), eb_period_s=each)).eb_period_s for each in (3, 3.0)]
    assert list(map(type, periods)) == [int, float]


def test_what_a_node_could_change_is_its_own():
    @dataclass
    class Mutable:
        count: int = 0
        seen: list[int] = field(default_factory=list)

    @dataclass
    class Unfrozen:
        count: int = 0

    for settings in Mutable(), Unfrozen(), NodeConfig(id=1):
        assert sent(settings) is not sent(settings)
