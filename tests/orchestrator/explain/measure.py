"""How often the first finding is the planted cause, and how often its first change helps.

`python -m tests.orchestrator.explain.measure basic|features FIRST_SEED FAILING_RUNS`
"""

import itertools
import re
import shlex
import sys
import tempfile
from collections import Counter
from pathlib import Path

import orchestrator
from orchestrator.explain.stored_run import StoredRun
from orchestrator.explain.text_output import packet_lines, stored_findings
from orchestrator.results.headline import totals
from orchestrator.scenario import parse_assignments
from tests.contiki_ng.libraries import pair
from tests.orchestrator.explain.failing import FAMILIES, draw
from tests.orchestrator.explain.failing_features import FEATURES

FAILING_PDR = 0.95
SETS = {"basic": FAMILIES, "features": FEATURES}
# What a packet's trace has to say, to show each kind of cause.
SHOWN_BY = {
    "queue": "the packet found a full queue",
    "hidden": "failed: a collision with node",
    "collision": "failed: a collision with node",
    "broadcast": r"\((broadcast|minimal) cell.*failed: (a collision|the receiver sending)",
    "jammed": "failed: a jammer",
    "link": "failed: link loss",
    "range": "failed: the receiver out of range",
    "outage": "failed: the receiver out of range",
    "drift": "failed: clocks too far apart",
    "dead": "failed: the receiver (dead|scanning)|was switched off",
    "deaf": "failed: (the receiver (asleep|sending|on another channel)|no ACK)",
    "joining": "the packet .*(had not joined|had no route|lost synchronisation)",
    "loop": "the packet .*(a routing loop|the hop limit)",
    "discarding": "dropped it",
    "unseen": "dropped it",
    "repair": "failed: (a collision|the receiver sending)|had no route",
    "other": "dropped it",
}


def _run(scenario, overrides, folder, **code):
    loaded = orchestrator.load_scenario(scenario, overrides, **code)
    return orchestrator.run(loaded, folder, transport="inline")


def diagnosed(scenario, folder, overrides=None, **code):
    """The run's summary, and the findings that its folder gives. `code` is plug-ins or firmware."""
    return _run(scenario, overrides, folder, **code), stored_findings(StoredRun(folder))


def applied(change, folder, **code):
    """The summary of the run with the change, taken from its words as a shell would split them."""
    overrides = parse_assignments(shlex.split(change.flags)[1::2])
    return _run(folder / "scenario.toml", overrides, None, **code)


def pdr(summary):
    """Over every flow and its replies."""
    return totals(summary)["pdr"]


def halves(before, after):
    """By the share of packets that did not arrive, so sending fewer earns nothing by itself."""
    return 1 - pdr(after) <= (1 - pdr(before)) / 2


def shows_its_cause(finding, folder):
    """For a collision, it has to be between the two nodes that the finding names first."""
    trace, pattern = (
        "\n".join(packet_lines(StoredRun(folder), finding.packet)),
        SHOWN_BY[finding.kind],
    )
    if finding.kind in ("hidden", "collision") and (
        ends := re.match(r"Nodes (\d+) and (\d+)", finding.text)
    ):
        ways = (ends.groups(), ends.groups()[::-1])
        pattern = "|".join(rf"s  node {a} .*a collision with node.*\b{b}\b" for a, b in ways)
    return bool(re.search(pattern, trace))


def names_the_fault(finding, family, scenario):
    """Under `minimal` an overload fills the broadcast cell. The finding has to give the load."""
    one_cell = scenario["scheduler"]["name"] == "minimal" and "queue" in family.kinds
    overload = finding.kind == "broadcast" and "packets a second" in finding.text
    return finding.kind in family.kinds or (one_cell and overload)


def measure(seed, folder, families):
    """Counts for one seed, and a line about it if its run fails."""
    scenario, out = draw(seed, folder, families), folder / "run"
    variant = "lite-minimal" if "tsch" in scenario else "csma"
    code = {"firmware": pair("5.0", variant)} if "firmware" in scenario else {}
    before, found = diagnosed(scenario, out, **code)
    if pdr(before) >= FAILING_PDR:
        return Counter(), None
    named = names_the_fault(found[0], families[seed % len(families)], scenario)
    examples = [shows_its_cause(each, out) for each in found if each.packet]
    change = next(iter(found[0].changes), None)
    after = applied(change, out, **code) if change else before
    flags, helped = change.flags if change else "no change", halves(before, after)
    counts = Counter(failing=1, named=named, halved=helped)
    counts.update(examples=len(examples), shown=sum(examples))
    counts["halved by a lower rate"] = helped and "rate_ppm" in flags
    counts["halved by a longer range"] = helped and "radio." in flags
    counts["halved by gt-tsch-plus"] = helped and "scheduler.name" in flags
    return counts, (
        f"{seed} {scenario['name']}, {scenario['scheduler']['name']}: {found[0].title}; {flags}; "
        f"PDR {pdr(before):.0%} to {pdr(after):.0%}{'' if helped else ' MISSED'}"
        f"{'' if named else ' WRONG CAUSE'}{'' if all(examples) else ' WRONG EXAMPLE'}"
    )


def main(families, first, failing):
    """Draw from the seed `first` on, until so many runs have failed."""
    total, seeds = Counter(), itertools.count(first)
    while total["failing"] < failing:
        with tempfile.TemporaryDirectory() as folder:
            counts, line = measure(next(seeds), Path(folder), families)
        total.update(counts)
        if line:
            print(line, flush=True)
    print(", ".join(f"{name}: {number:d}" for name, number in total.items()))


if __name__ == "__main__":
    main(SETS[sys.argv[1]], *map(int, sys.argv[2:]))
