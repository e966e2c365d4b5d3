"""Rays from a traveltime field, by steepest descent."""

import math

import numpy as np

from raypipe.models.gridded.grid import CARTESIAN, DEPTH, SHELL
from raypipe.models.gridded.medium import (
    RIM,
    Located,
    Medium,
    Place,
    below,
    depth_of,
    kept_inside,
    located,
    onto,
    position_of,
)
from raypipe.numerics.hermite import interval_of
from raypipe.numerics.kernel import Floats, Integers, Records, kernel
from raypipe.numerics.vectors import Vector, add_scaled, dot, load, minus, norm, scaled, store, unit
from raypipe.solvers.shared.paths import POINT, Paths
from raypipe.solvers.sweeps.fields.interpolant import Arrival, Interpolant, arrival_at, has_holes, reach_at, time_at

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
# Room for the points of the first rays, and for the others as a multiple of what those suggest; and the most that one
# ray may have.
_FIRST_ROOM, _SPARE_ROOM, _MOST_POINTS = 20_000, 1.2, 10_000_000


@kernel()
def _earliest_node_near(interpolant: Interpolant, point: Located, here: Arrival) -> tuple[Located, Arrival]:
    """The earliest node in the smallest neighbourhood that has one earlier than a point; or else the point itself."""
    medium, axes, at = interpolant.medium, interpolant.nodes, point.place.at
    cell = interval_of(axes[0], at[0]), interval_of(axes[1], at[1]), interval_of(axes[2], at[2])
    wraps, columns = medium.geometry != CARTESIAN and medium.high[1] == math.inf, len(axes[1])
    best = here
    for reach in range(_NODE_REACH):
        for i in range(max(cell[0] - reach, 0), min(cell[0] + reach + 2, len(axes[0]))):
            for column in range(cell[1] - reach, cell[1] + reach + 2):
                j = column % columns if wraps else min(max(column, 0), columns - 1)
                for k in range(max(cell[2] - reach, 0), min(cell[2] + reach + 2, len(axes[2]))):
                    node = located(medium, position_of(medium, (axes[0][i], axes[1][j], axes[2][k])))
                    there = arrival_at(interpolant, node)
                    if there.time < best.time - 1e-9:
                        point, best = node, there
        if best.time < here.time:
            break
    return point, best


@kernel(inline=True)
def _step_km(medium: Medium, place: Place, here: Arrival, heading: Vector) -> float:
    """A step that crosses at most half a cell along each axis."""
    units_per_km = 1.0, 1.0, 1.0
    if medium.geometry != CARTESIAN:
        per_km = 180 / math.pi / place.radius
        units_per_km = per_km, per_km / max(place.cosine, _NARROWEST_PARALLEL), 1.0
    cells_per_km = 0.0
    for axis in range(3):
        share = max(abs(dot(heading, place.axes[axis])), _LEAST_COSINE)
        cells_per_km = max(cells_per_km, share * units_per_km[axis] * here.cell[axis].per_unit)
    return max(1 / cells_per_km, _NARROWEST_CELL * medium.scale_km) / 2


@kernel()
def _brought_inside(medium: Medium, x: Vector) -> Located:
    return located(medium, kept_inside(medium, x))


@kernel(inline=True)
def _at_depth(medium: Medium, point: Located, depth: float) -> Located:
    """The point at a depth over or under another, or the nearest to that in the grid."""
    (x, (at, axes, radius, cosine, sine)), low, high = point, medium.low, medium.high
    depth = 0.0 if medium.geometry == SHELL else min(max(depth, low[DEPTH]), high[DEPTH])
    if medium.geometry == CARTESIAN:
        x = x[0], x[1], depth
    else:
        x, radius = scaled(depth - medium.radius, axes[DEPTH]), medium.radius - depth
    if not (low[0] <= at[0] <= high[0] and low[1] <= at[1] <= high[1]):
        return _brought_inside(medium, x)
    return Located(x, Place((at[0], at[1], depth), axes, radius, cosine, sine))


@kernel(inline=True)
def _step_back(
    interpolant: Interpolant, point: Located, here: Arrival, heading: Vector, step: float
) -> tuple[Located, Arrival]:
    """The midpoint rule, but no step crosses a level of nodes: at an interface the gradient jumps there.

    A step that would cross ends just beyond the level. If the ray would come straight back, it runs along the level.
    """
    medium, levels, (x, place) = interpolant.medium, interpolant.axes[DEPTH], point
    sinking, over, top, bottom, reach = -dot(heading, place.axes[DEPTH]), math.nan, -math.inf, math.inf, step
    if len(levels) > 2:
        upper, lower = levels[here.cell[DEPTH].first], levels[here.cell[DEPTH].first + 1]
        margin = _LEVEL_MARGIN * (lower - upper)
        top, bottom, over = upper + margin / 2, lower - margin / 2, lower + margin if sinking > 0 else upper - margin
        reach = min(step, abs(over - place.at[DEPTH]) / max(abs(sinking), 1e-12))
    middle = located(medium, add_scaled(x, -reach / 2, heading))
    onward = time_at(interpolant, _at_depth(medium, middle, min(max(middle.place.at[DEPTH], top), bottom))).slowness
    ahead = located(medium, add_scaled(x, -reach, unit(onward)))
    stays = reach == step and top <= ahead.place.at[DEPTH] <= bottom
    end = _at_depth(medium, ahead, ahead.place.at[DEPTH] if stays else over)
    there = time_at(interpolant, end)
    if stays:
        return end, there
    rebound, is_in_grid = dot(unit(there.slowness), place.axes[DEPTH]), medium.low[DEPTH] < over < medium.high[DEPTH]
    if rebound * sinking > 0 and abs(rebound) > abs(sinking) and is_in_grid:
        end = _at_depth(medium, located(medium, add_scaled(x, -step, heading)), bottom if sinking > 0 else top)
    elif not is_in_grid and reach < step / 2:
        end = _brought_inside(medium, add_scaled(x, -step, heading))
    elif reach < step:
        return end, there
    else:
        end = _at_depth(medium, ahead, ahead.place.at[DEPTH])
    return end, arrival_at(interpolant, end)


@kernel()
def _along_rim(interpolant: Interpolant, point: Located, ahead: Located) -> Located:
    """A step that leads into a hole, turned to slide along its rim."""
    reached, outward = reach_at(interpolant, ahead)
    deficit = min(RIM, reach_at(interpolant, point)[0]) - reached
    if deficit <= 0 or norm(outward) == 0:
        return ahead
    slide = min(deficit / norm(outward), norm(minus(ahead.x, point.x)))
    return _brought_inside(interpolant.medium, add_scaled(ahead.x, slide, unit(outward)))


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
    point, count = located(medium, start), 0
    x, here = start, arrival_at(interpolant, point)
    source_is_above = interpolant.factored and depth_of(medium, interpolant.source) < medium.low[DEPTH] - 1e-6
    while count < len(points) - 1 and not math.isnan(here.time):
        x, heading = point.x, unit(here.slowness)
        store(points[count]["position"], 0, x)
        points[count]["time"] = here.time
        count += 1
        step = _step_km(medium, point.place, here, heading)
        if interpolant.factored and norm(minus(x, interpolant.source)) < 2 * step:
            break
        if source_is_above and depth_of(medium, add_scaled(x, -step, heading)) < medium.low[DEPTH]:
            break
        if side:
            depth, normal, _ = below(model, surface, x)
            closing = side * dot(normal, heading)
            if side * depth <= max(step * closing, 1e-9):
                x = add_scaled(x, -side * depth / closing, heading) if closing > _LEAST_COSINE else x
                break
        ahead, there = _step_back(interpolant, point, here, heading, step)
        if has_holes(interpolant) and not side:
            ahead = _along_rim(interpolant, point, ahead)
            there = arrival_at(interpolant, ahead)
        if not there.time < here.time - _SUFFICIENT_DECREASE * norm(minus(ahead.x, x)) * norm(here.slowness):
            ahead, there = _earliest_node_near(interpolant, point, here)
            if there.time == here.time:
                break
        point, here = ahead, there
    if count and (interpolant.factored or side):
        end = kept_inside(medium, onto(model, surface, x)) if side else interpolant.source
        left = here.time - norm(minus(end, load(points[count - 1]["position"]))) * norm(here.slowness)
        store(points[count]["position"], 0, end)
        points[count]["time"] = max(left, 0.0) if side else 0.0
        count += 1
    return count


def descend_all(interpolant: Interpolant, starts: Floats, model: Medium, surface: int, side: int) -> Paths:
    """The rays from some positions, each from its start backward. Their `leg` and `wave` are left to the caller."""
    counts, points = np.zeros(len(starts), np.int64), np.empty(_FIRST_ROOM, POINT)
    done = used = 0
    while True:
        done, used = _descend_from(interpolant, starts, model, surface, side, done, counts, points, used)
        if done == len(starts):
            return Paths(counts, points[:used])
        room = max(int(_SPARE_ROOM * used * len(starts) / max(done, 1)), 2 * len(points))
        points, earlier = np.empty(room, POINT), points
        points[:used] = earlier[:used]


@kernel()
def _descend_from(
    interpolant: Interpolant,
    starts: Floats,
    model: Medium,
    surface: int,
    side: int,
    first: int,
    counts: Integers,
    points: Records,
    used: int,
) -> tuple[int, int]:
    """Go on from one of the rays until the room runs out. Returns how many are done, and their points' number."""
    for row in range(first, len(starts)):
        counts[row] = descend(interpolant, load(starts[row]), model, surface, side, points[used:])
        if used + counts[row] >= len(points) - 1 and counts[row] <= _MOST_POINTS:
            return row, used
        used += counts[row]
    return len(starts), used
