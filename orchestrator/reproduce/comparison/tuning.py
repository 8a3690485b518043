"""The settings that each baseline is tried with, and the rule that chooses among them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from orchestrator.sweep.vary import show

Settings = Mapping[str, Any]  # by dotted key

PLUS = "gt-tsch-plus"
OURS = ("gt-tsch", PLUS)  # they keep their defaults in every network
FIRST_SEED = 101
SEEDS = {
    "paper": 3,
    "grid": 2,
    "death": 3,
    "movement": 3,
    "jump": 3,
}  # by the part that is tuned on
TIE = 0.001  # of the delivery ratio


def _lengths(key: str, *lengths: int) -> list[Settings]:
    return [{f"scheduler.{key}": length} for length in lengths]


def _a3(*shapes: tuple[int, int]) -> list[Settings]:
    return [{"scheduler.a3.unicast": slots, "scheduler.a3.zones": zones} for slots, zones in shapes]


_SHORT_BACKOFF = {"tsch.max_be": 3}  # as in the examples of ALICE and A3

# For each baseline, two rounds of changes. The second's are made to the best of the first.
ROUNDS: dict[str, tuple[Sequence[Settings], Sequence[Settings]]] = {
    "orchestra": (
        [
            {"scheduler.orchestra.mode": "sender", **length}
            for length in _lengths("orchestra.unicast", 5, 6, 7, 8, 11, 13)
        ],
        [
            {"scheduler.orchestra.common": 19, **_SHORT_BACKOFF},
            *_lengths("orchestra.common", 7, 11),
        ],
    ),
    "alice": (
        _lengths("alice.unicast", 5, 9, 11, 17),
        [{"scheduler.alice.common": 19, **_SHORT_BACKOFF}],
    ),
    "ost": (_lengths("ost.unicast", 7, 11, 17, 23), [_SHORT_BACKOFF]),
    "a3": (_a3((18, 2), (20, 4), (44, 4), (40, 8)), [_SHORT_BACKOFF]),
    "msf": (_lengths("msf.slotframe", 7, 9, 11, 15, 19), [_SHORT_BACKOFF]),
    "minimal": (_lengths("minimal.slotframe", 1, 3, 5), []),
}
SCHEDULERS = (*OURS, *ROUNDS)


class Trial(NamedTuple):
    """A baseline with some settings, and its means over the tuning seeds."""

    scheduler: str
    settings: Settings
    pdr: float
    duty_cycle_pct: float


def best(trials: Sequence[Trial], scheduler: str) -> Trial:
    """Of a scheduler's trials within `TIE` of the one that delivers most, the lowest duty cycle."""
    own = [trial for trial in trials if trial.scheduler == scheduler]
    most = max(trial.pdr for trial in own)
    tied = (trial for trial in own if round(most - trial.pdr, 6) <= TIE)
    return min(tied, key=lambda trial: trial.duty_cycle_pct)


def candidates(
    number: int, trials: Sequence[Trial], changes: Settings
) -> dict[str, tuple[str, Settings]]:
    """The baselines and settings of a round, by their labels, after the earlier rounds' trials.

    A key that the user has changed is not tuned, and nothing is tried twice.
    """
    found: dict[str, tuple[str, Settings]] = {}
    for scheduler, rounds in ROUNDS.items():
        start = best(trials, scheduler).settings if number else {}
        for change in rounds[number]:
            settings = {k: value for k, value in {**start, **change}.items() if k not in changes}
            if not (number and settings == start):
                found[f"{scheduler} {in_brief(settings)}".strip()] = scheduler, settings
    return found


def in_brief(settings: Settings) -> str:
    """As in "mode=sender unicast=7"."""
    return " ".join(f"{key.rpartition('.')[2]}={show(value)}" for key, value in settings.items())
