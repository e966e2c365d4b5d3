"""A traveltime field between its nodes, as kernels take it: its times and their gradients.

A field from a point is a cone there, so it is τ = T/d that is interpolated, with d the distance from the source.
"""

import itertools
import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from raypipe.models.gridded.grid import DEPTH, SHELL, Grid
from raypipe.models.gridded.holes import nearest_filled
from raypipe.models.gridded.medium import Located, Medium, gradient_in_space, located
from raypipe.models.gridded.sheets import TRILINEAR, empty_medium, sheet_on
from raypipe.numerics.kernel import Floats, Singles, kernel, plain
from raypipe.numerics.vectors import Vector, add_scaled, dot, load, minus, mix, norm, scaled, store, unit
from raypipe.solvers.sweeps.fields.cells import Cell, cell_of, tau_at


class Interpolant(NamedTuple):
    medium: Medium  # for the grid's geometry alone
    source: Vector
    factored: bool
    axes: tuple[Floats, ...]  # continued round the globe, as the values are
    tau: NDArray[Any]  # in double precision for a field, and in single for a table
    reached: Singles  # 1 at the nodes that the wave reaches, and 0 at the others; empty if it reaches them all
    nodes: tuple[Floats, ...]  # the grid's own axes

    @classmethod
    def of(cls, grid: Grid, tau: NDArray[Any], source: Floats | None) -> "Interpolant":
        """τ is NaN where the wave does not reach, and may be so at the source itself."""
        unknown, reached = np.isnan(tau), np.empty(0, np.float32)
        if unknown.any():
            tau = tau if source is None else _with_limit_at(source, grid, tau)
            if not (known := np.isfinite(tau)).all():
                tau = nearest_filled(tau, known, np.ones(3))
                reached = sheet_on(grid, grid.axes[DEPTH], known, TRILINEAR).values.ravel().astype(np.float32)
        sheet = sheet_on(grid, grid.axes[DEPTH], tau, TRILINEAR)
        origin = (0.0, 0.0, 0.0) if source is None else grid.position(source)
        axes, values = tuple(map(plain, sheet.axes)), np.require(sheet.values, None, ["C", "W"]).ravel()
        return cls(_geometry_of(grid), origin, source is not None, axes, values, reached, grid.axes)

    def sample(self, positions: Floats) -> tuple[Floats, Floats]:
        """Times, and slowness vectors in Cartesian components; NaN where the wave does not reach."""
        times, slownesses = np.empty(len(positions)), np.empty((len(positions), 3))
        _sample_all(self, positions, times, slownesses)
        return times, slownesses


@lru_cache(maxsize=16)
def _geometry_of(grid: Grid) -> Medium:
    return empty_medium(grid, [])


def _with_limit_at(source: Floats, grid: Grid, tau: NDArray[Any]) -> NDArray[Any]:
    """A node at the source gets the mean of those round it."""
    rows = [
        np.flatnonzero((np.abs(axis - at) < 1e-7) | (len(axis) == 1))
        for axis, at in zip(grid.axes, source, strict=True)
    ]
    if any(grid.polar) and abs(source[0]) > 90 - 1e-9:
        rows[1] = np.arange(grid.shape[1])
    tau = tau.copy()
    for node in itertools.product(*rows):
        around = tau[tuple(slice(max(at - 1, 0), at + 2) for at in node)]
        if np.isnan(tau[node]):
            tau[node] = np.nanmean(around) if np.isfinite(around).any() else 0.0
    return tau


class Arrival(NamedTuple):
    """The wave at a point."""

    time: float
    slowness: Vector  # the gradient of time
    cell: Cell


@kernel(inline=True)
def has_holes(interpolant: Interpolant) -> bool:
    return len(interpolant.reached) > 0


@kernel()
def reach_at(interpolant: Interpolant, point: Located) -> tuple[float, Vector]:
    """1 where the wave gets to, falling to 0 in a hole; and the gradient of that."""
    reached = tau_at(cell_of(interpolant.axes, point.place.at), interpolant.reached)
    return reached.value, gradient_in_space(interpolant.medium, point.place, reached.gradient)


@kernel(inline=True)
def time_at(interpolant: Interpolant, point: Located) -> Arrival:
    (x, place), is_shell = point, interpolant.medium.geometry == SHELL
    cell = cell_of(interpolant.axes, place.at)
    if has_holes(interpolant) and reach_at(interpolant, point)[0] < 1e-6:
        return Arrival(math.nan, (math.nan, math.nan, math.nan), cell)
    tau, along_axes, _ = tau_at(cell, interpolant.tau)
    gradient = gradient_in_space(interpolant.medium, place, along_axes)
    if interpolant.factored:
        offset = minus(x, interpolant.source)
        d = max(norm(offset), 1e-300)
        away = scaled(1 / d, offset)
        if is_shell:
            level = add_scaled(away, -dot(away, place.axes[DEPTH]), place.axes[DEPTH])
            d = 2 * place.radius * math.asin(min(d / (2 * place.radius), 1.0))
            away = unit(level) if norm(level) > 1e-12 else place.axes[1]  # at the antipode any heading will do
        tau, gradient = tau * d, mix(d, gradient, tau, away)
    if is_shell:
        gradient = add_scaled(gradient, -dot(gradient, place.axes[DEPTH]), place.axes[DEPTH])
    return Arrival(tau, gradient, cell)


@kernel()
def arrival_at(interpolant: Interpolant, point: Located) -> Arrival:
    """`time_at`, for a caller that is not worth a copy of it."""
    return time_at(interpolant, point)


@kernel()
def _sample_all(interpolant: Interpolant, positions: Floats, times: Floats, slownesses: Floats) -> None:
    for row in range(len(times)):
        arrival = arrival_at(interpolant, located(interpolant.medium, load(positions[row])))
        times[row] = arrival.time
        store(slownesses[row], 0, arrival.slowness)
