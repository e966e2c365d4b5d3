"""The change of travel time in a flattened planet, integrated along a reference ray.

Level surfaces lie at r(1 + ε(r)·λ), with λ = −⅔·P₂(cos colatitude). To first order the time changes
as the ray, carried along with them, is stretched:

    δT = ∫ λ·[d(rε)/dr·dτ + ε·p·dθ] + ε·p·(dλ/dθ)·dr/r

This equals the result of Dziewonski & Gilbert (1976), but needs no term for interfaces, and it holds
along a diffracted leg too. On a great circle λ is a constant plus a multiple of exp(2iθ).
"""

import math
from typing import NamedTuple

import numpy as np

from raypipe.numerics.kernel import Floats, Records, kernel
from raypipe.solvers.depth_only.reference_rays.integrals import ARC, TAU, Span, open_part, vertical, whole_shell
from raypipe.solvers.depth_only.reference_rays.itinerary import DOWN
from raypipe.solvers.depth_only.reference_rays.table import Table


class Stretch(NamedTuple):
    """What a part of a ray adds to δT: the factors of λ's constant, and of exp(2iθ) with θ from the part's start."""

    plain: float
    turning: complex
    arc: float


STRETCH = np.dtype([("plain", "f8"), ("turning", "c16"), ("arc", "f8")])


@kernel(inline=True)
def _phasor(angle: float) -> complex:
    if abs(angle) > 0.2:
        return complex(math.cos(angle), math.sin(angle))
    x = angle * angle
    return complex(1 - x * (1 / 2 - x * (1 / 24 - x / 720)), angle * (1 - x * (1 / 6 - x / 120)))


@kernel(inline=True)
def followed_by(first: Stretch, second: Stretch) -> Stretch:
    turning = first.turning + _phasor(2 * first.arc) * second.turning
    return Stretch(first.plain + second.plain, turning, first.arc + second.arc)


@kernel(inline=True)
def upward(down: Stretch) -> Stretch:
    """The same part of the ray, travelled the other way."""
    return Stretch(down.plain, _phasor(2 * down.arc) * down.turning.conjugate(), down.arc)


@kernel(inline=True)
def inverse_of(part: Stretch) -> Stretch:
    """What takes a part off the end of a ray, or off its start."""
    return Stretch(-part.plain, -_phasor(-2 * part.arc) * part.turning, -part.arc)


@kernel(inline=True)
def downward(figure: Floats, shell: int, span: Span, p: float, arc: float, tau: float) -> Stretch:
    """One step down through a shell. `figure` holds ε and d(rε)/dr for each."""
    epsilon, stretch = figure[shell, 0], figure[shell, 1]
    q_start, q_end = vertical(span.upper_eta, p), vertical(span.lower_eta, p)
    rise = -2 * (span.upper - span.lower) / (span.upper + span.lower)
    chord = _phasor(2 * arc) - 1
    # The ray gains depth and delay fastest at its steeper end.
    centroid = (q_start + 2 * q_end) / (3 * (q_start + q_end) + 1e-300)
    mean = (1 + centroid * chord) * (1 + min(arc, 0.5) ** 2 / 3)  # from chord to arc
    turning = mean * complex(stretch * tau, 2 * epsilon * p * rise) + chord * complex(0.0, -epsilon * p / 2)
    return Stretch(stretch * tau + epsilon * p * arc, turning, arc)


@kernel()
def along_walk(steps: Records, count: int, p: float, figure: Floats) -> Stretch:
    total = Stretch(0.0, 0j, 0.0)
    for step in steps[:count]:
        span = Span(step["upper"], step["upper_eta"], step["lower"], step["lower_eta"])
        part = downward(figure, step["shell"], span, p, step["arc"], step["tau"])
        total = followed_by(total, part if step["course"] == DOWN else upward(part))
    return total


@kernel()
def tabulate(table: Table, figure: Floats, running: Records) -> None:
    """Fill `running` (wave, ray, boundary) with each reference ray's stretch from the top down, as `sums` is."""
    shells, sums = table.shells, table.sums
    for wave in range(2):
        for ray in range(len(table.p)):
            total, p = Stretch(0.0, 0j, 0.0), table.p[ray]
            put(total, running[wave, ray, 0])
            for shell in range(len(shells.radius) - 1):
                arc = sums[wave, ray, shell + 1, ARC] - sums[wave, ray, shell, ARC]
                tau = sums[wave, ray, shell + 1, TAU] - sums[wave, ray, shell, TAU]
                if arc != 0 or tau != 0:
                    span = open_part(shells, wave, shell, p, whole_shell(shells, wave, shell))
                    total = followed_by(total, downward(figure, shell, span, p, arc, tau))
                put(total, running[wave, ray, shell + 1])


@kernel(inline=True)
def put(stretch: Stretch, record: Records) -> None:
    record["plain"], record["turning"], record["arc"] = stretch


@kernel(inline=True)
def got(record: Records) -> Stretch:
    return Stretch(record["plain"], record["turning"], record["arc"])


@kernel(inline=True)
def time_change(stretch: Stretch, sin_latitude: float, cos_heading: float) -> float:
    """δT for a source's geocentric latitude and the ray's heading, by Dziewonski & Gilbert's three coefficients."""
    root3 = math.sqrt(3.0)
    sigma0 = -(stretch.plain + 3 * stretch.turning.real) / 6
    sigma1 = -stretch.turning.imag / root3
    sigma2 = -(stretch.plain - stretch.turning.real) * root3 / 6
    cos_squared = 1 - sin_latitude**2
    return (
        sigma0 * (1.5 * sin_latitude**2 - 0.5)
        + sigma1 * math.sqrt(3 * cos_squared) * sin_latitude * cos_heading
        + sigma2 * root3 / 2 * cos_squared * (2 * cos_heading**2 - 1)
    )
