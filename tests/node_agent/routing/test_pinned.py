"""A pinned parent is kept, however poor the link to it is."""

import math

import pytest

from tests.support import case, emulate


@pytest.mark.system
@pytest.mark.parametrize(("prr", "retries"), [(0.7, 1), (0.5, 3)])
def test_a_lossy_pinned_chain_delivers_what_its_retries_allow(prr, retries):
    changes = {"radio.prr": prr, "tsch.max_retries": retries, "duration_s": 600}
    summary = emulate(case("pinned-static.toml"), changes)
    expected = (1 - (1 - prr) ** (retries + 1)) ** 4
    deviation = math.sqrt(expected * (1 - expected) / summary["generated"])
    assert summary["pdr"] == pytest.approx(expected, abs=3 * deviation)
    assert set(summary["dropped"]) == {"retries"}
