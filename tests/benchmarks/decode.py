"""`gt-tsch decode` beside tshark: frames a second, and peak memory at ten times the size.

Usage: python -m tests.benchmarks.decode CAPTURE.pcap
"""

import os
import shutil
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.support import TSHARK_OPTIONS

FILE_HEADER = 24
# A child's peak memory starts at its parent's, so a small interpreter stands in between.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def repeat(capture: Path, copies: int, target: Path) -> int:
    """Write the capture's frames several times, with time going on. Returns how many there are."""
    data = capture.read_bytes()
    header = struct.Struct(">IIII" if data[0] == 0xA1 else "<IIII")
    frames = shift = 0
    with target.open("wb") as file:
        file.write(data[:FILE_HEADER])
        for _ in range(copies):
            at, first = FILE_HEADER, header.unpack_from(data, FILE_HEADER)[0]
            while at < len(data):
                seconds, fraction, size, length = header.unpack_from(data, at)
                at += header.size + size
                file.write(header.pack(seconds + shift, fraction, size, length))
                file.write(data[at - size : at])
                frames += 1
            shift += seconds - first + 1
    return frames


def measure(command: list[str | Path]) -> tuple[float, float]:
    """Wall seconds, start-up included, and peak resident MB."""
    start = time.perf_counter()
    peak = int(subprocess.check_output([sys.executable, "-S", "-c", MEASURE, *command]))
    return time.perf_counter() - start, peak / (1e6 if sys.platform == "darwin" else 1e3)


def main(capture: Path) -> None:
    decode = [sys.executable, "-m", "orchestrator", "decode"]
    commands = {"gt-tsch decode": decode, "gt-tsch decode --json": [*decode, "--json"]}
    if shutil.which("tshark"):
        commands["tshark"] = ["tshark", "-n", *TSHARK_OPTIONS, "-r"]
        commands["tshark -T ek"] = ["tshark", "-n", *TSHARK_OPTIONS, "-T", "ek", "-r"]
    else:
        print("tshark is missing, so there is nothing to compare with", file=sys.stderr)
    print(f"{'':24}{'frames':>10}{'frames/s':>10}{'peak MB':>10}   ({os.cpu_count()} cores)")
    peaks = {}
    with tempfile.TemporaryDirectory() as folder:
        for copies in (1, 10):
            path = Path(folder, "capture.pcap")
            frames = repeat(capture, copies, path)
            for name, command in commands.items():
                if copies > 1 and "ek" in command:  # minutes, and it shows nothing new
                    continue
                seconds, peaks[name, copies] = measure([*command, path])
                print(f"{name:24}{frames:10}{frames / seconds:10.0f}{peaks[name, copies]:10.1f}")
    for name in ("gt-tsch decode", "gt-tsch decode --json"):
        if peaks[name, 10] > 1.1 * peaks[name, 1]:
            sys.exit(f"{name} needs more memory for a longer capture")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
