"""`gt-tsch decode` beside tshark: frames a second, and peak memory at ten times the size.

For a capture of your own: python -m tests.benchmarks.decode CAPTURE.pcap
"""

import shutil
import struct
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from tests.benchmarks.bench import Bench, time_and_peak
from tests.benchmarks.builds import PLAIN
from tests.benchmarks.figures import Figure, show
from tests.benchmarks.workloads import PAPER
from tests.support import TSHARK_OPTIONS

FILE_HEADER = 24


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


def compare(capture: Path) -> Iterator[Figure]:
    ours = [sys.executable, "-m", "orchestrator", "decode"]
    commands = {"gt-tsch decode": ours, "gt-tsch decode --json": [*ours, "--json"]}
    if shutil.which("tshark"):
        commands["tshark"] = ["tshark", "-n", *TSHARK_OPTIONS, "-r"]
        commands["tshark -T ek"] = ["tshark", "-n", *TSHARK_OPTIONS, "-T", "ek", "-r"]
    else:
        print("  skipped: the comparison with tshark, which is missing")
    with tempfile.TemporaryDirectory() as folder:
        short, long = Path(folder, "short.pcap"), Path(folder, "long.pcap")
        frames = {short: repeat(capture, 1, short), long: repeat(capture, 10, long)}
        for name, command in commands.items():
            peaks = []
            for path in (short,) if "ek" in command else (short, long):  # it would take minutes
                seconds, peak = time_and_peak([*command, path])
                peaks.append(peak)
                yield Figure(f"{name}, {frames[path]:,} frames", frames[path] / seconds, "frames/s")
                yield Figure("  peak memory", peak, "MB")
            if name.startswith("gt-tsch"):
                yield Figure(f"{name}: growth of memory", peaks[1] / peaks[0], "times", ("<=", 1.1))


def decode(bench: Bench) -> Iterator[Figure]:
    """`gt-tsch decode` beside tshark, on the capture of `paper`, start-up included"""
    bench.run(bench.sized(PAPER), "inline", PLAIN)
    yield from compare(bench.out / "capture.pcap")


if __name__ == "__main__":
    if len(sys.argv) != 2 or not Path(sys.argv[1]).is_file():
        sys.exit("usage: python -m tests.benchmarks.decode CAPTURE.pcap")
    sys.exit(show([(sys.argv[1], compare(Path(sys.argv[1])))]))
