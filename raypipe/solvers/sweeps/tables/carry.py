"""What a station's field does not show at an event: how the ray left the station, and its ellipticity term.

These are integrals along the ray, so they are carried from node to node in the order of time, by upwind differences of
first order. Each is carried in a form that is smooth at the station:

- The horizontal slowness keeps its moment n × p along a ray, with n the `lever`, but for the velocity's lateral
gradient.
  The change in that moment is carried. It is zero in a model that varies only with depth.
- Snell's law then gives the vertical slowness, but not its sign, and poorly for a ray that leaves near the horizontal.
  So the sine of the ray's first dip is carried too, less that of the straight line to the node.
"""

import math
from typing import NamedTuple

import numpy as np

from raypipe.models.gridded.grid import CARTESIAN, DEPTH, SHELL, Grid
from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats, Integers, Singles, kernel, wide
from raypipe.numerics.vectors import (
    Vector,
    add_scaled,
    combine,
    cross,
    dot,
    load,
    minus,
    mix,
    norm,
    scaled,
    store,
    unit,
)
from raypipe.solvers.shared.path_times import level_ellipticity
from raypipe.solvers.sweeps.tables.grids import GridPair

# The values that are carried, by their places.
ELLIPTICITY, DIP, MOMENT = range(3)
CARRIED = MOMENT + 3


class _Nodes(NamedTuple):
    """The nodes of the coarse grid, in C order."""

    shape: tuple[int, ...]
    geometry: int
    positions: Floats
    basis: Floats
    ellipticity: Floats  # of the level surface at each depth
    ellipticity_rate: Floats  # its derivative with the logarithm of radius


def carried(
    model: GriddedModel, grids: GridPair, station: Floats, velocity: Floats, tau: Singles, times: Floats
) -> Singles:
    """From the velocities, τ and the times on the coarse grid. The ellipticity term is a fraction of the time."""
    grid, is_round = grids.coarse, grids.coarse.geometry != CARTESIAN
    radius = grid.radius - grid.axes[DEPTH]
    here, below = (level_ellipticity(model, each) * is_round for each in (radius, 0.99 * radius))
    nodes = _Nodes(
        grid.shape,
        grid.geometry,
        grids.coarse_positions,
        grids.coarse_basis,
        here,
        (here - below) / 0.01,
    )
    log_slowness = -np.log(velocity, out=np.full(grid.shape, np.nan), where=velocity > 0)
    rates, values = np.zeros((2, grid.size, CARRIED), np.float32)
    by_depth = np.zeros(grid.shape)
    _rates(
        nodes,
        grid.position(station),
        tau.ravel(),
        _gradients(grid, tau),
        _gradients(grid, log_slowness),
        rates,
        by_depth.ravel(),
    )
    _advect(nodes, times.ravel(), np.argsort(times.ravel().astype(np.float32)), rates, values)
    values[:, ELLIPTICITY] += (by_depth * (grid.axes[DEPTH] - station[DEPTH])).ravel()
    values[:, ELLIPTICITY] /= np.fmax(times.ravel(), 1e-300)
    return values.reshape(*grid.shape, CARRIED)


def _gradients(grid: Grid, values: Floats | Singles) -> Floats:
    """Derivatives over (node, axis); 0 by a hole."""
    gradients = np.zeros((*grid.shape, 3))
    for place in grid.places:
        gradients[..., place] = np.gradient(values, grid.axes[place], axis=place)
    gradients[np.isnan(gradients)] = 0.0
    return gradients.reshape(-1, 3)


@kernel(inline=True)
def lever(geometry: int, station: Vector, x: Vector) -> Vector:
    """Straight down: of unit length at the station, and on a sphere in proportion to the radius."""
    return (0.0, 0.0, 1.0) if geometry == CARTESIAN else scaled(-1 / norm(station), x)


@kernel(inline=True)
def _strain(x: Vector, slowness: Vector, ellipticity: float, rate: float) -> tuple[float, float]:
    """What a ray gains as the planet is flattened, per s and per km that it sinks: see `ellipticity_terms`.

    The second goes with the poleward slowness, which changes little along a ray, and so needs no carrying.
    """
    up = unit(x)
    figure, upward = 1 / 3 - up[2] ** 2, dot(slowness, up)
    poleward = slowness[2] - up[2] * upward
    return figure * (ellipticity + rate * upward**2 / dot(slowness, slowness)), 2 * ellipticity * up[2] * poleward


@kernel()
def _rates(
    nodes: _Nodes,
    station: Vector,
    taus: Singles,
    tau_gradients: Floats,
    log_slowness_gradients: Floats,
    rates: Singles,
    by_depth: Floats,
) -> None:
    """The derivatives of what is carried, with time along the ray."""
    down = lever(nodes.geometry, station, station)
    for node in range(len(taus)):
        x, rate = load(nodes.positions[node]), rates[node]
        basis = load(nodes.basis[node, 0]), load(nodes.basis[node, 1]), load(nodes.basis[node, 2])
        store(
            rate, MOMENT, cross(lever(nodes.geometry, station, x), combine(basis, load(log_slowness_gradients[node])))
        )

        d, away = norm(minus(x, station)), unit(minus(x, station))
        slowness = mix(d, combine(basis, load(tau_gradients[node])), np.float64(taus[node]), away)
        if nodes.geometry == SHELL:
            slowness = add_scaled(slowness, -dot(slowness, unit(x)), unit(x))
        if not norm(slowness) > 0:
            continue
        heading, level = unit(slowness), node % nodes.shape[DEPTH]
        # The first dip is constant along the ray, so what is carried changes against the straight line's.
        rate[DIP] = -dot(add_scaled(heading, -dot(heading, away), away), down) / (d * norm(slowness))
        if nodes.ellipticity[level]:
            ellipticity, its_rate = nodes.ellipticity[level], nodes.ellipticity_rate[level]
            rate[ELLIPTICITY], by_depth[node] = _strain(x, slowness, ellipticity, its_rate)


@kernel()
def _advect(nodes: _Nodes, times: Floats, order: Integers, rates: Singles, values: Singles) -> None:
    """Each earlier neighbour is weighted by its difference in time over its squared distance."""
    _, columns, depths = nodes.shape
    strides = columns * depths, depths, 1
    for node in order:
        total = 0.0
        for axis in range(3):
            index = wide(np.uint32(node) // np.uint32(strides[axis]) % np.uint32(nodes.shape[axis]))
            before = node - strides[axis] * (index > 0)
            after = node + strides[axis] * (index < nodes.shape[axis] - 1)
            other = before if times[before] < times[after] or math.isnan(times[after]) else after
            time_step = times[node] - times[other]
            if np.float32(times[other]) < np.float32(times[node]):  # as they were sorted
                step = minus(load(nodes.positions[node]), load(nodes.positions[other]))
                weight = time_step / dot(step, step)
                total += weight
                here, there = rates[node], rates[other if times[other] else node]
                for each in range(CARRIED):
                    values[node, each] += weight * (values[other, each] + time_step * (here[each] + there[each]) / 2)
        for each in range(CARRIED):
            values[node, each] = values[node, each] / total if total else times[node] * rates[node, each]
