"""The change of travel time in a flattened planet, integrated along a reference ray.

Level surfaces lie at r(1 + ε(r)·λ), with λ = −⅔·P₂(cos colatitude). To first order the time changes
as the ray, carried along with them, is stretched:

    δT = ∫ λ·[d(rε)/dr·dτ + ε·p·dθ] + ε·p·(dλ/dθ)·dr/r

This equals the result of Dziewonski & Gilbert (1976), but needs no term for interfaces, and it holds
along a diffracted leg too. On a great circle λ is a constant plus a multiple of exp(2iθ).
"""

import math

import numpy as np

from raypipe.kernel import Floats, Records, kernel
from raypipe.solvers.reference.integrals import vertical
from raypipe.solvers.reference.itinerary import DOWN


@kernel(inline=True)
def _phasor(angle: float) -> complex:
    if angle > 0.2:
        return complex(math.cos(angle), math.sin(angle))
    x = angle * angle
    return complex(1 - x * (1 / 2 - x * (1 / 24 - x / 720)), angle * (1 - x * (1 / 6 - x / 120)))


@kernel()
def coefficients(steps: Records, count: int, p: float, figure: Floats) -> tuple[float, float, float]:
    """The three coefficients of a walk. `figure` holds ε and d(rε)/dr for each shell."""
    plain, turning, before = 0.0, 0j, 1 + 0j
    for index in range(count):
        step = steps[index]
        epsilon, stretch = figure[step["shell"], 0], figure[step["shell"], 1]
        after = before * _phasor(2 * step["arc"])
        q_start, q_end = vertical(step["upper_eta"], p), vertical(step["lower_eta"], p)
        rise = 2 * (step["upper"] - step["lower"]) / (step["upper"] + step["lower"])
        if step["course"] == DOWN:
            rise = -rise
        else:
            q_start, q_end = q_end, q_start
        # The ray gains depth and delay fastest at its steeper end.
        centroid = (q_start + 2 * q_end) / (3 * (q_start + q_end) + 1e-300)
        plain += stretch * step["tau"] + epsilon * p * step["arc"]
        mean = (before + centroid * (after - before)) * (1 + min(step["arc"], 0.5) ** 2 / 3)  # from chord to arc
        turning += mean * complex(stretch * step["tau"], 2 * epsilon * p * rise)
        turning += (after - before) * complex(0.0, -epsilon * p / 2)
        before = after
    root3 = math.sqrt(3.0)
    return -(plain + 3 * turning.real) / 6, -turning.imag / root3, -(plain - turning.real) * root3 / 6


def ellipticity_term(sigma: Floats, geocentric_latitude: Floats, heading: Floats) -> Floats:
    """Combine coefficients (..., 3) with the source's latitude and the ray's heading, in degrees."""
    sine, zeta = np.sin(np.radians(geocentric_latitude)), np.radians(heading)
    cosine_squared, cos_zeta = 1 - sine**2, np.cos(zeta)
    return (
        sigma[..., 0] * (1.5 * sine**2 - 0.5)
        + sigma[..., 1] * np.sqrt(3 * cosine_squared) * sine * cos_zeta
        + sigma[..., 2] * math.sqrt(0.75) * cosine_squared * (2 * cos_zeta**2 - 1)
    )
