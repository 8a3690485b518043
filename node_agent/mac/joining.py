"""The states of a node's MAC, and the steps between them."""

from enum import StrEnum, auto


class State(StrEnum):
    SCANNING = auto()
    SYNCHRONISED = auto()


class Step(StrEnum):
    SYNCHRONISE = auto()
    LEAVE = auto()


TRANSITIONS = {
    (State.SCANNING, Step.SYNCHRONISE): State.SYNCHRONISED,
    (State.SYNCHRONISED, Step.LEAVE): State.SCANNING,
}
