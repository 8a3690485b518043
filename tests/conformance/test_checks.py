"""`gt-tsch conform` on our own stack."""

import json

from orchestrator.conform import catalogue
from tests.conformance import departures
from tests.support import gt_tsch


def test_our_stack_fails_just_the_checks_that_the_standards_page_lists(tmp_path):
    (tmp_path / "known.txt").write_text("\n".join(departures.listed()))
    result = gt_tsch("conform", "--expected", "known.txt", "--out", "out", cwd=tmp_path)
    assert result.returncode == 0, result.stdout + result.stderr
    results = json.loads((tmp_path / "out" / "conformance.json").read_text())
    departures.assert_fails_just_those(results["checks"])


def test_there_are_checks_for_each_rfc():
    checks = catalogue.load()
    numbers = 4291, 4443, 4944, 6206, 6282, 6550, 6553, 6554, 8138, 8180, 8200, 8480, 9031, 9035
    assert {each.standard for each in checks} == {f"RFC {number}" for number in numbers}
    assert len(checks) >= 120
