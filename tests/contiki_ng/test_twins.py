"""Our baselines beside their twins, whose results `twins-firmware.csv` keeps."""

import math
import re
from statistics import mean, stdev

import pytest

from orchestrator import Simulation, run
from tests.contiki_ng import twins
from tests.contiki_ng.libraries import pair
from tests.manual import manual_page
from tests.support import reference

SEEDS = (401, 402, 403)
# The small networks. In `movement` the other twins' seeds differ too much to judge by.
CHECKED = [(name, network) for name in twins.SCHEDULERS for network in ("busy", "repair")]
CHECKED += [(name, "movement") for name in ("orchestra-tuned", "ost", "msf")]


def measured(name, network):
    rows = reference("twins-firmware.csv")
    return [row for row in rows if (row["twin"], row["network"]) == (name, network)]


def pdr(result):
    return 100 * int(result["delivered"]) / int(result["generated"])


def chance(values):
    """Two standard errors of the difference between their mean and that of `SEEDS` more."""
    return 2 * stdev(values) * math.sqrt(1 / len(values) + 1 / len(SEEDS))


@pytest.mark.system
@pytest.mark.parametrize(("name", "network"), CHECKED)
def test_a_baseline_delivers_what_its_twin_does(name, network):
    """Beyond chance, it is within 3 points when steady, and at most 5 below when things change."""
    rows = measured(name, network)
    results = [run(twins.ours(name, network, seed), transport="inline") for seed in SEEDS]
    assert {result["generated"] for result in results} == {int(row["generated"]) for row in rows}
    theirs = [pdr(row) for row in rows]
    gain = mean(map(pdr, results)) - mean(theirs)
    if network == "busy":
        assert abs(gain) <= 3 + chance(theirs)
        delays = [float(row["delay_ms"]) for row in rows]
        delay = mean(result["delay_ms"]["mean"] for result in results)
        assert abs(delay - mean(delays)) <= 0.2 * mean(delays) + chance(delays)
    else:
        assert gain >= -5 - chance(theirs)


@pytest.mark.firmware
@pytest.mark.parametrize("name", twins.SCHEDULERS)
@pytest.mark.parametrize("network", twins.NETWORKS)
def test_a_twin_repeats_its_row(name, network):
    firmware = pair("twins", name, "root", "node")
    if not all(path.exists() for path in firmware.values()):
        pytest.skip(f"the folder has no twin of {name}")
    row = measured(name, network)[0]
    scenario = twins.twin(name, firmware, network, int(row["seed"]))
    with Simulation(scenario, transport="inline") as sim:
        sim.run(scenario.end_s)
        made, delays = twins.printed(sim.events("serial"))
    assert (made, len(delays)) == (int(row["generated"]), int(row["delivered"]))


def test_the_manual_gives_each_twins_mean_and_range():
    page = manual_page("twins.md").read_text()
    shown = re.findall(r"\| `(?:\w+)` \| (\S+ \(\d+ to \d+\)) \|", page)
    cells = [[pdr(row) for row in measured(t, n)] for t in twins.SCHEDULERS for n in twins.NETWORKS]
    assert shown == [f"{mean(each):.1f} ({min(each):.0f} to {max(each):.0f})" for each in cells]
