"""RPL's sequence counters (RFC 6550, 7.2): 128 to 255 once, then round 0 to 127."""

INITIAL = 240
WINDOW = 16


def increment(value: int) -> int:
    return 0 if value in (127, 255) else value + 1


def follows(new: int, old: int) -> bool:
    """Whether `new` is at most a window of increments after `old`."""
    for _ in range(WINDOW):
        old = increment(old)
        if old == new:
            return True
    return False
