"""The schemes that sweep a grid, each with its own settings."""

from dataclasses import dataclass
from typing import ClassVar

from raypipe.errors import InputError
from raypipe.models.gridded.grid import Grid
from raypipe.numerics.kernel import Floats
from raypipe.solvers.sweeps.fast_marching.march import BYTES_PER_NODE as MARCHING_BYTES
from raypipe.solvers.sweeps.fast_marching.march import fast_march
from raypipe.solvers.sweeps.lattice import Seeds
from raypipe.solvers.sweeps.shortest_paths.forward_star import BYTES_PER_NODE as STAR_BYTES
from raypipe.solvers.sweeps.shortest_paths.forward_star import shortest_paths

# By the number of dimensions. These stars have 80 and 290 edges; a wider one is more accurate, and slower.
_USUAL_STAR = {2: 5, 3: 3}


class Scheme:
    """What `Sweeper` asks of a scheme."""

    name: ClassVar[str]
    bytes_per_node: ClassVar[int]
    converges: ClassVar[bool]  # whether its error falls with the spacing
    # The part by which the vertical slowness of one of its rays may be out, at the receiver.
    vertical_slowness_error: ClassVar[float] = 0.0
    refine: int = 1  # how many times finer the grid round the source is
    face_nodes: int | None = None  # if it sweeps the faces of cells, the parts of each cell's edge

    def source_reach(self, grid: Grid) -> int:
        """How many cells round a source get their times along straight lines."""
        return 1

    def times(self, grid: Grid, speed: Floats, seeds: Seeds, source: Floats | None) -> Floats:
        """At all the nodes; NaN where no wave gets."""
        raise NotImplementedError


@dataclass(frozen=True)
class FastMarching(Scheme):
    name = "fmm"
    bytes_per_node = MARCHING_BYTES
    converges = True

    order: int = 2
    factored: bool = True
    refine: int = 1

    def times(self, grid: Grid, speed: Floats, seeds: Seeds, source: Floats | None) -> Floats:
        return fast_march(grid, speed, seeds, source if self.factored else None, self.order)


@dataclass(frozen=True)
class ShortestPaths(Scheme):
    name = "spr"
    bytes_per_node = STAR_BYTES
    converges = False  # a path keeps to the directions of its star on any grid
    vertical_slowness_error = 0.25

    star: int | None = None
    face_nodes: int | None = None

    def source_reach(self, grid: Grid) -> int:
        return self.star or _USUAL_STAR[len(grid.dims)]

    def times(self, grid: Grid, speed: Floats, seeds: Seeds, source: Floats | None) -> Floats:
        return shortest_paths(grid, speed, seeds, self.source_reach(grid))


def refuse_face_nodes(scheme: Scheme) -> None:
    if scheme.face_nodes:
        raise InputError("nodes on cell faces give the direct wave from a source inside the model")
