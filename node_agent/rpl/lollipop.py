"""RPL's sequence counters (7.2): 128 to 255 once, then round 0 to 127."""

INITIAL = 240
WINDOW = 16
_LINEAR = 128  # and above


def increment(value: int) -> int:
    """The counter's next value."""
    return 0 if value in (127, 255) else value + 1


def follows(new: int, old: int) -> bool:
    """Whether `new` is at most a window of increments after `old`."""
    if old >= _LINEAR:
        return 0 < (new if new >= _LINEAR else new + 256) - old <= WINDOW
    return new < _LINEAR and 0 < (new - old) % _LINEAR <= WINDOW


def greater(a: int, b: int) -> bool:
    """Whether one value is later, by rule 3. Of two that are not comparable, neither is."""
    if a >= _LINEAR > b:  # `a` has restarted, unless `b` has only just wrapped
        return not follows(b, a)
    return follows(a, b)
