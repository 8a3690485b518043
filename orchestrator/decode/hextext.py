"""Frames written in hex, as people paste them from logs, source code and hex dumps."""

import re
import unicodedata
from collections.abc import Iterable, Iterator

from node_agent.wire import compute_fcs
from orchestrator.decode.record import Record
from orchestrator.errors import InputError

_LONGEST_FRAME = 2047  # of any 802.15.4 PHY
_COMMENT = re.compile(r"/\*.*?\*/|(#|//).*")
_DECLARATION = re.compile(r"^[^=]*=\s*(?=[{\[(]|b?[\"'])")
_SEPARATORS = re.compile(r"\bb[\"']|[\s:,;.\-\u2010-\u2015\"'`\u2018-\u201d{}\[\]()<>|]+|\\\s*$")
_PREFIX = re.compile(r"0x|\\x", re.IGNORECASE)
_DIGITS = re.compile(r"[0-9a-f]+", re.IGNORECASE)
_GOES_ON = re.compile(r"(0x[0-9a-f]{1,2}\s*,|\\)$", re.IGNORECASE)
_INVISIBLE = re.compile(r"[\ufeff\u200b-\u200f\u2060\x1a]|\x1b\[[0-9;]*[mK]")  # with colour codes
# Python prints some bytes as characters, and those may look like hex digits or a comment.
_PYTHON = re.compile(
    r"""\bb(["'])(?=.*\\x)((?:\\x[0-9a-fA-F]{2}|\\[nrt\\'"]|(?!\1)[ -\[\]-~])*)\1"""
)
# An offset, then pairs or groups of four digits. Two spaces or a bar end them; then comes text.
_DUMP = re.compile(
    r"\s*(?:0x)?(?P<offset>[0-9a-f]{4,8})(?P<gap>:\s+|\s+)"
    r"(?P<bytes>(?:[0-9a-f]{2} ){8} [0-9a-f]{2}(?: [0-9a-f]{2}){0,7}"
    r"|[0-9a-f]{2,4}(?: [0-9a-f]{2,4})*)"
    r"(?:\s\s.*|\s*\|.*|\s*)$",
    re.IGNORECASE,
)


def parse_hex(text: str) -> bytes:
    """The bytes that hex text spells. Raises ValueError with a word that is not hex."""
    data = b""
    for word in _SEPARATORS.split(_DECLARATION.sub("", text)):
        plain, *prefixed = _PREFIX.split(word)
        if prefixed and (plain or ("\\" in word and any(len(group) > 2 for group in prefixed))):
            raise ValueError(f"{word[:40]!a} mixes hex with other text")
        groups = [group.zfill(2) if group else word for group in prefixed]
        for group in filter(None, [plain, *groups]):
            if not _DIGITS.fullmatch(group):
                raise ValueError(f"{word[:40]!a} is not hex")
            if len(group) % 2:
                raise ValueError(f"{word[:40]!a} has an odd number of digits")
            data += bytes.fromhex(group)
    return data


def read_hex(lines: Iterable[str], wrapped: bool) -> Iterator[Record]:
    """The frames of hex text. One ends in an FCS if its last two bytes are the right one.

    Lines that are not hex are passed over, and reported once the others are done.
    """
    number, faults, first_fault = 0, 0, ""
    for frame in _frames(lines, wrapped):
        if isinstance(frame, str):
            faults, first_fault = faults + 1, first_fault or frame
        elif frame:
            number += 1
            has_fcs = len(frame) >= 4 and compute_fcs(frame[:-2]) == frame[-2:]
            yield Record(number, frame, 2 if has_fcs else 0)
    if faults:
        more = f" (and {faults - 1} more lines)" if faults > 1 else ""
        lead = "left out " if number else "neither a capture nor hex: "
        raise InputError(f"{lead}{first_fault}{more}")
    if not number:
        raise InputError("it holds no frame")


def _frames(lines: Iterable[str], wrapped: bool) -> Iterator[bytes | str]:
    """Frames, some of them empty, and a message for each bad line."""
    frame, in_dump, in_brackets = b"", False, False
    for number, raw in enumerate(lines, 1):
        line = _INVISIBLE.sub("", unicodedata.normalize("NFKC", raw))
        line = _PYTHON.sub(_spell_out, line)
        row = _DUMP.match(line)
        offset = int(row["offset"], 16) if row else None
        if in_dump and offset != len(frame):
            last_row = _DIGITS.fullmatch(line.strip()) and int(line, 16) == len(frame)
            yield frame
            frame, in_dump = b"", False
            if last_row:  # hexdump and od end with the length
                continue
        try:
            if row and (in_dump or (offset == 0 and not frame and _starts_dump(row))):
                frame, in_dump = frame + parse_hex(row["bytes"]), True
                continue
            text = _COMMENT.sub("", line).strip()
            frame += parse_hex(text)
        except ValueError as error:
            yield f"line {number}: {error}"
            continue
        if brackets := re.findall(r"[][{}()]", text):
            in_brackets = brackets[-1] in "[{("
        goes_on = in_brackets or _GOES_ON.search(text) or (wrapped and line.strip())
        if len(frame) > _LONGEST_FRAME:
            yield f"line {number}: no frame has {len(frame)} bytes"
            frame = b""
        elif not goes_on:
            yield frame
            frame = b""
    yield frame


def _spell_out(literal: re.Match[str]) -> str:
    return f"'{literal[2].encode().decode('unicode_escape').encode('latin-1').hex()}'"


def _starts_dump(row: re.Match[str]) -> bool:
    """Tell the offset 0000 from a frame that is written in groups of four digits."""
    return row["gap"] != " " or len(row["offset"]) != len(row["bytes"].split()[0])
