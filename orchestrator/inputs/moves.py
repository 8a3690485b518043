"""Cooja's mobility files: rows of `index seconds x y`."""

import re
from typing import NamedTuple

from orchestrator.inputs import limits
from orchestrator.inputs.table import Numbers, is_comment, lines
from orchestrator.inputs.text import Source

_TITLE_LINES = 5


class Move(NamedTuple):
    at_s: float
    mote: int  # counts the simulation's motes from 0; it is not an id
    x: float
    y: float


def read_moves(source: Source) -> list[Move]:
    """The rows in time order. Rows of one instant keep the file's order."""
    numbers = Numbers(source)
    moves: list[Move] = []
    rows = (each for each in lines(source) if not is_comment(each[1]))
    for count, (line, text) in enumerate(rows):
        cells = split_row(text)
        if not cells or (not moves and count < _TITLE_LINES and is_title(cells)):
            continue
        if len(cells) not in (4, 5):  # a fifth is z, which the plane has no use for
            raise source.error(line, f"{len(cells)} values, but a row is: index seconds x y")
        move = Move(
            numbers.read(line, "seconds", cells[1]),
            numbers.whole(line, "index", cells[0]),
            numbers.read(line, "x", cells[2]),
            numbers.read(line, "y", cells[3]),
        )
        if move.mote < 0:
            raise source.error(line, f"index must be 0 or more, not {move.mote}")
        check_move(source, line, move.at_s, [move.x, move.y])
        moves.append(move)
    numbers.settle(".")
    if not moves:
        raise source.error(None, "there are no rows of: index seconds x y")
    return sorted(moves, key=lambda move: move.at_s)


def check_move(source: Source, line: int, at_s: float, coordinates: list[float]) -> None:
    if not 0 <= at_s <= limits.RUN_S:
        raise source.error(line, f"seconds must be from 0 to {limits.RUN_S}, not {at_s:g}")
    if max(map(abs, coordinates)) > limits.COORDINATE_M:
        raise source.error(line, f"x and y must be within {limits.COORDINATE_M} m of 0")


def split_row(text: str, least: int = 4) -> list[str]:
    """The values of a line, whatever parts them; none for a comment. A row has `least`."""
    text = text.partition("#")[0].replace('"', "").strip(" \t,;")
    if ";" in text:
        return [cell.strip() for cell in text.split(";")]
    cells = text.split()
    if len(cells) >= least and not any(cell.endswith(",") for cell in cells):
        return cells
    return re.split(r"\s*,\s*", text) if "," in text and len(text.split(",")) >= least else cells


def is_title(cells: list[str]) -> bool:
    """Whether a line is words, and not a row with a slip in it."""
    numeric = [bool(re.fullmatch(r"[-+\d.,]+", cell)) for cell in cells]
    return not numeric[0] and sum(numeric) < 3
