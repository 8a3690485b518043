"""The times at which a flow makes its packets: a table, or one number on each line."""

import re
from collections.abc import Iterator

from orchestrator.inputs import limits
from orchestrator.inputs.sheets import Columns, Sheet, headings, read_rows
from orchestrator.inputs.table import CsvTable, Numbers, Row, is_comment, lines
from orchestrator.inputs.text import Source

_TIMES: Columns = {
    "time_s": (Row.number, ("time", "times", "t", "t s", "at s", "seconds", "born s")),
    "from": (Row.whole, ("src", "source", "sender", "from id", "origin", "node")),
    "to": (Row.whole, ("dst", "dest", "destination", "receiver", "to id")),
    "payload_bytes": (Row.whole, ("payload", "bytes", "size", "size bytes")),
}
_BARE = re.compile(r'"?[+-]?[\d.]+(?:[eE][+-]?\d+)?"?')


def read_times(source: Source) -> Sheet:
    """Each row has `time_s`, and perhaps `from`, `to` and `payload_bytes`."""
    _, first = next(_data(source), (0, ""))
    if not _BARE.fullmatch(first):
        table = CsvTable(source, headings(_TIMES), ("time_s",))
        return read_rows(table, _TIMES, limits.FLOW_TIMES, "times")
    sheet, numbers = Sheet([]), Numbers(source)
    for line, text in _data(source):
        source.check_count(line, len(sheet.rows) + 1, limits.FLOW_TIMES, "times")
        if "," in text:  # a decimal mark, or a second column?
            raise source.error(line, "a file with commas needs a header row, such as time_s,from")
        sheet.rows.append((line, {"time_s": numbers.read(line, "time_s", text.strip('"'))}))
    numbers.settle(".")
    return sheet


def _data(source: Source) -> Iterator[tuple[int, str]]:
    return ((line, text.strip()) for line, text in lines(source) if not is_comment(text))
