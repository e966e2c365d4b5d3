"""The times that a sweep starts from: round a source, or along an interface."""

import math

import numpy as np

from raypipe.models.gridded.grid import DEPTH, SHELL, Grid
from raypipe.models.gridded.sheets import TRILINEAR, sheet_on
from raypipe.models.gridded.spline import make_splines, values_at
from raypipe.numerics.kernel import Floats, Integers, kernel
from raypipe.numerics.vectors import load, minus, norm
from raypipe.solvers.sweeps.lattice import Seeds

# How many cells to either side a node looks for the point of an interface that its ray comes from.
_WINDOW = 4


def cell_block(grid: Grid, point: Floats, reach: int) -> list[Integers]:
    """Along each axis, the nodes within `reach` cells of a point."""
    block = []
    for place, (axis, at) in enumerate(zip(grid.axes, point, strict=True)):
        low, high = sorted([np.searchsorted(axis, at + 1e-9) - 1, np.searchsorted(axis, at - 1e-9)])
        indices = np.arange(low - reach + 1, high + reach)
        if place == 1 and grid.wraps:  # next to a pole, every meridian is near
            by_pole = not grid.axes[0][1] <= point[0] <= grid.axes[0][-2]
            indices = np.arange(len(axis)) if by_pole else indices % len(axis)
        block.append(np.unique(np.clip(indices, 0, len(axis) - 1)))
    return block


def around_source(grid: Grid, velocity: Floats, source: Floats, reach: int) -> Seeds:
    """Times along straight lines to the nodes near the source, less those that a hole hides from it."""
    *columns, levels = cell_block(grid, source, reach)
    depth = grid.axes[DEPTH]
    layers = np.split(levels, np.flatnonzero(np.diff(depth[levels]) == 0) + 1)
    # No line crosses a level interface. A source on one sends lines into both layers.
    own = [
        each for each in layers if len(layers) == 1 or depth[each[0]] - 1e-9 <= source[DEPTH] <= depth[each[-1]] + 1e-9
    ]
    parts = [_straight_to(grid, velocity, source, [*columns, each], reach) for each in own]
    return Seeds(*map(np.concatenate, zip(*parts, strict=True)))


def _straight_to(grid: Grid, velocity: Floats, source: Floats, block: list[Integers], reach: int) -> Seeds:
    near = grid.on(axis[rows] for axis, rows in zip(grid.axes, block, strict=True))
    velocity = velocity[np.ix_(*block)]
    slowness = np.divide(1, velocity, out=np.zeros(velocity.shape), where=velocity > 0)
    splines = make_splines(
        [sheet_on(near, near.axes[DEPTH], each, TRILINEAR, wrap=False) for each in (slowness, 1.0 * (velocity > 0))]
    )
    origin, ends = grid.positions(source), grid.positions(near.nodes())
    # Gauss's rule, for the slowness and for the share of the way that is no hole.
    fractions, weights = np.polynomial.legendre.leggauss(2 * reach)
    along = grid.from_positions((origin + (fractions[:, None, None] + 1) / 2 * (ends - origin)).reshape(-1, 3))
    along = np.clip(along, *np.array([axis[[0, -1]] for axis in near.axes]).T)
    total, solid = (values_at(splines, sheet, along).reshape(2 * reach, -1) for sheet in range(2))
    length = np.linalg.norm(ends - origin, axis=1)
    if grid.geometry == SHELL:
        length = grid.apart_km(near.nodes(), source)
    open_ = (velocity.ravel() > 0) & (solid.min(axis=0) > (0.5 if reach > 1 else 1e-9))
    nodes = np.ravel_multi_index(np.ix_(*block), grid.shape).ravel()
    return Seeds(nodes[open_], length[open_] * (weights / 2 @ (total[:, open_] / solid[:, open_])))


def from_interface(
    grid: Grid, velocity: Floats, band: np.ndarray, interface_mesh: Floats, arrivals: Floats, slowness: Floats
) -> Seeds:
    """By Fermat's principle, times at the nodes in `band` from those at an interface.

    `interface_mesh` has the interface's positions on a mesh finer than the grid, `arrivals` the times there,
    and `slowness` that of the wave that leaves it.
    """
    nodes = np.flatnonzero(band & (velocity > 0))
    indices = np.column_stack(np.unravel_index(nodes, grid.shape))
    positions = grid.positions(np.column_stack([axis[at] for axis, at in zip(grid.axes, indices.T, strict=True)]))
    fineness = (interface_mesh.shape[0] - 1) // (grid.shape[0] - 1)
    over_nodes, node_slowness = indices * fineness, 1 / velocity.ravel()[nodes]
    times = np.empty(len(nodes))
    _least_times(positions, over_nodes, node_slowness, interface_mesh, arrivals, slowness, _WINDOW * fineness, times)
    return Seeds(nodes[np.isfinite(times)], times[np.isfinite(times)])


@kernel()
def _least_times(
    positions: Floats,
    above: Integers,
    own: Floats,
    interface_mesh: Floats,
    arrivals: Floats,
    slowness: Floats,
    window: int,
    times: Floats,
) -> None:
    """For each node, the least time from the mesh's points within `window` of the one `above` or below it."""
    for row in range(len(times)):
        x, best = load(positions[row]), math.inf
        for i in range(max(above[row, 0] - window, 0), min(above[row, 0] + window + 1, interface_mesh.shape[0])):
            for j in range(max(above[row, 1] - window, 0), min(above[row, 1] + window + 1, interface_mesh.shape[1])):
                time = arrivals[i, j] + norm(minus(x, load(interface_mesh[i, j]))) * (own[row] + slowness[i, j]) / 2
                best = time if time < best else best
        times[row] = best
