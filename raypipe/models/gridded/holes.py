"""Nodes without a speed: air, which is filled from the ground under it, and holes, which waves go round."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt

from raypipe.models.gridded.grid import DEPTH, Grid
from raypipe.numerics.kernel import Floats

Mask = NDArray[np.bool_]


def ground_nodes(grid: Grid, velocity: Floats) -> NDArray[np.intp]:
    """For each column, how many nodes of air lie on top of it. Air is a gap that lies wholly above sea level."""
    first_solid = (velocity > 0).argmax(axis=-1, keepdims=True)
    depth = grid.axes[DEPTH]
    return first_solid * ((depth[first_solid - 1] <= 0) & (depth[0] < 0))


def with_air_filled(grid: Grid, velocities: Floats, surfaces: list[Floats]) -> Floats:
    """Speeds (layer, *grid.shape) in which the air has the speed of the ground under it."""
    if velocities.all() or grid.axes[DEPTH][0] >= 0:
        return velocities
    level = np.arange(grid.shape[2])
    filled = np.take_along_axis(velocities, np.maximum(level, ground_nodes(grid, velocities)), axis=-1)
    for layer in range(len(filled) - 2, -1, -1):
        is_air = ~filled[layer].any(axis=-1, keepdims=True) & (surfaces[layer + 1] <= 0)
        filled[layer] = np.where(is_air, filled[layer + 1], filled[layer])
    return filled


def solid_nodes(grid: Grid, velocity: Floats, top: Floats, bottom: Floats) -> Mask:
    """Where a layer between two curved surfaces is no hole. A gap outside the layer is none."""
    depth = grid.axes[DEPTH]
    outside = (depth <= top) | (depth >= bottom)
    column_is_solid = velocity.any(axis=-1, keepdims=True) | ((top >= bottom) & velocity.any())
    return (velocity > 0) | (outside & column_is_solid)


def nearest_filled(values: Floats, known: Mask, steps_km: Floats) -> Floats:
    """Each unknown node with the value of the nearest known one, so that interpolation holds up to a hole's rim."""
    if known.all() or not known.any():
        return np.where(known, values, 0.0)
    steps = np.where(np.isfinite(steps_km), steps_km, 1.0)
    return values[tuple(distance_transform_edt(~known, steps, return_distances=False, return_indices=True))]
