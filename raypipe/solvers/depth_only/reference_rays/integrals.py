"""Distance, delay time and length of a ray inside one shell.

The integrands (Comer's equation 11) go as 1/√h, with h = r − p·v, which is zero where the ray is
level. In the variable s = √h they are smooth, and a few Gauss points give ten digits.
"""

import math
from typing import NamedTuple

from raypipe.numerics.kernel import Floats, kernel
from raypipe.numerics.lanes import DOUBLE_LANES, greater, in_all_lanes, load_lanes, root, sum_of_four
from raypipe.solvers.depth_only.reference_rays.shells import BOTTOM, TOP, Shells, velocity_at

# The last axis of a table's running totals.
ARC, TAU = range(2)
# Near the centre the integrands vary as 1/r, so a panel spans at most this ratio of radii.
_PANEL_RATIO = 1.04


class Span(NamedTuple):
    """A range of radii inside one shell, with η at its ends."""

    upper: float
    upper_eta: float
    lower: float
    lower_eta: float


@kernel(inline=True)
def whole_shell(shells: Shells, wave: int, shell: int) -> Span:
    radius, eta = shells.radius, shells.eta
    return Span(radius[shell], eta[wave, shell, TOP], radius[shell + 1], eta[wave, shell, BOTTOM])


@kernel(inline=True)
def vertical(eta: float, p: float) -> float:
    """Comer's q: radius times vertical slowness."""
    return math.sqrt(max((eta - p) * (eta + p), 0.0))


@kernel(inline=True)
def _panel(
    shells: Shells, wave: int, shell: int, p: float, lower: float, upper: float, h_lower: float, h_upper: float
) -> tuple[float, float, float]:
    """Four Gauss points are taken at a time."""
    s_lower, s_upper = math.sqrt(h_lower), math.sqrt(h_upper)
    # The floor keeps finite a level ray in a shell of constant η, which would circle for ever.
    scale = (upper - lower) / max(s_lower + s_upper, 1e-6)
    c2, c3, top = shells.velocity[wave, shell, 2], shells.velocity[wave, shell, 3], shells.radius[shell]
    arc = tau = length = in_all_lanes(0.0)
    for point in range(0, shells.gauss.shape[1], DOUBLE_LANES):
        u, gauss_weight = load_lanes(shells.gauss[0], point), load_lanes(shells.gauss[1], point)
        s = greater(s_lower + u * (s_upper - s_lower), 1e-9)
        r = lower + scale * u * (s + s_lower)
        v = velocity_at(shells, wave, shell, r)
        bulge = (r - lower) * (r - upper) * (c2 + c3 * (3 * top - r - lower - upper))
        vq_squared = greater(s * s - p * bulge, 1e-3 * s * s) * (r + p * v)
        weight = 2 * scale * gauss_weight * s / (r * v * root(vq_squared))
        arc, tau, length = arc + weight * p * v * v, tau + weight * vq_squared, length + weight * r * r * v
    return sum_of_four(arc), sum_of_four(tau), sum_of_four(length)


@kernel()
def level_radius(shells: Shells, wave: int, shell: int, p: float, span: Span) -> float:
    """The radius where η = p, in a span whose ends lie on either side of p."""
    passed, barred = (span.upper, span.lower) if span.upper_eta > p else (span.lower, span.upper)
    h_passed = passed - p * velocity_at(shells, wave, shell, passed)
    h_barred = barred - p * velocity_at(shells, wave, shell, barred)
    if h_passed <= 0 or h_barred >= 0:
        return passed if h_passed <= 0 else barred
    radius = passed
    for _ in range(60):  # false position (Anderson and Björck), which needs one step where velocity is linear
        radius = passed + (barred - passed) * h_passed / (h_passed - h_barred)
        h = radius - p * velocity_at(shells, wave, shell, radius)
        if abs(h) < 1e-11:
            break
        if h > 0:
            passed, h_passed, h_barred = radius, h, h_barred * max(1 - h / h_passed, 0.1)
        else:
            barred, h_barred, h_passed = radius, h, h_passed * max(1 - h / h_barred, 0.1)
    return radius


@kernel(inline=True)
def open_part(shells: Shells, wave: int, shell: int, p: float, span: Span) -> Span:
    """The part of a span in which the ray can travel."""
    if min(span.upper_eta, span.lower_eta) >= p:
        return span
    if max(span.upper_eta, span.lower_eta) <= p:
        return Span(span.upper, p, span.upper, p)
    radius = level_radius(shells, wave, shell, p, span)
    if span.upper_eta > p:
        return Span(span.upper, span.upper_eta, radius, p)
    return Span(radius, p, span.lower, span.lower_eta)


@kernel(inline=True)
def integrate(shells: Shells, wave: int, shell: int, p: float, span: Span) -> tuple[float, float, float]:
    """Arc, tau and length of one pass through a span that is open to the ray."""
    lower = span.lower
    if span.upper <= lower:
        return 0.0, 0.0, 0.0
    h_lower = (span.lower_eta - p) * velocity_at(shells, wave, shell, lower)
    h_top = (span.upper_eta - p) * velocity_at(shells, wave, shell, span.upper)
    arc = math.pi / 2 if lower == 0 else 0.0  # the limit for a ray through the centre
    tau = length = 0.0
    while lower < span.upper:
        upper, h_upper = span.upper, h_top
        if upper > lower * _PANEL_RATIO > 0:
            upper = lower * _PANEL_RATIO
            h_upper = max(upper - p * velocity_at(shells, wave, shell, upper), 0.0)
        more_arc, more_tau, more_length = _panel(shells, wave, shell, p, lower, upper, h_lower, h_upper)
        arc, tau, length = arc + more_arc, tau + more_tau, length + more_length
        lower, h_lower = upper, h_upper
    return arc, tau, length


@kernel()
def cross(shells: Shells, wave: int, shell: int, p: float, span: Span) -> tuple[float, float]:
    """Arc and tau of one pass through whatever part of a span is open to the ray."""
    arc, tau, _ = integrate(shells, wave, shell, p, open_part(shells, wave, shell, p, span))
    return arc, tau


@kernel()
def trace_rays(shells: Shells, p: Floats, sums: Floats) -> None:
    """Fill `sums` (wave, ray, boundary, ARC or TAU) with running totals from the top down.

    Depths that are closed to a ray add nothing, so any leg is the difference of two totals.
    """
    for wave in range(2):
        for ray in range(len(p)):
            arc = tau = 0.0
            sums[wave, ray, 0, ARC] = sums[wave, ray, 0, TAU] = 0.0
            for shell in range(len(shells.radius) - 1):
                span = whole_shell(shells, wave, shell)
                if span.upper_eta > 0 and max(span.upper_eta, span.lower_eta) >= p[ray]:
                    more_arc, more_tau = cross(shells, wave, shell, p[ray], span)
                    arc, tau = arc + more_arc, tau + more_tau
                sums[wave, ray, shell + 1, ARC], sums[wave, ray, shell + 1, TAU] = arc, tau
