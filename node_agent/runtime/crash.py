"""An exception in a node, told so that the author of a plug-in sees their own lines."""

import linecache
import sys
import traceback
from collections.abc import Sequence
from types import FrameType

from node_agent.base.exceptions import Misuse, printable, summarise
from node_agent.plugins.source import OUR_PACKAGES

MAX_FRAMES = 5
_OURS = (*OUR_PACKAGES, "msgpack", "structlog")


def describe(error: BaseException, users: Sequence[str]) -> str:
    """Word an exception. `users` names the user's classes; with none, it is a whole traceback."""
    if not users:
        return "\n" + "".join(traceback.format_exception(error)).rstrip()
    frames = list(traceback.walk_tb(error.__traceback__))
    theirs = [(frame, line) for frame, line in frames if _is_users(frame)]
    if isinstance(error, Misuse) and (error.place or theirs):
        file, line = error.place or (theirs[-1][0].f_code.co_filename, theirs[-1][1])
        return printable(f' File "{file}", line {line}: {error}')
    lines = [f" {summarise(error)}"]
    if not theirs:
        lines.append(f"The stack could not use what {' or '.join(users)} gave it:")
    for frame, line in theirs[-MAX_FRAMES:] or frames[-1:]:
        file = frame.f_code.co_filename
        lines.append(f'  File "{file}", line {line}, in {frame.f_code.co_name}')
        lines.append(f"    {linecache.getline(file, line).strip()}")
    return "\n".join(map(printable, lines))


def _is_users(frame: FrameType) -> bool:
    package = frame.f_globals.get("__name__", "").partition(".")[0]
    generated = frame.f_code.co_filename.startswith("<")
    return not (generated or package in _OURS or package in sys.stdlib_module_names)
