"""Taking a ray through a trilinear model, whose gradient jumps at the faces of its cells.

A step that spans a face has lost its order, and no error control makes up for that. So steps close in on each face,
and a very short one crosses it. The jump is a sheet of second derivative, which the paraxial rays must be given.
"""

import math

from raypipe.models.gridded.grid import CARTESIAN, DEPTH
from raypipe.models.gridded.medium import Medium, Place, locate, velocity
from raypipe.models.gridded.spline import cell_faces
from raypipe.numerics.kernel import Floats, kernel
from raypipe.numerics.vectors import Vector, add_scaled, dot, load, minus, mix, norm, store
from raypipe.solvers.shared.initial_value.equations import P, Tracer, X, paraxial_rays

# A face this near along the ray is crossed by the next step, which ends this far beyond it.
_CROSSING_KM, _BEYOND_KM = 1e-4, 1e-7
# A ray that meets a face at a smaller angle than this, in radians, runs in it.
_IN_FACE = 1e-6
# A step that aims at a face stops short by between these fractions of itself, for the ray is not quite a parabola.
_LEAST_SHORTFALL, _MOST_SHORTFALL = 1e-3, 0.2


@kernel(inline=True)
def _km_per_unit(medium: Medium, place: Place, axis: int) -> float:
    if medium.geometry == CARTESIAN or axis == 2:
        return 1.0
    return math.radians(place.radius) * (place.cosine if axis == 1 else 1.0)


@kernel(inline=True)
def _time_to_cover(distance: float, rate: float, acceleration: float) -> float:
    """The first time at which rate·t + acceleration·t²/2 reaches a distance; infinite if it never does."""
    root = math.sqrt(rate**2 + 2 * acceleration * distance)
    if rate > 0 and root >= 0:
        return 2 * distance / (rate + root)
    return (root - rate) / acceleration if acceleration > 0 and distance < math.inf else math.inf


@kernel()
def longest_step(tracer: Tracer, layer: int, wave: int, y: Floats, rates: Floats) -> float:
    """The time to just short of the next face, or just beyond it if it is at hand."""
    medium, place = tracer.medium, locate(tracer.medium, load(y, X))
    ray_velocity, dp_dt = load(rates, X), load(rates, P)
    v = norm(ray_velocity)
    acceleration = mix(v * v, dp_dt, -2 * dot(dp_dt, ray_velocity), ray_velocity)
    if medium.geometry != CARTESIAN:  # a level surface curves away under a straight ray
        acceleration = add_scaled(
            acceleration, (dot(ray_velocity, place.axes[DEPTH]) ** 2 - v * v) / place.radius, place.axes[DEPTH]
        )
    soonest = math.inf
    for axis in range(medium.first_kinked, 3):
        faces = cell_faces(medium.splines, layer * medium.fields + wave, axis, place.at[axis])
        for side in range(2):
            way = 2 * side - 1
            distance = way * (faces[side] - place.at[axis]) * _km_per_unit(medium, place, axis)
            rate, normal_acceleration = (
                way * dot(ray_velocity, place.axes[axis]),
                way * dot(acceleration, place.axes[axis]),
            )
            if distance < math.inf and (distance > _BEYOND_KM or abs(rate) > _IN_FACE * v):
                soonest = min(soonest, _time_to_cover(distance + _BEYOND_KM, rate, normal_acceleration))
    if not _CROSSING_KM < soonest * v < math.inf:
        return soonest
    turn = soonest * v * norm(dp_dt)  # in radians; the parabola has an error of about its square
    return soonest * (1 - min(turn**2 + _LEAST_SHORTFALL, _MOST_SHORTFALL))


@kernel()
def is_on_ridge(medium: Medium, layer: int, wave: int, x: Vector, near_km: float) -> bool:
    """Whether a position is near a face from which velocity falls away on both sides."""
    place = locate(medium, x)
    for axis in range(medium.first_kinked, 3):
        faces, normal = cell_faces(medium.splines, layer * medium.fields + wave, axis, place.at[axis]), place.axes[axis]
        if min(place.at[axis] - faces[0], faces[1] - place.at[axis]) * _km_per_unit(medium, place, axis) < near_km:
            before = dot(velocity(medium, layer, wave, add_scaled(x, -2 * near_km, normal)).gradient, normal)
            after = dot(velocity(medium, layer, wave, add_scaled(x, 2 * near_km, normal)).gradient, normal)
            if before > 0 > after:
                return True
    return False


@kernel()
def kink_between(medium: Medium, layer: int, wave: int, axis: int, start: Vector, end: Vector) -> tuple[float, Vector]:
    """Of a face across an axis between two near positions: the jump in the slowness's gradient, and its normal.

    The jump is NaN if there is no face between them.
    """
    before, after = locate(medium, start), locate(medium, end)
    faces, normal = cell_faces(medium.splines, layer * medium.fields + wave, axis, before.at[axis]), after.axes[axis]
    if faces[0] <= after.at[axis] <= faces[1]:
        return math.nan, normal
    face = faces[0] if after.at[axis] < faces[0] else faces[1]
    on_face = add_scaled(end, (face - after.at[axis]) * _km_per_unit(medium, after, axis), normal)
    v, beyond, _ = velocity(medium, layer, wave, add_scaled(on_face, _CROSSING_KM, normal))
    behind = velocity(medium, layer, wave, add_scaled(on_face, -_CROSSING_KM, normal)).gradient
    return -dot(minus(beyond, behind), normal) / v**2, normal


@kernel()
def missed_by_midpoint(medium: Medium, layer: int, wave: int, start: Vector, end: Vector) -> float:
    """The time along a straight segment, less its length times the slowness at its middle, that its kinks make."""
    before, after, excess = locate(medium, start).at, locate(medium, end).at, 0.0
    for axis in range(medium.first_kinked, 3):
        faces = cell_faces(medium.splines, layer * medium.fields + wave, axis, before[axis])
        if faces[0] <= after[axis] <= faces[1]:
            continue
        jump, normal = kink_between(medium, layer, wave, axis, start, end)
        part = (faces[int(after[axis] > faces[1])] - before[axis]) / (after[axis] - before[axis])
        chord = minus(end, start)
        excess += jump * abs(dot(chord, normal)) * norm(chord) * min(part, 1 - part) ** 2 / 2
    return excess


@kernel()
def pass_kinks(tracer: Tracer, layer: int, wave: int, y: Floats, ahead: Floats) -> bool:
    """Bend the paraxial rays of the state `ahead` at any face between it and y. Returns whether there was one."""
    medium, slowness = tracer.medium, load(ahead, P)
    passed = False
    for axis in range(medium.first_kinked, 3):
        jump, normal = kink_between(medium, layer, wave, axis, load(y, X), load(ahead, X))
        cosine = abs(dot(slowness, normal)) / norm(slowness)
        passed |= not math.isnan(jump)
        if math.isnan(jump) or not cosine > _IN_FACE:
            continue
        for at in paraxial_rays(tracer):
            # The neighbouring ray has gone this much further on the face's far side.
            further = dot(load(ahead, at), normal) / cosine
            store(ahead, at + P, add_scaled(load(ahead, at + P), jump * further, normal))
    return passed
