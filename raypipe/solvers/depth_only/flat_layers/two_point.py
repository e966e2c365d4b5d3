"""The ray that covers a given offset X in flat layers.

A ray that does not turn is found by Fang & Chen's (2019) iteration. Those that turn in a gradient are bracketed by
sampling.
"""

import math

import numpy as np

from raypipe.numerics.kernel import Records, kernel
from raypipe.solvers.depth_only.flat_layers.pieces import THROUGH, RayParameter, Stack, reach

# One layer's part in X(q): `weight` is h·(λ₀ + λ₁), and a₀ and a₁ are 1 − λ² at its two ends.
TERM = np.dtype([("weight", "f8"), ("a0", "f8"), ("a1", "f8")])
RAY_PARAMETER = np.dtype([(name, "f8") for name in RayParameter._fields])
# Far more than the iteration needs: the benchmark's random layers take at most 14.
MOST_STEPS = 200
# The relative miss at which the iteration stops. Time errs by its square, and p by no more than it.
_MISS = 1e-10
# The rays that turn within one range of velocities are sampled at so many, which have at most one caustic between them.
_SAMPLES = 16
# A caustic only divides the search, so it is placed to this fraction; a ray, to the last bits.
_CAUSTIC_WIDTH, _RAY_WIDTH = 1e-6, 1e-15
# What `reach` gives: a ray's offset, and its derivative in p.
_OFFSET, _DX_DP = range(2)


@kernel(inline=True)
def _offset_in_q(terms: Records, q: float) -> tuple[float, float, float]:
    """X(q) and its first two derivatives."""
    x = dx_dq = d2x_dq2 = 0.0
    for row in range(len(terms)):
        weight, a0, a1 = terms[row]["weight"], terms[row]["a0"], terms[row]["a1"]
        u0 = 1 / math.sqrt(1 + a0 * q * q)
        if a0 == a1:
            x += weight / 2 * u0
            dx_dq += weight / 2 * u0**3
            d2x_dq2 -= 1.5 * weight * a0 * u0**5
        else:
            u1 = 1 / math.sqrt(1 + a1 * q * q)
            mean = u0 * u1 / (u0 + u1)
            x += weight * mean
            dx_dq += weight * mean * u0 * u1
            d2x_dq2 -= weight * mean**2 * (a0 * u0**3 + a1 * u1**3 + 2 * u0 * u1 * (a0 * u0 + a1 * u1))
    return q * x, dx_dq, q * d2x_dq2


@kernel()
def solve_through(pieces: Records, offset: float, terms: Records) -> tuple[RayParameter, int]:
    """The ray through pieces that do not turn, and the steps that it took. p is NaN if none reaches so far."""
    fastest = 0.0
    for piece in pieces:
        fastest = max(fastest, piece["start_velocity"], piece["end_velocity"])
    for row, piece in enumerate(pieces):
        v0, v1 = piece["start_velocity"], piece["end_velocity"]
        terms[row]["weight"] = abs(piece["end"] - piece["start"]) * (v0 + v1) / fastest
        terms[row]["a0"] = (fastest - v0) * (fastest + v0) / fastest**2
        terms[row]["a1"] = (fastest - v1) * (fastest + v1) / fastest**2
    return solve_terms(terms[: len(pieces)], offset, fastest)


@kernel(inline=True)
def solve_terms(terms: Records, offset: float, fastest: float) -> tuple[RayParameter, int]:
    """Solve X(q) = offset for a ray that does not turn (Fang & Chen 2019).

    With q = p·v_max / √(1 − p²·v_max²), their equation 3 is X = Σ q·λ·h / √(1 + (1 − λ²)·q²), for layers of thickness h
    and velocity λ·v_max. A layer with a gradient has a λ at each end. X is smooth and concave in q. The first estimate
    comes from its two asymptotes, and each step solves ½·X″·δq² + X′·δq = offset − X within a bracket.

    Args:
        terms: A `TERM` for each pass through a layer.
        offset: The horizontal distance to cover, in km.
        fastest: v_max, the highest velocity on the ray, in km/s.

    Returns:
        The ray parameter, whose p is NaN if no ray goes so far, and the number of steps.
    """
    near_slope = far_slope = far_intercept = 0.0
    for row in range(len(terms)):
        weight, a0, a1 = terms[row]["weight"], terms[row]["a0"], terms[row]["a1"]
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
        x, dx_dq, d2x_dq2 = _offset_in_q(terms, q)
        miss = offset - x
        if abs(miss) <= _MISS * offset or q > 1e100:
            break
        low = max(low, q + miss / dx_dq)
        high = q if miss < 0 else high
        discriminant = dx_dq * dx_dq + 2 * d2x_dq2 * miss
        q = q + 2 * miss / (dx_dq + math.sqrt(discriminant)) if discriminant > 0 else max(low, 2 * q)
        if not low <= q < high:
            q = low if high == math.inf else (low + high) / 2
        steps += 1
    cosine = 1 / math.sqrt(1 + q * q)
    return RayParameter(q * cosine / fastest, fastest, cosine), steps


@kernel(inline=True)
def _turning_ray(slowest: float, u: float) -> RayParameter:
    """The ray that turns at the velocity `slowest` + u². The offset is smooth in u."""
    p = 1 / (slowest + u * u)
    return RayParameter(p, slowest, p * u * math.sqrt(2 * slowest + u * u))


@kernel()
def _find_root(
    stack: Stack, pieces: Records, slowest: float, low: float, high: float, which: int, target: float
) -> float:
    """The u at which the _OFFSET or its _DX_DP has a value that it passes between two u."""
    rising = reach(stack, pieces, _turning_ray(slowest, low))[which] < target
    u = (low + high) / 2
    for _ in range(MOST_STEPS):
        parameter = _turning_ray(slowest, u)
        values = reach(stack, pieces, parameter)
        if (
            abs(values[which] - target) <= _MISS * target
            or high - low <= (_CAUSTIC_WIDTH if which == _DX_DP else _RAY_WIDTH) * high
        ):
            break
        low, high = (u, high) if (values[which] < target) == rising else (low, u)
        newton = u + (values[_OFFSET] - target) / (values[_DX_DP] * 2 * u * parameter.p**2)
        u = newton if which == _OFFSET and low < newton < high else (low + high) / 2
    return u


@kernel()
def solve_turning(stack: Stack, pieces: Records, offset: float, slowest: float, fastest: float, rays: Records) -> int:
    """Put in `rays` each ray that covers the offset and turns between two velocities. Returns their number."""
    least = 0.0  # a bound on the offset of any of them: that of the steepest, less the part in which it turns
    for piece in pieces:
        if piece["kind"] == THROUGH:
            slowest = max(slowest, piece["start_velocity"], piece["end_velocity"])
            cosines = math.sqrt(max(1 - (piece["start_velocity"] / fastest) ** 2, 0.0))
            cosines += math.sqrt(max(1 - (piece["end_velocity"] / fastest) ** 2, 0.0))
            sines = (piece["start_velocity"] + piece["end_velocity"]) / fastest
            least += abs(piece["end"] - piece["start"]) * sines / (cosines + _MISS)
        else:
            slowest = max(slowest, piece["start_velocity"])
    top = fastest - slowest  # the largest u² to look at
    for piece in pieces:  # a turning piece alone covers the offset by the time it has gained this velocity
        if piece["kind"] != THROUGH:
            gain = abs(stack.gradient[piece["wave"], piece["layer"]]) * offset
            top = min(top, gain * gain / slowest)
    if top <= 0 or least > offset * (1 + _MISS):
        return 0
    count, low = 0, 1e-9 * math.sqrt(top)
    low_offset, low_dx_dp = reach(stack, pieces, _turning_ray(slowest, low))
    for sample in range(1, _SAMPLES + 1):
        stop = math.sqrt(top) * (sample / _SAMPLES) ** 2
        stop_offset, stop_dx_dp = reach(stack, pieces, _turning_ray(slowest, stop))
        middle, middle_offset = stop, stop_offset
        if low_dx_dp * stop_dx_dp < 0:  # a caustic: each side of it is searched on its own
            middle = _find_root(stack, pieces, slowest, low, stop, _DX_DP, 0.0)
            middle_offset = reach(stack, pieces, _turning_ray(slowest, middle))[_OFFSET]
        for a, b, one, other in ((low, middle, low_offset, middle_offset), (middle, stop, middle_offset, stop_offset)):
            if (one < offset) != (other < offset) and count < len(rays):
                rays[count]["p"], rays[count]["velocity"], rays[count]["cosine"] = _turning_ray(
                    slowest, _find_root(stack, pieces, slowest, a, b, _OFFSET, offset)
                )
                count += 1
        low, low_offset, low_dx_dp = stop, stop_offset, stop_dx_dp
    return count
