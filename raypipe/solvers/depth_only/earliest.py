"""Keeping a pair's arrivals in order of time."""

from raypipe.numerics.kernel import Records, kernel

# Two arrivals this close in seconds are one ray, found twice.
_SAME_TIME = 1e-9


@kernel(inline=True)
def free_slot(arrivals: Records, count: int, time: float) -> int:
    """Make room for a new arrival among `count`, of which the earliest are kept. Returns its slot; −1 for a repeat."""
    slot, kept = 0, min(count, len(arrivals))
    while slot < kept and arrivals[slot]["time"] < time - _SAME_TIME:
        slot += 1
    if slot < kept and arrivals[slot]["time"] <= time + _SAME_TIME:
        return -1
    for later in range(min(kept, len(arrivals) - 1), slot, -1):
        arrivals[later] = arrivals[later - 1]
    return slot
