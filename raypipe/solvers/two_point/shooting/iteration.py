"""Bringing the end of a ray onto the receiver (the review's section 2.1.2; Sambridge & Kennett 1990).

The two take-off angles are corrected by Newton's method (equation 36), with each step shortened until it brings the
ray nearer. The derivatives of the ray's end come from paraxial rays, or for false position (Julian & Gubbins 1977,
"The Shooting Method") from the last three rays. A ray is followed to where it is nearest to the receiver, so a buried
receiver needs no target plane.
"""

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
# A ray may go outside the grid by this part of the distance, and this many cells, and still come back.
_STRAY_PART, _STRAY_CELLS = 0.5, 3
# A step turns the ray by at most this many radians. One that fails is cut by this factor, up to so many times.
_LARGEST_TURN, _CUT, _MOST_CUTS = 0.3, 0.4, 8
# False position starts from rays this part of the miss apart, within these radians: closer ones differ by noise alone.
_NUDGE_PART, _LEAST_NUDGE, _LARGEST_NUDGE = 0.1, 1e-5, 3e-4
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
    """The best direction that damped steps reach from a first one, and its miss."""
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
            nudge = min(max(_NUDGE_PART * miss / norm(minus(aim.receiver, aim.source)), _LEAST_NUDGE), _LARGEST_NUDGE)
            older = _shot_neighbour(aim, direction, end, scaled(nudge, e))
            newer = _shot_neighbour(aim, direction, end, scaled(nudge, f))

        # Equation 36. Its third unknown is the time, by which the end moves along the ray.
        of_older, of_newer, _time = solve((older.shift, newer.shift, ray_velocity), minus(aim.receiver, end))
        turn = mix(of_older, older.turn, of_newer, newer.turn)
        turn = scaled(min(1.0, _LARGEST_TURN / norm(turn)), turn)
        for _ in range(_MOST_CUTS):
            trial = unit(add_scaled(direction, 1.0, turn))
            trial_miss = shoot(aim, trial)
            if trial_miss < miss or aim.tally["rays"] >= last_ray:
                break
            turn = scaled(_CUT, turn)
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
