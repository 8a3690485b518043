"""As much of the ELF format as it takes to judge a library without loading it."""

import struct
from typing import NamedTuple

MAGIC = b"\x7fELF"
_CLASS_AND_ORDER = slice(4, 6)
_LITTLE_ENDIAN_64 = b"\2\1"
_MACHINE = slice(18, 20)
_HEADER = struct.Struct("<16xH22xQ12xHH")  # type; the section table's place and length; its names
_SECTION = struct.Struct("<II8xQQQI20x")  # name, type, address, offset, size, link
_SYMBOL = struct.Struct("<I2xHQQ")  # name, section, address, size
_DYNAMIC = struct.Struct("<q8x")  # tag
_ET_DYN = 3
_SHT_DYNAMIC, _SHT_DYNSYM = 6, 11
_DT_SYMENT, _DT_SYMBOLIC = 11, 16


class Span(NamedTuple):
    """Where a section or a symbol lies, from the library's base address."""

    address: int
    size: int


class SharedObject(NamedTuple):
    """A library's sections and dynamic symbols, by name."""

    sections: dict[str, Span]
    exports: dict[str, Span]
    imports: set[str]


def machine(content: bytes) -> int:
    """The number of the CPU that the file is for."""
    return int.from_bytes(content[_MACHINE], "big" if content[5:6] == b"\2" else "little")


def parse(content: bytes) -> SharedObject:
    """Read a library. Raises `ValueError` with what is wrong, worded to follow "it"."""
    try:
        kind, _, _, names = _HEADER.unpack_from(content)
        if content[_CLASS_AND_ORDER] != _LITTLE_ENDIAN_64 or kind != _ET_DYN:
            raise ValueError("is no 64-bit shared library")
        headers = _section_headers(content)
        found = SharedObject({}, {}, set())
        for name, kind, address, offset, size, link in headers:
            found.sections[_text(content, headers[names][3] + name)] = Span(address, size)
            if kind == _SHT_DYNSYM:
                _add_symbols(found, content, content[offset : offset + size], headers[link][3])
    except (struct.error, IndexError, OverflowError):
        raise ValueError("is cut short or damaged") from None
    return found


def symbolic(content: bytes) -> bytes:
    """The library as if linked with `-Bsymbolic`: its own symbols come before the process's.

    The new tag takes the place of one that every library has and glibc never reads.
    """
    changed = bytearray(content)
    for _, kind, _, offset, size, _ in _section_headers(content):
        if kind == _SHT_DYNAMIC:
            end = min(offset + size, len(content)) - _DYNAMIC.size
            for at in range(offset, end + 1, _DYNAMIC.size):
                if _DYNAMIC.unpack_from(content, at) == (_DT_SYMENT,):
                    _DYNAMIC.pack_into(changed, at, _DT_SYMBOLIC)
    return bytes(changed)


def _section_headers(content: bytes) -> list[tuple[int, ...]]:
    _, table, count, _ = _HEADER.unpack_from(content)
    return [_SECTION.unpack_from(content, table + n * _SECTION.size) for n in range(count)]


def _add_symbols(found: SharedObject, content: bytes, table: bytes, strings: int) -> None:
    for name, section, address, size in _SYMBOL.iter_unpack(table):
        if section:
            found.exports[_text(content, strings + name)] = Span(address, size)
        elif name:
            found.imports.add(_text(content, strings + name))


def _text(content: bytes, start: int) -> str:
    return content[start : start + 256].partition(b"\0")[0].decode("latin-1")
