"""How a check ends other than by passing."""

from typing import Literal, Protocol, TypeVar

from orchestrator.testing.sniffed import Sniffed

T = TypeVar("T")
Verdict = Literal["pass", "fail", "not_applicable", "inconclusive"]


class Framed(Protocol):
    """Something that the device has sent, such as a `Packet`."""

    @property
    def frame(self) -> Sniffed:
        """The frame that holds it."""


class Ended(Exception):
    """A check has reached its verdict. `frames` are those of the device that show it."""

    def __init__(self, verdict: Verdict, reason: str, frames: tuple[Sniffed, ...] = ()) -> None:
        super().__init__(reason)
        self.verdict: Verdict = verdict
        self.reason, self.frames = reason, frames


def require(value: T | None, otherwise: str, *shown: Sniffed | Framed | None) -> T:
    """Return `value` if it is true. Otherwise the check fails, for that reason.

    `shown` are the device's frames or packets that show it.
    """
    if not value:
        frames = (each if isinstance(each, Sniffed) else each.frame for each in shown if each)
        raise Ended("fail", otherwise, tuple(frames))
    return value


def forbid(sent: Sniffed | Framed | None, reason: str) -> None:
    """Fail for that reason if the device has sent this frame or packet."""
    require(not sent, reason, sent)


def given(value: T | None, otherwise: str) -> T:
    """Return `value` if it is true. Otherwise the set-up has failed: the check is inconclusive."""
    if not value:
        raise Ended("inconclusive", otherwise)
    return value


def needs(value: T | None, otherwise: str) -> T:
    """Return `value` if it is true. Otherwise the device lacks a feature: it does not apply."""
    if not value:
        raise Ended("not_applicable", otherwise)
    return value
