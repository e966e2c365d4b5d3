"""A radial model cut into thin shells, in each of which η is monotonic and velocity is a cubic."""

from typing import NamedTuple

import numpy as np

from raypipe.models.profile import Profile
from raypipe.models.radial import AIR_KM, RadialModel
from raypipe.numerics.kernel import Floats, kernel

# The last axis of `Shells.eta`.
TOP, BOTTOM = range(2)

# A shell is halved while it is beyond any of these, which keep its integrals and the fits in depth to well under a ms.
_THICKEST = 0.01  # of the planet's radius
_LARGEST_VELOCITY_CHANGE = 0.03
_LARGEST_BULGE = 0.01  # of η's change across a splined shell
_THINNEST_SPLINED_KM = 2.0
_LARGEST_CUBIC_ERROR_S = 1e-5


class Shells(NamedTuple):
    """Shell k lies between boundaries k and k + 1, from the air down. A fluid has η = 0 for S."""

    depth: Floats  # (boundary)
    radius: Floats  # (boundary)
    velocity: Floats  # (wave, shell, power): polynomial in depth below the shell's top
    eta: Floats  # (wave, shell, top or bottom)
    gauss: Floats  # (abscissa or weight, point) on the unit interval; the points fill whole vectors


class Point(NamedTuple):
    """A depth as one wave type sees it. Level 2k is boundary k; level 2k + 1 is inside shell k."""

    level: int
    radius: float
    eta: float  # infinite on a boundary, where it has two values
    fraction: float  # of the way down its shell


def shell_boundaries(model: RadialModel, fineness: int) -> Floats:
    """Depths that include every knot and landmark. Each step of `fineness` halves the shells."""
    velocities = model.profile("vp"), model.profile("vs")
    depth = np.unique([*model.depth, model.landmarks.transition])
    if model.interpolation == "spline":
        depth = np.unique(np.concatenate([depth, *(_eta_extrema(velocity, model.radius) for velocity in velocities)]))
    while True:
        top, bottom = depth[:-1], np.nextafter(depth[1:], -np.inf)
        middle, thickness = (top + depth[1:]) / 2, np.diff(depth)
        coarse = thickness > _THICKEST * model.radius / 2**fineness
        for velocity in velocities:
            upper, lower = velocity(top), velocity(bottom)
            coarse |= np.abs(lower - upper) > _LARGEST_VELOCITY_CHANGE / 2**fineness * upper
            bulge = np.abs(velocity(middle) - (upper + lower) / 2)
            change = np.abs(lower - upper + upper * thickness / (model.radius - top))
            coarse |= (bulge > _LARGEST_BULGE * change + 1e-12) & (thickness > _THINNEST_SPLINED_KM)
            # The error of a cubic in depth for a vertical ray's time, from the velocity's own cubic term.
            coarse |= np.abs(velocity(top, 3)) * thickness**4 / 384 > _LARGEST_CUBIC_ERROR_S / 8**fineness * upper**2
        coarse &= thickness > 1e-3
        if not coarse.any():
            return np.concatenate([[-AIR_KM], depth])
        depth = np.sort(np.concatenate([depth, middle[coarse]]))


def _eta_extrema(velocity: Profile, radius: float) -> Floats:
    """Depths where v + r·dv/dz, and so dη/dz, is zero."""
    from scipy.interpolate import PPoly

    c3, c2, c1, c0 = velocity.c
    r = radius - velocity.x[:-1]
    slope = PPoly(np.array([-2 * c3, 3 * r * c3 - c2, 2 * r * c2, c0 + r * c1]), velocity.x)
    roots = slope.roots(discontinuity=False, extrapolate=False)
    return roots[np.isfinite(roots)]


def make_shells(model: RadialModel, depth: Floats) -> Shells:
    """The shells between the depths that `shell_boundaries` gave."""
    radius = model.radius - depth
    velocity = np.zeros((2, len(depth) - 1, 4))
    for wave, name in enumerate(("vp", "vs")):
        profile = model.profile(name)
        for power, factorial in enumerate((1, 1, 2, 6)):
            velocity[wave, 1:, power] = profile(depth[1:-1], power) / factorial
    velocity[:, 0, 0] = velocity[:, 1, 0]
    upper = velocity[..., 0]
    lower = (velocity * np.diff(depth)[:, None] ** np.arange(4)).sum(axis=-1)
    # Where velocity is continuous, two shells must agree on η to the last bit.
    continuous = np.isclose(lower[:, :-1], upper[:, 1:], rtol=1e-11, atol=0)
    lower[:, :-1] = np.where(continuous, upper[:, 1:], lower[:, :-1])
    ends = np.stack([upper, lower], axis=-1)
    radii = np.stack([radius[:-1], radius[1:]], axis=-1)
    eta = np.divide(radii, ends, out=np.zeros_like(ends), where=ends > 0)
    abscissas, weights = np.polynomial.legendre.leggauss(4 if model.interpolation == "linear" else 8)
    return Shells(depth, radius, velocity, eta, np.array([(abscissas + 1) / 2, weights / 2]))


@kernel(inline=True)
def surface_eta(shells: Shells) -> float:
    """That of P, which is the largest p of a P ray from the surface."""
    return shells.eta[0, 1, TOP]


@kernel(inline=True)
def velocity_at(shells: Shells, wave: int, shell: int, radius: float) -> float:
    x, c = shells.radius[shell] - radius, shells.velocity
    return c[wave, shell, 0] + x * (c[wave, shell, 1] + x * (c[wave, shell, 2] + x * c[wave, shell, 3]))


@kernel(inline=True)
def gradient_at(shells: Shells, wave: int, shell: int, radius: float) -> float:
    """The rate at which velocity grows with depth."""
    x, c = shells.radius[shell] - radius, shells.velocity
    return c[wave, shell, 1] + x * (2 * c[wave, shell, 2] + 3 * x * c[wave, shell, 3])


@kernel(inline=True)
def point_at(shells: Shells, wave: int, level: int, depth: float) -> Point:
    """The point at a depth whose level is known."""
    shell = level // 2
    if level % 2 == 0:
        return Point(level, shells.radius[shell], np.inf, 0.0)
    radius = shells.radius[1] - depth
    top, bottom = shells.eta[wave, shell, TOP], shells.eta[wave, shell, BOTTOM]
    eta = radius / velocity_at(shells, wave, shell, radius)
    fraction = (shells.radius[shell] - radius) / (shells.radius[shell] - shells.radius[shell + 1])
    return Point(level, radius, min(max(eta, min(top, bottom)), max(top, bottom)), fraction)


@kernel(inline=True)
def eta_on_side(shells: Shells, wave: int, point: Point, above: bool) -> float:
    """η just above a point or just below it."""
    if point.level % 2:
        return point.eta
    shell = point.level // 2
    return shells.eta[wave, shell - 1, BOTTOM] if above and shell > 0 else shells.eta[wave, shell, TOP]


@kernel(inline=True)
def level_of(shells: Shells, depth: float) -> int:
    """The level of a depth that is inside the model."""
    shell = -1
    for boundary in range(len(shells.depth)):  # a count has no branches to mispredict, as a bisection has
        shell += shells.depth[boundary] <= depth
    return 2 * shell + (shells.depth[shell] != depth)
