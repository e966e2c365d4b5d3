"""Where to start shooting from, when the first guess leads to no ray.

In turn, until one gives a ray: the guesses themselves; a bracket on the declination, for a ray that grazes an
interface; larger changes of declination, to escape a local minimum of the miss (Sambridge & Kennett 1990); and
a fan in the vertical plane.
"""

import math

import numpy as np

from raypipe.models.gridded.grid import DEPTH
from raypipe.models.gridded.medium import locate
from raypipe.numerics.kernel import Floats, Integers, Records, kernel, wide
from raypipe.numerics.vectors import Vector, across, add_scaled, cross, dot, load, minus, mix, norm, scaled, store, unit
from raypipe.results.status import Status
from raypipe.solvers.shared.initial_value.equations import LENGTH, STATE_SIZE, T_STAR, P, Tracer, tube
from raypipe.solvers.shared.initial_value.integrator import MOST_STEPS, RAY, arrives_as_named
from raypipe.solvers.shared.paths import POINT, append_points
from raypipe.solvers.two_point.shooting.iteration import TALLY, Aim, converge, hit_km, shoot, to_receiver

# The rays that one start may cost.
_MOST_RAYS = 25
# Changes of declination, in degrees: to get a ray through an interface that it grazes, and to escape a local minimum.
_GRAZING_OFFSETS = np.array([0.0, -0.003, -0.03])
_ESCAPE_OFFSETS = np.array([-0.2, -1.0, -6.0, 6.0, -12.0, 12.0, -24.0, 24.0])
# A bracket starts at this change of declination, in radians, and grows by this factor up to the widest.
_FIRST_BRACKET, _BRACKET_GROWTH, _WIDEST_BRACKET = 1e-4, 3, 0.03
# It is halved this often, and then the azimuth is corrected, for so many rounds.
_BISECTIONS, _BRACKET_ROUNDS = 24, 4
# A turn of azimuth moves the end by no less than this fraction of what it would for a straight ray.
_LEAST_LEVER = 0.1
# The fan has a ray every degree and a half.
_FAN_RAYS = 120
# A ray has left the model if it went beyond the grid by the error of this many steps.
_OUTSIDE_STEPS = 100
# Failing all else, a ray that misses by this many times too much is given, with its larger error.
_LAST_RESORT = 10
_OK, _FAILED = int(Status.OK), int(Status.NOT_CONVERGED)
_OUTSIDE, _SINGULAR = int(Status.OUTSIDE_MODEL), int(Status.SHEAR_SINGULARITY)


@kernel(inline=True)
def _near_km(tracer: Tracer) -> float:
    """A ray that can be brought no nearer than this is kept.

    Its time is extrapolated along the front to the receiver, with an error of about miss² / spacing in km.
    """
    return math.sqrt(hit_km(tracer) * tracer.medium.scale_km)


@kernel(inline=True)
def _declined(aim: Aim, direction: Vector, angle: float) -> Vector:
    """A direction turned upward by an angle."""
    down = locate(aim.tracer.medium, aim.source).axes[DEPTH]
    up = mix(dot(down, direction), direction, -1.0, down)
    return mix(math.cos(angle), direction, math.sin(angle), unit(up) if norm(up) > 1e-9 else across(direction)[0])


@kernel()
def _try(aim: Aim, direction: Vector, near_km: float, result: Records) -> bool:
    """Converge from a direction, and keep the ray if it is the earliest so far. Returns whether one was found.

    Until there is a ray, the result has the direction and the miss of the nearest.
    """
    tracer = aim.tracer
    direction, miss = converge(aim, direction, wide(_MOST_RAYS))
    if hit_km(tracer) < miss < near_km:
        shoot(aim, direction)  # the last ray shot was not the best
    elif miss > hit_km(tracer):
        if not (result["miss"] <= miss or result["status"] == _OK):
            result["miss"] = miss
            store(result["leaving"], 0, direction)
        return False
    slowness = load(aim.y, P)
    if not arrives_as_named(tracer, aim.receiver, slowness):
        return False
    time = aim.ray["time"] + dot(slowness, to_receiver(aim))
    if aim.ray["outside"] > _OUTSIDE_STEPS * tracer.tolerance_km:
        result["status"] = _OK if result["status"] == _OK else _OUTSIDE
    elif not time >= result["time"]:
        result["status"] = _OK
        result["time"] = time
        result["miss"] = miss
        result["error"] = norm(slowness) * (tracer.tolerance_km + miss**2 / tracer.medium.scale_km)
        store(result["leaving"], 0, direction)
    return True


@kernel(allocates=True)
def _try_offsets(aim: Aim, direction: Vector, changes_deg: Floats, result: Records) -> None:
    for change in changes_deg:
        if _try(aim, _declined(aim, direction, math.radians(change)), _near_km(aim.tracer), result):
            break


@kernel()
def _height_over_receiver(aim: Aim, direction: Vector) -> float:
    """How far over the receiver a ray passes; NaN if it never gets near."""
    if shoot(aim, direction) == math.inf:
        return math.nan
    return dot(to_receiver(aim), locate(aim.tracer.medium, aim.receiver).axes[DEPTH])


@kernel()
def _bisected(aim: Aim, direction: Vector, way: float) -> Vector:
    """The nearest declination, upward or downward, at which rays change sides of the receiver; NaN for none.

    A ray that grazes an interface or a kink has so narrow a window of take-off that Newton's steps jump over it.
    A ray that is lost counts as passing over, since it was too flat to get through.
    """
    is_under = _height_over_receiver(aim, direction) < 0
    near, far = 0.0, way * _FIRST_BRACKET
    while (_height_over_receiver(aim, _declined(aim, direction, far)) < 0) == is_under:
        near, far = far, _BRACKET_GROWTH * far
        if abs(far) > _WIDEST_BRACKET:
            return math.nan, math.nan, math.nan
    for _ in range(_BISECTIONS):
        middle = (near + far) / 2
        height = _height_over_receiver(aim, _declined(aim, direction, middle))
        near, far = (middle, far) if (height < 0) == is_under else (near, middle)
        if abs(height) < _near_km(aim.tracer) / 2:
            return _declined(aim, direction, middle)
    return _declined(aim, direction, near if is_under else far)


@kernel()
def _bracket(aim: Aim, guess: Vector, way: float, result: Records) -> None:
    """Bisect the declination, and correct the azimuth by the secant rule, until Newton's method can take over."""
    level = cross(locate(aim.tracer.medium, aim.source).axes[DEPTH], guess)
    if not norm(level) > 0:  # a vertical ray has no azimuth
        return
    sideways = unit(level)
    km_per_radian = distance = norm(minus(aim.receiver, aim.source))
    turned, last_lateral_miss = 0.0, math.nan
    for _ in range(_BRACKET_ROUNDS):
        direction = _bisected(aim, guess, way)
        direction = guess if math.isnan(direction[0]) else direction
        if shoot(aim, direction) == math.inf:
            return
        lateral_miss = dot(to_receiver(aim), sideways)
        if _try(aim, direction, _near_km(aim.tracer), result):
            return
        if (last_lateral_miss - lateral_miss) * turned > 0:
            km_per_radian = max((last_lateral_miss - lateral_miss) / turned, _LEAST_LEVER * distance)
        turned, last_lateral_miss = lateral_miss / km_per_radian, lateral_miss
        guess = unit(add_scaled(guess, turned, sideways))


@kernel(inline=True)
def _in_fan(aim: Aim, index: int) -> Vector:
    return _declined(aim, unit(minus(aim.receiver, aim.source)), math.pi * (index / _FAN_RAYS - 0.5))


@kernel(allocates=True)
def _scan(aim: Aim, result: Records) -> None:
    """Start from each local minimum of the miss over a fan in the vertical plane."""
    misses = np.empty(_FAN_RAYS)
    for index in range(_FAN_RAYS):
        misses[index] = shoot(aim, _in_fan(aim, index))
    for index in range(1, _FAN_RAYS - 1):
        if misses[index] < misses[index - 1] and misses[index] <= misses[index + 1]:
            _try(aim, _in_fan(aim, index), _near_km(aim.tracer), result)


@kernel(allocates=True)
def _search(aim: Aim, guesses: Floats, result: Records) -> None:
    result["status"] = _FAILED
    for guess in guesses:
        _try_offsets(aim, load(guess), _GRAZING_OFFSETS, result)
    for guess in guesses:
        for way in (1.0, -1.0):
            if result["status"] == _FAILED:
                _bracket(aim, load(guess), way, result)
    if result["status"] == _FAILED:
        _try_offsets(aim, load(guesses[0]), _ESCAPE_OFFSETS, result)
    if result["status"] == _FAILED:
        _scan(aim, result)
    lenient_km = _LAST_RESORT * _near_km(aim.tracer)
    if result["status"] == _FAILED and result["miss"] < lenient_km:
        _try(aim, load(result["leaving"]), lenient_km, result)
    result["iterations"] = aim.tally["rays"]
    if result["status"] != _OK and aim.tally["singular"]:
        result["status"] = _SINGULAR


@kernel()
def _report(aim: Aim, result: Records) -> None:
    """Shoot the ray that was found once more, for its amplitude and its points."""
    direction = load(result["leaving"])  # to the last bit: in a rough model, any other is another ray
    shoot(aim, direction)
    store(result["leaving"], 0, scaled(aim.tally["source_slowness"], direction))
    store(result["arriving"], 0, load(aim.y, P))
    result["length"] = aim.y[LENGTH]
    result["t_star"] = aim.y[T_STAR]
    result["spreading"] = math.sqrt(abs(tube(aim.y)))
    result["points"] = aim.ray["points"]
    if result["points"]:
        end = aim.points[result["points"] - 1]
        store(end["position"], 0, aim.receiver)
        end["time"] = result["time"]


@kernel(allocates=True)
def shoot_all(
    tracer: Tracer,
    final: Tracer,
    sources: Floats,
    receivers: Floats,
    starts: Integers,
    guesses: Floats,
    with_paths: bool,
    results: Records,
) -> Records:
    """For each pair, the earliest ray from its guesses at the direction. `final` traces the ray that is reported."""
    y, rays, tallies = np.empty(STATE_SIZE), np.empty(1, RAY), np.zeros(len(results), TALLY)
    points = np.empty(MOST_STEPS + 1 if with_paths else 0, POINT)
    kept, used = np.empty(0, POINT), 0
    for pair in range(len(results)):
        source, receiver, result = load(sources[pair]), load(receivers[pair]), results[pair]
        aim = Aim(tracer, source, receiver, y, rays[0], points[:0], tallies[pair])
        _search(aim, guesses[starts[pair] : starts[pair + 1]], result)
        if result["status"] == _OK:
            _report(Aim(final, source, receiver, y, rays[0], points, tallies[pair]), result)
            kept = append_points(kept, used, points[: result["points"]])
            used += result["points"]
    return kept[:used]
