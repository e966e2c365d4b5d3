"""Interpolation in depth along one reference ray, from the top of a shell to a point inside it.

A steep ray takes Comer's Hermite cubics. They cannot follow the square root by which a nearly
level ray's distance grows, so such a ray takes a short series in √(η − p). Where neither fits, as
near the centre or where η hardly changes, the ray is integrated.
"""

import math

import numpy as np

from raypipe.numerics.hermite import hermite_terms
from raypipe.numerics.kernel import Records, kernel
from raypipe.solvers.depth_only.reference_rays.integrals import ARC, TAU, Span, cross, vertical, whole_shell
from raypipe.solvers.depth_only.reference_rays.shells import TOP, Point, Shells, gradient_at, velocity_at
from raypipe.solvers.depth_only.reference_rays.table import Table

_NOTHING, _CUBIC, _SERIES, _INTEGRAL = range(4)
# `reach` is the arc across the whole shell. It and the coefficients of arc and tau carry the end's sign.
FIT = np.dtype([("form", "i8"), ("reach", "f8"), ("arc", "f8", 4), ("tau", "f8", 4)])

# A cubic needs the ray's level point to be this many shell thicknesses away.
_STEEP_SHELLS = 8.0
# A series must give the whole shell to these radians and seconds.
_SERIES_ARC, _SERIES_TAU = 2e-7, 5e-6


@kernel(inline=True)
def _fit_cubics(span: Span, p: float, sign: int, arc: float, tau: float, fit: Records) -> None:
    """The slopes are those of Comer's equation 11."""
    q_upper, q_lower = vertical(span.upper_eta, p), vertical(span.lower_eta, p)
    upper, lower = sign * (span.upper - span.lower) / span.upper, sign * (span.upper - span.lower) / span.lower
    fit["arc"][1], fit["arc"][2], fit["arc"][3] = hermite_terms(arc, upper * p / q_upper, lower * p / q_lower)
    fit["tau"][1], fit["tau"][2], fit["tau"][3] = hermite_terms(tau, upper * q_upper, lower * q_lower)


@kernel(inline=True)
def _smooth_factors(shells: Shells, wave: int, shell: int, p: float, radius: float) -> tuple[float, float, float]:
    """u = η − p, and the smooth f and g in d(arc) = f·du/√u and d(tau) = g·√u·du, going down."""
    v = velocity_at(shells, wave, shell, radius)
    eta = radius / v
    rate = -v / (radius * (1 + eta * gradient_at(shells, wave, shell, radius)))
    root = math.sqrt(eta + p)
    return eta - p, rate * p / root, rate * root


@kernel(inline=True)
def _integrate_parabola(
    u: tuple[float, float, float], f: tuple[float, float, float], power: float, terms: Records
) -> None:
    """Coefficients of ∫ f·u^(power − 1) du = u^power·(c₁ + c₂u + c₃u²), for the parabola through three f."""
    first_difference = (f[1] - f[0]) / (u[1] - u[0])
    second_difference = ((f[2] - f[1]) / (u[2] - u[1]) - first_difference) / (u[2] - u[0])
    terms[0] = 0.0
    terms[1] = (f[0] - u[0] * (first_difference - u[1] * second_difference)) / power
    terms[2] = (first_difference - (u[0] + u[1]) * second_difference) / (power + 1)
    terms[3] = second_difference / (power + 2)


@kernel(inline=True)
def _series(fit: Records, u: float) -> tuple[float, float]:
    u, a, t = max(u, 0.0), fit["arc"], fit["tau"]
    root = math.sqrt(u)
    return a[0] + root * (a[1] + u * (a[2] + u * a[3])), t[0] + root * u * (t[1] + u * (t[2] + u * t[3]))


@kernel(inline=True)
def _fit_series(shells: Shells, wave: int, shell: int, p: float, sign: int, fit: Records) -> None:
    span = whole_shell(shells, wave, shell)
    u0, f0, g0 = _smooth_factors(shells, wave, shell, p, span.upper)
    u1, f1, g1 = _smooth_factors(shells, wave, shell, p, (span.upper + span.lower) / 2)
    u2, f2, g2 = _smooth_factors(shells, wave, shell, p, span.lower)
    _integrate_parabola((u0, u1, u2), (sign * f0, sign * f1, sign * f2), 0.5, fit["arc"])
    _integrate_parabola((u0, u1, u2), (sign * g0, sign * g1, sign * g2), 1.5, fit["tau"])
    arc, tau = _series(fit, span.upper_eta - p)
    fit["arc"][0], fit["tau"][0] = -arc, -tau


@kernel()
def fit_depth(table: Table, ray: int, wave: int, level: int, sign: int, fit: Records) -> None:
    """Prepare the interpolation for a source or receiver at a level."""
    fit["form"], fit["reach"] = _NOTHING, 0.0
    if level % 2 == 0 or sign == 0:
        return
    shell, p, sums = level // 2, table.p[ray], table.sums
    arc = sign * (sums[wave, ray, shell + 1, ARC] - sums[wave, ray, shell, ARC])
    tau = sign * (sums[wave, ray, shell + 1, TAU] - sums[wave, ray, shell, TAU])
    span = whole_shell(table.shells, wave, shell)
    fit["reach"] = arc
    if min(span.upper_eta, span.lower_eta) - p > _STEEP_SHELLS * abs(span.upper_eta - span.lower_eta):
        fit["form"] = _CUBIC
        _fit_cubics(span, p, sign, arc, tau, fit)
        return
    _fit_series(table.shells, wave, shell, p, sign, fit)
    series_arc, series_tau = _series(fit, span.lower_eta - p)
    close = abs(series_arc - arc) < _SERIES_ARC and abs(series_tau - tau) < _SERIES_TAU
    fit["form"] = _SERIES if close else _INTEGRAL


@kernel()
def _integral(shells: Shells, p: float, wave: int, sign: int, point: Point) -> tuple[float, float]:
    shell = point.level // 2
    span = Span(shells.radius[shell], shells.eta[wave, shell, TOP], point.radius, point.eta)
    arc, tau = cross(shells, wave, shell, p, span)
    return sign * arc, sign * tau


@kernel(inline=True)
def at_depth(shells: Shells, fit: Records, p: float, wave: int, sign: int, point: Point) -> tuple[float, float]:
    """What moving an end from the top of its shell to `point` adds to a ray's arc and tau."""
    if fit["form"] == _NOTHING:
        return 0.0, 0.0
    if fit["form"] == _CUBIC:
        x, a, t = point.fraction, fit["arc"], fit["tau"]
        return x * (a[1] + x * (a[2] + x * a[3])), x * (t[1] + x * (t[2] + x * t[3]))
    if fit["form"] == _SERIES:
        return _series(fit, point.eta - p)
    return _integral(shells, p, wave, sign, point)


@kernel(inline=True)
def to_level_point(fit: Records) -> tuple[float, float]:
    """The arc and tau that moving an end to where the ray is level adds; NaN if the fit does not tell."""
    return (fit["arc"][0], fit["tau"][0]) if fit["form"] == _SERIES else (math.nan, math.nan)
