"""A traveltime field between its nodes: times, gradients, and rays traced back down the gradient."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from raypipe.models.gridded.grid import CARTESIAN, SHELL, Grid
from raypipe.models.gridded.holes import nearest_filled
from raypipe.models.gridded.medium import RIM, Medium, below, in_space, kept_inside, locate, onto, position_of
from raypipe.models.gridded.sheets import empty_medium, sheet_on
from raypipe.models.gridded.spline import evaluate
from raypipe.numerics.hermite import interval_of
from raypipe.numerics.kernel import Floats, Integers, kernel
from raypipe.numerics.vectors import Vector, dot, load, minus, mix, norm, plus, scaled, store, unit

# A ray that runs along a row of flat cells may leave it, so its step is at most this many times too long for the row.
_LEAST_COSINE = 1 / 6
# A ray that stops at a level of nodes stops this part of a cell to one side of it.
_HAIR = 1e-4
# Steps near a pole are those of a parallel this much shorter than the equator.
_NARROWEST_PARALLEL = 0.2


class Interpolant(NamedTuple):
    """A field as kernels take it. Sheet 0 of the medium is τ, and sheet 1 is 1 where the wave gets to."""

    medium: Medium
    source: Vector
    factored: bool
    has_holes: bool
    times: Floats
    axes: tuple[Floats, ...]


@dataclass(frozen=True)
class Field:
    """Times on a grid that has no depth twice. With a `source`, they are interpolated in factored form."""

    grid: Grid
    times: Floats
    source: Floats | None

    @cached_property
    def interpolant(self) -> Interpolant:
        grid, tau, origin = self.grid, self.times, np.zeros(3)
        if self.source is not None:
            origin = grid.positions(self.source)
            distance = _distances(grid, self.source)
            tau = np.divide(self.times, distance, out=np.full(grid.shape, np.nan), where=distance > 1e-9)
            for node in np.argwhere(distance <= 1e-9):  # the limit at the source, from the nodes round it
                around = tau[tuple(slice(max(at - 1, 0), at + 2) for at in node)]
                tau[tuple(node)] = np.nanmean(around) if np.isfinite(around).any() else 0.0
        known = np.isfinite(tau)
        tau = nearest_filled(tau, known, np.ones(3))
        sheets = [sheet_on(grid, grid.axes[2], values, (1, 1, 1)) for values in (tau, 1.0 * known)]
        times = np.require(self.times, float, ["C", "W"])
        x, y, z = origin.tolist()
        return Interpolant(empty_medium(grid, sheets), (x, y, z), self.source is not None, not known.all(), times, grid.axes)

    def sample(self, coordinates: Floats) -> tuple[Floats, Floats]:
        """Times, and slowness vectors in Cartesian components; NaN where the wave does not get to."""
        values = np.empty((len(coordinates), 4))
        _sample_all(self.interpolant, self.grid.positions(coordinates), values)
        values[~self.grid.holds(coordinates)] = np.nan
        return values[:, 0], values[:, 1:]


def _distances(grid: Grid, source: Floats) -> Floats:
    """The factor d at each node: the straight distance from the source, or on a shell the great circle."""
    columns = grid.at_depths(np.zeros(1)).nodes()
    apart = grid.apart_km(columns, source).reshape(*grid.shape[:2], 1)
    if grid.geometry == SHELL:
        return apart
    if grid.geometry != CARTESIAN:
        radii = (grid.radius - grid.axes[2]) * (grid.radius - source[2])
        apart = 2 * np.sin(apart / (2 * grid.radius)) * np.sqrt(radii)
    return np.sqrt(apart**2 + (grid.axes[2] - source[2]) ** 2)


@kernel()
def time_at(interpolant: Interpolant, x: Vector) -> tuple[float, Vector]:
    place = locate(interpolant.medium, x)
    tau, gradient, _ = in_space(interpolant.medium, place, evaluate(interpolant.medium.splines, 0, place.at))
    if interpolant.has_holes and evaluate(interpolant.medium.splines, 1, place.at).value < 1e-6:
        return math.nan, (math.nan, math.nan, math.nan)
    if interpolant.factored:
        offset = minus(x, interpolant.source)
        d = max(norm(offset), 1e-300)
        away = scaled(1 / d, offset)
        if interpolant.medium.geometry == SHELL:
            level = plus(away, -dot(away, place.axes[2]), place.axes[2])
            d = 2 * place.radius * math.asin(min(d / (2 * place.radius), 1.0))
            away = unit(level) if norm(level) > 1e-12 else place.axes[1]  # at the antipode any heading will do
        tau, gradient = tau * d, mix(d, gradient, tau, away)
    if interpolant.medium.geometry == SHELL:
        gradient = plus(gradient, -dot(gradient, place.axes[2]), place.axes[2])
    return tau, gradient


@kernel()
def _sample_all(interpolant: Interpolant, positions: Floats, values: Floats) -> None:
    for row in range(len(values)):
        values[row, 0], gradient = time_at(interpolant, load(positions[row]))
        store(values[row], 1, gradient)


@kernel()
def _earliest_node_near(interpolant: Interpolant, x: Vector, before: float) -> tuple[Vector, float]:
    """The earliest node in the smallest neighbourhood that has one earlier than a time."""
    at, axes, shape = locate(interpolant.medium, x).at, interpolant.axes, interpolant.times.shape
    cell = interval_of(axes[0], at[0]), interval_of(axes[1], at[1]), interval_of(axes[2], at[2])
    best, time, wraps = x, before, interpolant.medium.geometry != CARTESIAN and interpolant.medium.high[1] == math.inf
    for reach in range(4):
        for i in range(max(cell[0] - reach, 0), min(cell[0] + reach + 2, shape[0])):
            for column in range(cell[1] - reach, cell[1] + reach + 2):
                j = column % shape[1] if wraps else min(max(column, 0), shape[1] - 1)
                for k in range(max(cell[2] - reach, 0), min(cell[2] + reach + 2, shape[2])):
                    if interpolant.times[i, j, k] < time - 1e-9:
                        best, time = (
                            position_of(interpolant.medium, (axes[0][i], axes[1][j], axes[2][k])),
                            interpolant.times[i, j, k],
                        )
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
            width = (nodes[cell + 1] - nodes[cell]) * (1.0 if interpolant.medium.geometry == CARTESIAN else km_per_unit[axis])
            step = min(step, width / max(abs(dot(heading, place.axes[axis])), _LEAST_COSINE))
    return max(step, 0.1 * interpolant.medium.scale_km) / 2


@kernel()
def _step_back(interpolant: Interpolant, x: Vector, heading: Vector, step: float) -> Vector:
    """The midpoint rule, but no step crosses a level of nodes: at an interface the gradient jumps there.

    A step that would cross ends just beyond the level. If the ray would come straight back, it runs along the level.
    """
    medium, levels, place = interpolant.medium, interpolant.axes[2], locate(interpolant.medium, x)
    cell = interval_of(levels, place.at[2])
    if len(levels) < 3:
        return kept_inside(medium, plus(x, -step, unit(time_at(interpolant, plus(x, -step / 2, heading)).slowness)))
    hair = _HAIR * (levels[cell + 1] - levels[cell])
    top, bottom = levels[cell] + hair / 2, levels[cell + 1] - hair / 2
    sinking = -dot(heading, place.axes[2])
    room = (levels[cell + 1] - place.at[2] if sinking > 0 else place.at[2] - levels[cell]) + hair
    reach = min(step, room / max(abs(sinking), 1e-12))
    middle = locate(medium, plus(x, -reach / 2, heading)).at
    onward = time_at(interpolant, _at_depth(medium, middle, min(max(middle[2], top), bottom))).slowness
    ahead = locate(medium, plus(x, -reach, unit(onward))).at
    if reach == step and top <= ahead[2] <= bottom:
        return _at_depth(medium, ahead, ahead[2])
    over = levels[cell + 1] + hair if sinking > 0 else levels[cell] - hair
    beyond = _at_depth(medium, ahead, over)
    rebound = dot(unit(time_at(interpolant, beyond).slowness), place.axes[2])
    if rebound * sinking > 0 and abs(rebound) > abs(sinking) and medium.low[2] < over < medium.high[2]:
        return _at_depth(medium, locate(medium, plus(x, -step, heading)).at, bottom if sinking > 0 else top)
    if not medium.low[2] < over < medium.high[2] and reach < step / 2:
        return kept_inside(medium, plus(x, -step, heading))
    return beyond if reach < step else _at_depth(medium, ahead, ahead[2])


@kernel(inline=True)
def _at_depth(medium: Medium, at: Vector, depth: float) -> Vector:
    return kept_inside(medium, position_of(medium, (at[0], at[1], depth)))


@kernel()
def _along_rim(interpolant: Interpolant, x: Vector, ahead: Vector) -> Vector:
    """A step that leads into a hole, turned to slide along its rim."""
    medium, place = interpolant.medium, locate(interpolant.medium, ahead)
    reached, outward, _ = in_space(medium, place, evaluate(medium.splines, 1, place.at))
    lack = min(RIM, evaluate(medium.splines, 1, locate(medium, x).at).value) - reached
    if lack <= 0 or norm(outward) == 0:
        return ahead
    return kept_inside(medium, plus(ahead, min(lack / norm(outward), norm(minus(ahead, x))), unit(outward)))


@kernel()
def descend(interpolant: Interpolant, start: Vector, model: Medium, surface: int, side: int, points: Floats) -> int:
    """Fill `points` (x, y, z, time) from a position back to the source, and return their number.

    With a `side`, the ray ends where it leaves that side (+1 below) of one of the model's surfaces.
    Where the gradient leads nowhere, as in a narrow slow zone, the ray goes by way of a node.
    """
    medium, x, count = interpolant.medium, start, 0
    time, gradient = time_at(interpolant, x)
    source_is_above = interpolant.factored and locate(medium, interpolant.source).at[2] < medium.low[2] - 1e-6
    while count < len(points) - 1 and not math.isnan(time):
        store(points[count], 0, x)
        points[count, 3], count = time, count + 1
        step = _step_km(interpolant, x, unit(gradient))
        if interpolant.factored and norm(minus(x, interpolant.source)) < 2 * step:
            break
        if source_is_above and locate(medium, plus(x, -step, unit(gradient))).at[2] < medium.low[2]:
            break
        if side:
            depth, normal, _ = below(model, surface, x)
            closing = side * dot(normal, unit(gradient))
            if side * depth <= max(step * closing, 1e-9):
                x = plus(x, -side * depth / closing, unit(gradient)) if closing > _LEAST_COSINE else x
                break
        ahead = _step_back(interpolant, x, unit(gradient), step)
        if interpolant.has_holes and not side:
            ahead = _along_rim(interpolant, x, ahead)
        then, onward = time_at(interpolant, ahead)
        if not then < time - 0.2 * norm(minus(ahead, x)) * norm(gradient):
            ahead, then = _earliest_node_near(interpolant, x, time)
            if then == time:
                break
            onward = time_at(interpolant, ahead).slowness
        x, time, gradient = ahead, then, onward
    if count and (interpolant.factored or side):
        end = kept_inside(medium, onto(model, surface, x)) if side else interpolant.source
        left = time - norm(minus(end, load(points[count - 1]))) * norm(gradient)
        store(points[count], 0, end)
        points[count, 3], count = max(left, 0.0) if side else 0.0, count + 1
    return count


@kernel(allocates=True)
def descend_all(interpolant: Interpolant, starts: Floats, model: Medium, surface: int, side: int, counts: Integers) -> Floats:
    """The points of all the rays, each from its start backward."""
    longest = 10_000
    points, used = np.empty((2 * longest, 4)), 0
    for row in range(len(starts)):
        while True:
            counts[row] = descend(interpolant, load(starts[row]), model, surface, side, points[used:])
            if used + counts[row] < len(points) - 1 or counts[row] > 1000 * longest:
                break
            points = np.concatenate((points, np.empty_like(points)))
        used += counts[row]
    return points[:used]
