"""Trigonometry that a kernel can inline.

It is good to rounding and has no branches, so the compiler can take several rows of a loop at once. It cannot do that
with calls to the C library.
"""

import math

import numpy as np

from raypipe.numerics.kernel import kernel

DEGREES_PER_RADIAN = 180 / math.pi
_PARTS = 32
_AT_PARTS = np.arctan(np.arange(_PARTS + 1) / _PARTS)
_LEAST_NUMBER, _GREATEST_NUMBER = 1e-300, 1e300
# Taylor's coefficients of (sin x − x)/x³ and (cos x − 1)/x² in powers of x², the highest first. They serve to 45°.
_SINE_TERMS = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(7, 0, -1))
_COSINE_TERMS = tuple((-1) ** n / math.factorial(2 * n) for n in range(8, 0, -1))


@kernel(inline=True)
def angle_of(y: float, x: float) -> float:
    """atan2(y, x): a tabulated angle near it, and the series for the rest."""
    is_steep = abs(y) > abs(x)
    lesser, greater = abs(x) if is_steep else abs(y), (abs(y) if is_steep else abs(x)) + _LEAST_NUMBER
    greater = _GREATEST_NUMBER if greater > _GREATEST_NUMBER else greater
    ratio = lesser / greater
    nearest = np.uint32(_PARTS * (ratio if ratio <= 1 else 0.0) + 0.5)  # NaN must not become an index
    tangent = nearest / _PARTS
    rest = (lesser - tangent * greater) / (greater + tangent * lesser)
    squared = rest * rest
    series = squared * (-1 / 3 + squared * (1 / 5)) + squared * squared * squared * (-1 / 7 + squared * (1 / 9))
    angle = _AT_PARTS[nearest] + (rest + rest * series)
    angle = math.pi / 2 - angle if is_steep else angle
    return math.copysign(math.pi - angle if x < 0 else angle, y)


@kernel(inline=True)
def azimuth_of(east: float, north: float) -> float:
    """In degrees clockwise from north, from 0 up to 360."""
    azimuth = angle_of(east, north) * DEGREES_PER_RADIAN
    turned = azimuth + (360.0 if azimuth < 0 else 0.0)
    return 0.0 if turned == 360 else turned


@kernel(inline=True)
def sine_and_cosine(degrees: float) -> tuple[float, float]:
    """From the series about the nearest multiple of 90°, where both are exact."""
    quarters = np.rint(degrees * (1 / 90))
    x = (degrees - 90 * quarters) * (math.pi / 180)
    squared, s, c = x * x, _SINE_TERMS, _COSINE_TERMS
    highest = (s[0] * squared + s[1]) * squared + s[2]
    sine = x + x * squared * ((((highest * squared + s[3]) * squared + s[4]) * squared + s[5]) * squared + s[6])
    highest = ((c[0] * squared + c[1]) * squared + c[2]) * squared + c[3]
    cosine = 1 + squared * ((((highest * squared + c[4]) * squared + c[5]) * squared + c[6]) * squared + c[7])
    quadrant = quarters - 4 * np.floor(quarters / 4)
    is_odd, sign = (quadrant == 1) | (quadrant == 3), -1.0 if quadrant >= 2 else 1.0
    return sign * (cosine if is_odd else sine), sign * (-sine if is_odd else cosine)
