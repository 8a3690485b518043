"""The one place where a user's file becomes text, however it was saved."""

import codecs
import functools
import gzip
import io
import stat
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from orchestrator.errors import InputError, printable
from orchestrator.inputs import limits

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_PIECE_BYTES = limits.MB
_HELD_BACK = 16  # characters at a piece's end that may belong to a line ending


@dataclass(frozen=True)
class Source:
    """A file as it was read, once: what is parsed is also what a run's folder keeps."""

    name: str
    data: bytes
    limit: int

    @classmethod
    def read(cls, path: Path, limit: int) -> "Source":
        name = printable(path)
        try:
            if not stat.S_ISREG((status := path.stat()).st_mode):
                raise InputError(f"{name} is not a file")
            with path.open("rb") as file:
                data = file.read((status.st_size or limit) + 1) if status.st_size <= limit else b""
        except OSError as error:
            raise InputError(f"cannot read {name}: {error.strerror}") from None
        except ValueError:
            raise InputError(f"{name} cannot be a file's name") from None
        if max(status.st_size, len(data)) > limit:
            raise InputError(f"{name} is larger than the limit of {limit // limits.MB} MB")
        return cls(name, data, limit)

    @property
    def gzipped(self) -> bool:
        return self.data.startswith(b"\x1f\x8b")

    @property
    def guessed(self) -> bool:
        """Whether the text is in no form of Unicode, so that its code page is a guess."""
        return self._encoding is None

    def where(self, line: int | None) -> str:
        return self.name if line is None else f"{self.name}, line {line}"

    def error(self, line: int | None, problem: str) -> InputError:
        return InputError(f"{self.where(line)}: {problem}")

    def check_count(self, line: int | None, count: int, most: int, noun: str) -> None:
        """Refuse a file that has more of something than its limit."""
        if count > most:
            raise self.error(line, f"more than the limit of {most} {noun}")

    def text(self) -> str:
        """The content, with every line ending in a bare newline."""
        return "".join(self.pieces())

    def pieces(self) -> Iterator[str]:
        """`text` a part at a time, so that a long file is never held a second time."""
        # Keys and numbers are ASCII in every code page, so the guess touches only free text.
        decoder = codecs.getincrementaldecoder(self._encoding or "cp1252")(errors="replace")
        held = ""
        for number, data in enumerate(self._unpacked()):
            if number:
                text = held + decoder.decode(data)
            else:
                text = decoder.decode(data.removeprefix(codecs.BOM_UTF8)).lstrip("\ufeff")
            if "\0" in text:
                raise self.error(None, "this is not a text file")
            end = max(len(text.rstrip("\r\x1a")), len(text) - _HELD_BACK)
            yield _bare_newlines(text[:end])
            held = text[end:]
        yield _bare_newlines(held.rstrip("\x1a"))

    def _unpacked(self) -> Iterator[bytes]:
        packed = io.BytesIO(self.data)
        file = gzip.GzipFile(fileobj=packed) if self.gzipped else packed
        try:
            while data := file.read(_PIECE_BYTES):
                if self.gzipped and file.tell() > self.limit:
                    most = self.limit // limits.MB
                    raise self.error(None, f"unpacks to more than the limit of {most} MB")
                yield data
        except (OSError, EOFError, zlib.error):
            raise self.error(None, "the gzip data is damaged or cut short") from None

    @functools.cached_property
    def _encoding(self) -> str | None:
        """The form of Unicode that the text is in, if any."""
        start = next(self._unpacked(), b"")
        if start.startswith(_WORKBOOKS):
            raise self.error(None, "this is a workbook or an archive; save it as CSV or plain text")
        encoding = next((name for mark, name in _MARKS if start.startswith(mark)), None)
        if encoding is None and len(start) >= 2 and (start[0] == 0) != (start[1] == 0):
            encoding = "utf-16-be" if start[0] == 0 else "utf-16-le"
        try:
            for _ in codecs.iterdecode(self._unpacked(), encoding or "utf-8"):
                pass
        except UnicodeDecodeError:
            if encoding:
                raise self.error(None, f"the {encoding.upper()} text is damaged") from None
            return None
        return encoding or "utf-8"


def _bare_newlines(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
