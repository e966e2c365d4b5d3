"""A model's velocities at the nodes of a sweep."""

import numpy as np

from raypipe.models.gridded.grid import DEPTH, Grid
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.gridded.spline import cell_edges
from raypipe.numerics.kernel import Floats
from raypipe.phases.grid_legs import GridLeg

# A layer with a smaller share of a cell than this has pinched out there.
_LEAST_SHARE = 1e-3


def level_depths(model: GriddedModel) -> Floats:
    """The depths of the interfaces that are level."""
    return np.unique([each.flat[0] for each in model.surfaces[1:-1] if np.ptp(each) == 0])


def with_level_interfaces(model: GriddedModel, grid: Grid) -> Grid:
    """The grid with the depth of each level interface twice, and each other depth once."""
    depth, levels = np.unique(grid.axes[DEPTH]), level_depths(model)
    levels = levels[(levels > depth[0] + 1e-9) & (levels < depth[-1] - 1e-9)]
    others = depth[(np.abs(depth[:, None] - levels) > 1e-9).all(axis=1)]
    return grid.at_depths(np.sort(np.concatenate([others, levels, levels])))


def leg_velocities(model: GriddedModel, leg: GridLeg, grid: Grid) -> Floats:
    """A leg's velocities, continued past its outer surfaces, with 0 in a hole.

    A node whose cell an interface cuts takes the mean slowness of the cell. It is a hole only if most of the cell is.
    """
    if leg.bottom - leg.top == 1:
        return model.velocity_on(leg.wave, leg.top, grid)
    depth, edges = grid.axes[DEPTH], cell_edges(grid.axes[DEPTH])
    # For each cell: its mean slowness, the share of it that is no hole, and the share that the layers so far fill.
    slowness, solid, over = np.zeros(grid.shape), np.zeros(grid.shape), np.zeros(grid.shape)
    for layer in range(leg.top, leg.bottom):
        floor = model.surface_on(layer + 1, grid) if layer + 1 < leg.bottom else np.inf
        reached = np.maximum(np.clip((floor - edges[:-1]) / np.diff(edges), 0, 1), over)
        share, over = reached - over, reached
        levels = np.flatnonzero((share > _LEAST_SHARE).any(axis=(0, 1)))
        if len(levels):
            part = np.s_[..., levels[0] : levels[-1] + 1]
            velocity = model.velocity_on(leg.wave, layer, grid.at_depths(depth[part]))
            share = np.where((velocity > 0) & (share[part] > _LEAST_SHARE), share[part], 0.0)
            slowness[part] += np.divide(share, velocity, out=np.zeros(share.shape), where=share > 0)
            solid[part] += share
    return np.divide(solid, slowness, out=np.zeros(grid.shape), where=solid > 0.5 - 10 * _LEAST_SHARE)
