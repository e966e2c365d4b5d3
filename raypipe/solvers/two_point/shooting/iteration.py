"""The two-point iteration of the shooting method."""

import math
from typing import NamedTuple

import numpy as np

from raypipe.numerics.kernel import Floats, Records, kernel, wide
from raypipe.numerics.vectors import (
    Vector,
    across,
    add_scaled,
    cross,
    load,
    minus,
    mix,
    norm,
    scaled,
    solve,
    store,
    unit,
)
from raypipe.solvers.shared.initial_value.equations import (
    PARAXIAL_1,
    PARAXIAL_2,
    RATES_AT_START,
    STATE_SIZE,
    P,
    Tracer,
    X,
    is_paraxial,
)
from raypipe.solvers.shared.initial_value.integrator import ARRIVED, RAY, SINGULAR, advance, start
from raypipe.solvers.shared.paths import POINT

# Of one pair's rays: how many were shot, whether one met a shear-wave singularity, and the last one's first slowness.
TALLY = np.dtype([("rays", "i8"), ("singular", "i8"), ("source_slowness", "f8")])
# The rays that the first start may cost, before bending takes over.
_FIRST_RAYS = 6
# A ray has hit if it misses by no more than the error of this many steps.
_STEPS_OF_ERROR = 20
# A ray may go outside the grid by this fraction of the distance, and this many cells, and still come back.
_STRAY_PART, _STRAY_CELLS = 0.5, 3
# A step turns the ray by at most this many radians. One that fails is cut by this factor, up to so many times.
_LARGEST_TURN, _BACKTRACK_FACTOR, _MOST_BACKTRACKS = 0.3, 0.4, 8
# False position starts from rays this fraction of the miss apart, within these radians: closer ones differ by noise.
_DIFFERENCE_FRACTION, _LEAST_DIFFERENCE, _LARGEST_DIFFERENCE = 0.1, 1e-5, 3e-4
# It starts afresh when the sine of the angle between its last two turns is less than this.
_LEAST_SINE = 0.1


class Aim(NamedTuple):
    """One pair, and the last ray that was shot for it."""

    tracer: Tracer
    source: Vector
    receiver: Vector
    y: Floats
    ray: Records
    points: Records  # room for its path, or none
    tally: Records


class _Neighbour(NamedTuple):
    """A small change of a ray's take-off direction, and the change of its end that goes with it."""

    turn: Vector
    shift: Vector


@kernel(inline=True)
def hit_km(tracer: Tracer) -> float:
    return _STEPS_OF_ERROR * tracer.tolerance_km


@kernel(inline=True)
def to_receiver(aim: Aim) -> Vector:
    """From the end of the last ray."""
    return minus(aim.receiver, load(aim.y, X))


@kernel()
def shoot(aim: Aim, direction: Vector) -> float:
    """Trace a ray into `aim`, and return its miss; infinite if it never gets near."""
    margin_km = _STRAY_PART * norm(minus(aim.receiver, aim.source)) + _STRAY_CELLS * aim.tracer.medium.scale_km
    start(aim.tracer, aim.source, direction, aim.y, aim.ray)
    aim.tally["source_slowness"] = norm(load(aim.y, P))
    advance(aim.tracer, aim.y, aim.ray, math.inf, aim.receiver, margin_km, aim.points)
    aim.tally["rays"] += 1
    aim.tally["singular"] |= aim.ray["state"] == SINGULAR
    return norm(to_receiver(aim)) if aim.ray["state"] == ARRIVED else math.inf


@kernel()
def _shot_neighbour(aim: Aim, direction: Vector, end: Vector, turn: Vector) -> _Neighbour:
    if shoot(aim, unit(add_scaled(direction, 1.0, turn))) < math.inf:
        return _Neighbour(turn, minus(load(aim.y, X), end))
    return _Neighbour(turn, (math.nan, math.nan, math.nan))


@kernel()
def converge(aim: Aim, direction: Vector, most_rays: int) -> tuple[Vector, float]:
    """Correct a take-off direction until the ray hits the receiver (the review's section 2.1.2 and equation 36).

    Each Newton step solves (∂x/∂θ₁)·δθ₁ + (∂x/∂θ₂)·δθ₂ + (dx/dt)·δt = x_r − x for the two take-off angles θ, where x is
    the ray's end and x_r the receiver. The step is shortened until it reduces the miss. The derivatives come from
    paraxial rays (Sambridge & Kennett 1990), or for false position from the last three rays (Julian & Gubbins 1977). A
    ray ends at its closest approach to the receiver, so a buried receiver needs no target plane.

    Args:
        aim: The pair and its tracer. It is left with the last ray shot, which need not be the best.
        direction: The initial take-off direction, as a unit vector.
        most_rays: The limit on the number of further rays. It is doubled for false position.

    Returns:
        The best direction and its miss in km.
    """
    y, tracer = aim.y, aim.tracer
    miss = shoot(aim, direction)
    older = newer = _Neighbour((0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
    last_ray = aim.tally["rays"] + most_rays * (1 if is_paraxial(tracer) else 2)
    while hit_km(tracer) < miss < math.inf and aim.tally["rays"] < last_ray:
        end = load(y, X)
        ray_velocity = load(tracer.work[RATES_AT_START], X)
        e, f = across(direction)
        if is_paraxial(tracer):
            per_slowness = 1 / aim.tally["source_slowness"]
            older = _Neighbour(scaled(per_slowness, e), load(y, PARAXIAL_1))
            newer = _Neighbour(scaled(per_slowness, f), load(y, PARAXIAL_2))
        elif not norm(cross(older.turn, newer.turn)) > _LEAST_SINE * norm(older.turn) * norm(newer.turn):
            angle_step = min(
                max(_DIFFERENCE_FRACTION * miss / norm(minus(aim.receiver, aim.source)), _LEAST_DIFFERENCE),
                _LARGEST_DIFFERENCE,
            )
            older = _shot_neighbour(aim, direction, end, scaled(angle_step, e))
            newer = _shot_neighbour(aim, direction, end, scaled(angle_step, f))

        # Equation 36. Its third unknown is the time, by which the end moves along the ray.
        older_weight, newer_weight, _time = solve((older.shift, newer.shift, ray_velocity), minus(aim.receiver, end))
        turn = mix(older_weight, older.turn, newer_weight, newer.turn)
        turn = scaled(min(1.0, _LARGEST_TURN / norm(turn)), turn)
        for _ in range(_MOST_BACKTRACKS):
            trial = unit(add_scaled(direction, 1.0, turn))
            trial_miss = shoot(aim, trial)
            if trial_miss < miss or aim.tally["rays"] >= last_ray:
                break
            turn = scaled(_BACKTRACK_FACTOR, turn)
        if not trial_miss < miss:
            break

        # The ray that is left behind, and the one before it, are the new ray's neighbours.
        left = _Neighbour(minus(direction, trial), minus(end, load(y, X)))
        older = _Neighbour(add_scaled(newer.turn, 1.0, left.turn), add_scaled(newer.shift, 1.0, left.shift))
        newer = left
        direction, miss = trial, trial_miss
    return direction, miss


@kernel(allocates=True)
def converge_all(tracer: Tracer, sources: Floats, receivers: Floats, directions: Floats, tallies: Records) -> None:
    """Replace each direction by that of the ray which damped steps reach from it, or by NaN."""
    y, rays, no_points = np.empty(STATE_SIZE), np.empty(1, RAY), np.empty(0, POINT)
    for index in range(len(directions)):
        aim = Aim(tracer, load(sources[index]), load(receivers[index]), y, rays[0], no_points, tallies[index])
        direction, miss = converge(aim, load(directions[index]), wide(_FIRST_RAYS))
        store(directions[index], 0, direction if miss <= hit_km(tracer) else (math.nan, math.nan, math.nan))
