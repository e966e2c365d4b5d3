"""Triangles or tetrahedra, in each of which speed is linear. They need not share corners, so a face may be a fault."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from raypipe.numerics.kernel import Floats, Integers, kernel
from raypipe.numerics.vectors import Vector, dot, load
from raypipe.results.datasets import variable

# A point is in a cell if it is no further outside than this part of the cell's height.
INSIDE = 1e-7
# A cell with less than this part of the volume of its longest edge's cube is flat, and holds no point.
_FLAT = 1e-10
_MOST_BUCKETS = 4_000_000
_STORED_DIMS = ("mesh_cell", "mesh_corner", "mesh_axis")


class MeshCells(NamedTuple):
    """A mesh as kernels take it. A linear function is its gradient and then its value at the origin."""

    weights: Floats  # (cell, corner, 4): the barycentric coordinates, which are 0 on the opposite face
    velocities: Floats  # (cell, wave, 4)
    low: Vector  # buckets divide the mesh's box evenly
    per_km: Vector
    shape: tuple[int, int, int]
    starts: Integers  # of each bucket's `members`
    members: Integers


@dataclass(frozen=True, eq=False)
class Mesh:
    corners: Floats  # (cell, corner, axis): x and z, or x, y and z
    velocities: Mapping[str, Floats]  # vp and vs over (cell, corner)

    @property
    def dims(self) -> tuple[str, ...]:
        return ("x", "z") if self.corners.shape[2] == 2 else ("x", "y", "z")

    @property
    def bounds(self) -> Floats:
        """(axis, low or high)"""
        return np.column_stack([self.corners.min(axis=(0, 1)), self.corners.max(axis=(0, 1))])

    @cached_property
    def volumes(self) -> Floats:
        edges = self.corners[:, 1:] - self.corners[:, :1]
        volumes = np.abs(np.linalg.det(edges)) / math.factorial(len(self.dims))
        return np.where(volumes > _FLAT * np.linalg.norm(edges, axis=2).max(axis=1) ** len(self.dims), volumes, 0.0)

    @cached_property
    def cells(self) -> MeshCells:
        kept, places = self.volumes > 0, [0, 2] if len(self.dims) == 2 else [0, 1, 2]
        corners = self.corners[kept]
        # Worked out from each cell's first corner, since map coordinates may be thousands of km.
        gradients = np.linalg.inv(corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
        gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
        weights = np.zeros((*corners.shape[:2], 4))
        weights[..., places] = gradients
        weights[..., 3] = np.eye(corners.shape[1])[0] - (gradients * corners[:, :1]).sum(axis=2)
        at_corners = np.stack(
            [self.velocities.get(name, np.zeros(self.corners.shape[:2]))[kept] for name in ("vp", "vs")], 1
        )
        velocities = (at_corners - at_corners[..., :1]) @ weights
        velocities[..., 3] += at_corners[..., 0]
        return MeshCells(weights, velocities, *_buckets(corners, places))

    def on(self, axes: Sequence[Floats]) -> dict[str, Floats]:
        """Speeds at the nodes of a grid; NaN outside the mesh."""
        x, y, z = (np.array(each, float) for each in (axes if len(axes) == 3 else (axes[0], [0.0], axes[1])))
        velocities = np.empty((2, len(x), len(y), len(z)))
        _sample(self.cells, x, y, z, velocities)
        return {
            name: velocities[("vp", "vs").index(name)].reshape([len(each) for each in axes]) for name in self.velocities
        }

    def overlapping(self) -> Integers:
        """The cells whose middles lie in another cell too."""
        middles = np.zeros((len(self.cells.weights), 3))
        middles[:, [0, 2] if len(self.dims) == 2 else [0, 1, 2]] = self.corners[self.volumes > 0].mean(axis=1)
        others = np.empty(len(middles), np.int64)
        _others_at(self.cells, middles, others)
        return np.flatnonzero(self.volumes)[others >= 0]

    def to_variables(self) -> dict[str, xr.Variable]:
        velocities = {
            f"mesh_{name}": variable(name, _STORED_DIMS[:2], values) for name, values in self.velocities.items()
        }
        return velocities | {"mesh_corners": variable("mesh_corners", _STORED_DIMS, self.corners)}

    @classmethod
    def from_dataset(cls, data: xr.Dataset) -> "Mesh":
        velocities = {name: data[f"mesh_{name}"].values for name in ("vp", "vs") if f"mesh_{name}" in data}
        return cls(data["mesh_corners"].values, velocities)


def _buckets(corners: Floats, places: list[int]) -> tuple[Vector, Vector, tuple[int, int, int], Integers, Integers]:
    """About as many buckets as cells. Each lists the cells whose boxes meet it."""
    low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    side = (np.prod(high - low) / min(len(corners), _MOST_BUCKETS)) ** (1 / len(places))
    origin, per_km, shape = np.zeros(3), np.zeros(3), np.ones(3, np.int64)
    origin[places], shape[places] = low, np.ceil((high - low) / side)
    per_km[places] = shape[places] / (high - low)
    first, last = np.zeros((2, len(corners), 3), np.int64)
    for bound, ends, slack in ((first, corners.min(axis=1), -1e-6), (last, corners.max(axis=1), 1e-6)):
        bound[:, places] = np.clip(np.floor((ends - low) * per_km[places] + slack), 0, shape[places] - 1)
    spans = last - first + 1
    cell = np.repeat(np.arange(len(corners)), spans.prod(axis=1))
    within = np.arange(len(cell)) - np.searchsorted(cell, cell)
    rest, k = np.divmod(within, spans[cell, 2])
    i, j = np.divmod(rest, spans[cell, 1])
    bucket = np.ravel_multi_index(tuple((first[cell] + np.column_stack([i, j, k])).T), tuple(shape))
    starts = np.append(0, np.cumsum(np.bincount(bucket, minlength=shape.prod())))
    members = cell[np.argsort(bucket, kind="stable")]
    return _vector(origin), _vector(per_km), (int(shape[0]), int(shape[1]), int(shape[2])), starts, members


def _vector(values: Floats) -> Vector:
    return float(values[0]), float(values[1]), float(values[2])


@kernel(inline=True)
def linear_at(function: Floats, x: Vector) -> float:
    return dot(load(function), x) + function[3]


@kernel()
def cell_at(cells: MeshCells, x: Vector, slack: float, other_than: int) -> int:
    """The cell that a point is furthest inside; −1 if it is outside all by more than `slack`."""
    bucket = 0
    for axis in range(3):
        index = (x[axis] - cells.low[axis]) * cells.per_km[axis]
        bucket = bucket * cells.shape[axis] + (int(min(index, cells.shape[axis] - 1)) if index > 0 else 0)
    best, depth = -1, -slack
    for cell in cells.members[cells.starts[bucket] : cells.starts[bucket + 1]]:
        least = math.inf
        for corner in range(cells.weights.shape[1]):
            least = min(least, linear_at(cells.weights[cell, corner], x))
        if least > depth and cell != other_than:
            best, depth = cell, least
    return best


@kernel()
def _sample(cells: MeshCells, x: Floats, y: Floats, z: Floats, velocities: Floats) -> None:
    for i in range(len(x)):
        for j in range(len(y)):
            for k in range(len(z)):
                cell = cell_at(cells, (x[i], y[j], z[k]), INSIDE, -1)
                for wave in range(2):
                    velocities[wave, i, j, k] = (
                        linear_at(cells.velocities[cell, wave], (x[i], y[j], z[k])) if cell >= 0 else math.nan
                    )


@kernel()
def _others_at(cells: MeshCells, middles: Floats, others: Integers) -> None:
    for cell in range(len(middles)):
        others[cell] = cell_at(cells, load(middles[cell]), -INSIDE, cell)
