"""Piecewise cubics: finding the piece, and the cubic through two values with given slopes."""

from raypipe.numerics.kernel import Floats, kernel


@kernel(inline=True)
def interval_of(edges: Floats, value: float) -> int:
    """The last interval between rising edges that starts at or below a value, or else the first."""
    interval, span = 0, len(edges) - 1
    while span > 1:
        half = span >> 1
        interval = interval + half if edges[interval + half] <= value else interval
        span -= half
    return interval


@kernel(inline=True)
def hermite_terms(rise: float, start_slope: float, end_slope: float) -> tuple[float, float, float]:
    """Coefficients of the first, second and third powers."""
    return start_slope, 3 * rise - 2 * start_slope - end_slope, start_slope + end_slope - 2 * rise


@kernel(inline=True)
def hermite(fraction: float, start: float, end: float, start_slope: float, end_slope: float) -> float:
    """The cubic's value."""
    linear, quadratic, cubic = hermite_terms(end - start, start_slope, end_slope)
    return start + fraction * (linear + fraction * (quadratic + fraction * cubic))


@kernel(inline=True)
def hermite_slope(fraction: float, start: float, end: float, start_slope: float, end_slope: float) -> float:
    """The cubic's derivative."""
    linear, quadratic, cubic = hermite_terms(end - start, start_slope, end_slope)
    return linear + fraction * (2 * quadratic + 3 * fraction * cubic)
