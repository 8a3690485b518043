"""The pages of runs with firmware, which shows less of itself than our stack does."""

import pytest

from orchestrator import Simulation, load_scenario
from tests.end_to_end.star import STAR, play
from tests.node_agent.firmware.motes import build
from tests.orchestrator.report.pages import column
from tests.support import gt_tsch

pytestmark = pytest.mark.system


def test_without_slots_there_are_no_cells_and_an_added_node_is_there_from_its_time(visit, tmp_path):
    scenario = load_scenario(STAR, {"timing": "microseconds"}, firmware={"mote": build()})
    with Simulation(scenario, out=tmp_path, transport="inline") as simulation:
        simulation.run(15)
        simulation.add(9, "mote", 20, 20)
        simulation.finish()
    page = visit(tmp_path, "#node=9&time=10")
    assert page.inner_text(".facts b") == "firmware (mote)"
    assert gt_tsch("explain", tmp_path).stdout.splitlines()[0].endswith("firmware (mote), seed 1")
    assert "microsecond timing" in page.inner_text(".facts")
    assert page.locator("#map .mote:visible").count() == 3
    assert "not been added yet" in page.inner_text("#moment")
    assert not any(page.is_visible(f"#{id}") for id in ("schedule", "plot-cells", "plot-queues"))
    assert "Cells" not in page.inner_text("#nodes thead")
    page.get_by_role("listitem").get_by_text("At 15 s, node 9 was added").click()
    assert page.locator("#map .mote:visible").count() == 4
    assert "Its frames show no parent" in page.inner_text("#moment")
    assert page.inner_text("#map-count") == "3 of 4 joined, 1 with no parent seen"
    assert "not joined" not in page.inner_text("#map-legend")


def test_beside_our_nodes_the_cells_of_firmware_are_unknown_and_not_none(visit, tmp_path):
    play(tmp_path, {"firmware.roots": ""})
    page = visit(tmp_path, "#node=2")
    assert page.inner_text(".facts b") == "minimal and firmware (mote)"
    assert "The cells shown are those of 1 of the 3 nodes" in page.inner_text("#unlogged")
    assert page.inner_text("#schedule") == "It does not log its cells."
    assert column(page, "nodes", 11) == ["1", "\N{EN DASH}", "\N{EN DASH}"]
    assert "node 2" not in page.inner_text("#plot-queues")
