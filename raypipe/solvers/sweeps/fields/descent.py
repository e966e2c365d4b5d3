"""Rays from a traveltime field, by steepest descent."""

import math

import numpy as np

from raypipe.models.gridded.grid import CARTESIAN, DEPTH
from raypipe.models.gridded.medium import RIM, Medium, below, in_space, kept_inside, locate, onto, position_of
from raypipe.models.gridded.spline import evaluate
from raypipe.numerics.hermite import interval_of
from raypipe.numerics.kernel import Floats, Integers, Records, kernel
from raypipe.numerics.vectors import Vector, add_scaled, dot, load, minus, norm, store, unit
from raypipe.solvers.shared.paths import POINT
from raypipe.solvers.sweeps.fields.field import REACHED, Interpolant, time_at

# A ray that runs along a row of flat cells may leave it, so its step is at most this many times too long for the row.
_LEAST_COSINE = 1 / 6
# A ray that stops at a level of nodes stops this fraction of a cell to one side of it.
_LEVEL_MARGIN = 1e-4
# Steps near a pole are those of a parallel this much shorter than the equator.
_NARROWEST_PARALLEL = 0.2
# No cell counts as narrower than this fraction of the grid's fine spacing, or a sliver would take endless steps.
_NARROWEST_CELL = 0.1
# A step fails if it reduces the time by less than this fraction of the decrease that the gradient predicts. The ray
# then goes to the earliest node within so many cells.
_SUFFICIENT_DECREASE, _NODE_REACH = 0.2, 4
# Room for the points of the first rays, which is doubled as needed; and the most that one ray may have.
_FIRST_ROOM, _MOST_POINTS = 20_000, 10_000_000


@kernel()
def _earliest_node_near(interpolant: Interpolant, x: Vector, before: float) -> tuple[Vector, float]:
    """The earliest node in the smallest neighbourhood that has one earlier than a time."""
    medium, axes, shape = interpolant.medium, interpolant.axes, interpolant.times.shape
    at = locate(medium, x).at
    cell = interval_of(axes[0], at[0]), interval_of(axes[1], at[1]), interval_of(axes[2], at[2])
    wraps = medium.geometry != CARTESIAN and medium.high[1] == math.inf
    best, time = x, before
    for reach in range(_NODE_REACH):
        for i in range(max(cell[0] - reach, 0), min(cell[0] + reach + 2, shape[0])):
            for column in range(cell[1] - reach, cell[1] + reach + 2):
                j = column % shape[1] if wraps else min(max(column, 0), shape[1] - 1)
                for k in range(max(cell[2] - reach, 0), min(cell[2] + reach + 2, shape[2])):
                    if interpolant.times[i, j, k] < time - 1e-9:
                        best = position_of(medium, (axes[0][i], axes[1][j], axes[2][k]))
                        time = interpolant.times[i, j, k]
        if time < before:
            break
    return best, time


@kernel()
def _step_km(interpolant: Interpolant, x: Vector, heading: Vector) -> float:
    """A step that crosses at most half a cell along each axis."""
    place, step = locate(interpolant.medium, x), math.inf
    per_degree = place.radius * math.pi / 180
    km_per_unit = (per_degree, per_degree * max(place.cosine, _NARROWEST_PARALLEL), 1.0)
    for axis in range(3):
        nodes = interpolant.axes[axis]
        if len(nodes) > 1:
            cell = interval_of(nodes, place.at[axis])
            width = (nodes[cell + 1] - nodes[cell]) * (
                1.0 if interpolant.medium.geometry == CARTESIAN else km_per_unit[axis]
            )
            step = min(step, width / max(abs(dot(heading, place.axes[axis])), _LEAST_COSINE))
    return max(step, _NARROWEST_CELL * interpolant.medium.scale_km) / 2


@kernel()
def _step_back(interpolant: Interpolant, x: Vector, heading: Vector, step: float) -> Vector:
    """The midpoint rule, but no step crosses a level of nodes: at an interface the gradient jumps there.

    A step that would cross ends just beyond the level. If the ray would come straight back, it runs along the level.
    """
    medium, levels = interpolant.medium, interpolant.axes[DEPTH]
    place = locate(medium, x)
    cell = interval_of(levels, place.at[DEPTH])
    if len(levels) < 3:
        return kept_inside(
            medium, add_scaled(x, -step, unit(time_at(interpolant, add_scaled(x, -step / 2, heading)).slowness))
        )
    margin = _LEVEL_MARGIN * (levels[cell + 1] - levels[cell])
    top, bottom = levels[cell] + margin / 2, levels[cell + 1] - margin / 2
    sinking = -dot(heading, place.axes[DEPTH])
    room = (levels[cell + 1] - place.at[DEPTH] if sinking > 0 else place.at[DEPTH] - levels[cell]) + margin
    reach = min(step, room / max(abs(sinking), 1e-12))
    middle = locate(medium, add_scaled(x, -reach / 2, heading)).at
    onward = time_at(interpolant, _at_depth(medium, middle, min(max(middle[DEPTH], top), bottom))).slowness
    ahead = locate(medium, add_scaled(x, -reach, unit(onward))).at
    if reach == step and top <= ahead[DEPTH] <= bottom:
        return _at_depth(medium, ahead, ahead[DEPTH])
    over = levels[cell + 1] + margin if sinking > 0 else levels[cell] - margin
    beyond = _at_depth(medium, ahead, over)
    rebound = dot(unit(time_at(interpolant, beyond).slowness), place.axes[DEPTH])
    if rebound * sinking > 0 and abs(rebound) > abs(sinking) and medium.low[DEPTH] < over < medium.high[DEPTH]:
        return _at_depth(medium, locate(medium, add_scaled(x, -step, heading)).at, bottom if sinking > 0 else top)
    if not medium.low[DEPTH] < over < medium.high[DEPTH] and reach < step / 2:
        return kept_inside(medium, add_scaled(x, -step, heading))
    return beyond if reach < step else _at_depth(medium, ahead, ahead[DEPTH])


@kernel(inline=True)
def _at_depth(medium: Medium, at: Vector, depth: float) -> Vector:
    return kept_inside(medium, position_of(medium, (at[0], at[1], depth)))


@kernel()
def _along_rim(interpolant: Interpolant, x: Vector, ahead: Vector) -> Vector:
    """A step that leads into a hole, turned to slide along its rim."""
    medium, place = interpolant.medium, locate(interpolant.medium, ahead)
    reached, outward, _ = in_space(medium, place, evaluate(medium.splines, REACHED, place.at))
    deficit = min(RIM, evaluate(medium.splines, REACHED, locate(medium, x).at).value) - reached
    if deficit <= 0 or norm(outward) == 0:
        return ahead
    return kept_inside(medium, add_scaled(ahead, min(deficit / norm(outward), norm(minus(ahead, x))), unit(outward)))


@kernel()
def descend(interpolant: Interpolant, start: Vector, model: Medium, surface: int, side: int, points: Records) -> int:
    """Trace a ray back to the source by steepest descent: dx/ds = −∇T/|∇T| (the review's equation 5, reversed).

    The steps use the midpoint rule and cross at most half a cell along each axis. Where a step fails to reduce the
    time, as in a narrow slow zone, the ray goes to the earliest node nearby.

    Args:
        interpolant: The traveltime field.
        start: The Cartesian position from which to trace back.
        model: The medium whose surface may end the ray.
        surface: The index of that surface.
        side: The ray ends where it leaves this side of the surface, +1 below or −1 above. With 0 it goes to the source.
        points: Output for the positions and times, filled as far as there is room.

    Returns:
        The number of points.
    """
    medium = interpolant.medium
    x, count = start, 0
    time, gradient = time_at(interpolant, x)
    source_is_above = interpolant.factored and locate(medium, interpolant.source).at[DEPTH] < medium.low[DEPTH] - 1e-6
    while count < len(points) - 1 and not math.isnan(time):
        store(points[count]["position"], 0, x)
        points[count]["time"] = time
        count += 1
        step = _step_km(interpolant, x, unit(gradient))
        if interpolant.factored and norm(minus(x, interpolant.source)) < 2 * step:
            break
        if source_is_above and locate(medium, add_scaled(x, -step, unit(gradient))).at[DEPTH] < medium.low[DEPTH]:
            break
        if side:
            depth, normal, _ = below(model, surface, x)
            closing = side * dot(normal, unit(gradient))
            if side * depth <= max(step * closing, 1e-9):
                x = add_scaled(x, -side * depth / closing, unit(gradient)) if closing > _LEAST_COSINE else x
                break
        ahead = _step_back(interpolant, x, unit(gradient), step)
        if interpolant.has_holes and not side:
            ahead = _along_rim(interpolant, x, ahead)
        next_time, onward = time_at(interpolant, ahead)
        if not next_time < time - _SUFFICIENT_DECREASE * norm(minus(ahead, x)) * norm(gradient):
            ahead, next_time = _earliest_node_near(interpolant, x, time)
            if next_time == time:
                break
            onward = time_at(interpolant, ahead).slowness
        x, time, gradient = ahead, next_time, onward
    if count and (interpolant.factored or side):
        end = kept_inside(medium, onto(model, surface, x)) if side else interpolant.source
        left = time - norm(minus(end, load(points[count - 1]["position"]))) * norm(gradient)
        store(points[count]["position"], 0, end)
        points[count]["time"] = max(left, 0.0) if side else 0.0
        count += 1
    return count


@kernel(allocates=True)
def descend_all(
    interpolant: Interpolant, starts: Floats, model: Medium, surface: int, side: int, counts: Integers
) -> Records:
    """The points of all the rays, each from its start backward."""
    points, used = np.zeros(_FIRST_ROOM, POINT), 0
    for row in range(len(starts)):
        while True:
            counts[row] = descend(interpolant, load(starts[row]), model, surface, side, points[used:])
            if used + counts[row] < len(points) - 1 or counts[row] > _MOST_POINTS:
                break
            points = np.concatenate((points, np.zeros(len(points), POINT)))
        used += counts[row]
    return points[:used]
