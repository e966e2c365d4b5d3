"""The shortest-path method as a `Scheme`."""

from dataclasses import dataclass

from raypipe.models.gridded.grid import Grid
from raypipe.numerics.kernel import Floats
from raypipe.solvers.sweeps.lattice import Seeds
from raypipe.solvers.sweeps.schemes import Scheme
from raypipe.solvers.sweeps.shortest_paths.forward_star import BYTES_PER_NODE, shortest_paths

# By the number of dimensions. These stars have 80 and 290 edges; a wider one is more accurate, and slower.
_USUAL_STAR = {2: 5, 3: 3}


@dataclass(frozen=True)
class ShortestPaths(Scheme):
    name = "spr"
    bytes_per_node = BYTES_PER_NODE
    converges = False  # a path keeps to the directions of its star on any grid
    vertical_slowness_error = 0.25

    star: int | None = None
    face_nodes: int | None = None

    def source_reach(self, grid: Grid) -> int:
        return self.star or _USUAL_STAR[len(grid.dims)]

    def times(self, grid: Grid, velocity: Floats, seeds: Seeds, source: Floats | None) -> Floats:
        return shortest_paths(grid, velocity, seeds, self.source_reach(grid))
