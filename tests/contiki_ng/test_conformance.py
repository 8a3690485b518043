"""Contiki-NG 5.0 fails just the checks that the manual lists, on any seed."""

import re

import pytest

from tests.contiki_ng.libraries import library
from tests.manual import manual_page
from tests.orchestrator.conform.runs import conform, results, verdicts

pytestmark = pytest.mark.firmware
PAGE = manual_page("contiki-ng.md").read_text()
BUILDS = {
    "Lite": ("lite-minimal-server", "lite-minimal-client", "rfc"),
    "Classic": ("classic-minimal-server", "classic-minimal-client", "rfc"),
    "6P": ("sixtop-node", "sixtop-node", "rfc8480"),
}


def listed(build):
    columns = {build} if build == "6P" else {build, "both"}
    rows = re.findall(r"^\| (`rfc.*?) \| (\w+) \|", PAGE, re.MULTILINE)
    return {name for names, where in rows if where in columns for name in names.split("`")[1::2]}


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("build", BUILDS)
def test_it_fails_just_the_listed_checks(tmp_path, build, seed):
    root, router, pattern = BUILDS[build]
    files = f"--firmware=root={library('5.0', root)}", f"--firmware=router={library('5.0', router)}"
    conform(tmp_path, *files, "-k", pattern, "--seed", seed)
    judged = {id: each for id, each in verdicts(tmp_path).items() if each != "not_applicable"}
    names = listed(build)
    assert judged == {id: "fail" if id.rpartition(".")[0] in names else "pass" for id in judged}
    assert names <= {id.rpartition(".")[0] for id in judged}
    assert " | ".join(map(str, [build, *results(tmp_path)["totals"].values()])) in PAGE
