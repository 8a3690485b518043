"""The one place where a user's file becomes text, however it was saved."""

import codecs
import gzip
import io
import stat
import zlib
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
            if not stat.S_ISREG(path.stat().st_mode):
                raise InputError(f"{name} is not a file")
            with path.open("rb") as file:
                data = file.read(limit + 1)
        except OSError as error:
            raise InputError(f"cannot read {name}: {error.strerror}") from None
        except ValueError:
            raise InputError(f"{name} cannot be a file's name") from None
        if len(data) > limit:
            raise InputError(f"{name} is larger than the limit of {limit // limits.MB} MB")
        return cls(name, data, limit)

    @property
    def gzipped(self) -> bool:
        return self.data.startswith(b"\x1f\x8b")

    @property
    def guessed(self) -> bool:
        """Whether the text is in no form of Unicode, so that its code page is a guess."""
        return self._unicode(self._unpacked()) is None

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
        data = self._unpacked()
        if data.startswith(_WORKBOOKS):
            raise self.error(None, "this is a workbook or an archive; save it as CSV or plain text")
        if (text := self._unicode(data)) is None:
            # Keys and numbers are ASCII in every code page, so the guess touches only free text.
            text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
        text = text.lstrip("\ufeff").rstrip("\x1a")
        if "\0" in text:
            raise self.error(None, "this is not a text file")
        return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")

    def _unpacked(self) -> bytes:
        if not self.gzipped:
            return self.data
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(self.data)).read(self.limit + 1)
        except (OSError, EOFError, zlib.error):
            raise self.error(None, "the gzip data is damaged or cut short") from None
        if len(data) > self.limit:
            most = self.limit // limits.MB
            raise self.error(None, f"unpacks to more than the limit of {most} MB")
        return data

    def _unicode(self, data: bytes) -> str | None:
        encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
        if encoding is None and len(data) >= 2 and (data[0] == 0) != (data[1] == 0):
            encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
        try:
            return data.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding:
                raise self.error(None, f"the {encoding.upper()} text is damaged") from None
        return None
