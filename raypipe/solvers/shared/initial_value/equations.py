"""The ray equations, and what happens to a ray at an interface.

With x the position, p the slowness and v the velocity, the Hamiltonian is H = ½v²p² (the review's equation 11), and
a ray obeys dx/dt = ∂H/∂p and dp/dt = −∇H (equation 13). Two paraxial rays go with it, each a small change (δx, δp)
that obeys the same equations made linear (equations 38 to 41). They give the spreading, and tell shooting how the end
of a ray moves with its take-off.
"""

import math
from typing import NamedTuple

import numpy as np

from raypipe.models.gridded.medium import Medium, attenuation, below, is_anisotropic, velocity
from raypipe.numerics.kernel import Floats, Records, kernel
from raypipe.numerics.vectors import (
    Vector,
    across,
    add_scaled,
    apply,
    cross,
    dot,
    load,
    minus,
    mix,
    norm,
    scaled,
    store,
    unit,
)
from raypipe.phases.grid_legs import GridLeg
from raypipe.solvers.shared.initial_value.christoffel import anisotropic_rates, load_constants

# Where each part of a ray's state starts, in the one array `y` that the integrator advances. A paraxial ray is δx and
# then δp, at X and P from its own start.
X, P, LENGTH, T_STAR, PARAXIAL_1, PARAXIAL_2, STATE_SIZE = 0, 3, 6, 7, 8, 14, 20
# Rows of `Tracer.work`. Those from 0 to 6 hold a step's Runge-Kutta rates, of which these are at its two ends.
RATES_AT_START, RATES_AT_END = 0, 6
STATE_AT_END = 7
# The error allowed in a step is a part of the grid's spacing, but of no more than this, in km.
_WIDEST_SPACING_KM = 5.0
# A neighbouring ray, for a finite difference, differs by this fraction: about the root of a double's precision.
_DIFFERENCE_STEP = 1e-7
_LEG = np.dtype([(name, "i8") for name in GridLeg._fields])


class Tracer(NamedTuple):
    """A phase in a medium, with room for the integrator to work in."""

    medium: Medium
    legs: Records
    size: int  # PARAXIAL_1 for the ray alone, or STATE_SIZE with its paraxial quantities
    lossy: bool
    tolerance_km: float  # of one step
    longest_step_km: float
    between_points_km: float  # of a path that is kept
    work: Floats  # (row, part of a state)
    constants: Floats  # the elastic constants at one point: see `load_constants`


def leg_records(legs: tuple[GridLeg, ...]) -> Records:
    return np.array([tuple(leg) for leg in legs], _LEG)


def make_tracer(
    medium: Medium, legs: tuple[GridLeg, ...], lossy: bool, tolerance: float, step_cells: float = 6
) -> Tracer:
    """`tolerance` is a part of the grid's spacing. A step is at most `step_cells` long."""
    return Tracer(
        medium,
        leg_records(legs),
        STATE_SIZE,
        lossy,
        tolerance_km=tolerance * min(medium.scale_km, _WIDEST_SPACING_KM),
        longest_step_km=float(step_cells * medium.scale_km),
        between_points_km=0.5 * medium.scale_km,
        work=np.empty((STATE_AT_END + 1, STATE_SIZE)),
        constants=np.empty((4, 6, 6)),
    )


@kernel(inline=True)
def is_paraxial(tracer: Tracer) -> bool:
    return tracer.size > PARAXIAL_1


@kernel(inline=True)
def paraxial_rays(tracer: Tracer) -> range:
    """Where each of the paraxial rays that are traced starts in a state."""
    return range(PARAXIAL_1, tracer.size, PARAXIAL_2 - PARAXIAL_1)


@kernel(inline=True)
def _anisotropic(tracer: Tracer, wave: int, x: Vector, p: Vector) -> tuple[Vector, Vector]:
    load_constants(tracer.medium, x, tracer.constants)
    return anisotropic_rates(tracer.constants, wave, p)


@kernel()
def _anisotropic_rates(tracer: Tracer, wave: int, y: Floats, out: Floats) -> None:
    """The paraxial rates are differences to a neighbouring ray."""
    x, p = load(y, X), load(y, P)
    ray_velocity, dp_dt = _anisotropic(tracer, wave, x, p)
    store(out, X, ray_velocity)
    store(out, P, dp_dt)
    for at in paraxial_rays(tracer):
        dx, dp = load(y, at), load(y, at + P)
        step = _DIFFERENCE_STEP / (norm(dx) / tracer.medium.scale_km + norm(dp) / norm(p))
        other_ray_velocity, other_dp_dt = _anisotropic(tracer, wave, add_scaled(x, step, dx), add_scaled(p, step, dp))
        store(out, at, scaled(1 / step, minus(other_ray_velocity, ray_velocity)))
        store(out, at + P, scaled(1 / step, minus(other_dp_dt, dp_dt)))


@kernel()
def rates(tracer: Tracer, layer: int, wave: int, y: Floats, out: Floats) -> None:
    """The derivative of a state with time (equation 13). NaN where the wave cannot go on."""
    x, p = load(y, X), load(y, P)
    if is_anisotropic(tracer.medium):
        _anisotropic_rates(tracer, wave, y, out)
    else:
        v, g, h = velocity(tracer.medium, layer, wave, x)  # with its gradient and its second derivatives
        v = v if v > 0 else math.nan
        pp = dot(p, p)
        store(out, X, scaled(v * v, p))
        store(out, P, scaled(-v * pp, g))
        for at in paraxial_rays(tracer):
            dx, dp = load(y, at), load(y, at + P)
            store(out, at, mix(v * v, dp, 2 * v * dot(g, dx), p))
            store(out, at + P, mix(-pp * dot(g, dx) - 2 * v * dot(p, dp), g, -v * pp, apply(h, dx)))
    out[LENGTH] = norm(load(out, X))
    out[T_STAR] = attenuation(tracer.medium, layer, wave, x) if tracer.lossy else 0.0


@kernel()
def normalise(tracer: Tracer, layer: int, wave: int, y: Floats) -> None:
    """Scale a state's slowness to the medium's velocity. Its rates are left in the tracer, to within that scale."""
    rates(tracer, layer, wave, y, tracer.work[RATES_AT_START])
    store(y, P, scaled(1 / math.sqrt(dot(load(tracer.work[RATES_AT_START], X), load(y, P))), load(y, P)))


@kernel()
def launch(tracer: Tracer, layer: int, x: Vector, direction: Vector, y: Floats) -> None:
    """The state at a point source. The paraxial rays differ by a unit of slowness along `across(direction)`."""
    for index in range(STATE_SIZE):
        y[index] = 0.0
    store(y, X, x)
    store(y, P, direction)
    normalise(tracer, layer, tracer.legs[0]["wave"], y)
    ray_velocity, sideways = load(tracer.work[RATES_AT_START], X), across(direction)
    for at, e in ((PARAXIAL_1, sideways[0]), (PARAXIAL_2, sideways[1])):
        store(y, at + P, add_scaled(e, -dot(ray_velocity, e) / dot(ray_velocity, direction), direction))


@kernel(inline=True)
def tube(y: Floats) -> float:
    """The signed cross-section of the ray tube. Its square root is the relative geometrical spreading."""
    return dot(cross(load(y, PARAXIAL_1), load(y, PARAXIAL_2)), unit(load(y, P)))


@kernel()
def refract(tracer: Tracer, surface: int, before: tuple[int, int], after: tuple[int, int], y: Floats) -> bool:
    """Take a state across a surface, or back from it, between two (layer, wave). False past the critical angle.

    This is Snell's law as the review's equation 33 has it: slowness changes along the normal alone. The jump in the
    paraxial rays is that of Sambridge & Kennett's (1990) appendix, in Cartesian components.
    """
    x, p = load(y, X), load(y, P)
    (old_layer, old_wave), (new_layer, new_wave) = before, after
    old, new = tracer.work[RATES_AT_START], tracer.work[RATES_AT_START + 1]
    _, normal, curvature = below(tracer.medium, surface, x)
    v = velocity(tracer.medium, new_layer, new_wave, x).value
    normal_squared, along_normal = dot(normal, normal), dot(p, normal)
    discriminant = along_normal**2 + normal_squared * (1 / v**2 - dot(p, p))
    if not (discriminant > 0 and v > 0):
        return False
    rates(tracer, old_layer, old_wave, y, old)
    goes_down = new_layer == surface
    normal_jump = (math.sqrt(discriminant) * (1 if goes_down else -1) - along_normal) / normal_squared
    store(y, P, add_scaled(p, normal_jump, normal))
    rates(tracer, new_layer, new_wave, y, new)
    for at in paraxial_rays(tracer):
        # The neighbouring ray meets the surface `delay` later, obeys Snell's law there, and is traced back.
        delay = -dot(normal, load(y, at)) / dot(normal, load(old, X))
        dx = add_scaled(load(y, at), delay, load(old, X))
        dp = add_scaled(add_scaled(load(y, at + P), delay, load(old, P)), normal_jump, apply(curvature, dx))
        dp = add_scaled(dp, (dot(load(new, P), dx) - dot(load(new, X), dp)) / dot(load(new, X), normal), normal)
        store(y, at, add_scaled(dx, -delay, load(new, X)))
        store(y, at + P, add_scaled(dp, -delay, load(new, P)))
    return True
