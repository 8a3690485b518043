"""Rows and numbers from delimited text, as spreadsheets and people write it."""

import csv
import itertools
import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from orchestrator.errors import InputError, quoted
from orchestrator.inputs import limits
from orchestrator.inputs.text import Source

_DELIMITERS = ",;\t| "
_TITLE_LINES = 100
_NUMBER = re.compile(r"[+-]?(\d++\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a fraction, or a thousand?
# Separators that cannot be a decimal mark: a space, or the other mark beside the real one.
_THOUSANDS = re.compile(
    r"[+-]?\d{1,3}(?:([ '\xa0\u202f])\d{3}(?:\1\d{3})*(?:[.,]\d+)?"
    r"|([.,])\d{3}(?:\2\d{3})*(?!\2)[.,]\d+)"
)
_FAILED_FORMULA = re.compile(r"\s*#(?:N/A|NV|[A-Z/0]{3,8}[!?])\s*(?:$|[,;\t|])")  # as #DIV/0!
_YES = ("true", "yes", "y", "x", "1", "root", "wahr", "ja", "vrai", "oui")
_NO = ("false", "no", "n", "0", "falsch", "nein", "faux", "non")


def lines(
    source: Source, longest: int = limits.LINE_CHARS, most: int = limits.LINES
) -> Iterator[tuple[int, str]]:
    """Each line that is neither empty nor a Markdown fence, and its number."""
    source.check_count(None, sum(piece.count("\n") for piece in source.pieces()), most, "lines")
    number, unfinished = 0, ""
    for piece in itertools.chain(source.pieces(), "\n"):
        *finished, unfinished = (unfinished + piece).split("\n")
        if len(unfinished) > longest:
            finished.append(unfinished)
        for text in finished:
            number += 1
            if len(text) > longest:
                raise source.error(number, f"longer than the limit of {longest} characters")
            if text.strip() and not text.startswith("```"):
                yield number, text


def is_comment(line: str) -> bool:
    return line.lstrip().startswith("#") and not _FAILED_FORMULA.match(line)


@dataclass
class Numbers:
    """Reads one file's numbers, and holds it to one decimal mark."""

    source: Source
    mark: str | None = None  # the decimal mark that the file has shown beyond doubt
    ambiguous: dict[str, tuple[int, str, str]] = field(default_factory=dict)

    def read(self, line: int, column: str, text: str) -> float:
        digits = text.replace("\N{MINUS SIGN}", "-")
        if thousands := _THOUSANDS.fullmatch(digits):
            digits = digits.replace(thousands[1] or thousands[2], "")
        plain = digits.replace(",", ".")
        if not _NUMBER.fullmatch(plain) or not math.isfinite(value := float(plain)):
            raise self.source.error(line, f"{column} must be a number, not {quoted(text)}")
        if "." in plain and (mark := "," if "," in digits else ".") != self.mark:
            if _GROUPED.fullmatch(text):
                self.ambiguous.setdefault(mark, (line, column, text))
            elif self.mark is None:
                self.mark = mark
            else:
                problem = f'has the decimal mark "{mark}", unlike those above'
                raise self.source.error(line, f"{column} {quoted(text)} {problem}")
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
        for mark, (line, column, text) in self.ambiguous.items():
            if mark != (self.mark or usual):
                raise self.source.error(
                    line,
                    f"{column} {quoted(text)} is ambiguous: it may have a decimal mark or a "
                    "thousands separator; drop the separator, or add a fourth decimal",
                )


@dataclass(slots=True)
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


class CsvTable:
    """A file with a header row. `columns` gives each column's other accepted names.

    The header must have the `required` columns, and each row a value in those that are not
    `sparse`. Failing that, the first column of `instead` that it has replaces the required ones.
    """

    def __init__(
        self,
        source: Source,
        columns: Mapping[str, Sequence[str]],
        required: Sequence[str],
        *,
        sparse: Collection[str] = (),
        instead: Mapping[str, Sequence[str]] | None = None,
        most_lines: int = limits.LINES,
    ) -> None:
        self.source = source
        self._sparse = sparse
        choices = [(required, columns)]
        others = {name: more for name, more in columns.items() if name not in required}
        choices += [([name], {**others, name: more}) for name, more in (instead or {}).items()]
        errors = []
        for self._required, known in choices:
            self._lines: Iterator[tuple[int, str]] = lines(source, most=most_lines)
            self._names = {_key(n): name for name, more in known.items() for n in (name, *more)}
            if isinstance(found := self._find_header(), tuple):
                self._delimiter, self._header = found
                break
            errors.append(found)
        else:
            raise errors[0]
        self.columns = [self._names.get(_key(cell)) for cell in self._header]
        self.ignored = [
            cell for cell, name in zip(self._header, self.columns, strict=True) if cell and not name
        ]

    def __iter__(self) -> Iterator[Row]:
        numbers = Numbers(self.source)
        width = len(self._header)
        filled = [column for column in self._required if column not in self._sparse]
        for line, cells in self._records():
            if not any(cells) or cells == self._header:
                continue
            if any(cells[width:]):
                raise self.source.error(
                    line,
                    f"{len(cells)} cells, but the header has {width}; "
                    "decimal commas need quotes, or semicolons between the cells",
                )
            named = {c: text for c, text in zip(self.columns, cells, strict=False) if c and text}
            for column in filled:
                if column not in named:
                    raise self.source.error(line, f"{column} is empty")
            yield Row(line, named, numbers)
        # Semicolons are what a spreadsheet writes where the comma is the decimal mark.
        numbers.settle("," if self._delimiter == ";" else ".")

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        taken: list[int] = []  # the lines of one record: a quoted cell may span several

        def feed() -> Iterator[str]:
            for line, text in self._lines:
                if taken or "#" not in text or not is_comment(text):
                    taken.append(line)
                    yield text.strip() if self._delimiter == " " else text
            if taken:
                raise csv.Error

        try:
            for cells in csv.reader(feed(), delimiter=self._delimiter, skipinitialspace=True):
                yield taken[0], list(map(str.strip, cells))
                taken.clear()
        except csv.Error:
            raise self.source.error(taken[0], "a quote is never closed") from None

    def _find_header(self) -> tuple[str, list[str]] | InputError:
        """The delimiter and the headings, or why no line has them."""
        comment: tuple[int, str] | None = None
        near_misses: list[tuple[int, int, list[str]]] = []
        for line, text in itertools.islice(self._lines, _TITLE_LINES):
            if is_comment(text):
                comment = (line, text.lstrip("# \t"))
            elif header := self._as_header(line, text, near_misses):
                return header
            elif comment and re.match(r"\W*\d", text) and (header := self._as_header(*comment, [])):
                # NumPy's savetxt writes the header as a comment, just above the first row.
                self._lines = itertools.chain([(line, text)], self._lines)
                return header
        if near_misses:
            _, line, absent = min(near_misses)
            return self.source.error(line, f"the header has no column {', '.join(absent)}")
        return self.source.error(None, f"no header row names {', '.join(self._required)}")

    def _as_header(
        self, line: int, text: str, near_misses: list[tuple[int, int, list[str]]]
    ) -> tuple[str, list[str]] | None:
        for delimiter in _DELIMITERS:
            row = text.strip() if delimiter == " " else text
            reader = csv.reader([row], delimiter=delimiter, skipinitialspace=True)
            cells = [cell.strip() for cell in next(reader)]
            found = [self._names[key] for key in map(_key, cells) if key in self._names]
            if absent := [column for column in self._required if column not in found]:
                if found:
                    near_misses.append((-len(found), line, absent))
            # Between spaces, words that are no headings make it a title. One may be a column, as z.
            elif delimiter != " " or len(cells) - len(found) <= (len(found) > 2):
                for name in found:
                    if found.count(name) > 1:
                        raise self.source.error(line, f"two columns give {name}")
                while not cells[-1]:
                    cells.pop()
                return delimiter, cells
        return None


def _key(heading: str) -> str:
    """`Node ID`, `node_id` and `NODE-ID` are one heading."""
    return re.sub(r"[\s_\-()\[\]]", "", heading.lower())
