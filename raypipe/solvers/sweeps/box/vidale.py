"""Vidale's finite differences on an expanding box."""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from raypipe.numerics.kernel import Floats, kernel
from raypipe.numerics.vectors import Vector, mix
from raypipe.solvers.sweeps.box.faces import (
    Box,
    Face,
    Indices,
    expanding,
    factor,
    is_in_first_box,
    node_at,
    offset_of,
    shifted,
    time_at,
)

# A node whose time changes by this fraction of itself reactivates its neighbours.
_CHANGE_TOLERANCE = 1e-9
# At first a time may rise again, since a cell whose corners are not all corrected yet can give too early a one. That
# ripple takes about a pass for each node along the axes to die away. Then times only fall, for so many passes at most.
_LAST_PASSES = 400


def vidale(box: Box, post_sweep: bool) -> None:
    """Solve the eikonal equation on an expanding box (Vidale 1988, 1990), with post-sweeping (Hole & Zelt 1995).

    The equation is differenced at the centre of the cell that a node shares with its earlier neighbours. In 2-D, with s
    the cell's mean slowness, this is the review's equation 59:

        (T₀₀ + T₀₁ − T₁₀ − T₁₁)²/δx² + (T₀₀ + T₁₀ − T₀₁ − T₁₁)²/δz² = 4s².

    Along an axis with no earlier neighbour the cell has no width, and the derivative is that at its earliest corner.
    The nodes of a face are solved in the order of the times behind them.

    Args:
        box: The grid, its slownesses and the times of the first box. `box.tau` is filled in place.
        post_sweep: Whether to follow with Gauss-Seidel passes. Without them the scheme overestimates times where the
            first-arrival ray leaves the box and re-enters it.
    """
    for face in expanding(box):
        _advance(box, face)
    active, free = np.full(len(box.tau), post_sweep), sum(map(len, box.offsets))
    ways = itertools.product(*[(1, -1) if len(offsets) > 1 else (1,) for offsets in box.offsets])
    for number, (i, j, k) in zip(range(free + _LAST_PASSES), itertools.cycle(ways)):
        if not active.any():
            break
        _pass(box, (i, j, k), active, number < free)


@kernel(inline=True)
def _earlier_side(box: Box, at: Indices, axis: int) -> tuple[int, float]:
    """−1 or 1, or 0 if neither neighbour has a time; and that time."""
    before, after = time_at(box, at, axis, -1), time_at(box, at, axis, 1)
    if min(before, after) == math.inf:
        return 0, math.inf
    return (-1, before) if before <= after else (1, after)


@kernel(inline=True)
def _transverse_derivative(box: Box, at: Indices, axis: int, d: float, d_gradient: float) -> float:
    """The upwind derivative of time at a node that has one."""
    own, size = box.tau[node_at(box, at)], 0.0
    for way in (-1, 1):
        other = shifted(at, axis, way)
        if 0 <= other[axis] < len(box.offsets[axis]) and box.tau[node_at(box, other)] < math.inf:
            step = box.offsets[axis][other[axis]] - box.offsets[axis][at[axis]]
            size = max(size, -way * (d * (box.tau[node_at(box, other)] - own) / step + own * d_gradient))
    return size


@kernel()
def _solve_cell(box: Box, at: Indices, sides: Indices) -> float:
    """τ from the cell on those sides of a node; NaN if the wave does not come from there."""
    base = at[0] + sides[0], at[1] + sides[1], at[2] + sides[2]
    here, there = offset_of(box, at), offset_of(box, base)
    d, d_gradient = factor(box, mix(0.5, here, 0.5, there))
    corners, total, slowness, rises = 1, 0.0, box.slowness[node_at(box, at)], (0.0, 0.0, 0.0)
    for number in range(1, 8):
        i, j, k = number >> 2, number >> 1 & 1, number & 1
        if (sides[0] or not i) and (sides[1] or not j) and (sides[2] or not k):
            node = node_at(box, (at[0] + i * sides[0], at[1] + j * sides[1], at[2] + k * sides[2]))
            corners, total, slowness = corners + 1, total + box.tau[node], slowness + box.slowness[node]
            rises = mix(1.0, rises, box.tau[node], (1.0 - 2 * i, 1.0 - 2 * j, 1.0 - 2 * k))

    # Each derivative, away from the base, is slope·(τ − the base's τ) + intercept.
    quadratic, linear, constant, least = 0.0, 0.0, -((slowness / corners) ** 2), -math.inf
    base_tau = box.tau[node_at(box, base)]
    for axis in range(3):
        if not sides[axis]:
            constant += _transverse_derivative(box, base, axis, d, d_gradient[axis]) ** 2
            continue
        of_rise, of_sum = 2 * d / abs(here[axis] - there[axis]) / corners, -sides[axis] * d_gradient[axis] / corners
        slope, intercept = of_rise + of_sum, of_rise * (rises[axis] + base_tau) + of_sum * (total + base_tau)
        quadratic, linear, constant = quadratic + slope**2, linear + slope * intercept, constant + intercept**2
        least = max(least, -intercept / slope)
    excess = (math.sqrt(linear**2 - quadratic * constant) - linear) / quadratic
    return base_tau + excess if excess >= least else math.nan


@kernel()
def _tau(box: Box, at: Indices) -> float:
    """τ from the causal cell with the most neighbours, dropping the latest first. A step along an edge bounds it."""
    (first, first_time), (second, second_time) = _earlier_side(box, at, 0), _earlier_side(box, at, 1)
    third, third_time = _earlier_side(box, at, 2)
    sides, times, d = (first, second, third), (first_time, second_time, third_time), factor(box, offset_of(box, at))[0]
    bound = math.inf
    for axis in range(3):
        other = shifted(at, axis, sides[axis])
        step = abs(box.offsets[axis][other[axis]] - box.offsets[axis][at[axis]])
        bound = min(
            bound, times[axis] + step * (box.slowness[node_at(box, at)] + box.slowness[node_at(box, other)]) / 2
        )
    while sides[0] or sides[1] or sides[2]:
        latest = _latest(sides, times)
        tau = _solve_cell(box, at, sides)
        if tau * d >= times[latest]:
            return min(tau, bound / d)
        sides = shifted(sides, latest, -sides[latest])
    return bound / d


@kernel(inline=True)
def _latest(sides: Indices, times: Vector) -> int:
    latest = -1
    for axis in range(3):
        if sides[axis] and (latest < 0 or times[axis] > times[latest]):
            latest = axis
    return latest


@kernel(allocates=True)
def _advance(box: Box, face: Face) -> None:
    low, high = face.low, face.high
    count = (high[0] - low[0] + 1) * (high[1] - low[1] + 1) * (high[2] - low[2] + 1)
    places, behind, row = np.empty((count, 3), np.int64), np.empty(count), 0
    for i in range(low[0], high[0] + 1):
        for j in range(low[1], high[1] + 1):
            for k in range(low[2], high[2] + 1):
                places[row, 0], places[row, 1], places[row, 2] = i, j, k
                behind[row] = time_at(box, (i, j, k), face.axis, -face.way)
                row += 1
    for row in np.argsort(behind):
        at = places[row, 0], places[row, 1], places[row, 2]
        box.tau[node_at(box, at)] = _tau(box, at)


@kernel(inline=True)
def _nth(offsets: Floats, way: int, count: int) -> int:
    return count if way > 0 else len(offsets) - 1 - count


@kernel()
def _pass(box: Box, ways: Indices, active: NDArray[np.bool_], may_rise: bool) -> None:
    """Through the whole grid in one of its orders, as in Gauss and Seidel's method."""
    x, y, z = box.offsets
    for rows in range(len(x)):
        for columns in range(len(y)):
            for levels in range(len(z)):
                i, j, k = _nth(x, ways[0], rows), _nth(y, ways[1], columns), _nth(z, ways[2], levels)
                node = node_at(box, (i, j, k))
                if active[node] and not is_in_first_box(box, (i, j, k)):
                    tau, before = _tau(box, (i, j, k)), box.tau[node]
                    if before - tau > _CHANGE_TOLERANCE * tau or (may_rise and tau - before > _CHANGE_TOLERANCE * tau):
                        box.tau[node] = tau
                        _activate_neighbours(box, (i, j, k), active)
                active[node] = False


@kernel(inline=True)
def _activate_neighbours(box: Box, at: Indices, active: NDArray[np.bool_]) -> None:
    """All the nodes that share a cell with one."""
    for i in range(max(at[0] - 1, 0), min(at[0] + 2, len(box.offsets[0]))):
        for j in range(max(at[1] - 1, 0), min(at[1] + 2, len(box.offsets[1]))):
            for k in range(max(at[2] - 1, 0), min(at[2] + 2, len(box.offsets[2]))):
                active[node_at(box, (i, j, k))] = True
