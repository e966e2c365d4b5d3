"""Hamilton's equations in travel time for H = ½v²p², with their paraxial equations and jump conditions."""

import math
from typing import NamedTuple

import numpy as np

from raypipe.models.gridded.medium import Medium, attenuation, below, is_anisotropic, speed
from raypipe.numerics.kernel import Floats, Records, kernel
from raypipe.numerics.vectors import (
    Vector,
    across,
    apply,
    cross,
    dot,
    load,
    minus,
    mix,
    norm,
    plus,
    scaled,
    store,
    unit,
)
from raypipe.phases.grid_legs import GridLeg
from raypipe.solvers.shared.initial_value.christoffel import anisotropic_rates, load_constants

# A state is position, slowness, length, t*, and then twice a paraxial position and slowness.
X, P, LENGTH, T_STAR, PARAXIAL_1, PARAXIAL_2, STATE_SIZE = 0, 3, 6, 7, 8, 14, 20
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
    work: Floats
    constants: Floats


def leg_records(legs: tuple[GridLeg, ...]) -> Records:
    return np.array([tuple(leg) for leg in legs], _LEG)


def make_tracer(
    medium: Medium, legs: tuple[GridLeg, ...], lossy: bool, tolerance: float, step_cells: float = 6
) -> Tracer:
    """`tolerance` is a fraction of the grid's spacing, or of 5 km if that is less."""
    limits = tolerance * min(medium.scale_km, 5.0), float(step_cells * medium.scale_km), 0.5 * medium.scale_km
    return Tracer(medium, leg_records(legs), STATE_SIZE, lossy, *limits, np.empty((9, STATE_SIZE)), np.empty((4, 6, 6)))


@kernel(inline=True)
def _anisotropic(tracer: Tracer, wave: int, x: Vector, p: Vector) -> tuple[Vector, Vector]:
    load_constants(tracer.medium, x, tracer.constants)
    return anisotropic_rates(tracer.constants, wave, p)


@kernel()
def _anisotropic_rates(tracer: Tracer, wave: int, y: Floats, out: Floats) -> None:
    """The paraxial rates are differences to a neighbouring ray."""
    x, p = load(y, X), load(y, P)
    velocity, force = _anisotropic(tracer, wave, x, p)
    store(out, X, velocity)
    store(out, P, force)
    for at in paraxial_rays(tracer):
        dx, dp = load(y, at), load(y, at + P)
        nudge = 1e-7 / (norm(dx) / tracer.medium.scale_km + norm(dp) / norm(p))
        moved = _anisotropic(tracer, wave, plus(x, nudge, dx), plus(p, nudge, dp))
        store(out, at, scaled(1 / nudge, minus(moved[0], velocity)))
        store(out, at + P, scaled(1 / nudge, minus(moved[1], force)))


@kernel()
def rates(tracer: Tracer, layer: int, wave: int, y: Floats, out: Floats) -> None:
    """The derivative of a state with time. NaN where the wave cannot go on."""
    x, p = load(y, X), load(y, P)
    if is_anisotropic(tracer.medium):
        _anisotropic_rates(tracer, wave, y, out)
    else:
        v, g, h = speed(tracer.medium, layer, wave, x)
        v, pp = v if v > 0 else math.nan, dot(p, p)
        store(out, X, scaled(v * v, p))
        store(out, P, scaled(-v * pp, g))
        for at in paraxial_rays(tracer):
            dx, dp = load(y, at), load(y, at + P)
            store(out, at, mix(v * v, dp, 2 * v * dot(g, dx), p))
            store(out, at + P, mix(-pp * dot(g, dx) - 2 * v * dot(p, dp), g, -v * pp, apply(h, dx)))
    out[LENGTH], out[T_STAR] = norm(load(out, X)), attenuation(tracer.medium, layer, wave, x) if tracer.lossy else 0.0


@kernel()
def normalise(tracer: Tracer, layer: int, wave: int, y: Floats) -> None:
    """Scale a state's slowness to the speed of the medium. Its rates are left in `work[0]`, to within that scale."""
    rates(tracer, layer, wave, y, tracer.work[0])
    store(y, P, scaled(1 / math.sqrt(dot(load(tracer.work[0], X), load(y, P))), load(y, P)))


@kernel()
def launch(tracer: Tracer, layer: int, x: Vector, direction: Vector, y: Floats) -> None:
    """The state at a point source. The paraxial rays differ by a unit of slowness along `across(direction)`."""
    for index in range(STATE_SIZE):
        y[index] = 0.0
    store(y, X, x)
    store(y, P, direction)
    normalise(tracer, layer, tracer.legs[0]["wave"], y)
    velocity, sideways = load(tracer.work[0], X), across(direction)
    for at, e in ((PARAXIAL_1, sideways[0]), (PARAXIAL_2, sideways[1])):
        store(y, at + P, plus(e, -dot(velocity, e) / dot(velocity, direction), direction))


@kernel(inline=True)
def tube(y: Floats) -> float:
    """The signed cross-section of the ray tube. Its square root is the relative geometrical spreading."""
    return dot(cross(load(y, PARAXIAL_1), load(y, PARAXIAL_2)), unit(load(y, P)))


@kernel()
def refract(tracer: Tracer, surface: int, before: tuple[int, int], after: tuple[int, int], y: Floats) -> bool:
    """Take a state across a surface, or back from it, between two (layer, wave). False past the critical angle."""
    x, p, old, new = load(y, X), load(y, P), tracer.work[0], tracer.work[1]
    _, normal, curvature = below(tracer.medium, surface, x)
    v, square, along = speed(tracer.medium, after[0], after[1], x).value, dot(normal, normal), dot(p, normal)
    left = along**2 + square * (1 / v**2 - dot(p, p))
    if not (left > 0 and v > 0):
        return False
    rates(tracer, before[0], before[1], y, old)
    push = (math.sqrt(left) * (1 if after[0] == surface else -1) - along) / square
    store(y, P, plus(p, push, normal))
    rates(tracer, after[0], after[1], y, new)
    for at in paraxial_rays(tracer):
        # The neighbouring ray meets the surface `lag` later, obeys Snell's law there, and is taken back again.
        lag = -dot(normal, load(y, at)) / dot(normal, load(old, X))
        dx = plus(load(y, at), lag, load(old, X))
        dp = plus(plus(load(y, at + P), lag, load(old, P)), push, apply(curvature, dx))
        dp = plus(dp, (dot(load(new, P), dx) - dot(load(new, X), dp)) / dot(load(new, X), normal), normal)
        store(y, at, plus(dx, -lag, load(new, X)))
        store(y, at + P, plus(dp, -lag, load(new, P)))
    return True
