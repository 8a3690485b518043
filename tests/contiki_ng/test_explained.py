"""What `explain` says of stock firmware."""

import pytest

from tests.contiki_ng.libraries import pair
from tests.orchestrator.explain.failing import draw
from tests.orchestrator.explain.failing_features import firmware_relays_an_overload
from tests.orchestrator.explain.measure import diagnosed

pytestmark = pytest.mark.firmware


def test_an_overloaded_relay_is_not_taken_for_one_that_discards(tmp_path):
    scenario = draw(5014, tmp_path, [firmware_relays_an_overload])
    summary, found = diagnosed(scenario, tmp_path, firmware=pair("5.0", "lite-minimal"))
    assert summary["per_node"][1]["dropped"]["not_forwarded"] > 100
    assert "discarding" not in [each.kind for each in found]
