"""The expanding box: its nodes, and the order in which its faces move out (the review's Fig. 14).

As in fast marching, time is factored as T = d·τ, with d the straight distance from the source; or else d is 1.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from raypipe.errors import InputError
from raypipe.models.gridded.grid import CARTESIAN, DEPTH, Grid
from raypipe.numerics.kernel import Floats, kernel
from raypipe.numerics.vectors import Vector, norm, scaled
from raypipe.solvers.sweeps.fields.field import straight_distances
from raypipe.solvers.sweeps.lattice import Seeds

Indices = tuple[int, int, int]
AT_SOURCE_KM = 1e-9


class Box(NamedTuple):
    """Arrays are flat, in C order."""

    tau: Floats  # infinite where the box has not been
    slowness: Floats
    offsets: tuple[Floats, ...]  # the axes, less the source's coordinates
    strides: Indices
    low: Indices  # the corners of the first box, whose times stay as they are
    high: Indices
    factored: bool


class Face(NamedTuple):
    """A rectangle of nodes that gets its times from the plane behind it."""

    axis: int
    way: int  # along which it moves: 1 or −1
    low: Indices  # its corners, which have the same index along `axis`
    high: Indices


def first_box(name: str, grid: Grid, velocity: Floats, seeds: Seeds, source: Floats | None, factored: bool) -> Box:
    """Raises for a model or a phase that a box cannot serve."""
    lacks = {
        "a Cartesian grid": grid.geometry != CARTESIAN,
        "a model without level interfaces": not np.diff(grid.axes[DEPTH]).all(),
        "a speed at every node, with no hole or fluid": not (velocity > 0).all(),
        "a direct wave from a source inside the grid": source is None or not len(seeds.nodes),
    }
    for needed in (each for each, is_lacking in lacks.items() if is_lacking):
        raise InputError(f"the method {name} needs {needed}; fmm serves any")
    assert source is not None
    slowness, tau = 1 / velocity.ravel(), np.full(grid.size, np.inf)
    d = straight_distances(grid, source).ravel()[seeds.nodes] if factored else np.ones(len(seeds.nodes))
    tau[seeds.nodes] = np.where(d > AT_SOURCE_KM, seeds.times / np.maximum(d, AT_SOURCE_KM), slowness[seeds.nodes])
    places = np.array(np.unravel_index(seeds.nodes, grid.shape))
    offsets = tuple(axis - at for axis, at in zip(grid.axes, source, strict=True))
    strides = grid.shape[1] * grid.shape[2], grid.shape[2], 1
    return Box(tau, slowness, offsets, strides, _indices(places.min(axis=1)), _indices(places.max(axis=1)), factored)


def _indices(values: np.ndarray | list[int]) -> Indices:
    return int(values[0]), int(values[1]), int(values[2])


def _face(axis: int, way: int, index: int, low: list[int], high: list[int]) -> Face:
    corners = ([index if each == axis else corner[each] for each in range(3)] for corner in (low, high))
    return Face(axis, way, *map(_indices, corners))


def expanding(box: Box) -> Iterator[Face]:
    """The face that is nearest to the source moves out next, until the box is the grid."""
    corners = {-1: list(box.low), 1: list(box.high)}
    while True:
        moves = [
            (abs(offsets[corner[axis] + way]), axis, way)
            for axis, offsets in enumerate(box.offsets)
            for way, corner in corners.items()
            if 0 <= corner[axis] + way < len(offsets)
        ]
        if not moves:
            return
        _, axis, way = min(moves)
        corners[way][axis] += way
        yield _face(axis, way, corners[way][axis], corners[-1], corners[1])


def planes(box: Box) -> Iterator[Face]:
    """Every plane of the grid, for each of the six directions in turn."""
    last = [len(offsets) - 1 for offsets in box.offsets]
    for axis in (DEPTH, 0, 1):
        for way in (1, -1):
            for index in range(last[axis] + 1)[::way][1:]:
                yield _face(axis, way, index, [0, 0, 0], last)


def factors(box: Box) -> Floats:
    """d at every node."""
    x, y, z = np.ix_(*box.offsets)
    return np.asarray(np.sqrt(x * x + y * y + z * z) ** box.factored)


@kernel(inline=True)
def node_at(box: Box, at: Indices) -> int:
    return at[0] * box.strides[0] + at[1] * box.strides[1] + at[2]


@kernel(inline=True)
def shifted(at: Indices, axis: int, steps: int) -> Indices:
    return at[0] + steps * (axis == 0), at[1] + steps * (axis == 1), at[2] + steps * (axis == 2)


@kernel(inline=True)
def offset_of(box: Box, at: Indices) -> Vector:
    return box.offsets[0][at[0]], box.offsets[1][at[1]], box.offsets[2][at[2]]


@kernel(inline=True)
def factor(box: Box, offset: Vector) -> tuple[float, Vector]:
    """d and its gradient."""
    if not box.factored:
        return 1.0, (0.0, 0.0, 0.0)
    d = max(norm(offset), AT_SOURCE_KM)
    return d, scaled(1 / d, offset)


@kernel(inline=True)
def time_at(box: Box, at: Indices, axis: int, steps: int) -> float:
    """So many nodes from one; infinite beyond the grid."""
    other = shifted(at, axis, steps)
    if not 0 <= other[axis] < len(box.offsets[axis]):
        return math.inf
    return box.tau[node_at(box, other)] * factor(box, offset_of(box, other))[0]


@kernel(inline=True)
def is_in_first_box(box: Box, at: Indices) -> bool:
    low, high = box.low, box.high
    return low[0] <= at[0] <= high[0] and low[1] <= at[1] <= high[1] and low[2] <= at[2] <= high[2]
