"""A user's link model, whose mistakes are told by their file and line."""

import functools
import traceback
from collections.abc import Callable
from typing import Any

from channel_broker.radio.model import Link, LinkModel

_HOOKS = "__init__", "link", "horizon_m", "around", "fade", "mean_prr", "advance", "path_loss_db"


class ModelFailure(Exception):
    """A link model has raised an exception, or has given an impossible link."""


def guarded(model: type[LinkModel]) -> type[LinkModel]:
    """A subclass that raises `ModelFailure` for any mistake."""

    def guard(name: str) -> Callable[..., Any]:
        hook = getattr(model, name)

        @functools.wraps(hook)
        def call(*arguments: Any, **keys: Any) -> Any:
            try:
                answer = hook(*arguments, **keys)
            except ModelFailure:
                raise
            except (Exception, SystemExit) as error:
                place = traceback.extract_tb(error.__traceback__)[-1]
                raise ModelFailure(
                    f"the link model {model.name!r} failed in {place.filename}, line "
                    f"{place.lineno}: {type(error).__name__}: {error}"
                ) from error
            return _checked(model.name, answer) if name in ("link", "fade") else answer

        return call

    return type(model.__name__, (model,), {name: guard(name) for name in _HOOKS})


def _checked(name: str, link: Any) -> Link | None:
    """With plain floats, which the log can hold."""
    if link is None:
        return None
    try:
        rssi = None if link.rssi is None else float(link.rssi)
        if 0 <= link.prr <= 1 and (rssi is None or -300 <= rssi <= 100):
            return Link(float(link.prr), rssi, bool(link.fades))
    except (AttributeError, TypeError, ValueError):
        pass
    raise ModelFailure(
        f"the link model {name!r} must give None or a Link with a prr from 0 to 1 "
        f"and any rssi in dBm, not {link!r:.100}"
    )
