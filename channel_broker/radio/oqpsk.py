"""The error rate of IEEE 802.15.4's O-QPSK at 2.4 GHz, in white noise."""

import math
from typing import Final

BIT_US: Final = 4
_TERMS: Final = tuple(((-1) ** k * math.comb(16, k) / 30, 20 * (1 / k - 1)) for k in range(2, 17))
_ERROR_FREE: Final = 4.0  # above this ratio, under one bit in 10**16 is wrong


def bit_error_rate(sinr: float) -> float:
    """For a ratio of the signal's power to that of the noise and interference; not in dB."""
    if sinr > _ERROR_FREE:
        return 0.0
    return math.fsum([factor * math.exp(rate * sinr) for factor, rate in _TERMS])


def success(sinr: float, bits: float) -> float:
    """The chance that none of so many bits is wrong."""
    return math.pow(1 - bit_error_rate(sinr), bits)
