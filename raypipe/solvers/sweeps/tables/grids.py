"""The grids of a model's station tables, from the first that is tried to the finest.

They depend on the model alone. So sixteen stations can share a sweep, and a table serves any catalogue. Only a station
in a very wide cell has meshes of its own.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from raypipe.models.gridded.grid import CARTESIAN, DEPTH, SHELL, Grid
from raypipe.models.gridded.model import GriddedModel
from raypipe.numerics.kernel import Floats, Integers
from raypipe.solvers.sweeps.sweeper import finer_axis
from raypipe.solvers.sweeps.velocities import with_level_interfaces

# By the number of dimensions, the nodes of the first grid, at least.
FEWEST_NODES = {2: 40_000, 3: 300_000}
# Each grid has at least this many times the nodes of the last.
GROWTH = 3
# Speed changes most with depth, so a vertical step counts for this many horizontal ones.
_VERTICAL_WEIGHT = 4
# An outer cell that is this many times as wide as the next is padding.
_PADDING = 6
# A cell that is this many times the median along its axis is too wide for the common meshes.
_WIDE = 4


class GridPair:
    """A table's grid, and the `coarse` one of every other node, on which its error and its smoother parts are kept."""

    def __init__(self, model: GriddedModel, grid: Grid) -> None:
        halved = grid.on(np.union1d(axis[::2], axis[-1]) for axis in grid.axes)
        self.fine, self.coarse = (_each_depth_once(with_level_interfaces(model, each)) for each in (grid, halved))
        self.shared_rows = [
            np.searchsorted(every, some - 1e-8) for every, some in zip(self.fine.axes, self.coarse.axes, strict=True)
        ]

    def on_coarse(self, values: NDArray[Any]) -> NDArray[Any]:
        rows, columns, levels = self.shared_rows
        return values[rows[:, None], columns][..., levels]

    def on_fine(self, values: NDArray[Any]) -> NDArray[Any]:
        """By linear interpolation."""
        for place in self.fine.places[::-1]:
            some = self.coarse.axes[place]
            index = np.interp(self.fine.axes[place], some, np.arange(len(some)))
            cell = np.minimum(index.astype(int), len(some) - 2)
            part = np.expand_dims((index - cell).astype(values.dtype), tuple({0, 1, 2} - {place}))
            values = values.take(cell, place) + part * np.diff(values, axis=place).take(cell, place)
        return values

    @cached_property
    def coarse_positions(self) -> Floats:
        return self.coarse.positions(self.coarse.nodes())

    @cached_property
    def coarse_basis(self) -> Floats:
        """The gradient of each of the three coordinates, over (node, coordinate, Cartesian component)."""
        nodes = self.coarse.nodes()
        east, north, down = self.coarse.frames(nodes).transpose(1, 0, 2)
        if self.coarse.geometry == CARTESIAN:
            return np.stack([east, north, down], axis=1)
        degrees_per_km = np.degrees(1 / np.maximum(self.coarse.radius - nodes[:, 2:], 1e-6))
        cosine = np.maximum(np.cos(np.radians(nodes[:, :1])), 1e-6)
        return np.stack([north * degrees_per_km, east * degrees_per_km / cosine, down], axis=1)


def in_wide_cells(model: GriddedModel, points: Floats) -> NDArray[np.bool_]:
    """Which points lie in cells, such as those of padding, that the common meshes leave too wide to serve them."""
    is_wide = np.zeros(len(points), bool)
    for place in model.grid.places:
        axis = _graded(np.unique(model.grid.axes[place]))
        for cell in _wide_cells(axis):
            is_wide |= (points[:, place] > axis[cell]) & (points[:, place] <= axis[cell + 1])
    return is_wide


def grid_pairs(model: GriddedModel, most_nodes: int, station: Floats | None = None) -> list[GridPair]:
    """The first is no coarser than the model, whatever its size. The axis with the longest steps is halved in turn.

    With a `station`, they are its own, and are graded towards it.
    """
    axes = [_graded(np.unique(axis)) for axis in model.grid.axes]
    grid = model.grid.on(axes if station is None else map(_graded_towards, axes, station))
    weights = (1, 1, _VERTICAL_WEIGHT) * grid.km_per_unit
    wanted, grids = FEWEST_NODES[len(grid.dims)], list[Grid]()
    while grid.size <= most_nodes or not grids:
        if grid.size >= wanted:
            grids.append(grid)
            wanted = GROWTH * grid.size
        steps = [np.median(np.diff(axis)) if len(axis) > 1 else -math.inf for axis in grid.axes]
        longest = np.argmax(steps * weights)
        grid = grid.on(finer_axis(axis, 2) if place == longest else axis for place, axis in enumerate(grid.axes))
    return [GridPair(model, each) for each in grids]


def _graded(axis: Floats) -> Floats:
    """With a node in each cell of padding, near its inner end, so that the fine cells have a neighbour like them."""
    widths = np.diff(axis)
    if len(widths) < 3:
        return axis
    first = [axis[1] - _PADDING / 2 * widths[1]] * int(widths[0] > _PADDING * widths[1])
    last = [axis[-2] + _PADDING / 2 * widths[-2]] * int(widths[-1] > _PADDING * widths[-2])
    return np.union1d(axis, first + last)


def _wide_cells(axis: Floats) -> Integers:
    widths = np.diff(axis)
    return np.flatnonzero(widths > _WIDE * np.median(widths)) if len(widths) else np.empty(0, np.int64)


def _graded_towards(axis: Floats, x: float) -> Floats:
    """If x is in a wide cell, with cells there that are of the usual width at x and at its ends, and double away."""
    cell = np.searchsorted(axis, x) - 1
    if cell not in _wide_cells(axis):
        return axis
    usual, nodes = np.median(np.diff(axis)), [x]
    for end in axis[cell : cell + 2]:
        steps = usual * (2.0 ** np.arange(1, 60) - 1)
        steps = np.sign(end - x) * steps[steps < abs(end - x) / 2 - usual / 2]
        nodes += [*(x + steps), *([] if end in axis[[0, -1]] else end - steps)]
    return np.union1d(axis, [each for each in nodes if np.abs(axis - each).min() > usual / 2])


def _each_depth_once(grid: Grid) -> Grid:
    return grid if grid.geometry == SHELL else grid.at_depths(np.unique(grid.axes[DEPTH]))
