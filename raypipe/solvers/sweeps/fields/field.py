"""A traveltime field between its nodes: its times and their gradients.

A field from a point is a cone there, so it is τ = T/d that is interpolated, with d the distance from the source.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from raypipe.models.gridded.grid import CARTESIAN, DEPTH, SHELL, Grid
from raypipe.models.gridded.holes import nearest_filled
from raypipe.models.gridded.medium import Medium, in_space, locate
from raypipe.models.gridded.sheets import TRILINEAR, empty_medium, sheet_on
from raypipe.models.gridded.spline import evaluate
from raypipe.numerics.kernel import Floats, kernel
from raypipe.numerics.vectors import Vector, add_scaled, dot, load, minus, mix, norm, scaled, store, unit

# The sheets of an interpolant's medium: τ, and one that is 1 at the nodes that the wave reaches and 0 at the others.
_TAU, REACHED = range(2)


class Interpolant(NamedTuple):
    """A field as kernels take it."""

    medium: Medium
    source: Vector
    factored: bool
    has_holes: bool
    times: Floats
    axes: tuple[Floats, ...]


class Arrival(NamedTuple):
    time: float
    slowness: Vector  # the gradient of time


@dataclass(frozen=True)
class Field:
    """Times on a grid that has no depth twice. With a `source`, they are interpolated in factored form."""

    grid: Grid
    times: Floats
    source: Floats | None

    @cached_property
    def interpolant(self) -> Interpolant:
        grid = self.grid
        tau, origin = self.times, np.zeros(3)
        if self.source is not None:
            origin = grid.positions(self.source)
            distance = _distances(grid, self.source)
            tau = np.divide(self.times, distance, out=np.full(grid.shape, np.nan), where=distance > 1e-9)
            for node in np.argwhere(distance <= 1e-9):  # the limit at the source, from the nodes round it
                around = tau[tuple(slice(max(at - 1, 0), at + 2) for at in node)]
                tau[tuple(node)] = np.nanmean(around) if np.isfinite(around).any() else 0.0
        known = np.isfinite(tau)
        tau = nearest_filled(tau, known, np.ones(3))
        sheets = [sheet_on(grid, grid.axes[DEPTH], values, TRILINEAR) for values in (tau, 1.0 * known)]
        times = np.require(self.times, float, ["C", "W"])
        x, y, z = origin.tolist()
        return Interpolant(
            empty_medium(grid, sheets), (x, y, z), self.source is not None, not known.all(), times, grid.axes
        )

    def sample(self, coordinates: Floats) -> tuple[Floats, Floats]:
        """Times, and slowness vectors in Cartesian components; NaN where the wave does not reach."""
        times, slownesses = np.empty(len(coordinates)), np.empty((len(coordinates), 3))
        _sample_all(self.interpolant, self.grid.positions(coordinates), times, slownesses)
        outside = ~self.grid.holds(coordinates)
        times[outside] = slownesses[outside] = np.nan
        return times, slownesses


def largest_at_corners(grid: Grid, values: NDArray[Any], coordinates: Floats) -> NDArray[Any]:
    """Of some values at the nodes, the largest at the corners of each point's cell."""
    corners = []
    for axis, at in zip(grid.axes, coordinates.T, strict=True):
        corners.append(np.clip([np.searchsorted(axis, at, "right") - 1, np.searchsorted(axis, at)], 0, len(axis) - 1))
    return np.asarray(np.fmax.reduce([values[corner] for corner in itertools.product(*corners)]))


def _distances(grid: Grid, source: Floats) -> Floats:
    """The factor d at each node: the straight distance from the source, or on a shell the great circle."""
    return _apart(grid, source) if grid.geometry == SHELL else straight_distances(grid, source)


def _apart(grid: Grid, source: Floats) -> Floats:
    return grid.apart_km(grid.at_depths(np.zeros(1)).nodes(), source).reshape(*grid.shape[:2], 1)


def straight_distances(grid: Grid, source: Floats, kind: type = float) -> NDArray[Any]:
    apart, stretch = _apart(grid, source), np.ones(grid.shape[DEPTH])
    if grid.geometry != CARTESIAN:
        apart = 2 * np.sin(apart / (2 * grid.radius))
        stretch = (grid.radius - grid.axes[DEPTH]) * (grid.radius - source[DEPTH])
    squared: NDArray[Any] = (apart**2).astype(kind) * stretch.astype(kind)
    squared += ((grid.axes[DEPTH] - source[DEPTH]) ** 2).astype(kind)
    return np.sqrt(squared, out=squared)


@kernel()
def time_at(interpolant: Interpolant, x: Vector) -> Arrival:
    place = locate(interpolant.medium, x)
    tau, gradient, _ = in_space(interpolant.medium, place, evaluate(interpolant.medium.splines, _TAU, place.at))
    if interpolant.has_holes and evaluate(interpolant.medium.splines, REACHED, place.at).value < 1e-6:
        return Arrival(math.nan, (math.nan, math.nan, math.nan))
    if interpolant.factored:
        offset = minus(x, interpolant.source)
        d = max(norm(offset), 1e-300)
        away = scaled(1 / d, offset)
        if interpolant.medium.geometry == SHELL:
            level = add_scaled(away, -dot(away, place.axes[DEPTH]), place.axes[DEPTH])
            d = 2 * place.radius * math.asin(min(d / (2 * place.radius), 1.0))
            away = unit(level) if norm(level) > 1e-12 else place.axes[1]  # at the antipode any heading will do
        tau, gradient = tau * d, mix(d, gradient, tau, away)
    if interpolant.medium.geometry == SHELL:
        gradient = add_scaled(gradient, -dot(gradient, place.axes[DEPTH]), place.axes[DEPTH])
    return Arrival(tau, gradient)


@kernel()
def _sample_all(interpolant: Interpolant, positions: Floats, times: Floats, slownesses: Floats) -> None:
    for row in range(len(times)):
        arrival = time_at(interpolant, load(positions[row]))
        times[row] = arrival.time
        store(slownesses[row], 0, arrival.slowness)
