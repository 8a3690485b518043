"""Prints the seconds that a `Simulation` takes to advance to its end, inline.

It is a program of its own, so that it runs whichever build is on the path.

Usage: python -P stepping.py SCENARIO OVERRIDES_AS_JSON FOLDER stepped|at-once
"""

import json
import sys
import time

from orchestrator import Simulation, load_scenario


def main(name: str, overrides: str, out: str, mode: str) -> None:
    scenario = load_scenario(name, json.loads(overrides))
    slotframe_s = scenario.scheduler_settings.slotframe * scenario.tsch.slot_us / 1e6
    steps = int(scenario.end_s / slotframe_s)
    with Simulation(scenario, out, transport="inline") as simulation:
        began = time.perf_counter()
        if mode == "stepped":
            for _ in range(steps):
                simulation.run(slotframe_s)
        else:
            simulation.run(steps * slotframe_s)
        print(time.perf_counter() - began)
        simulation.finish()


if __name__ == "__main__":
    main(*sys.argv[1:])
