"""One event's normal equations of least squares, with each row in the lanes of a vector, and their solution."""

from typing import NamedTuple

import numpy as np

from raypipe.location.region import DOWN, EAST, NORTH, TIME
from raypipe.numerics.kernel import Floats, Integers, kernel
from raypipe.numerics.lanes import Lanes, four_lanes, in_all_lanes, lane, store_lanes
from raypipe.numerics.vectors import Vector, load

UNKNOWNS = 4
# This part of the mean curvature is added to each, so that a direction which the picks do not see is left alone.
_LEAST_DAMPING = 1e-10

Step = tuple[float, float, float, float]


class Normal(NamedTuple):
    """The rows of GᵀWG, and GᵀWr."""

    east: Lanes
    north: Lanes
    down: Lanes
    time: Lanes
    pull: Lanes


class Bounds(NamedTuple):
    """How far an event may step."""

    damping: float  # Marquardt's, of the epicentre
    least_down: float
    most_down: float
    is_planar: bool


@kernel(inline=True)
def no_picks() -> Normal:
    zeros = in_all_lanes(0.0)
    return Normal(zeros, zeros, zeros, zeros, zeros)


@kernel(inline=True)
def with_pick(sums: Normal, slopes: Vector, clock: float, residual: float, weight: float) -> Normal:
    """`clock` is the derivative with the origin time: 1 for an arrival time, and 0 for any other datum."""
    east, north, down = slopes
    row = weight * four_lanes(east, north, down, clock)
    return Normal(
        sums.east + east * row,
        sums.north + north * row,
        sums.down + down * row,
        sums.time + clock * row,
        sums.pull + residual * row,
    )


@kernel(inline=True)
def change_by(slopes: Floats, clock: float, step: Step) -> float:
    """What a step adds to a pick's time."""
    return slopes[EAST] * step[EAST] + slopes[NORTH] * step[NORTH] + slopes[DOWN] * step[DOWN] + clock * step[TIME]


@kernel(inline=True)
def _eliminated(sums: Normal, pivot: Lanes, unknown: int) -> Normal:
    """One step of Gauss's method. `pivot` is the unknown's row, scaled to have 1 on the diagonal."""
    return Normal(
        sums.east - lane(sums.east, unknown) * pivot,
        sums.north - lane(sums.north, unknown) * pivot,
        sums.down - lane(sums.down, unknown) * pivot,
        sums.time - lane(sums.time, unknown) * pivot,
        sums.pull - lane(sums.pull, unknown) * pivot,
    )


@kernel(inline=True)
def best_step(sums: Normal, bounds: Bounds) -> Step:
    """Depth is found last of all, so it can be cut to its range and the rest still be the best for it."""
    total = lane(sums.time, TIME) or lane(sums.east, EAST) + lane(sums.down, DOWN)  # if no datum tells the time
    by_time, time = sums.time / total, lane(sums.pull, TIME) / total
    sums = _eliminated(sums, by_time, TIME)

    curvature = (lane(sums.east, EAST) + lane(sums.north, NORTH)) / 2 + _LEAST_DAMPING * total
    spring = (bounds.damping + _LEAST_DAMPING) * curvature
    diagonal = lane(sums.east, EAST) + spring
    by_east, east = sums.east / diagonal, lane(sums.pull, EAST) / diagonal
    sums = _eliminated(sums, by_east, EAST)

    inverse = 0.0 if bounds.is_planar else 1 / (lane(sums.north, NORTH) + spring)
    by_north, north = sums.north * inverse, lane(sums.pull, NORTH) * inverse
    sums = _eliminated(sums, by_north, NORTH)

    down = lane(sums.pull, DOWN) / (lane(sums.down, DOWN) + _LEAST_DAMPING * curvature)
    down = min(max(down, bounds.least_down), bounds.most_down)
    north -= lane(by_north, DOWN) * down
    east -= lane(by_east, DOWN) * down + lane(by_east, NORTH) * north
    time -= lane(by_time, DOWN) * down + lane(by_time, NORTH) * north + lane(by_time, EAST) * east
    return east, north, down, time


@kernel(allocates=True)
def normal_equations(edges: Integers, derivatives: Floats, clock: Floats, residual: Floats, weights: Floats) -> Floats:
    """Each event's `Normal`, over (event, its rows, unknown). Event n has the picks between two `edges`."""
    sums = np.empty((len(edges) - 1, UNKNOWNS + 1, UNKNOWNS))
    for event in range(len(sums)):
        normal = no_picks()
        for pick in range(edges[event], edges[event + 1]):
            normal = with_pick(normal, load(derivatives[pick]), clock[pick], residual[pick], weights[pick])
        for row in range(len(normal)):
            store_lanes(sums[event], row * UNKNOWNS, normal[row])
    return sums
