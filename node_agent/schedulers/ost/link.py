"""OST's rules for one neighbour: how long its slotframe is, and when its cell must move."""

from dataclasses import dataclass

from node_agent.schedulers import Cell
from node_agent.schedulers.ost.formats import MAX_N, MIN_N

FIRST_N = 5
CALM_PERIODS = 3  # in a row, before a slotframe grows
MAX_FAILURES = 5  # in a row, before the waiting frames leave the periodic cell
POOR_PERCENT, ENOUGH_ATTEMPTS = 70, 20
MAX_MOVES = 10  # asked for in a row, before the receiver wants a longer slotframe


def n_for(frames: int, slots: int) -> int:
    """The N of the longest slotframe, up to 128, with more cells in `slots` than `frames`."""
    return max(MIN_N, MAX_N - max(1, ((frames << MAX_N) // slots).bit_length()))


@dataclass
class Link:
    """What a node knows of the parent or a child. All but `moves` is for sending to it."""

    n: int = FIRST_N
    frames: int = 0  # offered in this period
    new: bool = True  # it began in this period
    calm: int = 0
    move: bool = False  # we want another offset
    attempts: int = 0  # in the periodic cell, since it was installed
    acked: int = 0
    failures: int = 0  # in a row
    diverted: int = 0  # the frames up to this number go in the neighbour's autonomous cell
    last_used: Cell | None = None  # which a burst repeats
    moves: int = 0  # that the neighbour has asked for in a row

    def end_period(self, slots: int) -> None:
        """Shorten the slotframe at once, and lengthen it when the load has stayed low."""
        n = FIRST_N if self.new else n_for(self.frames, slots)
        self.calm = self.calm + 1 if n > self.n else 0
        if n < self.n or self.calm == CALM_PERIODS:
            self.n, self.calm = n, 0
        self.frames, self.new = 0, False

    def count_attempt(self, acked: bool) -> None:
        """Take an outcome in the periodic cell, and ask to move one that delivers too little."""
        self.attempts, self.acked = self.attempts + 1, self.acked + acked
        self.failures = 0 if acked else self.failures + 1
        if self.attempts >= ENOUGH_ATTEMPTS and 100 * self.acked // self.attempts <= POOR_PERCENT:
            self.move = True

    def begin_cell(self) -> None:
        """Forget how the last periodic cell has fared."""
        self.move = False
        self.calm = self.attempts = self.acked = self.failures = self.diverted = 0
