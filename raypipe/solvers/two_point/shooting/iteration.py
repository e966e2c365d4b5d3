"""Shooting (Sambridge & Kennett 1990): Newton's method on the take-off direction, damped, with climb-out.

A ray is followed to where it is nearest to the receiver, so a buried receiver needs no target plane.
"""

import math
from typing import NamedTuple

import numpy as np

from raypipe.models.gridded.medium import locate
from raypipe.numerics.kernel import Floats, Integers, Records, kernel, wide
from raypipe.numerics.vectors import (
    Vector,
    across,
    cross,
    dot,
    load,
    minus,
    mix,
    norm,
    plus,
    scaled,
    solve,
    store,
    unit,
)
from raypipe.results.status import Status
from raypipe.solvers.shared.initial_value.equations import PARAXIAL_1, LENGTH, PARAXIAL_2, STATE_SIZE, T_STAR, P, Tracer, X, tube
from raypipe.solvers.shared.initial_value.integrator import ARRIVED, RAY, SINGULAR, advance, arrives_as_named, start
from raypipe.solvers.shared.paths import append_points

# Rays that one start may cost: the first, which bending can take over from, and any later one.
_FIRST_RAYS, _MOST_RAYS = 6, 25
_MOST_HALVINGS, _LARGEST_TURN = 8, 0.3
# Changes of declination, in degrees: to get a ray through an interface that it grazes, and to climb out of a local
# minimum if there is no ray otherwise.
_NUDGES, _CLIMBS = np.array([0.0, -0.003, -0.03]), np.array([-0.2, -1.0, -6.0, 6.0, -12.0, 12.0, -24.0, 24.0])
_FAN = 120
# Failing all else, a ray that misses by this many times too much is given, with its larger error.
_LAST_RESORT = 10
# Bracketing: the first and the widest change of declination in radians, the halvings of it, and the rounds of that.
_FIRST_BRACKET, _WIDEST_BRACKET, _BISECTIONS, _BRACKETS = 1e-4, 0.03, 24, 4
# False position starts from rays a tenth of the miss apart, within these radians: closer ones differ by noise alone.
_LEAST_NUDGE, _LARGEST_NUDGE = 1e-5, 3e-4
_OK, _FAILED, _OUTSIDE, _SINGULAR = map(
    int, (Status.OK, Status.NOT_CONVERGED, Status.OUTSIDE_MODEL, Status.SHEAR_SINGULARITY)
)


class _Aim(NamedTuple):
    tracer: Tracer
    source: Vector
    receiver: Vector
    near_enough_km: float  # a ray that can be brought no nearer is kept, since its time to the receiver is as good
    y: Floats
    ray: Records  # of one ray
    points: Floats
    slowness: Floats  # of the last ray at its source
    tally: Integers  # the rays shot, and whether one met a singularity


@kernel()
def _shoot(aim: _Aim, direction: Vector, room: int) -> float:
    """Trace a ray into `aim`, and return its miss."""
    ray, margin = aim.ray[0], 0.5 * norm(minus(aim.receiver, aim.source)) + 3 * aim.tracer.medium.scale_km
    start(aim.tracer, aim.source, direction, aim.y, ray)
    aim.slowness[0] = norm(load(aim.y, P))
    advance(aim.tracer, aim.y, ray, math.inf, aim.receiver, margin, aim.points[:room])
    aim.tally[0], aim.tally[1] = aim.tally[0] + 1, aim.tally[1] | (ray["state"] == SINGULAR)
    return norm(minus(aim.receiver, load(aim.y, X))) if ray["state"] == ARRIVED else math.inf


@kernel()
def _neighbour(aim: _Aim, direction: Vector, end: Vector, turn: Vector) -> tuple[Vector, Vector]:
    """A small change of direction, and the change of the end that it makes."""
    return turn, minus(load(aim.y, X), end) if _shoot(aim, unit(plus(direction, 1.0, turn)), 0) < math.inf else scaled(
        math.nan, end
    )


@kernel()
def _converge(aim: _Aim, direction: Vector, most_rays: int) -> tuple[Vector, float]:
    """The best direction that damped steps reach from a first one, and its miss.

    Without paraxial quantities it is false position (Julian & Gubbins 1977): planes through the last three rays.
    """
    y, tracer, miss = aim.y, aim.tracer, _shoot(aim, direction, 0)
    paraxial = is_paraxial(tracer)
    older = newer = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    last = aim.tally[0] + most_rays * (1 if paraxial else 2)
    while 20 * tracer.tolerance_km < miss < math.inf and aim.tally[0] < last:
        end, velocity, sideways = load(y, X), load(tracer.work[0], X), across(direction)
        if paraxial:
            slowness = aim.slowness[0]
            older = scaled(1 / slowness, sideways[0]), load(y, PARAXIAL_1)
            newer = scaled(1 / slowness, sideways[1]), load(y, PARAXIAL_2)
        elif not norm(cross(older[0], newer[0])) > 0.1 * norm(older[0]) * norm(newer[0]):
            nudge = min(max(0.1 * miss / norm(minus(aim.receiver, aim.source)), _LEAST_NUDGE), _LARGEST_NUDGE)
            older = _neighbour(aim, direction, end, scaled(nudge, sideways[0]))
            newer = _neighbour(aim, direction, end, scaled(nudge, sideways[1]))
        weights = solve((older[1], newer[1], velocity), minus(aim.receiver, end))
        turn = mix(weights[0], older[0], weights[1], newer[0])
        turn = scaled(min(1.0, _LARGEST_TURN / norm(turn)), turn)
        for _ in range(_MOST_HALVINGS):
            trial = unit(plus(direction, 1.0, turn))
            trial_miss = _shoot(aim, trial, 0)
            if trial_miss < miss or aim.tally[0] >= last:
                break
            turn = scaled(0.4, turn)
        if not trial_miss < miss:
            break
        moved, shifted = minus(direction, trial), minus(end, load(y, X))
        older, newer = (plus(newer[0], 1.0, moved), plus(newer[1], 1.0, shifted)), (moved, shifted)
        direction, miss = trial, trial_miss
    return direction, miss


@kernel(inline=True)
def _declined(aim: _Aim, direction: Vector, angle: float) -> Vector:
    """A direction turned upward by an angle."""
    down = locate(aim.tracer.medium, aim.source).axes[2]
    up = mix(dot(down, direction), direction, -1.0, down)
    return mix(math.cos(angle), direction, math.sin(angle), unit(up) if norm(up) > 1e-9 else across(direction)[0])


@kernel()
def _try(aim: _Aim, direction: Vector, result: Records) -> bool:
    """Converge from a direction, and keep the ray if it is the earliest so far. Returns whether one was found."""
    tracer = aim.tracer
    direction, miss = _converge(aim, direction, wide(_MOST_RAYS))
    if 20 * tracer.tolerance_km < miss < aim.near_enough_km:
        _shoot(aim, direction, 0)  # the last ray shot was not the best
    elif miss > 20 * tracer.tolerance_km:
        if not (result["miss"] <= miss or result["status"] == _OK):
            result["miss"] = miss
            store(result["leaving"], 0, direction)
        return False
    if not arrives_as_named(aim.tracer, aim.receiver, load(aim.y, P)):
        return False
    time = aim.ray[0]["time"] + dot(load(aim.y, P), minus(aim.receiver, load(aim.y, X)))
    if aim.ray[0]["outside"] > 100 * aim.tracer.tolerance_km:
        result["status"] = _OK if result["status"] == _OK else _OUTSIDE
    elif not time >= result["time"]:
        result["time"], result["miss"], result["status"] = time, miss, _OK
        result["error"] = norm(load(aim.y, P)) * (tracer.tolerance_km + miss**2 / tracer.medium.scale_km)
        store(result["leaving"], 0, direction)
    return True


@kernel(allocates=True)
def _climb(aim: _Aim, direction: Vector, changes: Floats, result: Records) -> None:
    for change in changes:
        if _try(aim, _declined(aim, direction, math.radians(change)), result):
            break


@kernel()
def _height_over_receiver(aim: _Aim, direction: Vector) -> float:
    """How far over the receiver a ray passes; NaN if it never gets near."""
    if _shoot(aim, direction, 0) == math.inf:
        return math.nan
    return dot(minus(aim.receiver, load(aim.y, X)), locate(aim.tracer.medium, aim.receiver).axes[2])


@kernel()
def _bisected(aim: _Aim, direction: Vector, way: float) -> Vector:
    """The nearest declination, upward or downward, at which rays change sides of the receiver; NaN for none.

    A ray that grazes an interface or a kink has so narrow a window of take-off that Newton's steps jump over it.
    A ray that is lost counts as passing over, since it was too flat to get through.
    """
    is_under = _height_over_receiver(aim, direction) < 0
    near, far = 0.0, way * _FIRST_BRACKET
    while (_height_over_receiver(aim, _declined(aim, direction, far)) < 0) == is_under:
        near, far = far, 3 * far
        if abs(far) > _WIDEST_BRACKET:
            return scaled(math.nan, direction)
    for _ in range(_BISECTIONS):
        middle = (near + far) / 2
        height = _height_over_receiver(aim, _declined(aim, direction, middle))
        near, far = (middle, far) if (height < 0) == is_under else (near, middle)
        if abs(height) < aim.near_enough_km / 2:
            return _declined(aim, direction, middle)
    return _declined(aim, direction, near if is_under else far)


@kernel()
def _bracket(aim: _Aim, guess: Vector, way: float, result: Records) -> None:
    """Bisect the declination and correct the azimuth in turn, until Newton's method can take over."""
    down = locate(aim.tracer.medium, aim.source).axes[2]
    sideways, distance = unit(cross(down, guess)), norm(minus(aim.receiver, aim.source))
    per_radian, turned, last_aside = distance, 0.0, math.nan
    for _ in range(_BRACKETS if norm(cross(down, guess)) > 0 else 0):
        direction = _bisected(aim, guess, way)
        direction = guess if math.isnan(direction[0]) else direction
        if _shoot(aim, direction, 0) == math.inf:
            return
        aside = dot(minus(aim.receiver, load(aim.y, X)), sideways)
        if _try(aim, direction, result):
            return
        if (last_aside - aside) * turned > 0:
            per_radian = max((last_aside - aside) / turned, 0.1 * distance)
        turned, last_aside = aside / per_radian, aside
        guess = unit(plus(guess, turned, sideways))


@kernel(allocates=True)
def _scan(aim: _Aim, result: Records) -> None:
    """The last resort: start from each dip of the miss over a fan in the vertical plane."""
    towards, misses = unit(minus(aim.receiver, aim.source)), np.empty(_FAN)
    for index in range(_FAN):
        misses[index] = _shoot(aim, _declined(aim, towards, math.pi * (index / _FAN - 0.5)), 0)
    for index in range(1, _FAN - 1):
        if misses[index] < misses[index - 1] and misses[index] <= misses[index + 1]:
            _try(aim, _declined(aim, towards, math.pi * (index / _FAN - 0.5)), result)


@kernel(allocates=True)
def converge_all(tracer: Tracer, ends: Floats, directions: Floats, tallies: Integers) -> None:
    """Replace each direction by that of the ray which damped steps reach from it, or by NaN."""
    scratch = np.empty(STATE_SIZE), np.empty(1, RAY), np.empty((0, 5)), np.empty(1)
    for index in range(len(directions)):
        aim = _Aim(tracer, load(ends[index], 0), load(ends[index], 3), 0.0, *scratch, tallies[index])
        direction, miss = _converge(aim, load(directions[index]), wide(_FIRST_RAYS))
        store(directions[index], 0, scaled(1.0 if miss <= 20 * tracer.tolerance_km else math.nan, direction))


@kernel(allocates=True)
def shoot_all(
    tracer: Tracer, final: Tracer, ends: Floats, starts: Integers, guesses: Floats, room: int, results: Records
) -> Floats:
    """For each pair, the earliest ray from its guesses at the direction. `final` traces the ray that is reported."""
    y, ray, points, tally = np.empty(STATE_SIZE), np.empty(1, RAY), np.empty((room, 5)), np.zeros(2, np.int64)
    kept, used, slowness = np.empty((0, 5)), 0, np.empty(1)
    # The time to the receiver is extrapolated along the front, with an error of about miss² / spacing in km.
    near_enough_km = math.sqrt(20 * tracer.tolerance_km * tracer.medium.scale_km)
    for pair in range(len(results)):
        source, receiver, result = load(ends[pair], 0), load(ends[pair], 3), results[pair]
        aim, result["status"], tally[0], tally[1] = (
            _Aim(tracer, source, receiver, near_enough_km, y, ray, points, slowness, tally),
            _FAILED,
            0,
            0,
        )
        for guess in guesses[starts[pair] : starts[pair + 1]]:
            _climb(aim, load(guess), _NUDGES, result)
        for guess in guesses[starts[pair] : starts[pair + 1]]:
            for way in (1.0, -1.0):
                if result["status"] == _FAILED:
                    _bracket(aim, load(guess), way, result)
        if result["status"] == _FAILED:
            _climb(aim, load(guesses[starts[pair]]), _CLIMBS, result)
        if result["status"] == _FAILED:
            _scan(aim, result)
        if result["status"] == _FAILED and result["miss"] < _LAST_RESORT * near_enough_km:
            lenient = _Aim(tracer, source, receiver, _LAST_RESORT * near_enough_km, y, ray, points, slowness, tally)
            _try(lenient, load(result["leaving"]), result)
        result["iterations"] = tally[0]
        if result["status"] != _OK:
            result["status"] = _SINGULAR if tally[1] else result["status"]
            continue
        direction = load(result["leaving"])  # to the last bit: in a rough model, any other is another ray
        _shoot(_Aim(final, source, receiver, near_enough_km, y, ray, points, slowness, tally), direction, room)
        store(result["leaving"], 0, scaled(slowness[0], direction))
        store(result["arriving"], 0, load(y, P))
        result["length"], result["t_star"], result["spreading"] = y[LENGTH], y[T_STAR], math.sqrt(abs(tube(y)))
        result["points"] = count = wide(ray[0]["points"])
        if count:
            store(points[count - 1], 0, receiver)
            points[count - 1, 3] = result["time"]
        kept, used = append_points(kept, used, points[:count]), used + count
    return kept[:used]
