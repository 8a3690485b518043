"""BonnMotion's movements: a line per node, of waypoints `seconds x y` or `seconds x y z`."""

import itertools
import re
from typing import NamedTuple

from channel_broker.radio.mobility import Route
from orchestrator.inputs import limits
from orchestrator.inputs.moves import check_move, is_title, split_row
from orchestrator.inputs.table import Numbers, is_comment, lines
from orchestrator.inputs.text import Source

_Rows = list[tuple[int, list[float]]]  # each node's line and values


class Movements(NamedTuple):
    routes: list[Route]  # by the node's index, from 0
    warnings: list[str]


def is_bonnmotion(source: Source) -> bool:
    """By its name, or by a first row of several waypoints, which is longer than Cooja's."""
    if re.search(r"\.movements(\.gz)?$", source.name, re.IGNORECASE):
        return True
    for _, text in lines(source, source.limit):
        if (cells := split_row(text, 3)) and not is_title(cells):
            return len(cells) >= 6 and any(len(cells) % width == 0 for width in (3, 4))
    return False


def read_movements(source: Source) -> Movements:
    """The file does not say whether it has heights, so its counts and times must show that."""
    rows, says_3d = _rows(source)
    faults = {width: _fault(rows, width) for width in ((4,) if says_3d else (3, 4))}
    widths = [width for width, fault in faults.items() if fault is None]
    if not widths:
        # The reading that held for longer is the one that was meant.
        line, problem = max(filter(None, faults.values()), key=lambda fault: fault[0])
        raise source.error(line, problem)
    warnings = []
    if len(widths) > 1:
        warnings.append("reading it as 2D; if its waypoints have heights, begin it with a line #3D")
    width = widths[0]
    if width == 4 and len({z for _, values in rows for z in values[3::4]}) > 1:
        warnings.append("not reading the nodes' heights (z)")
    routes: list[Route] = []
    for line, values in rows:
        times, xs, ys = (values[n::width] for n in range(3))
        check_move(source, line, times[-1], xs + ys)
        routes.append(tuple(zip((round(time * 1e6) for time in times), xs, ys, strict=True)))
    return Movements(routes, warnings)


def _rows(source: Source) -> tuple[_Rows, bool]:
    numbers = Numbers(source)
    rows: _Rows = []
    says_3d, count = False, 0
    for line, text in lines(source, source.limit):  # a line holds a node's whole journey
        says_3d |= is_comment(text) and text.strip("# \t").upper() == "3D"
        count += len(cells := split_row(text, 3))
        source.check_count(line, count, limits.MOVEMENT_VALUES, "values")
        if not cells or (not rows and is_title(cells)):
            continue
        source.check_count(line, len(rows) + 1, limits.NODES, "nodes")
        rows.append((line, [numbers.read(line, "each value", cell) for cell in cells]))
    numbers.settle(".")
    if not rows:
        raise source.error(None, "there are no lines of: seconds x y seconds x y ...")
    return rows, says_3d


def _fault(rows: _Rows, width: int) -> tuple[int, str] | None:
    """The first line that is not waypoints of `width` values each, and why."""
    for line, values in rows:
        if len(values) % width:
            form = "seconds x y" if width == 3 else "seconds x y z"
            return line, f"{len(values)} values, but each waypoint is: {form}"
        for before, after in itertools.pairwise([0, *values[::width]]):
            if after < before:
                return line, f"the time goes back from {before:g} s to {after:g} s"
    return None
