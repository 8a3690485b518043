"""Finds events in the log of a run that may still be going."""

import os
import re
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from typing import BinaryIO

import orjson

from channel_broker.protocol import Event

REMEMBERED = 16  # searches


def matching(
    events: Iterable[Event], names: Collection[str], fields: Mapping[str, object]
) -> Iterator[Event]:
    """The events that have one of these names, if any are given, and all these fields."""
    wanted = fields.items()
    return (e for e in events if (not names or e["event"] in names) and wanted <= e.items())


class LogReader:
    """Reads the log from its file. A search that is repeated goes on from where it ended."""

    def __init__(self, opened: Callable[[], AbstractContextManager[BinaryIO]]) -> None:
        self._opened = opened
        self._searches: dict[str, tuple[int, list[Event]]] = {}  # each one's offset and finds

    def replay(self) -> Iterator[Event]:
        """Every event, one at a time."""
        with self._opened() as file:
            file.seek(0)
            yield from map(orjson.loads, file)

    def find(
        self, names: Collection[str], fields: Mapping[str, object], since: float = 0
    ) -> list[Event]:
        """The matching events from the second `since` on."""
        key = repr((names, fields))
        # To search a line is several times faster than to parse it.
        named = re.compile(b"|".join(re.escape(orjson.dumps(str(name))) for name in names))
        with self._opened() as file:
            start, found = (_offset(file, since), []) if since else self._searches.pop(key, (0, []))
            file.seek(start)
            found += matching(map(orjson.loads, filter(named.search, file)), names, fields)
            if not since:
                self._searches[key] = file.tell(), found
        if len(self._searches) > REMEMBERED:
            del self._searches[next(iter(self._searches))]
        return found.copy()


def _offset(file: BinaryIO, since: float) -> int:
    """Where the first event from the second `since` on begins."""

    def reaches(offset: int) -> bool:
        file.seek(_line_start(file, offset))
        return not (line := file.readline()) or orjson.loads(line)["t"] >= since

    return _line_start(file, bisect_left(range(file.seek(0, os.SEEK_END)), True, key=reaches))


def _line_start(file: BinaryIO, offset: int) -> int:
    """Of the first line that begins at or after `offset`."""
    return offset and file.seek(offset - 1) + len(file.readline())
