"""The manual's table of what each behaviour does, among our nodes or among Contiki-NG's.

python -m tests.contiki_ng.behaviors [SERVER.cooja CLIENT.cooja]
"""

import sys
import tempfile
from pathlib import Path

from orchestrator import load_scenario, run
from orchestrator.explain.stored_run import StoredRun
from orchestrator.explain.text_output import stored_findings
from orchestrator.export import read_table
from tests.orchestrator.explain.misbehaving import ACCUSATIONS, STRENGTHS
from tests.support import PROJECT, events

RING = PROJECT / "docs" / "examples" / "ring.toml"
NEIGHBORS = (3, 5, 8)
WITH_FIRMWARE = {
    "firmware": {
        "roots": "root",
        "nodes": "node",
        "packet_line": r"Sending request (\d+)|Not reach",
    },
    "node": [{"id": 4, "firmware": ""}],
}


def effects(kind, seed, firmware, folder):
    """One run's figures, from the start of the behaviour on."""
    changes = {"behavior.0.kind": kind} if kind else {"behavior": []}
    changes |= {"seed": seed, **(WITH_FIRMWARE if firmware else {})}
    scenario = load_scenario(RING, changes, firmware=firmware)
    summary = run(scenario, folder, transport="inline")
    rows = read_table(folder, "frames").rows
    dios = [row for row in rows if row.kind == "dio" and row.time_s >= scenario.warmup_s]
    moves = [e for e in events(folder, "parent_changed") if e["t"] >= scenario.warmup_s]
    behind, found = summary["per_node"][7], stored_findings(StoredRun(folder))
    return {
        "delivered, %": round(100 * summary["pdr"]),
        "of node 8, %": round(100 * behind["delivered"] / behind["generated"]),
        "5 takes 4": any((move["node"], move["parent"]) == (5, 4) for move in moves),
        "new versions": len({row.version for row in dios if row.sender == 1} - {240}),
        "DIOs": sum(row.sender in NEIGHBORS and row.receiver is None for row in dios),
        "accused": [(f.kind, *f.nodes) for f in found if f.kind in ACCUSATIONS],
    }


if __name__ == "__main__":
    given = dict(zip(("root", "node"), sys.argv[1:], strict=False))
    for kind in None, *STRENGTHS:
        with tempfile.TemporaryDirectory() as home:
            runs = [effects(kind, seed, given, Path(home, str(seed))) for seed in range(1, 6)]
        print(kind, {key: [each[key] for each in runs] for key in runs[0]}, flush=True)
