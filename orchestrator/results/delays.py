"""Packets' delays, kept in bounded memory, and their exact mean and percentiles.

Delays are sorted into narrow bins as they come. A bin's full blocks go to a temporary file, so a
percentile needs only the bins' counts, and the blocks of one bin.
"""

import math
import os
import tempfile
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Final, TypeVar

BLOCK: Final = 256  # numbers: the place in the file of the bin's previous block, and then delays
_BINS_PER_DOUBLING: Final = 32
_UNIT: Final = 2.0**100  # any difference of two times is a whole number of 1 / _UNIT seconds
_SHARES = {"p50": 0.5, "p95": 0.95, "p99": 0.99, "max": 1}
_Value = TypeVar("_Value", int, float)


class Delays:
    """The delays of one flow's packets."""

    def __init__(self) -> None:
        self.counts: dict[int, int] = defaultdict(int)  # by bin
        self.total = 0  # a whole number, so that no sum is rounded
        self._file = tempfile.SpooledTemporaryFile(1)  # noqa: SIM115 - opened on first use
        self._blocks: dict[int, array[float]] = defaultdict(lambda: array("d", [-1]))

    def add(self, delay_s: float) -> None:
        """Take one packet's delay."""
        delay_ms = round(delay_s * 1000, 3)
        index = int(_BINS_PER_DOUBLING * math.log2(1 + delay_ms)) if delay_ms > 0 else 0
        self.counts[index] += 1
        self.total += int(delay_s * _UNIT)
        block = self._blocks[index]
        block.append(delay_ms)
        if len(block) == BLOCK:
            self._blocks[index] = array("d", [self._file.seek(0, os.SEEK_END)])
            self._file.write(block.tobytes())

    def in_bin(self, index: int) -> Iterator[float]:
        """A bin's delays in ms, in no order."""
        block = self._blocks[index]
        yield from block[1:]
        while block[0] >= 0:
            self._file.seek(int(block[0]))
            block = array("d", self._file.read(BLOCK * block.itemsize))
            yield from block[1:]

    def __iter__(self) -> Iterator[float]:
        """Every delay in ms, in no order."""
        return chain.from_iterable(map(self.in_bin, self.counts))

    def __del__(self) -> None:
        self._file.close()


def distribution_ms(parts: Sequence[Delays]) -> dict[str, float | None]:
    """The mean and the nearest-rank percentiles of all these delays."""
    counts = Counter[int]()
    for part in parts:
        counts.update(part.counts)
    if not (number := counts.total()):
        return dict.fromkeys(("mean", *_SHARES))
    mean_s = sum(part.total for part in parts) / _UNIT / number
    found: dict[str, float | None] = {"mean": round(mean_s * 1000, 3)}
    for key, share in _SHARES.items():
        index, rank = _at_rank(counts, math.ceil(share * number))
        # No generator expression: the compiled build would make it a list.
        delays = chain.from_iterable([part.in_bin(index) for part in parts])
        found[key], _ = _at_rank(Counter(delays), rank)
    return found


def _at_rank(counts: Counter[_Value], rank: int) -> tuple[_Value, int]:
    """The value that has this rank, from 1, and the rank among the copies of that value."""
    for value in sorted(counts):
        if rank <= counts[value]:
            break
        rank -= counts[value]
    return value, rank
