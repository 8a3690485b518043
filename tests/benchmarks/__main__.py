"""Speed and memory, each figure beside its target. Exits with 1 if one is missed."""

import argparse
import os
import platform
import shutil
import sys
import tempfile
from pathlib import Path

from tests.benchmarks import decode, figures, firmware, realtime, scale, speed, tsch_sim
from tests.benchmarks.bench import Bench

DEFAULT = (speed.chains, speed.grid, speed.paper, speed.stepping, speed.overhead, decode.decode)
RELEASE, ROUNDS = "f20226a", 9
OTHERS = (firmware.firmware, realtime.realtime, scale.scale, scale.size, scale.length)
PARTS = {part.__name__: part for part in (*DEFAULT, *OTHERS)}


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m tests.benchmarks",
        description=__doc__,
        epilog="parts:\n" + "\n".join(f"  {name:10}{part.__doc__}" for name, part in PARTS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"by default, the first {len(DEFAULT)}"
    )
    parser.add_argument(
        "--against",
        default=RELEASE,
        metavar="COMMIT",
        help="the release to compare speed with (%(default)s)",
    )
    parser.add_argument(
        "--rounds", type=int, default=ROUNDS, metavar="N", help="of each comparison (%(default)s)"
    )
    parser.add_argument("--tsch-sim", type=Path, metavar="PATH", help="also time this checkout")
    parser.add_argument(
        "--quick", action="store_true", help="only try the parts, by default all, on tiny runs"
    )
    arguments = parser.parse_intermixed_args()
    if unknown := [name for name in arguments.parts if name not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}: choose from {', '.join(PARTS)}")
    if arguments.rounds < 1:
        parser.error("--rounds must be 1 or more")
    if arguments.tsch_sim and not (arguments.tsch_sim / tsch_sim.MODULE).is_file():
        parser.error(f"{arguments.tsch_sim} is no checkout of TSCH-Sim: it lacks {tsch_sim.MODULE}")
    if arguments.tsch_sim and not shutil.which("node"):
        parser.error("TSCH-Sim needs Node.js, and `node` is missing")
    return arguments


def main() -> int:
    arguments = _arguments()
    print(
        f"Python {platform.python_version()}, {platform.system()} on {platform.machine()}, "
        f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}. "
        "Speed is simulated seconds per wall second."
    )
    if arguments.quick:
        print("These runs are tiny and none is compiled, so no figure means anything or is judged.")
    usual = PARTS.values() if arguments.quick else DEFAULT
    parts = [PARTS[name] for name in arguments.parts] or usual
    with tempfile.TemporaryDirectory(prefix="gt-tsch-bench-") as folder:
        bench = Bench(
            Path(folder),
            quick=arguments.quick,
            release=arguments.against,
            rounds=arguments.rounds,
            tsch_sim=arguments.tsch_sim,
        )
        measured = ((f"{part.__name__}: {part.__doc__}", part(bench)) for part in parts)
        return figures.show(measured, judge=not arguments.quick)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
