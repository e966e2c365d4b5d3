"""The ray that covers a given offset: Fang & Chen's iteration, and a search among turning rays."""

import math

from raypipe.numerics.kernel import Floats, Records, kernel
from raypipe.solvers.depth_only.flat_layers.pieces import THROUGH, RayParameter, Stack, reach

MOST_STEPS = 200
# The relative miss at which the iteration stops. Time errs by its square, and p by no more than it.
_MISS = 1e-10
_SAMPLES = 16


@kernel(inline=True)
def _offset_in_q(terms: Floats, q: float) -> tuple[float, float, float]:
    """X(q) and its first two derivatives. A row of `terms` is h·(λ₀ + λ₁), 1 − λ₀² and 1 − λ₁²."""
    x = slope = bend = 0.0
    for row in range(len(terms)):
        weight, a0, a1 = terms[row, 0], terms[row, 1], terms[row, 2]
        u0 = 1 / math.sqrt(1 + a0 * q * q)
        if a0 == a1:
            x, slope, bend = x + weight / 2 * u0, slope + weight / 2 * u0**3, bend - 1.5 * weight * a0 * u0**5
        else:
            u1 = 1 / math.sqrt(1 + a1 * q * q)
            mean = u0 * u1 / (u0 + u1)
            x, slope = x + weight * mean, slope + weight * mean * u0 * u1
            bend -= weight * mean**2 * (a0 * u0**3 + a1 * u1**3 + 2 * u0 * u1 * (a0 * u0 + a1 * u1))
    return q * x, slope, q * bend


@kernel()
def solve_through(pieces: Records, offset: float, terms: Floats) -> tuple[RayParameter, int]:
    """The ray through pieces that do not turn, and the steps that it took. p is NaN if none reaches so far."""
    fastest = 0.0
    for piece in pieces:
        fastest = max(fastest, piece["start_speed"], piece["end_speed"])
    for row, piece in enumerate(pieces):
        v0, v1 = piece["start_speed"], piece["end_speed"]
        terms[row, 0] = abs(piece["end"] - piece["start"]) * (v0 + v1) / fastest
        terms[row, 1] = (fastest - v0) * (fastest + v0) / fastest**2
        terms[row, 2] = (fastest - v1) * (fastest + v1) / fastest**2
    return solve_terms(terms[: len(pieces)], offset, fastest)


@kernel(inline=True)
def solve_terms(terms: Floats, offset: float, fastest: float) -> tuple[RayParameter, int]:
    """The asymptotic first guess at q, then quadratic Newton steps inside a bracket."""
    near_slope = far_slope = far_intercept = 0.0
    for row in range(len(terms)):
        weight, a0, a1 = terms[row, 0], terms[row, 1], terms[row, 2]
        near_slope += weight / 2
        if a0 + a1 == 0:
            far_slope += weight / 2
        else:
            far_intercept += weight / (2 * math.sqrt(a0) if a0 == a1 else math.sqrt(a0) + math.sqrt(a1))
    if far_slope == 0 and offset > far_intercept * (1 + _MISS):
        return RayParameter(math.nan, fastest, 0.0), 0
    # X is concave, so both asymptotes lie above it, and a plain Newton step never passes the root.
    q = low = max(offset / near_slope, (offset - far_intercept) / far_slope if far_slope else 0.0)
    high, steps = math.inf, 0
    while steps < MOST_STEPS:
        x, slope, bend = _offset_in_q(terms, q)
        miss = offset - x
        if abs(miss) <= _MISS * offset or q > 1e100:
            break
        low, high = max(low, q + miss / slope), q if miss < 0 else high
        square = slope * slope + 2 * bend * miss
        q = q + 2 * miss / (slope + math.sqrt(square)) if square > 0 else max(low, 2 * q)
        q, steps = q if low <= q < high else low if high == math.inf else (low + high) / 2, steps + 1
    cosine = 1 / math.sqrt(1 + q * q)
    return RayParameter(q * cosine / fastest, fastest, cosine), steps


@kernel(inline=True)
def _slant(slowest: float, u: float) -> RayParameter:
    """The ray that turns at the speed `slowest` + u². In u, reach is smooth."""
    p = 1 / (slowest + u * u)
    return RayParameter(p, slowest, p * u * math.sqrt(2 * slowest + u * u))


@kernel()
def _zero(stack: Stack, pieces: Records, slowest: float, low: float, high: float, which: int, target: float) -> float:
    """The u at which the reach (`which` 0) or its rate (1) has a value that it passes between two u."""
    rising = reach(stack, pieces, _slant(slowest, low))[which] < target
    u = (low + high) / 2
    for _ in range(MOST_STEPS):
        slant = _slant(slowest, u)
        values = reach(stack, pieces, slant)
        if abs(values[which] - target) <= _MISS * target or high - low <= (1e-6 if which else 1e-15) * high:
            break
        low, high = (u, high) if (values[which] < target) == rising else (low, u)
        newton = u + (values[0] - target) / (values[1] * 2 * u * slant.p**2)
        u = newton if which == 0 and low < newton < high else (low + high) / 2
    return u


@kernel()
def solve_turning(stack: Stack, pieces: Records, offset: float, slowest: float, fastest: float, rays: Floats) -> int:
    """Put in `rays` each RayParameter that covers the offset and turns between two speeds. Returns their number."""
    least = 0.0
    for piece in pieces:
        if piece["kind"] == THROUGH:
            slowest = max(slowest, piece["start_speed"], piece["end_speed"])
            least += abs(piece["end"] - piece["start"]) * min(piece["start_speed"], piece["end_speed"]) / fastest
        else:
            slowest = max(slowest, piece["start_speed"])
    top = fastest - slowest
    for piece in pieces:  # a turning piece alone covers the offset by the time it has gained this speed
        if piece["kind"] != THROUGH:
            gain = abs(stack.gradient[piece["wave"], piece["layer"]]) * offset
            top = min(top, gain * gain / slowest)
    if top <= 0 or least > offset:
        return 0
    count, low = 0, 1e-9 * math.sqrt(top)
    low_reach, low_rate = reach(stack, pieces, _slant(slowest, low))
    for sample in range(1, _SAMPLES + 1):
        stop = math.sqrt(top) * (sample / _SAMPLES) ** 2
        stop_reach, stop_rate = reach(stack, pieces, _slant(slowest, stop))
        middle, middle_reach = stop, stop_reach
        if low_rate * stop_rate < 0:  # a caustic: each side of it is searched on its own
            middle = _zero(stack, pieces, slowest, low, stop, 1, 0.0)
            middle_reach = reach(stack, pieces, _slant(slowest, middle))[0]
        for a, b, one, other in ((low, middle, low_reach, middle_reach), (middle, stop, middle_reach, stop_reach)):
            if (one < offset) != (other < offset) and count < len(rays):
                rays[count, 0], rays[count, 1], rays[count, 2] = _slant(
                    slowest, _zero(stack, pieces, slowest, a, b, 0, offset)
                )
                count += 1
        low, low_reach, low_rate = stop, stop_reach, stop_rate
    return count
