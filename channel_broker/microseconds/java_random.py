"""The generator of `java.util.Random`, from which Cooja draws."""

from typing import Final

_MULTIPLIER: Final = 0x5DEECE66D
_INCREMENT: Final = 11
_MODULUS: Final = 1 << 48


class JavaRandom:
    """Gives the numbers that Java gives for a seed.

    `skipped` counts calls of `next_double` whose result nobody needed. They are made up for at
    once, before the next draw.
    """

    __slots__ = ("_state", "skipped")

    def __init__(self, seed: int) -> None:
        self._state = (seed ^ _MULTIPLIER) % _MODULUS
        self.skipped = 0

    def next_double(self) -> float:
        """A number from 0 up to 1."""
        return ((self._bits(26) << 27) + self._bits(27)) / (1 << 53)

    def next_int(self, bound: int) -> int:
        """A whole number from 0 up to `bound`, which is below 2**31."""
        if bound & (bound - 1) == 0:
            return bound * self._bits(31) >> 31
        while True:
            bits = self._bits(31)
            if bits - bits % bound + bound <= 1 << 31:  # else low numbers would be likelier
                return bits % bound

    def _bits(self, count: int) -> int:
        if self.skipped:  # the closed form of so many steps
            power = pow(_MULTIPLIER, 2 * self.skipped, _MODULUS * (_MULTIPLIER - 1))
            self._state = power * self._state + _INCREMENT * ((power - 1) // (_MULTIPLIER - 1))
            self.skipped = 0
        self._state = (self._state * _MULTIPLIER + _INCREMENT) % _MODULUS
        return self._state >> (48 - count)
