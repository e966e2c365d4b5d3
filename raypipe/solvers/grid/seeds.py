"""The times that a sweep starts from: round a source, along an interface, or on the faces of the grid."""

import math

import numpy as np

from raypipe.geodesy import EARTH_RADIUS_KM
from raypipe.kernel import Floats, Integers, kernel
from raypipe.models.gridded.grid import SHELL, Grid
from raypipe.models.gridded.model import sheet_on
from raypipe.models.gridded.spline import make_splines, values_at
from raypipe.solvers.base import Pairs, Request, Solver
from raypipe.solvers.grid.lattice import Seeds
from raypipe.vectors import load, minus, norm

# How many cells to either side a node looks for the point of an interface that its ray comes from.
_WINDOW = 4


def cell_block(grid: Grid, point: Floats, reach: int) -> list[Integers]:
    """Along each axis, the nodes within `reach` cells of a point."""
    block = []
    for place, (axis, at) in enumerate(zip(grid.axes, point, strict=True)):
        low, high = np.searchsorted(axis, at + 1e-9) - 1, np.searchsorted(axis, at - 1e-9)
        indices = np.arange(low - reach + 1, high + reach)
        if place == 1 and grid.wraps:  # next to a pole, every meridian is near
            by_pole = not grid.axes[0][1] <= point[0] <= grid.axes[0][-2]
            indices = np.arange(len(axis)) if by_pole else indices % len(axis)
        block.append(np.unique(np.clip(indices, 0, len(axis) - 1)))
    return block


def around_source(grid: Grid, speed: Floats, source: Floats, reach: int) -> Seeds:
    """Times along straight lines to the nodes near the source, less those that a hole hides from it."""
    block = cell_block(grid, source, reach)
    near, speed = (
        Grid(grid.dims, tuple(axis[rows] for axis, rows in zip(grid.axes, block, strict=True))),
        speed[np.ix_(*block)],
    )
    slowness = np.divide(1, speed, out=np.zeros(speed.shape), where=speed > 0)
    splines = make_splines(
        [sheet_on(near, near.axes[2], each, (1, 1, 1), wrap=False) for each in (slowness, 1.0 * (speed > 0))]
    )
    origin, ends = grid.positions(source), grid.positions(near.nodes())
    fractions, weights = np.polynomial.legendre.leggauss(2 * reach)
    along = grid.from_positions((origin + (fractions[:, None, None] + 1) / 2 * (ends - origin)).reshape(-1, 3))
    along = np.clip(along, *np.array([axis[[0, -1]] for axis in near.axes]).T)
    total, solid = (values_at(splines, sheet, along).reshape(2 * reach, -1) for sheet in range(2))
    length = np.linalg.norm(ends - origin, axis=1)
    if grid.geometry == SHELL:
        length = 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(length / (2 * EARTH_RADIUS_KM), 1))
    open_ = (speed.ravel() > 0) & (solid.min(axis=0) > (0.5 if reach > 1 else 1e-9))
    nodes = np.ravel_multi_index(np.ix_(*block), grid.shape).ravel()
    return Seeds(nodes[open_], length[open_] * (weights / 2 @ (total[:, open_] / solid[:, open_])))


def from_interface(
    grid: Grid, speed: Floats, band: np.ndarray, mirror: Floats, arrivals: Floats, slowness: Floats
) -> Seeds:
    """By Fermat's principle, times at the nodes in `band` from those at an interface.

    `mirror` has the interface's positions on a mesh finer than the grid, `arrivals` the times there,
    and `slowness` that of the wave that leaves it.
    """
    nodes = np.flatnonzero(band & (speed > 0))
    indices = np.column_stack(np.unravel_index(nodes, grid.shape))
    positions = grid.positions(np.column_stack([axis[at] for axis, at in zip(grid.axes, indices.T, strict=True)]))
    fineness = (mirror.shape[0] - 1) // (grid.shape[0] - 1)
    _least_times(
        positions,
        indices * fineness,
        1 / speed.ravel()[nodes],
        mirror,
        arrivals,
        slowness,
        _WINDOW * fineness,
        times := np.empty(len(nodes)),
    )
    return Seeds(nodes[np.isfinite(times)], times[np.isfinite(times)])


@kernel()
def _least_times(
    positions: Floats,
    above: Integers,
    own: Floats,
    mirror: Floats,
    arrivals: Floats,
    slowness: Floats,
    window: int,
    times: Floats,
) -> None:
    for row in range(len(times)):
        x, best = load(positions[row]), math.inf
        for i in range(max(above[row, 0] - window, 0), min(above[row, 0] + window + 1, mirror.shape[0])):
            for j in range(max(above[row, 1] - window, 0), min(above[row, 1] + window + 1, mirror.shape[1])):
                time = arrivals[i, j] + norm(minus(x, load(mirror[i, j]))) * (own[row] + slowness[i, j]) / 2
                best = time if time < best else best
        times[row] = best


def from_afar(grid: Grid, source: Floats, solver: Solver, phase: str) -> Seeds:
    """Times from a radial model's solver on the faces through which a distant source's wave comes in."""
    numbers, nodes, times = np.arange(grid.size).reshape(grid.shape), [], []

    def arrival(rows: Integers) -> Floats:
        at = np.column_stack(
            [axis[index] for axis, index in zip(grid.axes, np.unravel_index(rows, grid.shape), strict=True)]
        )
        chord = np.linalg.norm(grid.positions(at * (1, 1, 0)) - grid.positions(source * (1, 1, 0)), axis=1)
        distance = 2 * np.degrees(np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS_KM), 1)))
        return solver.arrivals(Request(phase), Pairs(np.full(len(at), source[2]), at[:, 2].copy(), distance))["time"][
            :, 0
        ]

    for place, side in np.argwhere(np.isfinite(grid.bounds)):
        face, inner = (numbers.take(at, place).ravel() for at in ((-1, -2) if side else (0, 1)))
        time = arrival(face)
        incoming = arrival(inner) > time
        nodes.append(face[incoming])
        times.append(time[incoming])
    unique, first = np.unique(np.concatenate(nodes), return_index=True)
    return Seeds(unique, np.concatenate(times)[first])
