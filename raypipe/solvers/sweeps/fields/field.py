"""A traveltime field on a grid, and the distance from its source."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from raypipe.models.gridded.grid import CARTESIAN, DEPTH, SHELL, Grid
from raypipe.numerics.kernel import Floats
from raypipe.solvers.sweeps.fields.interpolant import Interpolant


@dataclass(frozen=True)
class Field:
    """Times on a grid that has no depth twice. With a `source`, they are interpolated in factored form."""

    grid: Grid
    times: Floats
    source: Floats | None

    @cached_property
    def interpolant(self) -> Interpolant:
        if self.source is None:
            return Interpolant.of(self.grid, np.asarray(self.times, float), None)
        distance = _distances(self.grid, self.source)
        tau = np.divide(self.times, distance, out=np.full(self.grid.shape, np.nan), where=distance > 1e-9)
        return Interpolant.of(self.grid, tau, self.source)

    def sample(self, coordinates: Floats) -> tuple[Floats, Floats]:
        """Times, and slowness vectors in Cartesian components; NaN where the wave does not reach."""
        times, slownesses = self.interpolant.sample(self.grid.positions(coordinates))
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
    return grid.apart_km(grid.columns, source).reshape(*grid.shape[:2], 1)


def straight_distances(grid: Grid, source: Floats, kind: type = float) -> NDArray[Any]:
    apart, stretch = _apart(grid, source), np.ones(grid.shape[DEPTH])
    if grid.geometry != CARTESIAN:
        apart = 2 * np.sin(apart / (2 * grid.radius))
        stretch = (grid.radius - grid.axes[DEPTH]) * (grid.radius - source[DEPTH])
    squared: NDArray[Any] = (apart**2).astype(kind) * stretch.astype(kind)
    squared += ((grid.axes[DEPTH] - source[DEPTH]) ** 2).astype(kind)
    return np.sqrt(squared, out=squared)
