"""Rows and numbers from delimited text, as spreadsheets and people write it."""

import csv
import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from orchestrator.errors import InputError
from orchestrator.inputs import limits
from orchestrator.inputs.text import Source, quoted

_DELIMITERS = ",;\t| "
_TITLE_LINES = 50
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a fraction, or a thousand?
_YES = ("true", "yes", "y", "x", "1", "root", "wahr", "ja", "vrai", "oui")
_NO = ("false", "no", "n", "0", "falsch", "nein", "faux", "non")


def lines(source: Source) -> Iterator[tuple[int, str]]:
    """Each line and its number, without empty lines and `#` comments."""
    for number, match in enumerate(re.finditer(r"(?m)^.*$", source.text()), 1):
        if match.end() - match.start() > limits.LINE_CHARS:
            raise source.error(number, f"longer than the limit of {limits.LINE_CHARS} characters")
        line = match[0]
        if line.strip() and not line.lstrip().startswith("#"):
            yield number, line


@dataclass
class Numbers:
    """Reads one file's numbers, and holds it to one decimal mark."""

    source: Source
    mark: str | None = None  # the decimal mark that the file has shown beyond doubt
    doubts: dict[str, tuple[int, str, str]] = field(default_factory=dict)

    def read(self, line: int, column: str, text: str) -> float:
        plain = text.replace("\N{MINUS SIGN}", "-").replace(",", ".")
        if not _NUMBER.fullmatch(plain) or not math.isfinite(value := float(plain)):
            raise self.source.error(line, f"{column} must be a number, not {quoted(text)}")
        if "." in plain:
            mark = "," if "," in text else "."
            if mark != self.mark:
                self._note(mark, line, column, text)
        return value

    def whole(self, line: int, column: str, text: str) -> int:
        if text.isascii() and text.isdigit() and len(text) < 16:
            return int(text)
        value = self.read(line, column, text)
        if not value.is_integer() or abs(value) > 1e15 or _GROUPED.fullmatch(text):
            raise self.source.error(line, f"{column} must be a whole number, not {quoted(text)}")
        return int(value)

    def settle(self, usual: str | None) -> None:
        """Refuse a number like 1,234 that neither the rest of the file nor `usual` explains."""
        for mark, (line, column, text) in self.doubts.items():
            if mark != (self.mark or usual):
                raise self.source.error(
                    line,
                    f"{column} {quoted(text)} is ambiguous: it may have a decimal mark or a "
                    "thousands separator; drop the separator, or add a fourth decimal",
                )

    def _note(self, mark: str, line: int, column: str, text: str) -> None:
        if _GROUPED.fullmatch(text):
            self.doubts.setdefault(mark, (line, column, text))
        elif self.mark is None:
            self.mark = mark
        else:
            raise self.source.error(
                line, f'{column} {quoted(text)} has the decimal mark "{mark}", unlike those above'
            )


@dataclass(frozen=True)
class Row:
    """The cells of one line that are not empty, by column."""

    line: int
    cells: dict[str, str]
    numbers: Numbers

    def error(self, problem: str) -> InputError:
        return self.numbers.source.error(self.line, problem)

    def number(self, column: str) -> float:
        return self.numbers.read(self.line, column, self.cells[column])

    def whole(self, column: str) -> int:
        return self.numbers.whole(self.line, column, self.cells[column])

    def ratio(self, column: str) -> float:
        text = self.cells[column]
        if text.endswith("%"):
            value = round(self.numbers.read(self.line, column, text[:-1].rstrip()) / 100, 12)
        else:
            value = self.number(column)
        if not 0 <= value <= 1:
            raise self.error(f"{column} must be from 0 to 1, or 0% to 100%, not {quoted(text)}")
        return value

    def flag(self, column: str) -> bool:
        text = self.cells[column]
        if text.lower() not in _YES + _NO:
            raise self.error(f"{column} must be true or false, not {quoted(text)}")
        return text.lower() in _YES


class Table:
    """A file with a header row. `columns` gives each column's other accepted names."""

    def __init__(
        self, source: Source, columns: Mapping[str, Sequence[str]], required: Sequence[str]
    ) -> None:
        self._source = source
        self._required = required
        self._lines = lines(source)
        self._names = {_key(n): name for name, others in columns.items() for n in (name, *others)}
        self._delimiter, self._header = self._find_header()
        self._columns = [self._names.get(_key(cell)) for cell in self._header]
        self.ignored = [
            cell
            for cell, name in zip(self._header, self._columns, strict=True)
            if cell and not name
        ]

    def __iter__(self) -> Iterator[Row]:
        numbers = Numbers(self._source)
        width = len(self._header)
        for line, cells in self._records():
            if not any(cells) or cells == self._header:
                continue
            if any(cells[width:]):
                raise self._source.error(
                    line,
                    f"{len(cells)} cells, but the header has {width}; "
                    "decimal commas need quotes, or semicolons between the cells",
                )
            named = {c: text for c, text in zip(self._columns, cells, strict=False) if c and text}
            for column in self._required:
                if column not in named:
                    raise self._source.error(line, f"{column} is empty")
            yield Row(line, named, numbers)
        # Semicolons are what a spreadsheet writes where the comma is the decimal mark.
        numbers.settle("," if self._delimiter == ";" else ".")

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        line = 0

        def feed() -> Iterator[str]:
            nonlocal line
            for line, text in self._lines:  # noqa: B007
                yield text.strip() if self._delimiter == " " else text

        try:
            reader = csv.reader(feed(), delimiter=self._delimiter, skipinitialspace=True)
            before = 0
            for cells in reader:
                yield line, [cell.strip() for cell in cells]
                before = line
        except csv.Error:
            raise self._source.error(before + 1, "a quote is never closed") from None

    def _find_header(self) -> tuple[str, list[str]]:
        best: tuple[int, int, list[str]] | None = None
        for line, text in itertools.islice(self._lines, _TITLE_LINES):
            for delimiter in _DELIMITERS:
                row = text.strip() if delimiter == " " else text
                reader = csv.reader([row], delimiter=delimiter, skipinitialspace=True)
                cells = [cell.strip() for cell in next(reader)]
                found = [self._names[key] for key in map(_key, cells) if key in self._names]
                absent = [column for column in self._required if column not in found]
                if not absent and (delimiter != " " or len(found) == len(cells)):
                    for name in found:
                        if found.count(name) > 1:
                            raise self._source.error(line, f"two columns give {name}")
                    while not cells[-1]:
                        cells.pop()
                    return delimiter, cells
                if absent and found and (best is None or len(found) > best[0]):
                    best = (len(found), line, absent)
        if best:
            raise self._source.error(best[1], f"the header has no column {', '.join(best[2])}")
        raise self._source.error(None, f"no header row names {', '.join(self._required)}")


def _key(heading: str) -> str:
    """`Node ID`, `node_id` and `NODE-ID` are one heading."""
    return re.sub(r"[\s_\-()\[\]]", "", heading.lower())
