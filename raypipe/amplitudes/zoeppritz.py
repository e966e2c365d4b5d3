"""Plane-wave coefficients at an interface (Aki & Richards 2002, equations 5.33 and 5.39).

The formulas are multiplied through by both S speeds, so that they also hold where one side is a
fluid or a vacuum. Past a critical angle the vertical slowness is positive imaginary.
"""

import cmath
import math
from typing import NamedTuple

from raypipe.numerics.kernel import kernel

P, SV, SH = range(3)


class Medium(NamedTuple):
    vp: float
    vs: float
    density: float  # zero for a vacuum


@kernel(inline=True)
def _cosine(velocity: float, p: float) -> complex:
    squared = (1 - velocity * p) * (1 + velocity * p)
    return complex(math.sqrt(squared), 0.0) if squared >= 0 else complex(0.0, math.sqrt(-squared))


@kernel(inline=True)
def _one_component(near: complex, far: complex, reflected: bool) -> complex:
    return (near - far if reflected else 2 * near) / (near + far) if near + far != 0 else (0j if reflected else 1 + 0j)


@kernel(inline=True)
def _p_sv(p: float, near: Medium, far: Medium, incident: int, scattered: int, reflected: bool) -> complex:
    (alpha1, beta1, rho1), (alpha2, beta2, rho2) = near, far
    eta1, eta2 = _cosine(alpha1, p) * (1 / alpha1), _cosine(alpha2, p) * (1 / alpha2) if rho2 else 1 + 0j
    if beta1 == 0 and beta2 == 0:
        if reflected:
            return _one_component(rho2 * eta1, rho1 * eta2, True)
        return _one_component(rho2 * eta1, rho1 * eta2, False) * (rho1 * alpha1 / (rho2 * alpha2))
    cos1, cos2 = _cosine(beta1, p), _cosine(beta2, p)
    d = 2 * (rho2 * beta2**2 - rho1 * beta1**2)
    a, b, c = rho2 - rho1 - d * p * p, rho2 - d * p * p, rho1 + d * p * p
    e, f = b * eta1 + c * eta2, b * beta2 * cos1 + c * beta1 * cos2
    g, h = a * beta2 - d * eta1 * cos2, a * beta1 - d * eta2 * cos1
    if not reflected:
        if incident == P:
            top = 2 * rho1 * alpha1 * eta1 * (f * (1 / alpha2) if scattered == P else h * p)
        else:
            top = 2 * rho1 * beta1 * cos1 * (g * (-p / alpha2) if scattered == P else e)
    elif incident != scattered:
        top = (
            -2
            * p
            * (a * b * beta2 + c * d * eta2 * cos2)
            * (eta1 * alpha1 if incident == P else cos1 * (beta1 / alpha1))
        )
    elif incident == P:
        top = (b * eta1 - c * eta2) * f - (a * beta2 + d * eta1 * cos2) * h * p * p
    else:
        top = (a * beta1 + d * eta2 * cos1) * g * p * p - (b * beta2 * cos1 - c * beta1 * cos2) * e
    determinant = e * f + g * h * p * p
    return top * determinant.conjugate() * (1 / (determinant.real**2 + determinant.imag**2))


@kernel()
def coefficient(
    p: float, near: Medium, far: Medium, incident: int, scattered: int, reflected: bool
) -> tuple[complex, complex]:
    """The coefficient for displacement, and normalised to energy flux (Červený 2001, equation 5.3.10).

    `p` is the horizontal slowness in s/km, and the wave comes from the `near` side, above or below.
    """
    out = near if reflected else far
    velocity_in, velocity_out = near.vp if incident == P else near.vs, out.vp if scattered == P else out.vs
    if velocity_in == 0 or velocity_out == 0 or out.density == 0 or (incident == SH) != (scattered == SH):
        return 0j, 0j
    if incident == SH:
        impedances = near.density * near.vs * _cosine(near.vs, p), far.density * far.vs * _cosine(far.vs, p)
        value = _one_component(impedances[0], impedances[1], reflected)
    else:
        value = _p_sv(p, near, far, incident, scattered, reflected)
    flux_in, flux_out = (
        near.density * velocity_in * _cosine(velocity_in, p),
        out.density * velocity_out * _cosine(velocity_out, p),
    )
    if flux_in == flux_out or flux_in == 0:
        return value, value
    if flux_in.imag == 0 and flux_out.imag == 0:
        return value, value * math.sqrt(flux_out.real / flux_in.real)
    return value, value * cmath.sqrt(flux_out / flux_in)


@kernel(inline=True)
def along_ray(
    product: tuple[complex, complex],
    p: float,
    near: Medium,
    far: Medium,
    waves: tuple[int, int],
    reflected: bool,
    sh: bool,
) -> tuple[complex, complex]:
    """Both products after one more interface. `waves` are P or S before and after; with `sh`, S is SH."""
    alike = abs(near.vp - far.vp) + abs(near.vs - far.vs) < 1e-12 and not abs(near.density - far.density) > 1e-12
    if alike and not reflected and waves[0] == waves[1]:
        return product
    plain, normalised = coefficient(p, near, far, waves[0] * (1 + sh), waves[1] * (1 + sh), reflected)
    return product[0] * plain, product[1] * normalised
