"""The number of a given rank among others, without sorting them."""

from raypipe.numerics.kernel import Floats, kernel

# The standard deviation of normal errors, over their median absolute deviation.
MAD_TO_SIGMA = 1.4826


@kernel(inline=True)
def _to_front(values: Floats, pivot: float, with_equals: bool) -> int:
    """Move the values that are under a pivot to the front, and count them. It has no branch to mispredict."""
    count = 0
    for index in range(len(values)):
        value = values[index]
        values[index], values[count] = values[count], value
        count += (value < pivot) | (with_equals & (value == pivot))
    return count


@kernel()
def ranked(values: Floats, rank: int) -> float:
    """By Hoare's method, which shuffles the values. Rank 0 is the least, and none may be NaN."""
    while len(values) > 1:
        first, middle, last = values[0], values[len(values) // 2], values[len(values) - 1]
        pivot = max(min(first, middle), min(max(first, middle), last))
        count = _to_front(values, pivot, False)
        if count == 0:
            count = _to_front(values, pivot, True)
            if rank < count:
                return pivot
        values, rank = (values[:count], rank) if rank < count else (values[count:], rank - count)
    return values[0]
