"""A grid padded with ghost nodes, so that a neighbour is always a fixed stride away in a flat array.

Past an edge the ghosts are walls. Past the dateline or a pole they stand for nodes on the far side.
"""

from typing import NamedTuple

import numpy as np

from raypipe.models.gridded.grid import CARTESIAN, Grid
from raypipe.numerics.kernel import Floats, Integers, Records

# The coordinate is in km, with the radius at that depth; or in radians, with its cosine and sine.
_AXIS_NODE = np.dtype([(name, "f8") for name in ("coordinate", "radius", "cosine", "sine")])


class Seeds(NamedTuple):
    """Times that are known before a sweep starts, or that bound its times from above."""

    nodes: Integers  # in C order over the grid
    times: Floats


class Lattice:
    """`width` is the number of ghosts beyond each face."""

    def __init__(self, grid: Grid, width: int) -> None:
        self.grid = grid
        self.pads = [width * (size > 1) for size in grid.shape]
        self.shape = tuple(size + 2 * pad for size, pad in zip(grid.shape, self.pads, strict=True))
        self.inner = tuple(slice(pad, pad + size) for size, pad in zip(grid.shape, self.pads, strict=True))
        self.axes = [
            np.pad(axis, pad, "reflect", reflect_type="odd") for axis, pad in zip(grid.axes, self.pads, strict=True)
        ]
        # For each column of the lattice, the column that it stands for: itself, unless it is a ghost of one.
        self.twins = np.arange(self.shape[0] * self.shape[1]).reshape(self.shape[:2])
        if grid.wraps:
            (latitude, self.axes[1]), rows, columns = grid.padded(width)
            first = width - np.count_nonzero(latitude < grid.axes[0][0])
            self.axes[0][first : first + len(latitude)] = latitude
            self.twins[first : first + len(latitude)] = (rows + width) * self.shape[1] + columns + width
        self.twins = self.twins.ravel()

    def flat(self, nodes: Integers) -> Integers:
        """A grid's nodes in the lattice's numbering."""
        indices = np.unravel_index(nodes, self.grid.shape)
        return np.asarray(
            np.ravel_multi_index([at + pad for at, pad in zip(indices, self.pads, strict=True)], self.shape)
        )

    def geometry(self) -> Records:
        """`_AXIS_NODE` over (axis, index along it)."""
        table = np.zeros((3, max(self.shape)), _AXIS_NODE)
        for place, axis in enumerate(self.axes):
            nodes = table[place, : len(axis)]
            if self.grid.geometry == CARTESIAN or place == 2:
                nodes["coordinate"] = axis
                nodes["radius"] = self.grid.radius - axis
            else:
                angle = np.radians(axis)
                nodes["coordinate"], nodes["cosine"], nodes["sine"] = angle, np.cos(angle), np.sin(angle)
        return table

    def bucket_width(self, fastest: float, per_step: float) -> float:
        """For the queue: a part of the least time that a wave takes to cross a fine cell."""
        return float(self.grid.scale_km / fastest / per_step)
