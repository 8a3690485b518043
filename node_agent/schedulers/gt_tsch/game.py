"""How many cells to ask for: the payoff and its maximum (section VII, Algorithm 2)."""

import math
from typing import NamedTuple


class Game(NamedTuple):
    """One node's view. `r` is the paper's normalised rank, and `q` its smoothed queue length."""

    alpha: float
    beta: float
    gamma: float
    r: float
    etx: float
    q: float
    q_max: int

    @property
    def price(self) -> float:
        """What one more cell costs: in energy on a bad link, and in waste on a short queue."""
        return self.beta * (self.etx - 1) + self.gamma * (1 - self.q / self.q_max)

    def payoff(self, cells: int) -> float:
        return self.alpha * self.r * math.log(cells + 1) - self.price * cells

    @property
    def optimum(self) -> float:
        """X, where the payoff's slope is zero."""
        price = self.price
        return self.alpha * self.r / price - 1 if price > 0 else math.inf

    def best_response(self, l_min: int, l_rx: int) -> int:
        if l_rx <= l_min:
            return l_rx
        x = min(max(self.optimum, l_min), l_rx)
        return max((math.floor(x), math.ceil(x)), key=self.payoff)
