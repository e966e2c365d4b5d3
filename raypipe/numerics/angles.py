"""An arctangent that a kernel can inline. It is good to rounding, and faster than the C library's."""

import math

import numpy as np

from raypipe.numerics.kernel import kernel

_PARTS = 32
_AT_PARTS = np.arctan(np.arange(_PARTS + 1) / _PARTS)


@kernel(inline=True)
def angle_of(y: float, x: float) -> float:
    """atan2(y, x): a tabulated angle near it, and the series for the rest."""
    if not 0 < abs(x) + abs(y) < math.inf:
        return math.atan2(y, x)
    lesser, greater = min(abs(x), abs(y)), max(abs(x), abs(y))
    nearest = np.uint32(_PARTS * lesser / greater + 0.5)
    tangent = nearest / _PARTS
    rest = (lesser - tangent * greater) / (greater + tangent * lesser)
    squared = rest * rest
    series = squared * (-1 / 3 + squared * (1 / 5)) + squared * squared * squared * (-1 / 7 + squared * (1 / 9))
    angle = _AT_PARTS[nearest] + (rest + rest * series)
    angle = math.pi / 2 - angle if abs(y) > abs(x) else angle
    return math.copysign(math.pi - angle if x < 0 else angle, y)
