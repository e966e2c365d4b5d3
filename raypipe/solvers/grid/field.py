"""A traveltime field between its nodes: times, gradients, and rays traced back down the gradient."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt

from raypipe.hermite import interval_of
from raypipe.kernel import Floats, Integers, kernel
from raypipe.models.gridded.grid import CARTESIAN, SHELL, Grid
from raypipe.models.gridded.medium import Medium, below, in_space, locate, position_of
from raypipe.models.gridded.model import empty_medium, sheet_on
from raypipe.models.gridded.spline import evaluate
from raypipe.vectors import Vector, dot, load, minus, mix, norm, plus, store, unit


class Slope(NamedTuple):
    """A field as kernels take it. Sheet 0 of the medium is τ, and sheet 1 is 1 where the wave gets to."""

    medium: Medium
    source: Vector
    factored: bool
    times: Floats
    axes: tuple[Floats, Floats, Floats]


@dataclass(frozen=True)
class Field:
    """Times on a grid that has no depth twice. With a `source`, they are interpolated in factored form."""

    grid: Grid
    times: Floats
    source: Floats | None

    @cached_property
    def slope(self) -> Slope:
        grid, tau, origin = self.grid, self.times, np.zeros(3)
        if self.source is not None:
            origin = grid.positions(self.source)
            distance = np.linalg.norm(grid.positions(grid.nodes()) - origin, axis=1).reshape(grid.shape)
            tau = np.divide(self.times, distance, out=np.full(grid.shape, np.nan), where=distance > 1e-9)
            for node in np.argwhere(distance <= 1e-9):  # the limit at the source, from the nodes round it
                around = tau[tuple(slice(max(at - 1, 0), at + 2) for at in node)]
                tau[tuple(node)] = np.nanmean(around) if np.isfinite(around).any() else 0.0
        if not (known := np.isfinite(tau)).all():
            nearest = distance_transform_edt(~known, return_distances=False, return_indices=True)
            tau = tau[tuple(nearest)] if known.any() else np.zeros(grid.shape)
        sheets = [sheet_on(grid, grid.axes[2], values, (1, 1, 1)) for values in (tau, 1.0 * known)]
        times = np.require(self.times, float, ["C", "W"])
        return Slope(empty_medium(grid, sheets), tuple(origin.tolist()), self.source is not None, times, grid.axes)  # type: ignore[arg-type]

    def sample(self, coordinates: Floats) -> tuple[Floats, Floats]:
        """Times, and slowness vectors in Cartesian components; NaN where the wave does not get to."""
        values = np.empty((len(coordinates), 4))
        _sample_all(self.slope, self.grid.positions(coordinates), values)
        values[~self.grid.holds(coordinates)] = np.nan
        return values[:, 0], values[:, 1:]


@kernel()
def time_at(slope: Slope, x: Vector) -> tuple[float, Vector]:
    place = locate(slope.medium, x)
    tau, gradient, _ = in_space(slope.medium, place, evaluate(slope.medium.splines, 0, place.at))
    if evaluate(slope.medium.splines, 1, place.at)[0] < 1e-6:
        return math.nan, (math.nan, math.nan, math.nan)
    if slope.factored:
        offset = minus(x, slope.source)
        d = max(norm(offset), 1e-300)
        tau, gradient = tau * d, mix(d, gradient, tau / d, offset)
    if slope.medium.geometry == SHELL:
        gradient = plus(gradient, -dot(gradient, place.axes[2]), place.axes[2])
    return tau, gradient


@kernel()
def _sample_all(slope: Slope, positions: Floats, values: Floats) -> None:
    for row in range(len(values)):
        values[row, 0], gradient = time_at(slope, load(positions[row]))
        store(values[row], 1, gradient)


@kernel()
def kept_inside(medium: Medium, x: Vector) -> Vector:
    at, low, high = locate(medium, x).at, medium.low, medium.high
    depth = 0.0 if medium.geometry == SHELL else min(max(at[2], low[2]), high[2])
    return position_of(medium, (min(max(at[0], low[0]), high[0]), min(max(at[1], low[1]), high[1]), depth))


@kernel()
def _earliest_node_near(slope: Slope, x: Vector, before: float) -> tuple[Vector, float]:
    """The earliest node in the smallest neighbourhood that has one earlier than a time."""
    at, axes, shape = locate(slope.medium, x).at, slope.axes, slope.times.shape
    cell = interval_of(axes[0], at[0]), interval_of(axes[1], at[1]), interval_of(axes[2], at[2])
    best, time, wraps = x, before, slope.medium.geometry != CARTESIAN and slope.medium.high[1] == math.inf
    for reach in range(4):
        for i in range(max(cell[0] - reach, 0), min(cell[0] + reach + 2, shape[0])):
            for column in range(cell[1] - reach, cell[1] + reach + 2):
                j = column % shape[1] if wraps else min(max(column, 0), shape[1] - 1)
                for k in range(max(cell[2] - reach, 0), min(cell[2] + reach + 2, shape[2])):
                    if slope.times[i, j, k] < time - 1e-9:
                        best, time = (
                            position_of(slope.medium, (axes[0][i], axes[1][j], axes[2][k])),
                            slope.times[i, j, k],
                        )
        if time < before:
            break
    return best, time


@kernel()
def descend(slope: Slope, start: Vector, model: Medium, surface: int, side: int, points: Floats) -> int:
    """Fill `points` (x, y, z, time) from a position back to the source, and return their number.

    With a `side`, the ray ends where it leaves that side (+1 below) of one of the model's surfaces.
    Where the gradient leads nowhere, as in a narrow slow zone, the ray goes by way of a node.
    """
    x, step, count = start, 0.5 * slope.medium.scale_km, 0
    time, gradient = time_at(slope, x)
    while count < len(points) - 1 and not math.isnan(time):
        store(points[count], 0, x)
        points[count, 3], count = time, count + 1
        if (slope.factored and norm(minus(x, slope.source)) < 2 * step) or (
            side and side * below(model, surface, x)[0] < step
        ):
            break
        middle = time_at(slope, kept_inside(slope.medium, plus(x, -step / 2, unit(gradient))))[1]
        ahead = kept_inside(slope.medium, plus(x, -step, unit(middle)))
        then, onward = time_at(slope, ahead)
        if not then < time - 0.2 * step * norm(gradient):
            ahead, then = _earliest_node_near(slope, x, time)
            if then == time:
                break
            onward = time_at(slope, ahead)[1]
        x, time, gradient = ahead, then, onward
    if count and (slope.factored or side):
        depth, normal, _ = below(model, surface, x) if side else (0.0, x, (x, x, x))
        end = plus(x, -depth / dot(normal, normal), normal) if side else slope.source
        store(points[count], 0, end)
        points[count, 3], count = max(time - norm(minus(end, x)) * norm(gradient), 0.0) if side else 0.0, count + 1
    return count


@kernel(allocates=True)
def descend_all(slope: Slope, starts: Floats, model: Medium, surface: int, side: int, counts: Integers) -> Floats:
    """The points of all the rays, each from its start backward."""
    longest = 10_000
    points, used = np.empty((2 * longest, 4)), 0
    for row in range(len(starts)):
        while True:
            counts[row] = descend(slope, load(starts[row]), model, surface, side, points[used:])
            if used + counts[row] < len(points) - 1 or counts[row] > 1000 * longest:
                break
            points = np.concatenate((points, np.empty_like(points)))
        used += counts[row]
    return points[:used]
