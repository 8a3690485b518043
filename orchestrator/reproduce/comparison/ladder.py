"""The search for the highest rate at which a scheduler delivers enough."""

from collections.abc import Iterable, Mapping

from orchestrator.sweep.means import Group

# In packets a minute from each node. The rates of the part `grid` are among them.
RATES = (1, 3, 5, 7, 10, 12, 14, 18, 22, 26, 30, 34)
ENOUGH = 0.99


def by_scheduler(groups: Iterable[Group]) -> dict[str, dict[int, float]]:
    """Each scheduler's mean PDR at each rate that it was tried at."""
    pdrs: dict[str, dict[int, float]] = {}
    for group in groups:
        rate, scheduler = group.values
        pdrs.setdefault(scheduler, {})[rate] = group.estimate("pdr").mean or 0
    return pdrs


def highest(pdrs: Mapping[int, float]) -> int:
    """The highest rate tried that delivers enough, as do all lower ones; 0 if there is none."""
    limit = _lowest_failure(pdrs)
    return max((rate for rate in pdrs if rate < limit), default=0)


def next_rate(pdrs: Mapping[int, float]) -> int | None:
    """The middle one of the rates that are still in doubt, given the mean PDR at those tried."""
    doubtful = [rate for rate in RATES if highest(pdrs) < rate < _lowest_failure(pdrs)]
    return doubtful[len(doubtful) // 2] if doubtful else None


def _lowest_failure(pdrs: Mapping[int, float]) -> int:
    return min((rate for rate, pdr in pdrs.items() if pdr < ENOUGH), default=RATES[-1] + 1)
