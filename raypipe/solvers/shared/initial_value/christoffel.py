"""The ray equations of an anisotropic medium (the review's equations 14 to 17 and 32).

For a slowness p, each wave's polarisation g is an eigenvector of the Christoffel matrix Γ. The ray moves at the group
velocity, which is the stress of that plane wave applied to g. `constants` are elastic constants over density.
"""

import math

from raypipe.models.gridded.medium import Medium
from raypipe.models.gridded.spline import evaluate
from raypipe.numerics.kernel import Floats, kernel
from raypipe.numerics.vectors import (
    Matrix,
    Vector,
    across,
    add_scaled,
    apply,
    cross,
    dot,
    minus,
    mix,
    norm,
    scaled,
    unit,
)

Six = tuple[float, float, float, float, float, float]

# The two shear waves meet where their squared velocities are this close. That is harmless unless their rays differ.
_SAME_VELOCITY, _SAME_RAY = 1e-5, 1e-2


@kernel(inline=True)
def _strain(p: Vector, g: Vector) -> Six:
    """Voigt's six components of the strain of a plane wave with slowness p and polarisation g."""
    return (
        p[0] * g[0],
        p[1] * g[1],
        p[2] * g[2],
        p[1] * g[2] + p[2] * g[1],
        p[0] * g[2] + p[2] * g[0],
        p[0] * g[1] + p[1] * g[0],
    )


@kernel()
def _stress(constants: Floats, strain: Six) -> Matrix:
    s = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for column in range(6):
        c, e = constants[0, column], strain[column]
        s = s[0] + c[0] * e, s[1] + c[1] * e, s[2] + c[2] * e, s[3] + c[3] * e, s[4] + c[4] * e, s[5] + c[5] * e
    return (s[0], s[5], s[4]), (s[5], s[1], s[3]), (s[4], s[3], s[2])


@kernel()
def _fastest_polarisation(gamma: Matrix) -> Vector:
    """The eigenvector of the largest eigenvalue, by the trigonometric solution of the cubic."""
    mean = (gamma[0][0] + gamma[1][1] + gamma[2][2]) / 3
    a, b, c = minus(gamma[0], (mean, 0.0, 0.0)), minus(gamma[1], (0.0, mean, 0.0)), minus(gamma[2], (0.0, 0.0, mean))
    size = math.sqrt((dot(a, a) + dot(b, b) + dot(c, c)) / 6)
    shift = 2 * size * math.cos(math.acos(min(max(dot(a, cross(b, c)) / (2 * size**3), -1.0), 1.0)) / 3)
    a, b, c = minus(a, (shift, 0.0, 0.0)), minus(b, (0.0, shift, 0.0)), minus(c, (0.0, 0.0, shift))
    best = cross(a, b)  # the eigenvector is normal to the rows of Γ − λI; the longest product is the surest
    for other in (cross(b, c), cross(c, a)):
        best = other if dot(other, other) > dot(best, best) else best
    return unit(best)


@kernel()
def _polarisation(constants: Floats, wave: int, p: Vector) -> Vector:
    """Of qP (0), the faster quasi-shear wave (1) or the slower (2). NaN at a shear-wave singularity."""
    gamma = (
        apply(_stress(constants, _strain(p, (1.0, 0.0, 0.0))), p),
        apply(_stress(constants, _strain(p, (0.0, 1.0, 0.0))), p),
        apply(_stress(constants, _strain(p, (0.0, 0.0, 1.0))), p),
    )
    if wave == 0:
        return _fastest_polarisation(gamma)
    e, f = across(_fastest_polarisation(gamma))
    ee, ef, ff = dot(e, apply(gamma, e)), dot(e, apply(gamma, f)), dot(f, apply(gamma, f))
    if math.hypot(ee - ff, 2 * ef) < _SAME_VELOCITY * (ee + ff):
        by_e, by_f = _stress(constants, _strain(p, e)), _stress(constants, _strain(p, f))
        apart = norm(minus(apply(by_e, e), apply(by_f, f))) + norm(add_scaled(apply(by_e, f), 1.0, apply(by_f, e)))
        if apart > _SAME_RAY * norm(apply(by_e, e)):
            return math.nan, math.nan, math.nan
    angle = math.atan2(2 * ef, ee - ff) / 2 + (wave - 1) * math.pi / 2
    return mix(math.cos(angle), e, math.sin(angle), f)


@kernel()
def load_constants(medium: Medium, x: Vector, constants: Floats) -> None:
    """Fill (value or gradient component, 6, 6)."""
    sheet = 0
    for row in range(6):
        for column in range(row, 6):
            value, gradient, _ = evaluate(medium.splines, sheet, x)
            for part, each in enumerate((value, *gradient)):
                constants[part, row, column] = constants[part, column, row] = each
            sheet += 1


@kernel()
def anisotropic_rates(constants: Floats, wave: int, p: Vector) -> tuple[Vector, Vector]:
    """dx/dt, which is the group velocity, and dp/dt."""
    g = _polarisation(constants, wave, p)
    strain = _strain(p, g)
    eigenvalue_gradient = (
        dot(p, apply(_stress(constants[1:], strain), g)),
        dot(p, apply(_stress(constants[2:], strain), g)),
        dot(p, apply(_stress(constants[3:], strain), g)),
    )
    return apply(_stress(constants, strain), g), scaled(-0.5, eigenvalue_gradient)
