"""Members of a user's class that look like hooks, and that nothing calls."""

import difflib
from collections.abc import Iterator

from node_agent.plugins.adapter import clashes, users_code
from node_agent.plugins.source import OUR_PACKAGES
from node_agent.schedulers import Scheduler

_LIKENESS = 0.8
_OPTIONAL = ("on_command",)  # hooks that no base class has: the stack looks for them by name


def misspelt_hooks(cls: type, base: type) -> Iterator[str]:
    """Yield a warning for each such member. It is no error, since other code may call one."""
    hooks = {name.lower(): name for name in (*dir(base), *_OPTIONAL) if not name.startswith("_")}
    theirs = [c for c in cls.__mro__ if c.__module__.partition(".")[0] not in OUR_PACKAGES]
    used = {name for code in users_code(cls) for name in code.co_names}
    ours = {name for each in cls.__mro__ if each not in theirs for name in vars(each)}
    unfit = clashes(theirs[0]) if issubclass(theirs[0], Scheduler) else []
    for name in dict.fromkeys(name for each in theirs for name in vars(each)):
        if name in unfit and name not in used:
            yield f"{cls.__name__}.{name} does not fit {base.__name__}.{name}, and is never used"
        if name in used or name in ours or name in _OPTIONAL or name.startswith("_"):
            continue
        cutoff = 0 if name.startswith("on_") else _LIKENESS
        if near := difflib.get_close_matches(name.lower(), hooks, 1, cutoff):
            yield (
                f"{cls.__name__}.{name} is not part of {base.__name__}, and is never used; "
                f"the nearest is {hooks[near[0]]}"
            )
