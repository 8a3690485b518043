"""The range that is advised to reach a node that is cut off."""

import pytest

from orchestrator import load_scenario
from orchestrator.explain.radio_changes import RadioChanges
from tests.support import placed


@pytest.mark.parametrize(
    ("pins", "without", "gap_m"),
    [
        ({}, {}, 100),  # from node 2 to node 3
        ({}, {"without_nodes": [2]}, 140),
        ({}, {"without_links": [frozenset((2, 3))]}, 110),  # from node 2 to node 4
        ({3: 1}, {}, 140),  # node 3 could be node 2's parent, but not its child
        ({3: 2, 4: 3}, {"without_nodes": [2]}, None),
    ],
)
def test_the_range_is_a_tenth_above_the_widest_gap(pins, without, gap_m):
    topology = placed((0, 0), (40, 0), (140, 0), (150, 0))
    amended = [{"id": node, "parent": parent} for node, parent in pins.items()]
    scenario = load_scenario({"topology": topology, "node": amended})
    change = RadioChanges(scenario, ()).bridge("Reach", **without)
    assert (change and change.settings) == (gap_m and {"radio.range_m": gap_m * 11 // 10})
